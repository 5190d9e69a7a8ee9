"""The Mesa classes of the elk and wolf models. The equations are in `presets.elk_wolf.rules`."""

from functools import wraps
from typing import TYPE_CHECKING, Any, ClassVar, TypeVar

from ..presets.elk_wolf import rules
from .animal import Animal
from .overrides import check_budget, month_of

if TYPE_CHECKING:
    from .mesa_model import MesaModel


class Mammal(Animal):
    """An animal with an energy budget. Every rate in a month uses its masses at the month's start."""

    structure_kg: float
    reserve_kg: float
    _meal_and_birth: ClassVar[tuple[str, str]]  # the species' names for those methods

    def __init__(self, model: "MesaModel", mother: Animal | None = None, **traits: Any) -> None:
        super().__init__(model, mother, **traits)
        kind: type = type(self)
        self._built_in_budget = self.rules.get("fed_reserve") is rules.fed_reserve
        self._plain, self._keeps_budget = month_of(kind, *self._meal_and_birth, self._built_in_budget)

    def burn(self) -> float:
        """Stay alive for a month. Returns the energy that this takes, in MJ."""
        return rules.metabolism(self, self.p) if self._built_in_budget else 0.0

    def balance_energy(self, eaten_kg: float, burnt_mj: float) -> None:
        """Set the month's food against its costs. Breeding and growth draw on what is left."""
        if self._keeps_budget:
            if not (type(eaten_kg) is type(burnt_mj) is float and eaten_kg >= 0.0 and burnt_mj >= 0.0):
                check_budget(type(self), self._meal_and_birth[0], eaten_kg, burnt_mj)
            self._budget = eaten_kg, burnt_mj

    def mass_kg(self) -> float:
        return self.rules["mass_kg"](self, self.p, self.env)

    def appetite(self) -> float:
        """What it would eat this month, in kg."""
        return self.rules["appetite"](self, self.p, self.env)

    def intake(self) -> float:
        """What it does eat this month, in kg."""
        return self.rules["intake"](self, self.p, self.env)

    def fed_reserve(self) -> float:
        """Its reserve after this month's food and metabolism, in kg."""
        if self._budget is None:
            return self.rules["fed_reserve"](self, self.p, self.env)
        eaten_kg, burnt_mj = self._budget
        return rules.reserve_after(self, self.p, eaten_kg, burnt_mj)


_Kind = TypeVar("_Kind", bound=type[Mammal])


def _sparing_namesakes(kind: _Kind) -> _Kind:
    """A subclass with another use for a name such as `graze` takes the step of any `Animal`."""
    month = kind.step

    @wraps(month)
    def step(self: Mammal) -> None:
        if self._plain:
            Animal.step(self)
        else:
            month(self)

    kind.step = step  # type: ignore[method-assign]
    return kind


@_sparing_namesakes
class Elk(Mammal):
    """A female elk. She grazes, and calves in May."""

    species_name = "elk"
    _meal_and_birth = ("graze", "calve")

    def step(self) -> None:
        """One month: graze, burn energy, calve if it is May and she is fat enough, then grow or die."""
        eaten_kg = self.graze()
        burnt_mj = self.burn()
        self.balance_energy(eaten_kg, burnt_mj)
        if self.population.in_season and self.breeds():
            self.calve()
        if self.survives():
            self.grow()
        else:
            self.die()

    def graze(self) -> float:
        """Take her share of the grass. Returns what she ate, in kg."""
        return self.intake() if "intake" in self.rules else 0.0

    def calve(self) -> None:
        """Give birth. The calf is built from her reserve, and may not live."""
        self.breed()


@_sparing_namesakes
class Wolf(Mammal):
    """A female wolf. She eats the elk that die, and whelps in April."""

    species_name = "wolf"
    _meal_and_birth = ("eat_elk", "whelp")

    def step(self) -> None:
        """One month: eat, burn energy, whelp if it is April and she is fat enough, then grow or die."""
        eaten_kg = self.eat_elk()
        burnt_mj = self.burn()
        self.balance_energy(eaten_kg, burnt_mj)
        if self.population.in_season and self.breeds():
            self.whelp()
        if self.survives():
            self.grow()
        else:
            self.die()

    def eat_elk(self) -> float:
        """Feed on the elk that die this month. Returns what she ate, in kg."""
        return self.intake() if "intake" in self.rules else 0.0

    def whelp(self) -> None:
        """Give birth. The pup is built from her reserve, and may not live."""
        self.breed()
