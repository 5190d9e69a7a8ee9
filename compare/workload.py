"""What runs of agents cost.

Work is counted in nominal seconds of one core, never timed, so every choice is the same on every machine.
"""

import math
from collections.abc import Mapping
from dataclasses import dataclass, replace

import numpy as np

from ..ecology.limits import MAX_AGENTS
from ..ecology.scenario import Scale, Scenario, scale_of
from ..ecology.world import Trajectory

SECONDS_PER_ANIMAL_STEP = {"agents": 3.5e-8, "lattice": 1.5e-7, "mesa": 7e-6}
SECONDS_PER_SLOW_DRAW = 4e-7  # from one of SciPy's distributions, whose quantiles are searched for
SECONDS_PER_STEP = 1.5e-4  # for each species and state, however few its animals
MOST_AT_ONCE = {"agents": 2_000_000, "mesa": 100_000}  # animals in a run that ipmtwin plans

BUDGET_SECONDS = 50.0  # the most for one analysis at the default tolerance. Other work gets shares of it
USUAL_YEARS = 10  # a run longer than this, and than the model's default, gets more time in proportion
MOST_EXTENSION = 10.0  # up to this many times

# Unchecked growth. A run is cut short once all three hold.
FOUNDERS_NEEDED, RUN_SECONDS = 1000, 0.09  # a run of this many founders takes longer than this
FOLD_INCREASE = 100  # the population is this many times its founders
STILL_GROWING = 2  # and it has grown by this factor in the last quarter of the time


@dataclass(frozen=True)
class Workload:
    """What a run of a scenario takes. `numbers` are each species' at scale 1, by step."""

    numbers: dict[str, np.ndarray]
    fixed_seconds: float
    budget: float
    slow_draws: bool

    @classmethod
    def of(cls, scenario: Scenario, ipm: Trajectory, slow_draws: bool) -> "Workload":
        model = scenario.ipm_model
        numbers = {name: np.maximum(ipm[name], 1e-3) for name in model.species_names}  # they become divisors
        groups = sum(len(species.state_list) for species in model.species)
        extension = min(max(scenario.years / max(model.years, USUAL_YEARS), 1.0), MOST_EXTENSION)
        fixed = SECONDS_PER_STEP * groups * scenario.steps
        return cls(numbers, fixed, BUDGET_SECONDS * extension, slow_draws)

    def with_at_least(self, seen: Mapping[str, np.ndarray]) -> "Workload":
        """A faulty IPM can have far fewer of a species than the agents do."""
        return replace(
            self, numbers={name: np.maximum(own, seen[name]) for name, own in self.numbers.items()}
        )

    def species_seconds(self, engine: str, species: str) -> float:
        """What its animals add to a run at scale 1."""
        each = SECONDS_PER_ANIMAL_STEP[engine] + self.slow_draws * SECONDS_PER_SLOW_DRAW
        return each * float(self.numbers[species].sum())

    def animal_seconds(self, engine: str, scale: Scale) -> float:
        return sum(self.species_seconds(engine, name) * scale_of(scale, name) for name in self.numbers)

    def seconds(self, engine: str, scale: Scale) -> float:
        return self.fixed_seconds + self.animal_seconds(engine, scale)

    def peak(self, scale: Scale) -> float:
        """The most animals alive at once."""
        return float(
            np.sum([own * scale_of(scale, name) for name, own in self.numbers.items()], axis=0).max()
        )

    def room(self, engine: str, scale: Scale, seconds: float) -> float:
        """The factor by which this scale may grow, if a run's animals are to take no longer than this."""
        return min(seconds / self.animal_seconds(engine, scale), MOST_AT_ONCE[engine] / self.peak(scale))

    def largest_scale(self, engine: str, seconds: float) -> float:
        """A power of two, for all species."""
        return 2.0 ** math.floor(math.log2(self.room(engine, 1.0, seconds)))


def total_numbers(scenario: Scenario, run: Trajectory, scale: Scale = 1.0) -> np.ndarray:
    return np.sum([run[name] * scale_of(scale, name) for name in scenario.model.species_names], axis=0)


def years_within_reach(scenario: Scenario, ipm: Trajectory, engine: str) -> int:
    """The years before a population grows beyond what enough runs, of enough founders, can follow."""
    numbers = total_numbers(scenario, ipm, scenario.scale or 1.0)
    founders = max(scenario.starting_number, 1.0)
    if scenario.scale is not None:
        beyond = numbers > MAX_AGENTS / 2  # half, as runs scatter about the IPM
    else:
        animals = numbers * min(1.0, FOUNDERS_NEEDED / founders)
        seconds = animals.cumsum() * SECONDS_PER_ANIMAL_STEP[engine]
        growing = numbers > STILL_GROWING * numbers[np.arange(numbers.size) * 3 // 4]
        beyond = (seconds > RUN_SECONDS) & (numbers > FOLD_INCREASE * founders) & growing
    last = int(np.argmax(beyond)) - 1 if beyond.any() else numbers.size - 1
    return max(last // scenario.model.steps_per_year, 1)
