"""The statistics of De Roos et al. (2009), from one run's rows and its `Recorder` tables.

A `series` has the rows that `step_year` returns, indexed by consecutive years, without the transient.
The paper averages each statistic over ten runs. A ratio with nothing to divide by is 0.
"""

from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from scipy.integrate import quad

from ....ecology.errors import InputError
from ....presets.konik import rules
from ....presets.konik.parameters import YEAR

COLLAPSE_TOLL = 0.2
TOLL_CLASSES = [f"{low}-{low + 5}%" for low in range(0, 40, 5)] + [">40%"]


def _ratio(top: ArrayLike, bottom: ArrayLike) -> np.ndarray:
    top, bottom = np.asarray(top, float), np.asarray(bottom, float)
    return np.divide(top, bottom, out=np.zeros_like(top), where=bottom != 0)


def foaling_years(series: pd.DataFrame) -> pd.DataFrame:
    """Population just after foaling, births, and deaths until the next foaling; so the last year is left out.

    A die-off runs from late winter into April, and a year that ended on 31 March would cut it in two.
    """
    if len(series) < 3:
        raise InputError(f"These statistics need at least 3 years; there are {len(series)}.")
    spring = series["horse_deaths_before_foaling"]
    counts = {
        "population": series["horse_after_foaling"],
        "births": series["horse_births"],
        "deaths": series["horse_deaths"] - spring + spring.shift(-1),
    }
    return pd.DataFrame(counts).iloc[:-1]


def table_3(series: pd.DataFrame) -> pd.DataFrame:
    """Rows population, births and deaths; columns mean, cv_percent, min and max."""
    counts = foaling_years(series)
    variation = 100 * _ratio(counts.std(), counts.mean())
    return pd.DataFrame(
        {"mean": counts.mean(), "cv_percent": variation, "min": counts.min(), "max": counts.max()}
    )


def death_toll(series: pd.DataFrame) -> pd.Series:
    """The share of the population that dies between one foaling and the next."""
    counts = foaling_years(series)
    return pd.Series(_ratio(counts["deaths"], counts["population"]), counts.index)


def collapse_years(series: pd.DataFrame) -> pd.Series:
    """True where more than a fifth of the population died. Its mean is the share of collapse years."""
    return death_toll(series) > COLLAPSE_TOLL


def toll_distribution(series: pd.DataFrame) -> pd.Series:
    """Fig. 3: the share of years in each 5-point class of death toll."""
    classes = pd.cut(death_toll(series), [-np.inf, *np.arange(5, 41, 5) / 100, np.inf], labels=TOLL_CLASSES)
    return classes.value_counts(normalize=True, sort=False)


def autocorrelation(counts: ArrayLike, lag: int) -> float:
    """As R's `acf`. The lag is in rows: years for a series, days for `Recorder.daily`."""
    values = np.asarray(counts, float)
    if not 0 < lag < len(values):
        raise InputError(f"The lag is {lag}; it must be above 0 and below the {len(values)} counts.")
    gaps = values - values.mean()
    return float(_ratio(gaps[lag:] @ gaps[:-lag], gaps @ gaps))


def foals_per_100_mares(series: pd.DataFrame) -> float:
    """Births per 100 females of breeding age, counted at foaling."""
    return 100 * float(_ratio(series["horse_births"].sum(), series["horse_mares"].sum()))


def mortality_by_age(series: pd.DataFrame, ages: pd.DataFrame) -> pd.DataFrame:
    """Fig. 4: the share of each age class that dies, in `collapse` and in `other` years.

    `ages` is `Recorder.ages()`. Years are pooled, and a class that never met a kind of year is missing (NA).
    """
    collapses = collapse_years(series)
    ages = ages[ages["year"].isin(collapses.index)]
    kind = ages["year"].map(collapses).map({True: "collapse", False: "other"})
    totals = ages.groupby(["age_class", kind.rename(None)])[["deaths", "horses"]].sum()
    return (
        (totals["deaths"] / totals["horses"])
        .unstack()
        .reindex(columns=["collapse", "other"])
        .astype("Float64")
    )


def deaths_so_far(daily: pd.DataFrame, p: Any) -> pd.Series:
    """The lower line of Figs. 2, 6B and 7: deaths since the last foaling, by row of `Recorder.daily()`."""
    return daily["deaths"].groupby((np.arange(len(daily)) - rules.foaling_day(p) - 1) // YEAR).cumsum()


def energy_demands(ages_in_years: ArrayLike, p: Any) -> pd.DataFrame:
    """Fig. 5: a well-fed horse's costs in MJ a day, and the days of fasting before it starts to starve.

    As in the paper, structure and growth cost stay as they were when the fast began.
    """
    rows = []
    for years in np.atleast_1d(ages_in_years).tolist():
        structure = rules.structure_at(years * YEAR, p)
        growth = rules.growth_cost(years * YEAR, structure, p)
        rows.append(
            {
                "age_years": years,
                "maintenance_mj": rules.maintenance_cost(structure + rules.target_reserve(structure, p), p),
                "growth_mj": growth,
                "fasting_days_without_growth": _fasting_days(structure, 0.0, p),
                "fasting_days": _fasting_days(structure, growth, p),
            }
        )
    return pd.DataFrame(rows)


def _fasting_days(structure: float, growth: float, p: Any) -> float:
    def days_per_kg(reserve: float) -> float:
        return p.horse.reserve_yield / (rules.maintenance_cost(structure + reserve, p) + growth)

    starving = structure * p.horse.starvation_condition / (1 - p.horse.starvation_condition)
    return quad(days_per_kg, starving, rules.target_reserve(structure, p))[0]


def condition_by_age(horses: pd.DataFrame) -> pd.DataFrame:
    """Fig. 6A: time, group (foals, yearlings, older) and mean reserve/mass, from `Recorder.horses()`.

    A group has no row while it is empty, so its line ends where a whole cohort has died.
    """
    group = pd.cut(horses["age"], [0, YEAR, 2 * YEAR, np.inf], labels=["foals", "yearlings", "older"])
    table = horses.assign(group=group, condition=horses["reserve"] / horses["mass"])
    return table.groupby(["time", "group"], observed=True)["condition"].mean().reset_index()
