"""Each individual's life: when it was born and to whom, how long it lived, and its young."""

from collections.abc import Sequence
from typing import cast

import numpy as np

from ..ecology.limits import Outgrown
from ..ecology.reproduction import Way
from ..ecology.scenario import Scenario
from ..ecology.species import Become, Species
from ..ecology.world import World
from . import random_streams
from .arrays import ArrayPopulation, array_world
from .blocks import Block

MOST_LIVES = 5_000_000  # of one species in one run; each takes about 200 bytes at the peak
Columns = dict[str, np.ndarray]


class FamilyPopulation(ArrayPopulation):
    """The array engine's own animals, with a note of who was born to whom."""

    def __init__(self, scenario: Scenario, species: Species, rng: np.random.Generator) -> None:
        super().__init__(scenario, species, rng)
        self.families: list[tuple[np.ndarray, np.ndarray]] = []  # the tags of young and of their parents

    def give_birth(self, way: Way, parents: Block, litters: np.ndarray) -> list[Block]:
        young = random_streams.young_tags(parents.tags, random_streams.key_of(way.stream, self.key), litters)
        self.families.append((young, np.repeat(parents.tags, litters)))
        return super().give_birth(way, parents, litters)

    def young_and_parents(self) -> tuple[np.ndarray, np.ndarray]:
        return joined([young for young, _ in self.families]), joined([old for _, old in self.families])


class RecordedPopulation(FamilyPopulation):
    """The array engine's own animals, with a note of each arrival and departure."""

    def __init__(self, scenario: Scenario, species: Species, rng: np.random.Generator) -> None:
        super().__init__(scenario, species, rng)
        self.arrivals: list[tuple[int, Block]] = []  # with the first step at which they are counted
        self.departures: list[tuple[int, np.ndarray]] = []  # with the last step at which they were counted
        self._present, self._lives_begun = np.empty(0, np.int64), 0

    def founders(self, number: float, start: Sequence[Become]) -> list[Block]:
        return self._note_arrivals(super().founders(number, start), self.env.step)  # type: ignore[attr-defined]

    def give_birth(self, way: Way, parents: Block, litters: np.ndarray) -> list[Block]:
        return self._note_arrivals(super().give_birth(way, parents, litters), self.env.step + 1)  # type: ignore[attr-defined]

    def _note_arrivals(self, blocks: list[Block], step: int) -> list[Block]:
        self._lives_begun += sum(block.tags.size for block in blocks)
        if self._lives_begun > MOST_LIVES:
            raise Outgrown(f"more than {MOST_LIVES:,} lives to record. Use a smaller scale or fewer years.")
        self.arrivals += [(step, block) for block in blocks]
        return blocks

    def record_departures(self, step: int) -> None:
        """Note who has gone since the last step, whether by death or by a cull."""
        present = joined([block.tags for block in self.blocks])
        self.departures.append((step - 1, np.setdiff1d(self._present, present, assume_unique=True)))
        self._present = present

    def lives(self, last_step: int, steps_per_year: int) -> Columns:
        """A row per individual, in order of arrival. `parent` is a row, or -1 for one that was put in."""
        arrivals = [(step, block) for step, block in self.arrivals if step <= last_step]
        sizes = [block.tags.size for _, block in arrivals]
        tags = joined([block.tags for _, block in arrivals])
        order = np.argsort(tags)

        def rows(wanted: np.ndarray) -> np.ndarray:
            return order[np.searchsorted(tags, wanted, sorter=order)]

        first = np.repeat(np.array([step for step, _ in arrivals], np.int64), sizes)
        last, died = first - 1, np.ones(tags.size, np.bool_)  # stays so for one culled as it arrived
        for step, gone in self.departures:
            last[rows(gone)] = step
        last[rows(self._present)], died[rows(self._present)] = last_step, False

        young, parents = self.young_and_parents()
        counted = np.isin(young, tags)  # not those born in a step that was cut short
        young, parents = rows(young[counted]), rows(parents[counted])
        parent = np.full(tags.size, -1)
        parent[young] = parents
        ages = (first[young] - first[parents]) / steps_per_year
        states = self.species.state_list
        traits = [np.empty((len(self.species.traits), 0)), *(block.traits for _, block in arrivals)]
        return {
            "parent": parent,
            "cohort": (first - (parent >= 0)) // steps_per_year,
            "first_step": first,
            "last_step": last,
            "died": died,
            "years_lived": (last - first + 1) / steps_per_year,
            "young": np.bincount(parents, minlength=tags.size),
            "summed_ages_at_births": np.bincount(parents, ages, tags.size),
            "first_state": np.repeat(np.array([states.index(b.state) for _, b in arrivals], np.int64), sizes),
            "first_traits": np.concatenate(traits, axis=1),
        }


def joined(parts: list[np.ndarray]) -> np.ndarray:
    return np.concatenate([np.empty(0, np.int64), *parts])


def life_histories(scenario: Scenario, replicate: int = 0) -> tuple[dict[str, Columns], int, str]:
    """One run's lives by species, the last step reached, and why the run stopped early if it did."""
    world = array_world(scenario, replicate, RecordedPopulation)
    populations = cast(dict[str, RecordedPopulation], world.populations)

    def record_departures(world: World, observed: object) -> None:
        for population in populations.values():
            population.record_departures(world.step)

    trajectory = world.run(record_departures)
    last_step, per_year = len(trajectory.values) - 1, scenario.model.steps_per_year
    lives = {name: population.lives(last_step, per_year) for name, population in populations.items()}
    return lives, last_step, trajectory.stopped


def cohort_sums(lives: Columns, years: int) -> np.ndarray:
    """By year of birth: the number born, those still alive, years lived, young, and ages at births."""
    born = lives["parent"] >= 0
    parts = (born, ~lives["died"], lives["years_lived"], lives["young"], lives["summed_ages_at_births"])
    return np.array([np.bincount(lives["cohort"][born], part[born], years) for part in parts], float).T
