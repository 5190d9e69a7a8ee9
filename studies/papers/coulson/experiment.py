"""Coulson et al.'s experiment: change the distribution of one function's year effects, and run again."""

from collections.abc import Mapping
from functools import partial
from typing import Any

from ....ecology.scenario import Scenario
from ....presets.wolf_coat import FUNCTIONS
from ....runs.workers import Workers
from .measures import measure

SHIFT = 0.1  # the only size of perturbation that the paper's text gives
CORRELATIONS = (-0.2, 0.8)  # six effects cannot all be correlated by less than -1/5
Treatment = tuple[str, str]  # a kind of change, and the function that it is made to
BASELINE: Treatment = ("baseline", "all")


def treatments(values: Mapping[str, float]) -> dict[Treatment, dict[str, float]]:
    """The parameters that each treatment sets.

    A tenth of an intercept depends on where weight is measured from. "mean +1 sd" does not, and it adds to
    the mean exactly what "sd doubled" adds to the standard deviation, so those two compare like with like.
    """
    found: dict[Treatment, dict[str, float]] = {BASELINE: {}}
    lowered = {}
    for function in FUNCTIONS:
        mean, sd = f"{function}.intercept", f"{function}.year_sd"
        found["mean +10%", function] = {mean: values[mean] + SHIFT * abs(values[mean])}
        found["mean +1 sd", function] = {mean: values[mean] + values[sd]}
        found["sd doubled", function] = {sd: 2 * values[sd]}
        lowered[mean] = values[mean] - SHIFT * abs(values[mean])
    found["mean -10%", "all"] = lowered
    for correlation in CORRELATIONS:
        found[f"correlation {correlation:g}", "all"] = {"year_correlation": correlation}
    return found


def _run(scenario: Scenario, engine: str, task: tuple[dict[str, float], int]) -> dict[str, Any]:
    values, replicate = task
    return measure(scenario.with_values(values), engine, replicate)


def run_experiment(
    scenario: Scenario, engine: str, workers: Workers, replicates: int = 1
) -> list[dict[Treatment, dict[str, Any]]]:
    """For each replicate, each treatment's measures. All treatments have the same good and bad years."""
    planned = treatments(scenario.values)
    tasks = [(values, replicate) for replicate in range(replicates) for values in planned.values()]
    runs = workers.map(f"Year effects: {engine}", partial(_run, scenario, engine), tasks)
    results = list(runs)
    return [dict(zip(planned, results[start:], strict=False)) for start in range(0, len(tasks), len(planned))]


def changes(runs: Mapping[Treatment, Mapping[str, Any]]) -> dict[Treatment, dict[str, float]]:
    """Each treatment's means, as percentage changes from the baseline's."""
    baseline = runs[BASELINE]["means"]
    return {
        treatment: {name: 100 * (value / baseline[name] - 1) for name, value in run["means"].items()}
        for treatment, run in runs.items()
    }
