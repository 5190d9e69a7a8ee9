"""What `fit` is given: a file, a DataFrame or a run's individuals, and options, checked before any work."""

import math
from collections.abc import Iterable, Mapping, Sequence
from numbers import Real
from os import PathLike
from pathlib import Path
from typing import Any, TypeAlias

import pandas as pd

from ...ecology.errors import InputError, unknown_name
from ...readers.scenario_files import FilePath
from ...report.result import Result
from ...runs.destination import read_summary

IndividualsSource: TypeAlias = FilePath | pd.DataFrame | Result
_NO_INDIVIDUALS = "has no table of individuals. `ipmtwin run --individuals` saves one."


def table_of(source: IndividualsSource) -> tuple[FilePath | pd.DataFrame, str]:
    """What the reader takes, and its name."""
    if isinstance(source, Result):
        if source.command != "run" or "individuals" not in source.tables:
            raise InputError(f"This result {_NO_INDIVIDUALS}")
        return source.individuals, f"agents of {source.summary['model']['name']}"
    if not isinstance(source, str | PathLike):
        return source, "a table"
    path = Path(source).expanduser()
    if not (summary := read_summary(path)):
        return source, path.name
    if summary["command"] != "run" or not (path / "individuals.csv").is_file():
        raise InputError(f"{path} {_NO_INDIVIDUALS}")
    return path / "individuals.csv", path.absolute().name


def several(given: str | Sequence[str] | None) -> list[Any]:
    return [] if given is None else list(given) if isinstance(given, list | tuple) else [given]


def one_of(option: str, given: str | None, choices: Sequence[str]) -> str | None:
    if given is None:
        return None
    if (word := str(given).lower().replace("_", "-").replace(" ", "-")) not in choices:
        raise unknown_name(f"choice for --{option}", str(given), choices)
    return word


def check_values(given: Mapping[str, float]) -> None:
    for name, value in given.items():
        if not (isinstance(value, Real) and math.isfinite(value)):
            raise InputError(f"--set {name} is {value!r}; it must be a finite number.")
        if name in ("growth_sd", "young_dispersion") and value <= 0:
            raise InputError(f"--set {name} is {value:g}; it must be above 0.")
        if name in ("establishment", "recruit_size_sd") and value < 0:
            raise InputError(f"--set {name} is {value:g}; it must be at least 0.")


def check_names(given: Iterable[str], known: Sequence[str]) -> None:
    for name in given:
        if name not in known:
            raise unknown_name("parameter", name, known)
