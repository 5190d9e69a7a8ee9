"""The equilibria of Passoni et al. (2023), with and without wolves."""

from collections.abc import Callable
from functools import partial

import numpy as np
import pandas as pd

from ....ecology.parameters import parameter_view
from ..claims import Row, Rule, above, below, between, near, within
from ..elk_runs import APRIL, MARCH, NOVEMBER, Runs, change, grazed_down, in_month, in_winter
from .refit import adult_survival_at_30, adult_survival_at_90, daily_prey_kg

NO_WOLVES, PRESET, REFIT = "no wolves", "elk-wolf", "elk-wolf-refit"
LEVELS = ("vegetation_kg", "elk", "wolf")
HUNTING = "elk.wolf_biomass_effect"


def row_name(system: str, name: str) -> str:
    return f"{system}_{name}".replace(" ", "_").replace("-", "_")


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
    """The low or high of a typical two years, so that the agents' runs of luck do not widen the range."""
    return series[species].groupby((series.index - series.index[0]) // 24).agg(which).mean()


def _by_step(series: pd.DataFrame) -> pd.DataFrame:
    """As a calibration sees it: a month's end is the next step's start."""
    return series.assign(step=series.index + 1)


class _Rows:
    def __init__(self, runs: Runs, system: str, section: str) -> None:
        self.runs, self.system, self.section = runs, system, section

    def __call__(
        self,
        name: str,
        claim: str,
        published: float | str,
        measure: Callable[..., float],
        rule: Rule | None = None,
        *,
        fitted: bool = False,
        against: tuple[str, ...] = (),
        note: str = "",
    ) -> Row:
        values = self.runs.measure(measure, self.system, *against)
        rule = rule or within(float(published))
        name = row_name(self.system, name)
        return Row(name, claim, published, rule, fitted=fitted, section=self.section, note=note, **values)

    def numbers(self, species: str, plural: str, mean: int, least: int, most: int) -> list[Row]:
        extreme = partial(self, fitted=self.system != REFIT)  # the refit aimed at the means alone
        return [
            self(species, f"Mean {plural}", mean, lambda series: series[species].mean(), fitted=True),
            extreme(f"{species}_least", f"Fewest {plural}", least, partial(_extreme, species, "min")),
            extreme(f"{species}_most", f"Most {plural}", most, partial(_extreme, species, "max")),
        ]


def no_wolf_rows(runs: Runs) -> list[Row]:
    row = _Rows(runs, NO_WOLVES, "Without wolves")
    grazed = partial(grazed_down, scenario=runs.cases[NO_WOLVES].scenario)
    return [
        *row.numbers("elk", "elk", 19_944, 14_938, 25_289),
        row("cycle", "Two-year swing in elk (%)", "a two-year cycle", two_year_swing, above(1), fitted=True),
        row("elk_mass", "Elk mass in March (kg)", 210, partial(_march_mass, "elk")),
        row("grazed_down", "Years grazed to the minimum (%)", "some", grazed, above(0)),
    ]


def _wolves_effect(measure: Callable[[pd.DataFrame], float]) -> Callable[..., float]:
    return lambda with_wolves, without: change(measure(with_wolves), measure(without))


def equilibrium_rows(runs: Runs, system: str) -> list[Row]:
    row, scenario = _Rows(runs, system, f"With wolves, {system}"), runs.cases[system].scenario
    p, refitted = parameter_view(scenario.values), system == REFIT
    effect = partial(row, against=(NO_WOLVES,))
    survival = partial(row, fitted=refitted, note="Not counted: the survival rule, for each run's mean wolf.")
    return [
        *row.numbers("elk", "elk", 7_911, 5_805, 10_280),
        *row.numbers("wolf", "wolves", 67, 56, 100),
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
        row(
            "grazed_down",
            "Years grazed to the minimum (%)",
            "none",
            partial(grazed_down, scenario=scenario),
            below(1),
        ),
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


def roughly(published: float) -> Rule:
    """For the size of a response, which our wolves cannot be expected to match closely."""
    low, high = sorted((published / 2, published * 2))
    return Rule(low, high, "half to double")
