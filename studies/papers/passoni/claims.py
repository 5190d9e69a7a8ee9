"""The claims of Passoni et al. (2023): its equilibria, and its responses to parameters and perturbations."""

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from ....ecology.parameters import parameter_view
from ....estimates import estimate
from ..claims import Criterion, Row, above, below, between, near, within
from ..elk_runs import (
    AGENTS,
    APRIL,
    CONVERGED,
    MARCH,
    MAY,
    NOVEMBER,
    Runs,
    change,
    grazed_down,
    in_month,
    in_winter,
)
from .refit import adult_survival_at_30, adult_survival_at_90, daily_prey_kg

NO_WOLVES, PRESET, REFIT = "no wolves", "elk-wolf", "elk-wolf-refit"
LEVELS = ("vegetation_kg", "elk", "wolf")
HUNTING = "elk.wolf_biomass_effect"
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
_YEARS_FOLLOWED_WITHOUT_WOLVES = 5


def row_name(system: str, name: str) -> str:
    return f"{system}_{name}".replace(" ", "_").replace("-", "_")


def roughly(published: float) -> Criterion:
    """For the size of a response, which our wolves cannot be expected to match closely."""
    low, high = sorted((published / 2, published * 2))
    return Criterion(low, high, "half to double")


def two_year_swing(series: pd.DataFrame) -> float:
    """How much more the elk before the births change over one year than over two, in per cent of their mean.

    For a two-year cycle this is the gap between its years. Noise and trends give about 0, or less.
    """
    elk = in_month(series, APRIL)["elk"].to_numpy()
    one, two = (np.sqrt(np.mean((elk[lag:] - elk[:-lag]) ** 2)) for lag in (1, 2))
    return 100 * (one - two) / max(elk.mean(), 1.0)


def _march_mass(species: str, series: pd.DataFrame) -> float:
    march = in_month(series, MARCH)
    return (march[species] * march[f"{species}_mean_mass_kg"]).sum() / (march[species].sum() or 1)


def _extreme(species: str, which: str, series: pd.DataFrame) -> float:
    """The low or high of a typical two years, so that demographic stochasticity does not widen the range."""
    return series[species].groupby((series.index - series.index[0]) // 24).agg(which).mean()


def _by_step(series: pd.DataFrame) -> pd.DataFrame:
    """As a calibration sees it: a month's end is the next step's start."""
    return series.assign(step=series.index + 1)


def _row(
    runs: Runs,
    system: str,
    name: str,
    claim: str,
    published: float | str,
    measure: Callable[..., float],
    criterion: Criterion | None = None,
    against: tuple[str, ...] = (),
    **more: Any,
) -> Row:
    section = "Without wolves" if system == NO_WOLVES else f"With wolves, {system}"
    more |= runs.measure(measure, system, *against)
    criterion = criterion or within(float(published))
    return Row(row_name(system, name), claim, published, criterion, section=section, **more)


def _number_rows(runs: Runs, system: str, species: str, mean: int, least: int, most: int) -> list[Row]:
    row, plural = partial(_row, runs, system), WORDS[species]
    extreme = partial(row, fitted=system != REFIT)  # the refit aimed at the means alone
    return [
        row(species, f"Mean {plural}", mean, lambda series: series[species].mean(), fitted=True),
        extreme(f"{species}_least", f"Fewest {plural}", least, partial(_extreme, species, "min")),
        extreme(f"{species}_most", f"Most {plural}", most, partial(_extreme, species, "max")),
    ]


def no_wolf_rows(runs: Runs) -> list[Row]:
    row = partial(_row, runs, NO_WOLVES)
    grazed = partial(grazed_down, scenario=runs.cases[NO_WOLVES].scenario)
    return [
        *_number_rows(runs, NO_WOLVES, "elk", 19_944, 14_938, 25_289),
        row("cycle", "Two-year swing in elk (%)", "a two-year cycle", two_year_swing, above(1), fitted=True),
        row("elk_mass", "Elk mass in March (kg)", 210, partial(_march_mass, "elk")),
        row("grazed_down", "Years grazed to the minimum (%)", "some", grazed, above(0)),
    ]


def _wolves_effect(measure: Callable[[pd.DataFrame], float]) -> Callable[..., float]:
    return lambda with_wolves, without: change(measure(with_wolves), measure(without))


def equilibrium_rows(runs: Runs, system: str) -> list[Row]:
    row, scenario = partial(_row, runs, system), runs.cases[system].scenario
    p, refitted = parameter_view(scenario.values), system == REFIT
    effect, grazed = partial(row, against=(NO_WOLVES,)), partial(grazed_down, scenario=scenario)
    survival = partial(row, fitted=refitted, note="Not counted: the survival rule, for each run's mean wolf.")
    return [
        *_number_rows(runs, system, "elk", 7_911, 5_805, 10_280),
        *_number_rows(runs, system, "wolf", 67, 56, 100),
        row("wolf_mass", "Wolf mass in March (kg)", 44, partial(_march_mass, "wolf"), fitted=True),
        row("pups", "Pups a year", 45, lambda s: 12 * s["wolf_births"].mean()),
        survival(
            "survival_at_30",
            "Adult survival among 30 wolves",
            0.85,
            lambda s: adult_survival_at_30(_by_step(s), p),
            near(0.85, 0.05),
        ),
        survival(
            "survival_at_90",
            "Adult survival among 90 wolves",
            "under 0.6",
            lambda s: adult_survival_at_90(_by_step(s), p),
            below(0.6),
        ),
        row(
            "intake",
            "Prey a wolf and day (kg)",
            "5.7 to 17.1",
            lambda s: daily_prey_kg(s, p),
            between(5.7, 17.1),
            fitted=refitted,
        ),
        row("cycle", "Two-year swing in elk (%)", "none", two_year_swing, below(1)),
        row("grazed_down", "Years grazed to the minimum (%)", "none", grazed, below(1)),
        row("elk_mass", "Elk mass in March (kg)", 214, partial(_march_mass, "elk")),
        effect(
            "elk_mass_gain",
            "Wolves' effect on elk mass (%)",
            2,
            _wolves_effect(partial(_march_mass, "elk")),
            above(0),
        ),
        effect(
            "summer_vegetation",
            "Wolves' effect on summer vegetation (%)",
            23,
            _wolves_effect(lambda s: s.loc[s["month"] < NOVEMBER, "vegetation_kg"].mean()),
            roughly(23),
        ),
        effect(
            "winter_vegetation",
            "Wolves' effect on winter vegetation (%)",
            328,
            _wolves_effect(lambda s: in_winter(s)["vegetation_kg"].mean()),
            roughly(328),
        ),
    ]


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

    name, claim = row_name(system, "hunting"), "Hunting efficiency: wolves"
    rows = [row(name, claim, "fewer", below(0), **across(HUNTING, "wolf"))]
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
            gaps.append(100 * (after.head(_YEARS_FOLLOWED_WITHOUT_WOLVES) - before) / max(before, 1.0))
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
