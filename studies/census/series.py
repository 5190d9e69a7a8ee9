"""Checking counts and putting them on an unbroken run of years."""

from collections.abc import Mapping, Sequence

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from ...ecology.errors import InputError

FEWEST_COUNTS = 8  # AICc of the five-parameter model, given the first count, is undefined below this
_MOST_YEARS = 10_001


def log_series(years: ArrayLike, counts: ArrayLike, name: str) -> tuple[np.ndarray, np.ndarray]:
    """Every year from the first count to the last, and its log count (NaN where there is none)."""
    try:
        when, values = np.asarray(years, dtype=float), np.asarray(counts, dtype=float)
    except (TypeError, ValueError) as error:
        raise InputError(f"The years and counts of {name!r} must be numbers ({error}).") from None
    if when.ndim != 1 or when.shape != values.shape:
        raise InputError(f"{name!r} needs one count for each year, not {values.size} for {when.size}.")
    if not np.isfinite(when).all() or (when % 1).any():
        raise InputError(f"The years of {name!r} must be whole numbers.")
    distinct, times = np.unique(when, return_counts=True)
    if (times > 1).any():
        raise InputError(f"{name!r} has several counts for {distinct[times > 1][0]:.0f}. Keep one a year.")
    when, values = when[~np.isnan(values)].astype(int), values[~np.isnan(values)]
    if (bad := (values <= 0) | np.isinf(values)).any():
        raise InputError(
            f"The count of {name!r} in {when[bad][0]} is {values[bad][0]:g}. "
            "The models take logarithms, so counts must be positive and finite."
        )
    if len(values) < FEWEST_COUNTS:
        raise InputError(f"{name!r} has {len(values)} counts; the models need at least {FEWEST_COUNTS}.")
    if np.ptp(when) >= _MOST_YEARS:
        raise InputError(f"The counts of {name!r} span more than {_MOST_YEARS - 1:,} years. Check the years.")
    order = np.argsort(when)
    if np.ptp(np.diff(np.log(values[order])) / np.diff(when[order])) < 1e-8:
        raise InputError(
            f"The counts of {name!r} are constant or grow at a constant rate: there is no noise to fit."
        )
    span = np.arange(when.min(), when.max() + 1)
    logs = np.full(len(span), np.nan)
    logs[when - span[0]] = np.log(values)
    return span, logs


def by_population(table: pd.DataFrame) -> dict[str, tuple[np.ndarray, np.ndarray]]:
    """Years and counts of each population of a tidy table, in the table's order."""
    if absent := [name for name in ("population", "year", "count") if name not in table]:
        raise InputError(
            f"The table needs the columns population, year and count; it lacks {', '.join(absent)}."
        )
    groups = table.groupby("population", sort=False, dropna=False, observed=True)
    return {str(name): (rows["year"].to_numpy(), rows["count"].to_numpy()) for name, rows in groups}


def yearly_counts(
    series: pd.DataFrame, columns: Sequence[str], steps_per_year: int, month: int, burn_in: int
) -> pd.DataFrame:
    """A simulation's series as a tidy table, with a population for each column and replicate.

    Counts are missing from the first zero on.
    """
    rows = series[(series["step"] % steps_per_year == month) & (series["step"] >= burn_in * steps_per_year)]
    table = rows.melt(["replicate", "step"], list(columns), var_name="population", value_name="count")
    if rows["replicate"].nunique() > 1:
        table["population"] += " " + table["replicate"].astype(str)
    table["year"] = table["step"] // steps_per_year
    table["count"] = table["count"].mask((table["count"] <= 0).groupby(table["population"]).cummax())
    return table[["population", "year", "count"]]


def check_enough(names: Sequence[str]) -> None:
    if len(names) < 3:
        raise InputError(f"A covariate needs at least 3 populations; these counts have {len(names)}.")


def covariate_values(names: Sequence[str], covariate: Mapping[str, float]) -> np.ndarray:
    """The covariate in the order of `names`, checked for use in a regression."""
    check_enough(names)
    if absent := [name for name in names if not np.isfinite(covariate.get(name, np.nan))]:
        raise InputError(f"The covariate has no value for {', '.join(map(repr, absent))}.")
    values = np.array([covariate[name] for name in names], dtype=float)
    if np.ptp(values) == 0:
        raise InputError(f"The covariate is {values[0]:g} for every population, so it has no slope.")
    return values
