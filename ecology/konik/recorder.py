"""Detail that the yearly rows leave out: days, age classes and individual horses."""

import numpy as np
import pandas as pd

from ..parameters import Parameter
from .herd import DAY, HORSE_FIELDS, Herd
from .parameters import YEAR
from .rules import age_class


class Recorder:
    """Pass one to `play_year` in the years that it should keep. It does not change the run.

    Days and age classes cost almost nothing. With `horses_every`, it also keeps every living horse at
    that interval in days. `year` matches the row of the series, and `time` is in years from the start.
    """

    def __init__(self, horses_every: int | None = None) -> None:
        self.days: set[int] = set()
        if horses_every is not None:
            Parameter(1, low=1, high=YEAR, whole=True).check("horses_every", horses_every)
            self.days = set(range(YEAR, 0, -int(horses_every)))
        self._daily: dict[int, np.ndarray] = {}
        self._ages: list[tuple[int, int, int, int]] = []
        self._horses: dict[tuple[int, int], np.ndarray] = {}

    def look(self, herd: Herd) -> None:
        self._horses[herd.year + 1, herd.day] = herd.horses()

    def close_year(self, herd: Herd, opening: np.ndarray) -> None:
        """`opening` holds the horses that began the year."""
        year = herd.year + 1
        self._daily[year] = herd.days
        began = np.bincount(age_class(opening["age"], 0), minlength=1)
        began[0] += herd.days["births"].sum()
        ended = np.bincount(age_class(herd.horses()["age"], YEAR), minlength=len(began))
        self._ages += [
            (year, age, began[age], began[age] - ended[age]) for age in np.flatnonzero(began).tolist()
        ]

    def daily(self) -> pd.DataFrame:
        """The end of each day: year, day, time, horse, births, deaths, starved, vegetation_kg_per_ha."""
        table = pd.DataFrame(np.concatenate([np.zeros(0, DAY), *self._daily.values()]))
        years = np.repeat(np.array(list(self._daily), int), YEAR)
        days = np.tile(np.arange(1, YEAR + 1), len(self._daily))
        return _dated(table, years, days).rename(columns={"vegetation": "vegetation_kg_per_ha"})

    def ages(self) -> pd.DataFrame:
        """Each year's age classes (0 foals, 1 yearlings): year, age_class, horses that began it, deaths."""
        return pd.DataFrame(self._ages, columns=["year", "age_class", "horses", "deaths"], dtype=int)

    def horses(self) -> pd.DataFrame:
        """A row for each horse and look: year, day, time, id, age in days, masses in kg, and its state."""
        table = pd.DataFrame(np.concatenate([np.zeros(0, HORSE_FIELDS), *self._horses.values()]))
        dates = np.array(list(self._horses), int).reshape(-1, 2)
        years, days = dates.repeat([len(horses) for horses in self._horses.values()], axis=0).T
        return _dated(table, years, days)


def _dated(table: pd.DataFrame, years: np.ndarray, days: np.ndarray) -> pd.DataFrame:
    dates = pd.DataFrame({"year": years, "day": days, "time": years - 1 + days / YEAR})
    return pd.concat([dates, table], axis=1)
