"""Detail that the yearly rows leave out: days, age classes and individual horses."""

import numpy as np
import pandas as pd

from ... import Parameter
from .herd import DAY, HORSE_FIELDS, Herd
from .parameters import YEAR


class Recorder:
    """Pass one to `run_herd`, or to `step_year` in the years that it should keep. It does not change the run.

    Days and age classes cost almost nothing. With `horses_every`, it also keeps every living horse at
    that interval in days, from the year `horses_from`. `year` matches the row of the series, and `time` is
    in years from the start.
    """

    def __init__(self, horses_every: int | None = None, horses_from: int = 1) -> None:
        self._days: set[int] = set()
        self._horses_from = horses_from
        if horses_every is not None:
            Parameter(1, low=1, high=YEAR, whole=True).check("horses_every", horses_every)
            self._days = set(range(YEAR, 0, -int(horses_every)))
        self._daily: dict[int, np.ndarray] = {}
        self._ages: list[tuple[int, int, int, int]] = []
        self._unfinished: tuple[int, np.ndarray, np.ndarray] | None = None
        self._horses: dict[tuple[int, int], np.ndarray] = {}

    def census_days(self, herd: Herd) -> set[int]:
        return self._days if herd.year + 1 >= self._horses_from else set()

    def take_census(self, herd: Herd) -> None:
        self._horses[herd.year + 1, herd.day] = herd.horses()

    def close_year(self, herd: Herd, opening: np.ndarray, foaled: np.ndarray) -> None:
        """`opening` and `foaled` hold the horses of 1 April and of the evening of the foaling day."""
        year = herd.year + 1
        self._daily[year] = herd.days
        if self._unfinished is not None and self._unfinished[0] == year - 1:
            _, present, died = self._unfinished
            spring = _lost(opening, foaled, len(present))
            self._ages += [
                (year - 1, age, present[age], died[age] + spring[age])
                for age in np.flatnonzero(present).tolist()
            ]
        present = np.bincount(foaled["age"] // YEAR)
        self._unfinished = year, present, _lost(foaled, herd.horses(), len(present))

    def daily(self) -> pd.DataFrame:
        """The end of each day: year, day, time, horse, births, deaths, starved, vegetation_kg_per_ha."""
        table = pd.DataFrame(np.concatenate([np.zeros(0, DAY), *self._daily.values()]))
        years = np.repeat(np.array(list(self._daily), int), YEAR)
        days = np.tile(np.arange(1, YEAR + 1), len(self._daily))
        return _dated(table, years, days).rename(columns={"vegetation": "vegetation_kg_per_ha"})

    def ages(self) -> pd.DataFrame:
        """Year, age_class (0 foals, 1 yearlings), horses after foaling, and deaths until the next foaling.

        The last recorded year is left out, since its next foaling has not come.
        """
        return pd.DataFrame(self._ages, columns=["year", "age_class", "horses", "deaths"], dtype=int)

    def horses(self) -> pd.DataFrame:
        """A row for each horse and census: year, day, time, id, age in days, masses in kg, and its state."""
        table = pd.DataFrame(np.concatenate([np.zeros(0, HORSE_FIELDS), *self._horses.values()]))
        dates = np.array(list(self._horses), int).reshape(-1, 2)
        years, days = dates.repeat([len(horses) for horses in self._horses.values()], axis=0).T
        return _dated(table, years, days)


def _dated(table: pd.DataFrame, years: np.ndarray, days: np.ndarray) -> pd.DataFrame:
    dates = pd.DataFrame({"year": years, "day": days, "time": years - 1 + days / YEAR})
    return pd.concat([dates, table], axis=1)


def _lost(before: np.ndarray, after: np.ndarray, classes: int) -> np.ndarray:
    """How many of each age in whole years are in `before` and not in `after`."""
    return np.bincount(before["age"][~np.isin(before["id"], after["id"])] // YEAR, minlength=classes)
