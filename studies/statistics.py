"""Numbers that sum up a run: what `sweep` follows and `calibrate` aims at."""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd

from ..ecology.errors import InputError, unknown_name
from ..ecology.evaluation.explanations import explain_failure
from ..ecology.model import AnyModel
from ..ecology.parameters import parameter_view
from ..ecology.scenario import Scenario
from ..ecology.world import Trajectory

Wanted = str | Callable[[pd.DataFrame, Any], float]  # "elk:max", or function(series, p)


def _cv(values: np.ndarray) -> float:
    return values.std() / abs(values.mean()) if values.mean() else 0.0


def _growth(yearly: np.ndarray) -> float:
    """The factor by which it is multiplied in a year; 0 once it has died out."""
    return (yearly[-1] / yearly[0]) ** (1 / (yearly.size - 1)) if min(yearly[0], yearly[-1]) > 0 else 0.0


SUMMARIES: dict[str, Callable[[np.ndarray], float]] = {
    "mean": np.mean,
    "min": np.min,
    "max": np.max,
    "sd": np.std,
    "cv": _cv,
    "last": lambda values: values[-1],
    "growth": _growth,
}


@dataclass(frozen=True)
class Summary:
    """A summary of one column after the burn-in, over all steps or over one month of each year."""

    name: str
    column: str
    summary: str = "mean"
    month: int | None = None

    def __call__(self, run: Trajectory, scenario: Scenario, burn_in: int) -> float:
        per_year = scenario.model.steps_per_year
        values, start = run[self.column], burn_in * per_year
        if self.summary == "growth":
            values = values[start + (self.month or 0) :: per_year]
        elif self.month is None:
            values = values[start + 1 :]
        else:
            values = values[start + (self.month or per_year) :: per_year]
        return float(SUMMARIES[self.summary](values))


@dataclass(frozen=True)
class AtStep:
    """One column at one step, to hold against a count."""

    name: str
    column: str
    step: int

    def __call__(self, run: Trajectory, scenario: Scenario, burn_in: int) -> float:
        return float(run[self.column][self.step])


@dataclass(frozen=True)
class OwnStatistic:
    """A user's `function(series, p)`, of the rows after the burn-in and the parameters."""

    name: str
    function: Callable[[pd.DataFrame, Any], float]
    column = None  # which ones it needs is not known

    def __call__(self, run: Trajectory, scenario: Scenario, burn_in: int) -> float:
        series = pd.DataFrame(run.values, columns=list(run.columns))
        series.insert(0, "step", series.index)
        after = series.iloc[burn_in * scenario.model.steps_per_year + 1 :]
        try:
            return float(self.function(after, parameter_view(scenario.values)))
        except Exception as error:
            raise InputError(
                f"The statistic {self.name!r} failed: {explain_failure(error)}. "
                "It takes (series, p) and returns one number."
            ) from error


Statistic = Summary | AtStep | OwnStatistic


def month_number(month: str | int, step_names: Sequence[str], steps_per_year: int) -> int:
    """A step of the year, from its name or its number."""
    text, names = str(month).strip().casefold(), [name.casefold() for name in step_names]
    if text in names:
        return names.index(text)
    if not text.removeprefix("-").isdecimal():
        raise unknown_name("month", str(month), [*step_names, *map(str, range(steps_per_year))])
    if not 0 <= int(text) < steps_per_year:
        raise InputError(f"month is {text}; in this model it runs from 0 to {steps_per_year - 1}.")
    return int(text)


def _summary(text: str, model: AnyModel) -> Summary:
    column, *rest = (part.strip() for part in text.split(":"))
    summary = rest.pop(0).lower() if rest and rest[0].lower() in SUMMARIES else "mean"
    if len(rest) > 1:
        raise InputError(
            f"Cannot read the statistic {text!r}. Write COLUMN[:SUMMARY][:MONTH], as in elk:max."
        )
    words = [*SUMMARIES, *model.step_names]
    if rest and not rest[0].isdecimal() and rest[0].casefold() not in map(str.casefold, words):
        raise unknown_name("summary or month", rest[0], words)
    month = month_number(rest[0], model.step_names, model.steps_per_year) if rest else None
    return Summary(text.strip(), column, summary, month)


def parse_statistics(wanted: Iterable[Wanted], scenario: Scenario) -> list[Statistic]:
    found: list[Statistic] = []
    for one in wanted:
        if isinstance(one, str):
            found.append(_summary(one, scenario.model))
        elif callable(one):
            found.append(OwnStatistic(getattr(one, "__name__", "statistic").strip("<>"), one))
        else:
            raise InputError(
                f"A statistic is text such as 'elk:max', or a function (series, p); not {one!r}."
            )
    names = [statistic.name for statistic in found]
    for name in names:
        if names.count(name) > 1:
            raise InputError(f"Two statistics are called {name!r}. Give each once, and each function a name.")
    return found


def settle_burn_in(burn_in: int | None, scenario: Scenario, statistics: Sequence[Statistic]) -> int:
    """The years to leave out: by default, the first half."""
    years = scenario.years // 2 if burn_in is None else burn_in
    needs_two = any(isinstance(one, Summary) and one.summary == "growth" and one.month for one in statistics)
    most = scenario.years - (2 if needs_two else 1)
    if not (isinstance(years, Real) and 0 <= years <= most and years == int(years)):
        raise InputError(
            f"burn_in is {years!r}; in a run of {scenario.years} years it must be a whole number from 0 to "
            f"{most}. Give more years, or a shorter burn-in."
        )
    return int(years)
