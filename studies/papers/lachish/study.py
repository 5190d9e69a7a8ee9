"""Lachish et al. (2020): the baseline, Table 2's sensitivity runs and Table 3's seasons."""

from collections.abc import Hashable
from typing import NamedTuple

import pandas as pd

from ....readers.scenario_files import load_scenario
from ....runs.workers import Workers
from ..claims import Reproduction
from ..elk_runs import FINER, VERSIONS, Case, Runs, counting_adults, tidy_records
from .claims import (
    BASELINE,
    COLLAPSES,
    SEASONS,
    TABLE_2,
    baseline_rows,
    group_means,
    numbers_change,
    season_rows,
    sensitivity_rows,
)


class Lengths(NamedTuple):
    years: int
    burn_in: int
    variant_years: int
    replicates: int


FULL = Lengths(years=250, burn_in=50, variant_years=250, replicates=8)
SHORT = FULL._replace(variant_years=100, replicates=4)


def cases(lengths: Lengths, seed: int) -> dict[Hashable, Case]:
    base = load_scenario("elk", years=lengths.years, seed=seed)
    base = base.replace(model=counting_adults(base.ipm_model))
    changes: dict[Hashable, dict[str, float]] = {
        (name, value): {name: value} for name, values in TABLE_2.items() for value in values
    }
    found: dict[Hashable, Case] = {BASELINE: Case(base, lengths.burn_in, (*VERSIONS, FINER), shapes=True)}
    for key, values in (*changes.items(), *SEASONS.items()):
        years = lengths.years if key in COLLAPSES else lengths.variant_years  # a collapse can be slow
        found[key] = Case(base.with_values(values).first_years(years), lengths.burn_in)
    return found


def _figure_columns(series: pd.DataFrame, by: str) -> pd.DataFrame:
    eaten = series.assign(eaten_kg=series["grazing_share"] * series["demand_kg"])
    means = eaten.groupby(by)[["elk", "vegetation_kg", "eaten_kg"]].mean()
    return means.join(group_means(series, by)).reset_index()


def _monthly(runs: Runs) -> pd.DataFrame:
    parts = []
    for key in runs.cases:
        case, value = key if isinstance(key, tuple) else (key, float("nan"))
        for version in VERSIONS:
            names = {"case": case, "value": value, "version": version}
            means = _figure_columns(pd.concat(runs.series[key, version]), "month")
            parts.append(pd.DataFrame({**names, **means}))
    return pd.concat(parts, ignore_index=True)


def _sensitivity(runs: Runs) -> pd.DataFrame:
    records: list[dict] = []
    for name, values in TABLE_2.items():
        for value in sorted([*values, runs.cases[BASELINE].scenario.values[name]]):
            measured = runs.measure(numbers_change, (name, value) if value in values else BASELINE, BASELINE)
            records += tidy_records(measured, parameter=name, value=value)
    return pd.DataFrame(records)


def study(workers: Workers, *, full: bool, seed: int) -> Reproduction:
    lengths = FULL if full else SHORT
    runs = Runs(cases(lengths, seed), lengths.replicates, workers, "Elk runs")
    first_runs = [
        pd.DataFrame({"version": version, **_figure_columns(runs.series[BASELINE, version][0], "step")})
        for version in VERSIONS
    ]
    gap, grid_note = runs.grid_note(BASELINE)
    shortened = (
        f"The variants ran for {lengths.variant_years} years, not {FULL.years}, except those that the "
        "paper reports to collapse. Each is compared with the same years of the baseline.",
        f"Agents ran {lengths.replicates} replicates, not {FULL.replicates}.",
    )
    return Reproduction(
        [*baseline_rows(runs), *sensitivity_rows(runs), *season_rows(runs)],
        {
            "series": pd.concat(first_runs, ignore_index=True),
            "distributions": runs.shapes(BASELINE),
            "sensitivity": _sensitivity(runs),
            "monthly": _monthly(runs),
        },
        () if full else shortened,
        (
            grid_note,
            "A variant's elk are its mean over all the years after the burn-in, which is what Fig. 3 draws. "
            "The last ten years have rows of their own, judged only where the paper reports a collapse "
            "outright.",
            "Every run has the same weather, drawn from the seed. The authors' own draw is not known, so the "
            "extremes may differ by chance. The agents' intervals are for this one weather.",
        ),
        {"lengths": lengths._asdict(), "grid_error": gap},
    )
