"""Weather: a table with a value per step, drawn from the model's rule."""

from collections.abc import Callable, Mapping

import numpy as np

from .errors import RuleError
from .evaluation.explanations import explain_failure
from .model import CLOCK, AnyModel
from .parameter_sets import DRAWN
from .parameters import Namespace

Weather = Mapping[str, np.ndarray]


def draw_weather(
    model: AnyModel, years: int, rng: np.random.Generator, p_in: Callable[[int], Namespace]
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
    taken = {*CLOCK, DRAWN, *(entry.name for entry in model.shared)}
    for name, column in table.items():
        if name in taken:
            raise RuleError(f"The weather rule returns {name!r}, a name that is already in use.")
        if not np.isfinite(column).all():
            raise RuleError(f"The weather rule returned NaN or infinity for {name!r}.")
    return {name: column.ravel() for name, column in table.items()}
