"""The Mesa classes of the elk and wolf models. The equations are in `presets.elk_wolf.rules`."""

from .animal import Animal


class Mammal(Animal):
    """An animal with an energy budget. Every rate in a month uses its masses at the month's start."""

    structure_kg: float
    reserve_kg: float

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
        return self.rules["fed_reserve"](self, self.p, self.env)


class Elk(Mammal):
    """A female elk. She grazes, and calves in May."""

    species_name = "elk"


class Wolf(Mammal):
    """A female wolf. She eats the elk that die, and whelps in April."""

    species_name = "wolf"
