"""The part of summary.json that every command shares: enough to repeat the run."""

import math
import os
import platform
from collections.abc import Iterator, Mapping
from contextlib import suppress
from importlib import metadata
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from .. import __version__
from ..ecology.model import Shared
from ..ecology.scenario import Scenario
from ..readers.scenario_files import describe
from .kept_files import as_entries
from .words import capitalised, column_labels, counted, number, when, with_unit

_LIBRARIES = ("mesa", "numpy", "scipy", "numba", "pandas", "statsmodels")


def as_json(value: Any) -> Any:
    """Only what JSON holds. NaN and infinity become None."""
    if isinstance(value, np.ndarray | np.generic):
        value = value.tolist()
    if isinstance(value, Mapping):
        return {str(key): as_json(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [as_json(item) for item in value]
    if isinstance(value, float) and not math.isfinite(value):
        return None
    return os.fspath(value) if isinstance(value, os.PathLike) else value


def library_versions() -> dict[str, str]:
    versions = {"ipmtwin": __version__, "python": platform.python_version()}
    for name in _LIBRARIES:
        with suppress(metadata.PackageNotFoundError):
            versions[name] = metadata.version(name)
    return versions


def parameter_rows(scenario: Scenario) -> dict[str, dict[str, Any]]:
    return {
        name: {
            "value": scenario.values[name],
            "unit": parameter.unit,
            "origin": scenario.origin(name),
            "meaning": parameter.meaning,
        }
        for name, parameter in scenario.model.all_parameters.items()
    }


def scenario_summary(scenario: Scenario, files: Mapping[str, bytes] | None = None) -> dict[str, Any]:
    model = scenario.model
    # Weather that was drawn is drawn again from the seed; a user's own comes from the folder's copy.
    settings = describe(scenario, None if scenario.weather_table is None else "weather.csv")
    settings["model"] = Path(settings["model"]).name
    traits = {
        species.name: {trait.name: with_unit(trait.name, trait.unit) for trait in species.traits}
        for species in model.species
    }
    about = {
        "name": model.name,
        "description": model.description,
        "steps_per_year": model.steps_per_year,
        "step_names": model.step_names,
        "species": model.species_names,
        "stocks": [stock.name for stock in model.stocks],
        "traits": traits,
        "agent_classes": [kind.__name__ for kind in scenario.agent_classes],
        "labels": column_labels(model),
        "parameters": parameter_rows(scenario),
    }
    if scenario.code:
        about["code"] = scenario.code
    if files:
        about["files"] = as_entries(files)
    return {"scenario": settings, "seed": scenario.seed, "model": about}


def weather_table(scenario: Scenario) -> dict[str, pd.DataFrame]:
    """The weather used, as a table that `--weather` reads; nothing for a model without weather."""
    if not scenario.weather:
        return {}
    return {"weather": pd.DataFrame({"step": np.arange(scenario.steps), **scenario.weather_as_written()})}


def shared_warnings(scenario: Scenario, series: pd.DataFrame) -> Iterator[str]:
    """The model's own warning for each Shared value that passed its `warn_above`."""
    model = scenario.model
    for entry in model.shared:
        if not isinstance(entry, Shared) or entry.warn_above == math.inf:
            continue
        passed = series[(series[entry.name] > entry.warn_above) & (series["step"] > 0)]
        if len(passed):
            first = when(int(passed["step"].min()), model.steps_per_year, model.step_names)
            yield (
                f"{entry.warning} {capitalised(entry.name)} was above {entry.warn_above:g} in "
                f"{counted(passed['step'].nunique(), 'step')}, first at {first}, and reached "
                f"{number(passed[entry.name].max(), 3)}."
            ).strip()
