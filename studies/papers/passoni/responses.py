"""How the system of Passoni et al. (2023) responds to its parameters and to perturbations."""

from collections.abc import Callable
from functools import partial

import numpy as np
import pandas as pd

from ..claims import Row, above, below, between, estimate
from ..elk_runs import AGENTS, CONVERGED, MARCH, MAY, Runs, change, in_month
from .claims import HUNTING, NO_WOLVES, roughly, row_name

WORDS = {"vegetation_kg": "vegetation", "elk": "elk", "wolf": "wolves"}
# The change in each level, in per cent, as a parameter goes from -5% to +5%.
_SENSITIVITIES = {
    "wolf.target_reserve_ratio": {"vegetation_kg": 381, "elk": -72, "wolf": 842},
    "wolf.survival_intercept": {"vegetation_kg": 308, "elk": -71},
    "elk.survival_intercept": {"vegetation_kg": -52, "elk": 140},
}
NAMED = (HUNTING, *_SENSITIVITIES)
# The paper names eight. It does not say which of the two conversion rates is its m; it calls it catabolic.
_MOST_INFLUENTIAL = {
    *(f"wolf.{name}" for name in ("target_reserve_ratio", "offspring_structure_share", "survival_intercept")),
    *(f"wolf.{name}" for name in ("metabolic_slope", "catabolic_yield")),
    *(f"elk.{name}" for name in ("survival_intercept", "food_energy", "intake_slope")),
}
# What was cut by 25%, what responds, and its furthest change (%) from the paper's level before the cut.
_WITHOUT_WOLVES = (
    ("vegetation_kg", "vegetation_kg", -28.6),
    ("vegetation_kg", "elk", -80),
    ("elk", "elk", 14),
    ("elk", "vegetation_kg", 8),
)
_WITH_WOLVES = (
    ("vegetation_kg", "vegetation_kg", -20),
    ("elk", "vegetation_kg", 6),
    ("elk", "wolf", -17),
    ("elk", "elk", 22),
    ("wolf", "elk", 43),
    ("wolf", "vegetation_kg", -10),
    ("wolf", "wolf", 9),
)
_YEARS_WATCHED_WITHOUT_WOLVES = 5


def march_change(level: str) -> Callable[[pd.DataFrame, pd.DataFrame], float]:
    """From one run to another, over the years of the first."""

    def measure(after: pd.DataFrame, before: pd.DataFrame) -> float:
        return change(*(in_month(one, MARCH)[level].mean() for one in (after, before.loc[after.index])))

    return measure


def _shared_with_paper(runs: Runs, system: str, version: str) -> float | None:
    """How many of the paper's most influential parameters are among ours; None unless all were run."""
    effects: dict[str, float] = {}
    for key in runs.cases:
        if isinstance(key, tuple) and len(key) == 3 and key[0] == system:
            if (key, version) not in runs.series:
                return None
            size = abs(
                march_change("elk")(runs.series[key, version][0], runs.series[(system, None), version][0])
            )
            effects[key[1]] = max(effects.get(key[1], 0.0), size)
    if set(effects) <= set(NAMED):
        return None
    return len(_MOST_INFLUENTIAL & set(pd.Series(effects).nlargest(len(_MOST_INFLUENTIAL)).index))


def sensitivity_rows(runs: Runs, system: str) -> list[Row]:
    row = partial(Row, section=f"Parameters from -5% to +5%, {system}: change in March (%)")

    def across(parameter: str, level: str) -> dict:
        return runs.measure(march_change(level), (system, parameter, 5.0), (system, parameter, -5.0))

    rows = [
        row(
            row_name(system, "hunting"),
            "Hunting efficiency: wolves",
            "fewer",
            below(0),
            **across(HUNTING, "wolf"),
        )
    ]
    for parameter, published in _SENSITIVITIES.items():
        words = parameter.replace(".", " ").replace("_", " ")
        for level, percent in published.items():
            name, claim = row_name(system, f"{words} {level}"), f"{words.capitalize()}: {WORDS[level]}"
            rows.append(row(name, claim, percent, roughly(percent), **across(parameter, level)))
    shared: dict = {
        version: _shared_with_paper(runs, system, version) for version in runs.versions(system)[:2]
    }
    if any(count is not None for count in shared.values()):
        claim = "The paper's top 8 for elk that are in ours (number)"
        rows.append(row(row_name(system, "ranking"), claim, 8, above(4), **shared))
    return rows


def _responses(runs: Runs, system: str, cut: str, level: str, version: str) -> np.ndarray:
    """By replicate and year: May's gap from the unperturbed run, in per cent of that run's mean.

    A two-year cycle can be knocked out of step, so without wolves the gap is from the May before.
    """
    gaps = []
    for perturbed, control in zip(
        runs.series[(system, cut), version], runs.series[(system, None), version], strict=True
    ):
        may = in_month(perturbed, MAY)[level]
        before, after = may.iloc[1], may.iloc[2:]  # the series starts a year early
        if system == NO_WOLVES:
            gaps.append(100 * (after.head(_YEARS_WATCHED_WITHOUT_WOLVES) - before) / max(before, 1.0))
        else:
            alone = control.loc[after.index, level]
            gaps.append(100 * (after - alone) / max(alone.mean(), 1.0))
    return np.array(gaps)


def _furthest(
    runs: Runs, system: str, cut: str, level: str, direction: Callable[[np.ndarray], np.ndarray]
) -> dict:
    """Agents are read in the year of the converged grid's peak: their own peak would be one of noise."""
    gaps = {version: _responses(runs, system, cut, level, version) for version in runs.versions(system)}
    peaks = {version: direction(gap[0]).argmax() for version, gap in gaps.items() if version != AGENTS}
    found = {version: float(gaps[version][0, year]) for version, year in peaks.items()}
    return found | {AGENTS: estimate(gaps[AGENTS][:, peaks[CONVERGED]])}


def perturbation_rows(runs: Runs, system: str) -> list[Row]:
    row = partial(Row, section=f"After a 25% cut, {system}: furthest change (%)")
    rows = []
    for cut, level, percent in _WITHOUT_WOLVES if system == NO_WOLVES else _WITH_WOLVES:
        values = _furthest(runs, system, cut, level, np.positive if percent > 0 else np.negative)
        claim = f"Cut in {WORDS[cut]}: {'rise' if percent > 0 else 'fall'} in {WORDS[level]}"
        rows.append(row(row_name(system, f"cut {cut} {level}"), claim, percent, roughly(percent), **values))
    for level in () if system == NO_WOLVES else ("elk", "wolf"):
        values = _furthest(runs, system, "vegetation_kg", level, np.abs)
        name, claim = row_name(system, f"cut vegetation_kg {level}"), f"Cut in vegetation: {WORDS[level]}"
        rows.append(row(name, claim, "under 0.1", between(-1, 1), **values))
    return rows
