"""Weather: a table with a value per step, drawn from the model's rule or read from a file."""

from collections.abc import Callable, Mapping
from pathlib import Path

import numpy as np

from .answers import explain_failure
from .errors import InputError, RuleError
from .model import CLOCK, AgentOnlyModel, Model
from .parameters import Namespace, parameter_view

Weather = Mapping[str, np.ndarray]


def draw_weather(
    model: Model | AgentOnlyModel, years: int, rng: np.random.Generator, p_in: Callable[[int], Namespace]
) -> Weather:
    """Years are drawn one by one, so a longer run begins with the weather of a shorter one."""
    if model.weather is None:
        return {}
    table: dict[str, np.ndarray] = {}
    for year in range(years):
        try:
            drawn = model.weather(rng, p_in(year))
            if year == 0:
                table = {name: np.empty((years, model.steps_per_year)) for name in drawn}
            for name, column in table.items():
                column[year] = drawn[name]
        except Exception as error:
            raise RuleError(
                f"The weather rule failed: {explain_failure(error)}. It takes (rng, p) and returns a dict "
                f"with one number, or {model.steps_per_year}, for each name."
            ) from error
    taken = {*CLOCK, *(entry.name for entry in getattr(model, "shared", ()))}
    for name, column in table.items():
        if name in taken:
            raise RuleError(f"The weather rule returns {name!r}, a name that is already in use.")
        if not np.isfinite(column).all():
            raise RuleError(f"The weather rule returned NaN or infinity for {name!r}.")
    return {name: column.ravel() for name, column in table.items()}


def read_weather(path: Path, model: Model | AgentOnlyModel) -> tuple[Weather, tuple[str, ...]]:
    """The file's columns for this model, and notes on how the file was read."""
    from .tables import read_steps

    p = parameter_view({name: parameter.value for name, parameter in model.all_parameters.items()})
    names = list(draw_weather(model, 1, np.random.default_rng(0), lambda year: p))
    if not names:
        raise InputError(f"{path}: the model {model.name} has no weather, so it cannot use a weather file.")
    table = read_steps(path, names)
    for name, limits in model.weather_limits.items():
        for row, value in zip(table.rows, table.values[name], strict=True):
            limits.check(f"{path}, line {row}: {name}", float(value))
    return table.values, tuple(table.notes)
