"""The chance that a population without feedback ever dies out.

That is about every year to come, not the run's.
"""

import math
from typing import Any

import numpy as np

from ...ecology.errors import RuleError
from ...ecology.events import Introduce, Multiply, Remove, Set
from ...ecology.scenario import Scenario
from ...ipm.choosing.long_run_grid import LongRunGrid
from ...ipm.long_run.readings import LongRun, Reading
from ...ipm.long_run.resolvent import no_long_run
from .branching import all_lines_fail, long_run
from .path import Path

_TINY = 1e-300
_MOST_DOUBT = 0.05  # of λ − 1, to which the chance that a line lasts is proportional


def long_run_question(scenario: Scenario) -> LongRun:
    """Under the parameters that hold from the start."""
    return LongRun.of(scenario.with_values(scenario.values_at(0)))


def for_ever(
    path: Path | None, scenario: Scenario, species: str, choice: LongRunGrid, reading: Reading
) -> dict[str, Any]:
    """λ and the long-run risk as far as they are known, and `why_no_long_run` if the risk is not."""
    events = [event for event in scenario.events if event.year < scenario.years]
    if any(
        isinstance(event, Multiply) or (isinstance(event, Set) and (event.year or event.month or event.years))
        for event in events
    ):
        return {"why_no_long_run": "events change the rates during the run."}
    environment = choice.question.environment
    key = (species, "lambda" if environment.kind == "constant" else "stochastic_lambda")
    if key in choice.withheld:
        return {"why_no_long_run": f"λ has no one value: {choice.withheld[key]}"}
    if not environment.alike:
        return _when_years_differ(species, choice, reading)
    if path is None:
        return {"why_no_long_run": "the grid is too large for the theory."}
    found = long_run(path, species)
    if isinstance(found, str):
        return {"why_no_long_run": found}
    error = choice.error_on(reading, key)
    measures: dict[str, Any] = {"lambda": found.growth_rate, "lambda_error": error}
    measures["demographic_variance"] = found.demographic_variance
    start, margin = path.states[0].numbers[species], abs(found.growth_rate - 1)
    if error > max(margin * (_MOST_DOUBT if found.growth_rate > 1 else 1.0), 1e-9):
        return measures | {
            "why_no_long_run": f"on this grid λ may be {error:.2g} off, which is too much so near 1."
        }
    if (
        any(isinstance(event, Introduce | Remove) and event.species == species for event in events)
        or not start.any()
    ):
        return measures | {"why_no_long_run": "events add or remove individuals."}
    if found.line_lasts is None:
        return measures | {
            "why_no_long_run": "the solver did not converge on it, as can happen when λ is very near 1."
        }
    number = scenario.values[f"{species}.initial_number"] * scenario.run_scale
    lasts = start @ found.line_lasts / start.sum()
    least = _TINY if lasts < 1 - 1e-9 else 0.0  # so that a risk too small to represent is not called none
    return measures | {"ultimate_extinction": max(float(all_lines_fail(number, lasts)), least)}


def _when_years_differ(species: str, choice: LongRunGrid, reading: Reading) -> dict[str, Any]:
    """Extinction is certain if the stochastic growth rate is below 1."""
    try:
        environment, rate = choice.question.environment, choice.stochastic_rates(reading)[species]
    except RuleError as failure:
        return {"why_no_long_run": no_long_run(failure)}
    error = rate.margin + choice.error_on(reading, (species, "stochastic_lambda"))
    if environment.caveat or not (environment.weather or rate.period or not rate.value):
        return {"why_no_long_run": "the rates change with the years, and do not repeat."}
    found = {
        "stochastic_lambda": rate.value,
        "stochastic_lambda_error": error if math.isfinite(error) else np.nan,
    }
    if rate.value + error < 1:
        return found | {"ultimate_extinction": 1.0}
    if rate.value - error > 1:
        return found | {
            "why_no_long_run": "it is below 100%, but depends on the order of good and bad years."
        }
    return found | {"why_no_long_run": "the stochastic growth rate cannot be told from 1."}
