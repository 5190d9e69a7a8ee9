"""The Mesa classes of the elk and wolf models. The equations are in `presets.elk_wolf.rules`."""

from functools import lru_cache
from numbers import Real
from typing import TYPE_CHECKING, Any

from ..ecology.errors import InputError
from ..presets.elk_wolf import rules
from .animal import Animal

if TYPE_CHECKING:
    from .mesa_model import MesaModel


class Mammal(Animal):
    """An animal with an energy budget. Every rate in a month uses its masses at the month's start."""

    structure_kg: float
    reserve_kg: float

    def __init__(self, model: "MesaModel", mother: Animal | None = None, **traits: Any) -> None:
        super().__init__(model, mother, **traits)
        kind: type = type(self)
        self._built_in_budget = self.rules.get("fed_reserve") is rules.fed_reserve
        self._keeps_budget = _keeps_budget(kind, self._built_in_budget)

    def burn(self) -> float:
        """Stay alive for a month. Returns the energy that this takes, in MJ."""
        return rules.metabolism(self, self.p) if self._built_in_budget else 0.0

    def balance_energy(self, eaten_kg: float, burnt_mj: float) -> None:
        """Set the month's food against its costs. Breeding and growth draw on what is left."""
        if self._keeps_budget:
            if not (type(eaten_kg) is type(burnt_mj) is float and eaten_kg >= 0.0 and burnt_mj >= 0.0):
                _check_budget(type(self), eaten_kg, burnt_mj)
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


class Elk(Mammal):
    """A female elk. She grazes, and calves in May."""

    species_name = "elk"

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


class Wolf(Mammal):
    """A female wolf. She eats the elk that die, and whelps in April."""

    species_name = "wolf"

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


def _overridden(kind: type, *methods: str) -> list[str]:
    own = [base for base in kind.__mro__ if base not in (*Elk.__mro__, Wolf)]
    return [name for name in methods if any(name in vars(base) for base in own)]


@lru_cache(maxsize=64)
def _keeps_budget(kind: type, built_in: bool) -> bool:
    """Whether growth draws on the meal that `step` took, and not on one worked out when it is asked for."""
    own = _overridden(kind, "eat_elk" if issubclass(kind, Wolf) else "graze", "burn", "balance_energy")
    if own and not built_in:
        raise InputError(
            f"{kind.__name__}.{own[0]} would have no effect, because the species has a `fed_reserve` of its "
            "own. Override fed_reserve() instead."
        )
    # These may change the animal after its meal, as a costly birth does, and its appetite with it.
    changes_in_mid_month = _overridden(kind, "__init__", "breeds", "breed", "survives", "grow")
    return built_in and bool(own or not changes_in_mid_month)


def _check_budget(kind: type, eaten_kg: object, burnt_mj: object) -> None:
    meal = "eat_elk" if issubclass(kind, Wolf) else "graze"
    for method, value, wanted in ((meal, eaten_kg, "the kg eaten"), ("burn", burnt_mj, "the MJ burnt")):
        if _overridden(kind, method) and not (isinstance(value, Real) and float(value) >= 0):
            raise InputError(
                f"{kind.__name__}.{method}() returned {value!r}. It is called by step(), and must return "
                f"{wanted}: a number, 0 or more."
            )
