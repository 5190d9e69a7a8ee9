"""A whole year's kernel, as matrices on a small grid and as products of factors on a large one."""

import operator
from collections.abc import Iterator, Sequence
from functools import reduce
from typing import NamedTuple

import numpy as np
from scipy.sparse.linalg import LinearOperator

from ..ecology.limits import check_memory
from ..ecology.species import Become
from ..ecology.world import World
from .chances import cell_chances
from .density import Density
from .kernel import kernel_parts
from .life_table import Kernel

MOST_MATRIX_CELLS = 1000


class YearKernel(NamedTuple):
    """From one census to the next. `fertility` counts the young, and their young, alive at the second."""

    survival: Kernel
    fertility: Kernel


class _Move(NamedTuple):
    """From cells `sources` of one state into another, with each trait's chances as a table of its own."""

    origin: int
    sources: np.ndarray
    target: int
    rows: np.ndarray
    columns: np.ndarray


class _Factored(LinearOperator):
    """Traits are drawn independently, so a source's column of the kernel is an outer product."""

    def __init__(self, moves: Sequence[_Move], states: int, cells: int) -> None:
        super().__init__(float, (states * cells, states * cells))
        self.moves, self.states = moves, states

    def _matvec(self, numbers: np.ndarray) -> np.ndarray:
        before = numbers.reshape(self.states, -1)
        after = np.zeros(before.shape)
        for origin, sources, target, rows, columns in self.moves:
            after[target] += ((rows * before[origin, sources]) @ columns.T).ravel()
        return after.ravel()

    def _rmatvec(self, values: np.ndarray) -> np.ndarray:
        after = values.reshape(self.states, -1)
        before = np.zeros(after.shape)
        for origin, sources, target, rows, columns in self.moves:
            before[origin, sources] += (after[target].reshape(len(rows), -1) @ columns * rows).sum(axis=0)
        return before.ravel()


def _moves(
    density: Density, origin: int, sources: np.ndarray, numbers: np.ndarray, branches: Sequence[Become]
) -> Iterator[_Move]:
    mesh = density.mesh
    for branch in branches:
        rows, *columns = (
            cell_chances(distribution, sources.size, axis, mesh.grid)
            for distribution, axis in zip(branch.traits, (mesh.first, *mesh.second), strict=True)
        )
        target = density.species.state_list.index(branch.state)
        second = columns[0] if columns else np.ones((1, sources.size))
        yield _Move(origin, sources, target, rows * (numbers * branch.probability), second)


def _factored(density: Density) -> YearKernel:
    traits, context = density.mesh.traits, (density.p, density.env)
    states, cells = density.numbers.shape
    check_memory(16.0 * states * cells * sum(density.mesh.shape) * 12, "Give a coarser --grid.")
    survivors: list[_Move] = []
    young: list[_Move] = []
    for origin, state in enumerate(density.species.state_list):
        rates = density.rates.vital(state, traits, *context)
        alive = rates.survival
        if rates.litter is not None:
            alive, breeding = density.species.fates(alive, rates.breeding)
            births = breeding * rates.litter.mean
            if (parents := np.flatnonzero(births)).size:
                branches = density.rates.offspring(state, traits.take(parents, axis=1), *context)
                young += _moves(density, origin, parents, births[parents], branches)
        survivors += _moves(density, origin, np.arange(cells), alive, rates.growth)
    return YearKernel(_Factored(survivors, states, cells), _Factored(young, states, cells))


def step_kernel(density: Density) -> YearKernel:
    """The kernel of the step about to be played. Call `world.share()` first."""
    if density.numbers.size > MOST_MATRIX_CELLS and len(density.mesh.second) <= 1:
        return _factored(density)
    parts = kernel_parts(density)
    return YearKernel(parts.P, parts.F)


def play_year(world: World, names: Sequence[str]) -> dict[str, YearKernel]:
    """Play a year, and return these species' kernels in it."""
    steps: dict[str, list[YearKernel]] = {name: [] for name in names}
    for _ in range(world.model.steps_per_year):
        world.share()
        for name in names:
            steps[name].insert(0, step_kernel(density_of(world, name)))
        world.play()
    return {name: _in_turn(latest_first) for name, latest_first in steps.items()}


def _in_turn(latest_first: Sequence[YearKernel]) -> YearKernel:
    if len(latest_first) == 1:
        return latest_first[0]
    survival = reduce(operator.matmul, (step.survival for step in latest_first))
    whole = reduce(operator.matmul, (step.survival + step.fertility for step in latest_first))
    return YearKernel(survival, whole - survival)


def density_of(world: World, name: str) -> Density:
    density = world.populations[name]
    assert isinstance(density, Density)
    return density
