"""One species as a density on a mesh."""

from collections.abc import Callable, Mapping, Sequence

import numpy as np

from ..ecology.evaluation.rates import Rates
from ..ecology.events import Remove
from ..ecology.limits import Outgrown
from ..ecology.model import Total
from ..ecology.parameters import Namespace
from ..ecology.species import Become, State
from ..ecology.world import Census, World
from .mesh import Mesh
from .step import Step, staying_alive
from .transitions import Transitions

_LARGEST_NUMBER = 1e290

Vectors = Mapping[str, np.ndarray]  # by species, flat over states and cells


class Density:
    """`numbers` has a row for each state and a column for each cell. It implements `Population`.

    A state that has no traits is all in its first cell.
    """

    def __init__(self, rates: Rates, mesh: Mesh) -> None:
        self.species, self.rates, self.mesh = rates.species, rates, mesh
        self.transitions = Transitions(mesh, states=len(self.species.state_list))
        self.numbers = np.zeros((len(self.species.state_list), mesh.widths.size))
        self.traitless = np.array([state in self.species.traitless for state in self.species.state_list])
        self._powers = np.concatenate([mesh.traits, mesh.traits**2])

    def begin(self, p: Namespace, env: Namespace) -> None:
        self.p, self.env = p, env

    def occupied(self) -> list[tuple[State, np.ndarray]]:
        """The states that hold anyone, with their numbers."""
        rows = zip(self.species.state_list, self.numbers, strict=True)
        return [(state, row) for state, row in rows if row.any()]

    def total(self, total: Total) -> float:
        result = 0.0
        for state, numbers in self.occupied():
            context = (state, self.mesh.traits, self.p, self.env)
            if total.of == "dead":
                numbers = numbers * (1 - staying_alive(self.rates, *context))
            result += numbers @ self.rates.summand(total, *context)
        return result

    def step_from(self, state: State, numbers: np.ndarray, at: np.ndarray | None = None) -> Step:
        """`at` gives the cells other trait values than their nodes'."""
        traits = self.mesh.traits if at is None else at
        if not self.species.has_traits(state):
            traits, numbers = traits[:, :1], numbers.sum(keepdims=True)
        return Step(self.rates, state, traits, self.p, self.env, numbers, self.transitions.with_sources)

    def advance(self) -> tuple[float, float, float]:
        births = deaths = breeders = 0.0
        after = np.zeros_like(self.numbers)
        for state, numbers in self.occupied():
            step = self.step_from(state, numbers)
            births, deaths, breeders = births + step.births, deaths + step.deaths, breeders + step.breeders
            for flow in step.flows:
                self.place(flow.numbers, flow.branches, after)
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
            eligible[self.traitless] = 0.0
            eligible *= self.mesh.share_within(self.species.trait_names.index(name), low, high)
        if (present := eligible.sum()) > 0:
            share = event.share if event.number is None else min(event.number * scale / present, 1.0)
            self.numbers = self.numbers - eligible * float(share or 0.0)

    def census(self) -> Census:
        reported = [0.0] * len(self.species.reported)
        for index, name in enumerate(self.species.reported):
            for state, numbers in self.occupied():
                if state in self.species.measured_states:
                    reported[index] += numbers @ self.rates.quantity(
                        name, state, self.mesh.traits, self.p, self.env
                    )
        by_state = self.numbers.sum(axis=1)
        measured = ~self.traitless if self.traitless.any() and self.species.traits else slice(None)
        sums, squares = (
            (self._powers @ self.numbers[measured].sum(axis=0)).reshape(2, len(self.mesh.shape)).tolist()
        )
        return Census(by_state.tolist(), sums, squares, reported, sum(by_state[measured].tolist()))

    def histogram(self, bin_edges: Sequence[np.ndarray]) -> np.ndarray:
        return self.mesh.histogram(self.numbers, bin_edges, self.traitless)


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
