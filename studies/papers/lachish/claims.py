"""The numbers and claims of Lachish et al. (2020). "Breeders" are all mature elk, as in the paper."""

from collections.abc import Callable, Hashable
from functools import partial

import numpy as np
import pandas as pd

from ..claims import Criterion, Row, above, below, between, near, within
from ..elk_runs import APRIL, MARCH, MAY, Runs, change, grazed_down, in_month, in_winter

BASELINE = "baseline"
TABLE_2 = {
    "elk.metabolic_slope": (0.405, 0.428, 0.473, 0.495),
    "elk.intake_slope": (5.4, 5.7, 6.3, 6.6),
    "elk.target_reserve_ratio": (0.27, 0.285, 0.315, 0.33),
    "elk.growth_share": (0.4, 0.45, 0.55, 0.6),
    "elk.survival_intercept": (2.7, 2.85, 3.15, 3.3),
    "elk.survival_slope": (0.018, 0.019, 0.021, 0.022),
    "elk.neonate_mortality": (0.0, 0.05, 0.15, 0.2),
    "elk.breeding_share": (0.54, 0.57, 0.63, 0.66),
    "elk.offspring_structure_share": (0.81, 0.855, 0.945),
}
SEASONS: dict[str, dict[str, float]] = {
    "longer season": {"weather.growing_months": 8},
    "lower productivity": {"weather.regrowth_low": 0.5, "weather.regrowth_high": 0.9},
    "fewer snow months": {f"weather.snow_chance_{n}": p for n, p in enumerate((0.2, 0.6, 0.2, 0), start=1)},
    "less snow": {"vegetation.snow_intake": 0.8},
}
_REDUCED, _COLLAPSED, _UNMOVED = below(-10), below(-90), between(-10, 10)
COLLAPSES = {
    ("elk.metabolic_slope", 0.495): "reduction or collapse",
    ("elk.intake_slope", 5.4): "reduction or collapse",
    ("elk.growth_share", 0.55): "collapse",
    ("elk.growth_share", 0.6): "collapse",
    ("elk.survival_intercept", 2.7): "collapse",
}
Measure = Callable[[pd.DataFrame], float]


def group_means(series: pd.DataFrame, by: str) -> pd.DataFrame:
    """Mean structure and reserve of all elk, of breeders and of non-breeders; NaN where there are none."""
    totals = {trait: series[f"elk_mean_{trait}"] * series["elk"] for trait in ("structure_kg", "reserve_kg")}
    sums, means = series.assign(**totals).groupby(by).sum(), {}
    for trait in totals:
        adults = sums[f"adult_{trait}"]
        means[f"all_{trait}"] = sums[trait] / sums["elk"]
        means[f"breeder_{trait}"] = adults / sums["adults"]
        means[f"nonbreeder_{trait}"] = (sums[trait] - adults) / (sums["elk"] - sums["adults"])
    return pd.DataFrame(means).replace([np.inf, -np.inf], np.nan)


def _numbers(series: pd.DataFrame) -> float:
    return series["elk"].mean()


def _per_breeder(series: pd.DataFrame, *traits: str) -> float:
    return sum(series[f"adult_{trait}_kg"].sum() for trait in traits) / (series["adults"].sum() or 1)


def _breeder_mass(series: pd.DataFrame) -> float:
    return _per_breeder(series, "structure", "reserve")


def _winter_reserve(series: pd.DataFrame) -> float:
    return _per_breeder(in_winter(series), "reserve")


def _breeding(series: pd.DataFrame) -> pd.Series:
    """Each May's mothers, in per cent of the mature elk at the end of April."""
    shares = series.assign(share=100 * series["elk_breeders"] / series["adults"].shift())[1:]
    return in_month(shares, MAY)["share"].fillna(0)


def _changed(measure: Measure, variant: pd.DataFrame, baseline: pd.DataFrame) -> float:
    return change(measure(variant), measure(baseline.loc[variant.index]))


numbers_change = partial(_changed, _numbers)


def baseline_rows(runs: Runs) -> list[Row]:
    def row(
        name: str, claim: str, published: float | str, measure: Measure, criterion: Criterion | None = None
    ) -> Row:
        criterion = criterion or within(float(published))
        return Row(name, claim, published, criterion, section="Baseline", **runs.measure(measure, BASELINE))

    grazed = partial(grazed_down, scenario=runs.cases[BASELINE].scenario)
    return [
        row("mean", "Mean elk", 20_000, lambda s: s["elk"].mean()),
        row("least", "Fewest elk", 11_691, lambda s: s["elk"].min()),
        row("most", "Most elk", 27_522, lambda s: s["elk"].max()),
        row("before_births", "Elk before the births", 15_000, lambda s: in_month(s, APRIL)["elk"].mean()),
        row(
            "breeders",
            "Mean mature elk",
            "11,000 to 13,000",
            lambda s: s["adults"].mean(),
            between(11e3, 13e3),
        ),
        row("biomass", "Elk biomass (t)", 3_000, lambda s: (s["elk"] * s["elk_mean_mass_kg"]).mean() / 1000),
        row("grazed_down", "Years grazed to the minimum (%)", "some", grazed, between(1, 99)),
        row("breeding", "Mature elk that breed (%)", 98.9, lambda s: _breeding(s).mean(), near(98.9, 2)),
        row("least_breeding", "Mature elk that breed, worst year (%)", 83, lambda s: _breeding(s).min()),
        row(
            "peak_reserve",
            "Peak reserve of mature elk (kg)",
            76.3,
            lambda s: group_means(s, "month")["breeder_reserve_kg"].max(),
        ),
        row("winter_reserve", "Winter reserve of mature elk (kg)", 63, _winter_reserve),
        row(
            "march_mass",
            "March mass of mature elk (kg)",
            "180 to 280",
            lambda s: _breeder_mass(in_month(s, MARCH)),
            between(180, 280),
        ),
    ]


def _variant_row(
    runs: Runs,
    section: str,
    key: Hashable,
    what: str,
    measure: Measure,
    published: str,
    criterion: Criterion | None,
) -> Row:
    case = f"{key[0].removeprefix('elk.')} {key[1]:g}" if isinstance(key, tuple) else str(key)
    values = runs.measure(partial(_changed, measure), key, BASELINE)
    name, claim = f"{case} {what}".replace(" ", "_"), f"{case[0].upper()}{case[1:]}: {what}".replace("_", " ")
    return Row(name, claim, published, criterion, section=section, **values)


def sensitivity_rows(runs: Runs) -> list[Row]:
    section = "Table 2's parameters: change from the baseline (%)"
    row = partial(_variant_row, runs, section)
    rows = []
    for key, published in COLLAPSES.items():
        # Fig. 3 draws means over the years. Only an outright collapse is a claim about the run's end.
        at_the_end = _COLLAPSED if published == "collapse" else None
        rows += [
            row(key, "elk", _numbers, "fewer", _REDUCED),
            row(key, "elk in the last ten years", lambda s: _numbers(s.tail(120)), published, at_the_end),
        ]
    rows += [
        row(("elk.growth_share", 0.4), "elk", _numbers, "no effect", _UNMOVED),
        row(("elk.growth_share", 0.45), "elk", _numbers, "no effect", _UNMOVED),
        row(("elk.survival_intercept", 2.85), "elk", _numbers, "fewer", below(0)),
        row(("elk.survival_intercept", 3.3), "elk", _numbers, "no more", below(10)),
    ]
    for name in list(TABLE_2)[5:]:
        keys = [(name, value) for value in TABLE_2[name]]
        largest = runs.measure(
            lambda base, *variants: max(abs(numbers_change(one, base)) for one in variants), BASELINE, *keys
        )
        short = name.removeprefix("elk.")
        claim = f"{short.replace('_', ' ').capitalize()}: largest change in elk"
        rows.append(Row(f"{short}_elk", claim, "minimal", below(10), section=section, **largest))
    favourable = {"metabolic_slope": 0.405, "intake_slope": 6.6, "target_reserve_ratio": 0.33}
    for name, value in (favourable | {"growth_share": 0.4, "survival_intercept": 3.3}).items():
        key = (f"elk.{name}", value)
        rows.append(row(key, "share breeding", lambda s: _breeding(s).mean(), "lower", below(0)))
    return rows


def season_rows(runs: Runs) -> list[Row]:
    row = partial(_variant_row, runs, "Seasons: change from the baseline (%)")
    rows = []
    for key, published, criterion in (
        ("longer season", "many more", above(10)),
        ("lower productivity", "fewer", _REDUCED),
    ):
        rows += [
            row(key, "elk", _numbers, published, criterion),
            row(key, "mature mass", _breeder_mass, "no change", between(-2, 2)),
        ]
    for key in ("fewer snow months", "less snow"):
        rows += [
            row(key, "elk", _numbers, "little change", _UNMOVED),
            row(key, "mature winter reserve", _winter_reserve, "larger", above(0)),
            row(key, "mature structure", lambda s: _per_breeder(s, "structure"), "smaller", below(0)),
        ]
    return rows
