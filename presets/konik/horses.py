"""Konik horses as Mesa agents. The equations are in `rules.py`."""

from collections.abc import Mapping
from operator import attrgetter

import mesa
import numpy as np

from . import rules
from .herd import HORSE_FIELDS, Herd
from .parameters import YEAR


class Horse(mesa.Agent):
    """One horse of `konik`. Subclass it, and give the subclass to `run` in `agent_classes`.

    Age is in days, masses are in kg, and rates are per day. `model.p` holds the parameters.
    """

    model: "KonikModel"

    def __init__(self, model: "KonikModel", age: int, reserve: float, female: bool, frailty: float) -> None:
        super().__init__(model)
        self.age = age
        self.structure = rules.structure_at(age, model.p)
        self.reserve = reserve
        self.female = female
        self.frailty = frailty  # it dies when the survival curve falls to this
        self.mother = 0  # her unique_id
        self.alive = True
        self.pregnant = False
        self.fetus = 0.0
        self.foal: Horse | None = None
        self.milk = 0.0  # what its mother has given it in this time step

    @property
    def mass(self) -> float:
        return self.structure + self.reserve + self.fetus

    @property
    def appetite(self) -> float:
        return rules.appetite(self.reserve, self.mass, self.model.p)

    @property
    def nursing(self) -> bool:
        return self.foal is not None and self.foal.alive and self.foal.age < YEAR

    def step(self) -> None:
        """One time step: eat, feed the foal, pay for living, store or burn the difference, and grow."""
        p = self.model.p
        forage = self.graze()
        milk_drunk = self.suckle()
        milk_given = self.nurse()
        balance = rules.energy_balance(forage, milk_drunk, milk_given, self.costs(), p)
        self.reserve = rules.next_reserve(self.reserve, balance, p)
        self.grow()

    def graze(self) -> float:
        model = self.model
        forage = rules.largest_intake(self.structure, model.p) * model.supply * self.appetite
        model.grazed += forage
        return forage * model.forage_energy

    def suckle(self) -> float:
        milk, self.milk = self.milk, 0.0
        return milk

    def nurse(self) -> float:
        foal, model = self.foal, self.model
        if foal is None or not self.nursing:
            return 0.0
        foal.milk = rules.milk_flow(foal.age + model.now, foal.appetite, self.mass, model.p)
        return foal.milk

    def costs(self) -> float:
        model, p = self.model, self.model.p
        growth = rules.growth_cost(self.age + model.now, self.structure, p)
        pregnancy = rules.pregnancy_cost(model.day + model.now, p) if self.pregnant else 0.0
        return rules.maintenance_cost(self.mass, p) + growth + pregnancy

    def grow(self) -> None:
        model = self.model
        self.structure = rules.structure_at(self.age + model.then, model.p)
        if self.pregnant:
            self.fetus = rules.fetus_mass(model.day + model.then, model.p)

    def end_day(self) -> None:
        """Grow a day older, and perhaps die of hunger, mishap or old age."""
        model = self.model
        self.age += 1
        starved = rules.starves(self.reserve, self.mass, model.rng, model.p)
        if starved or rules.background_survival(self.age, model.p) <= self.frailty:
            model.days["deaths"][model.day] += 1
            model.days["starved"][model.day] += starved
            self.remove()

    def conceive(self) -> None:
        p = self.model.p
        if rules.can_conceive(self.female, self.age, p) and not self.pregnant:
            self.pregnant = self.model.rng.random() < rules.pregnancy_probability(self.reserve / self.mass, p)

    def give_birth(self) -> None:
        if not self.pregnant:
            return
        model = self.model
        gift = rules.newborn_reserve(self.reserve, self.structure, model.p)
        self.reserve -= gift
        self.pregnant, self.fetus = False, 0.0
        female = model.rng.random() < model.p.horse.female_share
        self.foal = type(self)(model, 0, gift, female, frailty=model.rng.random())
        self.foal.mother = self.unique_id
        model.days["births"][model.day] += 1

    def remove(self) -> None:
        self.alive, self.foal = False, None
        super().remove()


class KonikModel(Herd, mesa.Model):
    """The herd and its pasture. `step` is a day, and `step_year` steps to the end of the year.

    `scale` multiplies the area and the starting number; `seed` drives demographic stochasticity.
    `datacollector` gains a row a day. To change the biology, give a subclass of `Horse` as `horse_class`.
    """

    def __init__(
        self,
        parameters: Mapping[str, float] | None = None,
        scale: float = 1.0,
        seed: int = 0,
        horse_class: type[Horse] = Horse,
    ) -> None:
        mesa.Model.__init__(self, rng=seed)
        self.horse_class = horse_class
        self.now = self.then = 0.0  # where this time step starts and ends, as shares of the day
        self.supply = self.forage_energy = self.grazed = 0.0
        self._start(parameters, scale)
        self.datacollector = mesa.DataCollector(
            {
                "year": "year",
                "day": "day",
                "horse": lambda model: len(model.agents),
                "vegetation_kg_per_ha": "vegetation",
            }
        )
        self.datacollector.collect(self)

    def step(self) -> None:
        if self.day == YEAR:
            self._new_year()
        if self.day == rules.foaling_day(self.p):
            self.agents.do("give_birth")
        if self.day == self.p.horse.conception_day:
            self.agents.do("conceive")
        for step in range(int(self.p.time.steps_per_day)):
            self._feed(step)
        self.agents.do("end_day")
        self.days["horse"][self.day] = len(self.agents)
        self.days["vegetation"][self.day] = self.vegetation
        self.day += 1
        self.datacollector.collect(self)

    def _feed(self, step: int) -> None:
        p = self.p
        self.now, self.then = step / p.time.steps_per_day, (step + 1) / p.time.steps_per_day
        covered = rules.under_snow(self.day, self.snow_days, p)
        self.supply = (
            0.0 if covered else rules.forage_supply(self.vegetation, len(self.agents) / self.area, p)
        )
        self.forage_energy = rules.forage_energy(self.day + self.now, p)
        self.grazed = 0.0
        self.agents.do("step")  # in order of arrival, so a mare gives milk before her foal drinks it
        if not covered:
            self.vegetation = rules.next_vegetation(
                self.vegetation, self.grazed / self.area, self.day + self.now, p
            )

    def horses(self) -> np.ndarray:
        describe = attrgetter(*("unique_id" if name == "id" else name for name, _ in HORSE_FIELDS))
        return np.array([describe(horse) for horse in self.agents], HORSE_FIELDS)

    def _step_until(self, day: int) -> None:
        while self.day < day:
            self.step()

    def _release(self, age: int, reserve: float, female: np.ndarray, frailty: np.ndarray) -> None:
        for traits in zip(female.tolist(), frailty.tolist(), strict=True):
            self.horse_class(self, age, reserve, *traits)

    def _take(self, positions: np.ndarray) -> None:
        horses = list(self.agents)
        for position in positions:
            horses[position].remove()
