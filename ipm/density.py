"""One species as a density on a mesh."""

from collections.abc import Callable, Mapping, Sequence
from typing import NamedTuple

import numpy as np

from ..ecology.evaluation.rates import Rates
from ..ecology.events import Remove
from ..ecology.limits import Outgrown
from ..ecology.model import Total
from ..ecology.parameters import Namespace
from ..ecology.species import Become, State
from ..ecology.world import Census, World
from .mesh import Mesh
from .transitions import Transitions

_LARGEST_NUMBER = 1e290

Vectors = Mapping[str, np.ndarray]  # by species, flat over states and cells


class Step(NamedTuple):
    """What one state's numbers do in a step. A flow is a rule's name, the numbers it moves, and where to."""

    births: float
    deaths: float
    breeders: float
    flows: list[tuple[str, np.ndarray, list[Become]]]


class Density:
    """`numbers` has a row for each state and a column for each cell. It implements `Population`."""

    def __init__(self, rates: Rates, mesh: Mesh) -> None:
        self.species, self.rates, self.mesh = rates.species, rates, mesh
        self.transitions = Transitions(mesh, states=len(self.species.state_list))
        self.numbers = np.zeros((len(self.species.state_list), mesh.widths.size))
        self._powers = np.concatenate([mesh.traits, mesh.traits**2])

    def begin(self, p: Namespace, env: Namespace) -> None:
        self.p, self.env = p, env

    def occupied(self) -> list[tuple[State, np.ndarray]]:
        """The states that hold anyone, with their numbers."""
        return [
            (state, row)
            for state, row in zip(self.species.state_list, self.numbers, strict=True)
            if row.any()
        ]

    def total(self, total: Total) -> float:
        result = 0.0
        for state, numbers in self.occupied():
            if total.of == "dead":
                numbers = numbers * (1 - self._staying_alive(state))
            result += numbers @ self.rates.summand(total, state, self.mesh.traits, self.p, self.env)
        return result

    def _staying_alive(self, state: State) -> np.ndarray:
        context = (state, self.mesh.traits, self.p, self.env)
        survival = self.rates.probability("survival", *context)
        if self.species.births == "fatal" and self.species.in_season(self.p, self.env):
            return self.species.fates(survival, self.rates.probability("breeding", *context))[0]
        return survival

    def step_from(self, state: State, numbers: np.ndarray, at: np.ndarray | None = None) -> Step:
        """`at` gives the cells other trait values than their nodes'."""
        at = self.mesh.traits if at is None else at
        rates = self.rates.vital(state, at, self.p, self.env)
        alive, births, breeders, flows = rates.survival, 0.0, 0.0, []
        if rates.litter is not None:
            alive, breeding = self.species.fates(alive, rates.breeding)
            young = numbers * breeding * rates.litter.mean
            births, breeders = young.sum(), numbers @ breeding
            if (parents := np.flatnonzero(young)).size:
                traits = at.take(parents, axis=1)
                flows.append(
                    ("offspring", young[parents], self.rates.offspring(state, traits, self.p, self.env))
                )
        flows.append(("growth", numbers * alive, rates.growth))
        return Step(births, numbers @ (1 - alive), breeders, flows)

    def advance(self) -> tuple[float, float, float]:
        births = deaths = breeders = 0.0
        after = np.zeros_like(self.numbers)
        for state, numbers in self.occupied():
            step = self.step_from(state, numbers)
            births, deaths, breeders = births + step.births, deaths + step.deaths, breeders + step.breeders
            for _, moving, branches in step.flows:
                self.place(moving, branches, after)
        if not after.sum() < _LARGEST_NUMBER:
            raise Outgrown(f"the IPM's numbers would pass {_LARGEST_NUMBER:g}. Use fewer years.")
        self.numbers = after
        return births, deaths, breeders

    def place(
        self, numbers: np.ndarray, branches: Sequence[Become], out: np.ndarray, by: Transitions | None = None
    ) -> None:
        """Add to `out` where these numbers go."""
        for branch in branches:
            arrivals = (by or self.transitions).scatter(numbers * branch.probability, branch.traits)
            out[self.species.state_list.index(branch.state)] += arrivals

    def introduce(self, number: float, start: Sequence[Become]) -> None:
        self.place(np.array([float(number)]), start, self.numbers, self.transitions.without_loss())

    def remove(self, event: Remove, scale: float) -> None:
        eligible = self.numbers * [[event.state in (None, state)] for state in self.species.state_list]
        for name, (low, high) in event.traits.items():
            eligible *= self.mesh.share_within(self.species.trait_names.index(name), low, high)
        if (present := eligible.sum()) > 0:
            share = event.share if event.number is None else min(event.number * scale / present, 1.0)
            self.numbers = self.numbers - eligible * float(share or 0.0)

    def census(self) -> Census:
        reported = [0.0] * len(self.species.reported)
        for index, name in enumerate(self.species.reported):
            for state, numbers in self.occupied():
                reported[index] += numbers @ self.rates.quantity(
                    name, state, self.mesh.traits, self.p, self.env
                )
        sums, squares = (self._powers @ self.numbers.sum(axis=0)).reshape(2, -1).tolist()
        return Census(self.numbers.sum(axis=1).tolist(), sums, squares, reported)

    def histogram(self, bin_edges: Sequence[np.ndarray]) -> np.ndarray:
        return self.mesh.histogram(self.numbers, bin_edges)


def density_of(world: World, name: str) -> Density:
    density = world.populations[name]
    assert isinstance(density, Density)
    return density


def numbers_in(world: World) -> dict[str, np.ndarray]:
    return {name: density_of(world, name).numbers.ravel() for name in world.populations}


def set_numbers(world: World, numbers: Vectors) -> None:
    """A species that is left out has nobody."""
    for name in world.populations:
        density = density_of(world, name)
        shape = density.numbers.shape
        density.numbers = numbers[name].reshape(shape).copy() if name in numbers else np.zeros(shape)


def a_year_on(
    world: World, numbers: Vectors, before_step: Callable[[World], None] | None = None
) -> dict[str, np.ndarray]:
    """What these numbers become in the world's next year, without its events."""
    set_numbers(world, numbers)
    for _ in range(world.model.steps_per_year):
        if before_step:
            before_step(world)
        world.move()
    return numbers_in(world)
