"""What the Mesa model and the compiled herd share: the calendar, events and the yearly row."""

import math
from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

import numpy as np

from ... import InputError, Parameter
from ...ecology.errors import unknown_name
from ...ecology.parameters import parameter_view
from . import rules
from .parameters import YEAR, resolve

if TYPE_CHECKING:
    from .recorder import Recorder

# What `Herd.horses` tells of each horse. Age is in days, mass includes a fetus, and a released
# horse has mother 0.
HORSE_FIELDS = [
    ("id", "i8"),
    ("mother", "i8"),
    ("age", "i8"),
    ("structure", "f8"),
    ("reserve", "f8"),
    ("mass", "f8"),
    ("female", "?"),
    ("pregnant", "?"),
    ("nursing", "?"),
]
# The state at the end of a day, and what happened in it.
DAY = np.dtype([("horse", "i8"), ("births", "i8"), ("deaths", "i8"), ("starved", "i8"), ("vegetation", "f8")])


def draw_weather(rng: np.random.Generator, p: Any) -> dict[str, float]:
    """One year's weather. It always takes one draw, so runs that differ in `snow.chance` stay paired."""
    return {"snow_days": float(p.snow.duration) if rng.random() < p.snow.chance else 0.0}


class Herd:
    """A herd that is stepped a year at a time, from 1 April. Subclasses keep the horses."""

    rng: np.random.Generator

    def horses(self) -> np.ndarray:
        """A table of the living horses (`HORSE_FIELDS`), in order of arrival."""
        raise NotImplementedError

    def _step_until(self, day: int) -> None:
        """Simulate whole days, and write each into `days`."""
        raise NotImplementedError

    def _release(self, age: int, reserve: float, female: np.ndarray, frailty: np.ndarray) -> None:
        raise NotImplementedError

    def _take(self, positions: np.ndarray) -> None:
        raise NotImplementedError

    def _start(self, parameters: Mapping[str, float] | None, scale: float) -> None:
        if not 0 < scale < math.inf:
            raise InputError(f"The scale is {scale:g}; it must be a positive number.")
        self.scale = scale
        self.year = 0  # years completed
        self.day = 0  # days completed in this year
        self.snow_days = 0.0
        self.days = np.zeros(YEAR, DAY)
        self.parameters: dict[str, float] = {}
        self.set_parameters(parameters or {})
        self.vegetation = _ungrazed_vegetation(self.p)  # kg/ha
        self.introduce(round(self.p.horse.initial_number * scale))

    def set_parameters(self, parameters: Mapping[str, float]) -> None:
        """Change the given parameters from now on; the others keep their values."""
        self.parameters = resolve({**self.parameters, **parameters})
        self.p: Any = parameter_view(self.parameters)
        self.area = self.parameters["vegetation.area"] * self.scale

    def introduce(self, number: int) -> None:
        """Release well-fed horses of `horse.initial_age`. The number is not multiplied by the scale."""
        Parameter(0, low=0, whole=True).check("The number of horses to introduce", number)
        p, number = self.p, int(number)
        age = int(p.horse.initial_age) * YEAR + (self.day - rules.foaling_day(p)) % YEAR
        # Sexes are dealt out, not drawn, so that a small release is as balanced as it can be.
        female = np.diff(np.ceil(np.arange(number + 1) * p.horse.female_share)) > 0
        frailty = self.rng.random(number) * rules.background_survival(age, p)
        self._release(age, rules.target_reserve(rules.structure_at(age, p), p), female, frailty)

    def remove(self, share: float | None = None, number: int | None = None) -> int:
        """Take out horses at random, `number` or each with probability `share`. Returns how many went."""
        present = len(self.horses())
        if share is not None and number is None:
            Parameter(0, low=0, high=1).check("The share of horses to remove", share)
            number = self.rng.binomial(present, share)
        elif share is not None or number is None:
            raise InputError("To remove horses, give either a share or a number.")
        Parameter(0, low=0, whole=True).check("The number of horses to remove", number)
        positions = self.rng.choice(present, min(int(number), present), replace=False)
        self._take(positions)
        return len(positions)

    def multiply(self, stock: str, factor: float) -> None:
        """Vegetation is the only stock."""
        self.vegetation *= factor

    def step_year(self, weather: Mapping[str, float], recorder: "Recorder | None" = None) -> dict[str, float]:
        """Step to the end of 31 March, and return the year's row. Weather without `snow_days` has none."""
        for name in weather:
            if name != "snow_days":
                raise unknown_name("weather variable", name, ["snow_days"])
        snow_days = float(weather.get("snow_days", 0))
        Parameter(0, low=0, high=YEAR - self.p.snow.start_day).check("snow_days", snow_days)
        if self.day == YEAR:  # stepped there day by day
            self._new_year()
        self.snow_days = snow_days
        opening = self.horses()
        if recorder and self.day:
            raise InputError(f"A recorder needs a whole year, but the herd is already at day {self.day}.")
        foaling = rules.foaling_day(self.p) + 1
        censuses = recorder.census_days(self) if recorder else set()
        foaled = opening
        for day in sorted(stop for stop in {foaling, YEAR, *censuses} if stop > self.day):
            self._step_until(day)
            if day == foaling:
                foaled = self.horses()
            if recorder and day in censuses:
                recorder.take_census(self)
        if recorder:
            recorder.close_year(self, opening, foaled)
        row = self._row(self.days, foaled)
        self._new_year()
        return row

    def _new_year(self) -> None:
        self.year, self.day, self.snow_days = self.year + 1, 0, 0.0
        self.days = np.zeros(YEAR, DAY)

    def census(self) -> dict[str, float]:
        """A row for this moment: no births or deaths, and the present state for the year's means."""
        horses = self.horses()
        return self._row(np.array([(len(horses), 0, 0, 0, self.vegetation)], DAY), horses)

    def state(self) -> dict[str, float]:
        """The columns of a row that describe this moment."""
        horses = self.horses()
        living = max(len(horses), 1)  # the means of an extinct herd are 0
        return {
            "horse": len(horses),
            "vegetation_kg": self.vegetation * self.area,
            "horse_mean_structure_kg": horses["structure"].sum() / living,
            "horse_mean_reserve_kg": horses["reserve"].sum() / living,
            "horse_mean_condition": (horses["reserve"] / horses["mass"]).sum() / living,
        }

    def _row(self, days: np.ndarray, foaled: np.ndarray) -> dict[str, float]:
        row = self.state() | {
            "horse_after_foaling": len(foaled),
            "horse_year_mean": days["horse"].mean(),
            "horse_mares": rules.can_conceive(foaled["female"], foaled["age"], self.p).sum(),
            "horse_births": days["births"].sum(),
            "horse_deaths": days["deaths"].sum(),
            "horse_deaths_before_foaling": days["deaths"][: rules.foaling_day(self.p) + 1].sum(),
            "horse_starved": days["starved"].sum(),
            "vegetation_mean_kg_per_ha": days["vegetation"].mean(),
        }
        return {name: float(value) for name, value in row.items()}


def _ungrazed_vegetation(p: Any) -> float:
    """Kg/ha on 1 April once eq. 18 has settled without horses: a fading memory of past capacity."""
    days = np.arange(YEAR) + 0.5
    memory = np.exp(p.vegetation.regrowth_rate * (days - YEAR))
    return float(np.average([rules.capacity(day, p) for day in days], weights=memory))
