"""The `start` that a species is given when it comes with none, and what that start depends on."""

from collections.abc import Hashable, Iterable

from .scenario import Scenario
from .species import Become


class StableStart(list[Become]):
    """Founders at the stable distribution. `basis` tells the parameters and weather that they suit."""

    def __init__(self, branches: Iterable[Become] = (), basis: Hashable = None) -> None:
        super().__init__(branches)
        self.basis = basis


def what_sets_founders(scenario: Scenario) -> Hashable:
    """Not the seed, the years, the grid, the scale or any event; but a weather file's years count."""
    model, sets = scenario.model, scenario.parameter_sets
    idle = () if model.has_feedback else [f"{name}.initial_number" for name in model.species_names]
    values = tuple(value for name, value in scenario.values.items() if name not in idle)
    drawn = (scenario.drawn, sets.rows.tobytes(), sets.weights) if scenario.draws_sets else None
    columns = () if scenario.weather_table is None else scenario.weather.values()
    return values, drawn, tuple(column.tobytes() for column in columns)


def needs_founders(scenario: Scenario) -> list[str]:
    """The species with no start, or with a stable one that was worked out for other parameters."""
    return [
        species.name
        for species in scenario.model.species
        if species.start is None
        or (isinstance(species.start, StableStart) and species.start.basis != what_sets_founders(scenario))
    ]
