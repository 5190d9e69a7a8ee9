"""One calibration, from its targets to its tables."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from ...ecology.errors import InputError
from ...ecology.scenario import Scenario
from ...readers.options import check_share
from ...runs.workers import Workers
from ..spans import Span
from ..trials import prepare_trial
from .identifiability import identifiability
from .search import Problem, Search, search
from .targets import Scaling, Target

DIGITS = 6  # fitted values are written to a file that people read


@dataclass(frozen=True)
class Calibration:
    """`scenario` has the values, marked as fitted. `misfit` is the root mean square miss, in tolerances."""

    scenario: Scenario
    misfit: float
    converged: bool
    parameters: pd.DataFrame
    targets: pd.DataFrame
    starts: pd.DataFrame


def pose_problem(
    scenario: Scenario,
    bounds: Mapping[str, Span],
    targets: Sequence[Target],
    *,
    engine: str | None,
    burn_in: int,
    tolerance: float,
) -> Problem:
    if not targets:
        raise InputError("Give something to fit to: --target STATISTIC=VALUE, or --counts FILE.")
    check_share("tolerance", tolerance, example=0.05)
    trial = prepare_trial(scenario, engine, [target.statistic for target in targets], burn_in)
    return Problem(trial, bounds, tuple(targets), Scaling(targets, tolerance))


def _rounded(value: float, bounds: Span) -> float:
    return float(np.clip(float(f"{value:.{DIGITS}g}"), *bounds))


def _parameters(problem: Problem, best: Search, searches: Sequence[Search]) -> pd.DataFrame:
    found, fitted = identifiability(problem, best, searches), problem.values(best["point"])
    return pd.DataFrame(
        {
            "parameter": name,
            "before": problem.trial.scenario.values[name],
            "fitted": _rounded(fitted[name], bounds),
            "low": one.low,
            "high": one.high,
            "lower_bound": bounds.low,
            "upper_bound": bounds.high,
            "pinned_down": one.identifiable,
            "note": one.note,
        }
        for (name, bounds), one in zip(problem.bounds.items(), found.itertuples(), strict=True)
    )


def _targets(problem: Problem, best: Search) -> pd.DataFrame:
    misses = problem.scaling.misses(best["measured"])
    return pd.DataFrame(
        {
            "statistic": target.statistic.name,
            "kind": "statistic" if target.year is None else "count",
            "target_low": target.low if np.isfinite(target.low) else np.nan,
            "target_high": target.high if np.isfinite(target.high) else np.nan,
            "fitted": value,
            "miss": miss,
            "met": bool(abs(miss) <= 1),
        }
        for target, value, miss in zip(problem.targets, best["measured"], misses, strict=True)
    )


def _starts(problem: Problem, searches: Sequence[Search]) -> pd.DataFrame:
    return pd.DataFrame(
        {
            "start": number,
            "misfit": np.sqrt(one.get("misfit", np.nan) / len(problem.targets)),
            **problem.values(one["point"]),
            "problem": one.get("problem", ""),
        }
        for number, one in enumerate(searches)
    )


def fit_parameters(problem: Problem, starts: int, workers: Workers) -> Calibration:
    searches = search(problem, starts, workers)
    # Of fits that no target tells apart, the first start's is kept: it began from the scenario's own values.
    best = min(searches, key=lambda one: max(one.get("misfit", np.inf), 0.01))
    parameters, before = _parameters(problem, best, searches), problem.trial.scenario
    values = dict(zip(parameters["parameter"], parameters["fitted"], strict=True))
    return Calibration(
        before.with_values(values).replace(fitted=tuple(dict.fromkeys([*before.fitted, *values]))),
        float(np.sqrt(best["misfit"] / len(problem.targets))),
        best["finished"],
        parameters,
        _targets(problem, best),
        _starts(problem, searches),
    )
