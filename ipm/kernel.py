"""A step's kernel and a year's, for analysis. The projection itself never builds them."""

from collections.abc import Iterable, Sequence
from functools import cached_property, reduce
from itertools import chain
from typing import NamedTuple

import numpy as np
from scipy import sparse

from ..ecology.correlation import is_correlated
from ..ecology.distributions import Number, per_animal
from ..ecology.limits import check_memory
from ..ecology.litters import Bernoulli, Litter
from ..ecology.reproduction import Way
from ..ecology.species import Become
from ..ecology.world import World
from .cell_probabilities import distinct_rows
from .density import Density, density_of
from .operators import ByTrait, Factors, Kernel, Move, YearKernel, summed, with_columns_scaled
from .step import Flow, Step

MOST_ENTRIES = 2e7  # of a two-trait kernel as a matrix
_BYTES_PER_ENTRY = 60  # while it is built and factorised


class WayParts(NamedTuple):
    """One way to reproduce, by state × cells + cell. Out of season, all is zero.

    breeding, breeds: the rule's own probability, and that of its happening, which may need survival.
    litters:          one for each state.
    offspring:        where a young goes. A column is zero where nobody is born.
    fertility:        its part of F.
    """

    way: Way
    breeding: np.ndarray
    breeds: np.ndarray
    litters: list[Litter]
    litter_mean: np.ndarray
    litter_variance: np.ndarray
    offspring: Kernel
    fertility: Kernel


class KernelParts:
    """One step of an individual in each cell: vectors, and [to, from] kernels, by state × cells + cell.

    survival, breeding: the species' own rules' probabilities.
    stays:              as in `Step`, which joins those two.
    growth:             where a survivor goes.
    In a state with no traits, all is zero beyond the first cell.
    """

    def __init__(self, steps: Sequence[Step], growth: Kernel, offspring: Sequence[Kernel]) -> None:
        self.steps, self.growth, self.species = steps, growth, steps[0].species
        self.survival = self._by_cell(step.vital.survival for step in steps)
        self.breeding = self._by_cell(
            0.0 if step.vital.breeding is None else step.vital.breeding for step in steps
        )
        self.stays = self._by_cell(step.stays for step in steps)
        self.ways = [self._way(index, kernel) for index, kernel in enumerate(offspring)]

    def _by_cell(self, per_state: Iterable[Number]) -> np.ndarray:
        table = np.zeros((len(self.steps), self.growth.shape[0] // len(self.steps)))
        for row, step, values in zip(table, self.steps, per_state, strict=True):
            row[: step.numbers.size] = values
        return table.ravel()

    def _way(self, index: int, offspring: Kernel) -> WayParts:
        way, nothing = self.species.ways[index], np.zeros(self.survival.size)
        if not self.steps[0].ways:
            return WayParts(
                way,
                nothing,
                nothing,
                [Bernoulli(0.0)] * len(self.steps),
                nothing,
                nothing,
                offspring,
                offspring,
            )
        rates, births = zip(*((step.vital.ways[index], step.ways[index]) for step in self.steps), strict=True)
        return WayParts(
            way,
            self._by_cell(one.breeding for one in rates),
            self._by_cell(one.breeds for one in births),
            [one.litter for one in rates],
            self._by_cell(one.litter.mean for one in rates),
            self._by_cell(one.litter.variance() for one in rates),
            offspring,
            with_columns_scaled(offspring, self._by_cell(one.born for one in births)),
        )

    @cached_property
    def kernel(self) -> YearKernel:
        """P and F."""
        fertility = summed([way.fertility for way in self.ways], self.survival.size)
        return YearKernel(with_columns_scaled(self.growth, self.stays), fertility)

    @cached_property
    def P(self) -> np.ndarray:
        """As a dense matrix, for a small grid."""
        return self.kernel.survival @ np.eye(self.survival.size)

    @cached_property
    def F(self) -> np.ndarray:
        return self.kernel.fertility @ np.eye(self.survival.size)


class _Route(NamedTuple):
    """One branch of a flow, between the states numbered `origin` and `target`."""

    origin: int
    sources: np.ndarray
    target: int
    branch: Become

    @property
    def share(self) -> np.ndarray:
        return per_animal(self.branch.probability, self.sources.size)


def kernel_parts(density: Density) -> KernelParts:
    """The kernel for the next step. Call `world.share()` first."""
    species, one_each = density.species, np.ones(density.numbers.shape[1])
    steps = [
        density.step_from(one, one_each if species.has_traits(one) else one_each[:1])
        for one in species.state_list
    ]
    number_of = {state: index for index, state in enumerate(species.state_list)}

    def routes(flows: Iterable[Flow | None]) -> list[_Route]:
        present = ((origin, flow) for origin, flow in enumerate(flows) if flow)
        return [
            _Route(at, flow.sources, number_of[one.state], one)
            for at, flow in present
            for one in flow.branches
        ]

    born = [routes(step.ways[way].flow for step in steps if step.ways) for way in range(len(species.ways))]
    return KernelParts(steps, *_assembled(density, routes(step.survivors for step in steps), born))


def _assembled(
    density: Density, grown: list[_Route], born: list[list[_Route]]
) -> tuple[Kernel, list[Kernel]]:
    """Growth, and the offspring of each way to reproduce."""
    independent = not any(is_correlated(route.branch.traits) for route in chain(grown, *born))
    if len(density.mesh.second) == 1 and independent:
        growth, *offspring = (_moves(density, routes) for routes in (grown, *born))
        entries = sum(_entries(move, shared=False) for move in growth)
        entries += sum(_entries(move, shared=True) for move in chain(*offspring))
        if entries > MOST_ENTRIES:
            return ByTrait(growth, *density.numbers.shape), [
                ByTrait(one, *density.numbers.shape) for one in offspring
            ]
    return _growth_matrix(density, grown), [_offspring_factors(density, routes) for routes in born]


def _moves(density: Density, routes: list[_Route]) -> list[Move]:
    moves = []
    for route in routes:
        tables = density.transitions.tables(route.sources.size, route.branch.traits)
        moves.append(Move(route.origin, route.sources, route.share, route.target, tables))
    return moves


def _entries(move: Move, *, shared: bool) -> float:
    """With `shared`, sources that have one distribution count once."""
    columns = [table.column_of for table in move.tables]
    by_trait = [np.diff(table.probabilities.indptr)[table.column_of] for table in move.tables]
    lengths = np.prod(by_trait, axis=0, dtype=float)
    return float(lengths[distinct_rows(columns, lengths.size)[0]].sum() if shared else lengths.sum())


def _into_state(probabilities: sparse.csc_array, state: int, size: int) -> sparse.csc_array:
    places = probabilities.indices + state * probabilities.shape[0]
    shape = (size, probabilities.shape[1])
    return sparse.csc_array((probabilities.data, places, probabilities.indptr), shape=shape)


def _growth_matrix(density: Density, routes: list[_Route]) -> sparse.csc_array:
    columns: dict[int, sparse.csc_array] = {}
    entries = 0
    for route in routes:
        probabilities, column_of = density.transitions.joint_table(route.sources.size, route.branch.traits)
        entries += int(np.diff(probabilities.indptr)[column_of].sum())
        check_memory(_BYTES_PER_ENTRY * entries, "Give a coarser --grid.")
        block = probabilities[:, column_of]
        block.data *= np.repeat(route.share, np.diff(block.indptr))
        block = _into_state(block, route.target, density.numbers.size)
        columns[route.origin] = columns[route.origin] + block if route.origin in columns else block
    for block in columns.values():  # a state with no traits has only its first cell
        block.resize(density.numbers.size, density.numbers.shape[1])
    matrix = sparse.hstack(list(columns.values()), format="csc")
    matrix.eliminate_zeros()
    return matrix


def _offspring_factors(density: Density, routes: list[_Route]) -> Factors:
    """Young that are alike are one kind, whatever their parents' state."""
    size, cells, kinds = density.numbers.size, density.numbers.shape[1], 0
    into, first_kind = [sparse.csc_array((size, 0))], {}
    shares, rows, columns = [np.zeros(0)], [np.zeros(0, int)], [np.zeros(0, int)]
    for route in routes:
        probabilities, column_of = density.transitions.joint_table(route.sources.size, route.branch.traits)
        arrays = probabilities.indptr, probabilities.indices, probabilities.data
        key = route.target, *(array.tobytes() for array in arrays)
        if key not in first_kind:
            first_kind[key], kinds = kinds, kinds + probabilities.shape[1]
            into.append(_into_state(probabilities, route.target, size))
        shares.append(route.share)
        rows.append(first_kind[key] + column_of)
        columns.append(route.origin * cells + route.sources)
    places = np.concatenate(rows), np.concatenate(columns)
    out_of = sparse.csr_array((np.concatenate(shares), places), shape=(kinds, size))
    out_of.eliminate_zeros()
    return Factors(sparse.hstack(into, format="csc"), out_of)


def step_kernels(world: World, names: Sequence[str]) -> dict[str, list[YearKernel]]:
    """Run a year, and return these species' kernels in each of its steps."""
    steps: dict[str, list[YearKernel]] = {name: [] for name in names}
    for _ in range(world.model.steps_per_year):
        world.share()
        for name in names:
            steps[name].append(kernel_parts(density_of(world, name)).kernel)
        world.take_step()
    return steps


def step_year(world: World, names: Sequence[str]) -> dict[str, YearKernel]:
    """Run a year, and return these species' kernels over it."""
    return {name: reduce(YearKernel.then, steps) for name, steps in step_kernels(world, names).items()}
