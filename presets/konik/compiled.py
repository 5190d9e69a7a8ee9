"""The Konik herd on arrays, with a compiled daily loop. For one seed it has the Mesa model's horses."""

import hashlib
import inspect
from collections import namedtuple
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np
from numba.extending import register_jitable

from ...ecology.evaluation.cache import cached_njit
from . import rules
from .herd import HORSE_FIELDS, Herd
from .parameters import PARAMETERS, YEAR

_inlined = register_jitable(forceinline=True, error_model="numpy")
for _, _rule in inspect.getmembers(rules, inspect.isfunction):
    _inlined(_rule)

NOBODY = -1
_HORSE = np.dtype(
    [*HORSE_FIELDS, ("alive", "?"), ("frailty", "f8"), ("milk", "f8"), ("foal", "i8")], align=True
)


def _fields(group: str) -> list[str]:
    return [name.removeprefix(f"{group}.") for name in PARAMETERS if name.startswith(f"{group}.")]


# Numba reads named tuples as the rules read `parameter_view`. Its cache finds their classes by name.
_Horse = namedtuple("_Horse", _fields("horse"))  # type: ignore[misc]
_Vegetation = namedtuple("_Vegetation", _fields("vegetation"))  # type: ignore[misc]
_Snow = namedtuple("_Snow", _fields("snow"))  # type: ignore[misc]
_Time = namedtuple("_Time", _fields("time"))  # type: ignore[misc]
_View = namedtuple("_View", ["horse", "vegetation", "snow", "time"])


@_inlined
def _feed(horses: Any, day: int, step: int, supply: float, p: Any) -> float:
    """One time step of every horse's energy budget. Returns the kg a day that the herd grazes."""
    now, then = step / p.time.steps_per_day, (step + 1) / p.time.steps_per_day
    energy = rules.forage_energy(day + now, p)
    pregnancy = rules.pregnancy_cost(day + now, p)
    fetus = rules.fetus_mass(day + then, p)
    grazed = intake = growth = grown = 0.0
    cohort = NOBODY
    for horse in horses:
        if not horse.alive:
            continue
        if horse.age != cohort:  # horses of one age lie together, and share what depends on age alone
            cohort = horse.age
            intake = rules.largest_intake(horse.structure, p) * supply
            growth = rules.growth_cost(cohort + now, horse.structure, p)
            grown = rules.structure_at(cohort + then, p)
        forage = intake * rules.appetite(horse.reserve, horse.mass, p)
        grazed += forage
        milk = 0.0
        if horse.foal != NOBODY:  # a foal lies after its mother, so it has not yet taken this step
            foal = horses[horse.foal]
            if foal.alive and foal.age < YEAR:
                milk = rules.milk_flow(
                    foal.age + now, rules.appetite(foal.reserve, foal.mass, p), horse.mass, p
                )
                foal.milk = milk
        costs = rules.maintenance_cost(horse.mass, p) + growth + (pregnancy if horse.pregnant else 0.0)
        balance = rules.energy_balance(forage * energy, horse.milk, milk, costs, p)
        horse.milk = 0.0
        horse.reserve = rules.next_reserve(horse.reserve, balance, p)
        horse.structure = grown
        horse.mass = grown + horse.reserve + (fetus if horse.pregnant else 0.0)
    return grazed


@_inlined
def _end_day(horses: Any, today: Any, rng: Any, p: Any) -> None:
    cohort, survival = NOBODY, 1.0
    for horse in horses:
        if not horse.alive:
            continue
        horse.age += 1
        if horse.age != cohort:
            cohort, survival = horse.age, rules.background_survival(horse.age, p)
        starved = rules.starves(horse.reserve, horse.mass, rng, p)
        if starved or survival <= horse.frailty:
            horse.alive = False
            today.deaths += 1
            today.starved += starved


def _compile(source: str) -> Callable[..., float]:
    """Numba's cache notices changes to this file and to closures only, so the loop closes over the rules."""

    @cached_njit(error_model="numpy")
    def step_days(
        horses: Any,
        days: Any,
        first: int,
        last: int,
        vegetation: float,
        area: float,
        snow: float,
        rng: Any,
        p: Any,
    ) -> float:
        _ = source
        living = len(horses)
        for day in range(first, last):
            covered = rules.under_snow(day, snow, p)
            for step in range(int(p.time.steps_per_day)):
                supply = 0.0 if covered else rules.forage_supply(vegetation, living / area, p)
                grazed = _feed(horses, day, step, supply, p)
                if not covered:
                    vegetation = rules.next_vegetation(
                        vegetation, grazed / area, day + step / p.time.steps_per_day, p
                    )
            today = days[day]
            _end_day(horses, today, rng, p)
            living -= today.deaths
            today.horse, today.vegetation = living, vegetation
        return vegetation

    return step_days


_step_days = _compile(hashlib.sha256(inspect.getsource(rules).encode()).hexdigest())


class CompiledHerd(Herd):
    """`scale` multiplies the area and the starting number; `seed` drives demographic stochasticity."""

    def __init__(
        self, parameters: Mapping[str, float] | None = None, scale: float = 1.0, seed: int = 0
    ) -> None:
        self.rng = np.random.default_rng(seed)
        self._horses = np.zeros(0, _HORSE)
        self._next_id = 1
        self._start(parameters, scale)

    def set_parameters(self, parameters: Mapping[str, float]) -> None:
        super().set_parameters(parameters)
        groups: Any = zip(_View._fields, (_Horse, _Vegetation, _Snow, _Time), strict=True)
        self._view = _View(
            *(kind(*(self.parameters[f"{group}.{name}"] for name in kind._fields)) for group, kind in groups)
        )

    def horses(self) -> np.ndarray:
        return self._horses[[name for name, _ in HORSE_FIELDS]].astype(HORSE_FIELDS)

    def _step_until(self, day: int) -> None:
        foaling, conception = rules.foaling_day(self.p), int(self.p.horse.conception_day)
        while self.day < day:
            if self.day == foaling:
                self._give_birth()
            if self.day == conception:
                self._conceive()
            stop = min(stop for stop in (foaling, conception, day) if stop > self.day)
            self.vegetation = _step_days(
                self._horses,
                self.days,
                self.day,
                stop,
                self.vegetation,
                self.area,
                self.snow_days,
                self.rng,
                self._view,
            )
            self.day = stop
            self._bury()

    def _conceive(self) -> None:
        horses, p = self._horses, self.p
        mares = np.flatnonzero(rules.can_conceive(horses["female"], horses["age"], p) & ~horses["pregnant"])
        conditions = (horses["reserve"] / horses["mass"])[mares].tolist()
        probabilities = [rules.pregnancy_probability(condition, p) for condition in conditions]
        horses["pregnant"][mares] = self.rng.random(len(mares)) < probabilities

    def _give_birth(self) -> None:
        horses = self._horses
        mares = np.flatnonzero(horses["pregnant"])
        gift = rules.newborn_reserve(horses["reserve"][mares], horses["structure"][mares], self.p)
        horses["reserve"][mares] -= gift
        horses["mass"][mares] = horses["structure"][mares] + horses["reserve"][mares]
        horses["pregnant"][mares] = False
        horses["foal"][mares] = len(horses) + np.arange(len(mares))
        sex, frailty = self.rng.random((len(mares), 2)).T
        self._release(0, gift, sex < self.p.horse.female_share, frailty)
        self._horses["mother"][len(horses) :] = horses["id"][mares]
        self.days["births"][self.day] = len(mares)

    def _release(self, age: int, reserve: Any, female: np.ndarray, frailty: np.ndarray) -> None:
        new = np.zeros(len(female), _HORSE)
        new["id"] = self._next_id + np.arange(len(new))
        new["age"], new["structure"], new["reserve"] = age, rules.structure_at(age, self.p), reserve
        new["mass"] = new["structure"] + new["reserve"]
        new["female"], new["frailty"], new["alive"], new["foal"] = female, frailty, True, NOBODY
        self._next_id += len(new)
        self._horses = np.concatenate([self._horses, new], dtype=_HORSE)

    def _take(self, positions: np.ndarray) -> None:
        self._horses["alive"][positions] = False
        self._bury()

    def _bury(self) -> None:
        """Close the gaps that the dead leave, and point each mare at her foal's new place."""
        horses = self._horses
        alive, foal = horses["alive"], horses["foal"]
        horses["nursing"] = (foal != NOBODY) & alive[foal] & (horses["age"][foal] < YEAR)
        horses["foal"] = np.where(horses["nursing"], np.cumsum(alive)[foal] - 1, NOBODY)
        self._horses = horses.compress(alive)
