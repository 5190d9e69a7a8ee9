"""A step's kernel and a year's, for analysis. The projection itself never builds them."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property, reduce
from typing import NamedTuple

import numpy as np
from scipy import sparse

from ..ecology.distributions import per_animal
from ..ecology.limits import check_memory
from ..ecology.litters import Bernoulli, Litter
from ..ecology.species import Become, Species
from ..ecology.world import World
from .cell_probabilities import distinct_rows
from .density import Density, density_of
from .operators import ByTrait, Factors, Kernel, Move, YearKernel, with_columns_scaled

MOST_ENTRIES = 2e7  # of a two-trait kernel as a matrix
_BYTES_PER_ENTRY = 60  # while it is built and factorised


@dataclass(eq=False)
class KernelParts:
    """Vectors and [to, from] kernels, indexed by state × cells + cell.

    `survival` and `breeding` are the rules' own; `species.fates` joins them. A column of `offspring` is zero
    where nobody is born.
    """

    species: Species
    survival: np.ndarray
    breeding: np.ndarray
    litters: Sequence[Litter]  # one for each state
    growth: Kernel
    offspring: Kernel

    def _by_cell(self, per_state: Sequence[np.ndarray]) -> np.ndarray:
        cells = self.survival.size // len(self.litters)
        return np.concatenate([np.broadcast_to(values, cells) for values in per_state]).astype(float)

    @cached_property
    def litter_mean(self) -> np.ndarray:
        return self._by_cell([litter.mean for litter in self.litters])

    @cached_property
    def litter_variance(self) -> np.ndarray:
        return self._by_cell([litter.variance() for litter in self.litters])

    @cached_property
    def kernel(self) -> YearKernel:
        stays, breeds = self.species.fates(self.survival, self.breeding)
        return YearKernel(
            with_columns_scaled(self.growth, stays),
            with_columns_scaled(self.offspring, breeds * self.litter_mean),
        )

    @cached_property
    def P(self) -> np.ndarray:
        """As a dense matrix, for a small grid."""
        return self.kernel.survival @ np.eye(self.survival.size)

    @cached_property
    def F(self) -> np.ndarray:
        return self.kernel.fertility @ np.eye(self.survival.size)


class _Flow(NamedTuple):
    origin: int
    sources: np.ndarray
    target: int
    branch: Become

    @property
    def share(self) -> np.ndarray:
        return per_animal(self.branch.probability, self.sources.size)


def kernel_parts(density: Density) -> KernelParts:
    """The kernel for the step about to be played. Call `world.share()` first."""
    species, traits, context = density.species, density.mesh.traits, (density.p, density.env)
    states, cells = density.numbers.shape
    survival, breeding = np.zeros((2, states, cells))
    litters, everyone = [], np.arange(cells)
    number_of = {state: index for index, state in enumerate(species.state_list)}
    grown: list[_Flow] = []
    born: list[_Flow] = []
    for index, state in enumerate(species.state_list):
        rates = density.rates.vital(state, traits, *context)
        survival[index] = rates.survival
        grown += [_Flow(index, everyone, number_of[branch.state], branch) for branch in rates.growth]
        litters.append(rates.litter or Bernoulli(0.0))
        if rates.breeding is not None:
            breeding[index] = rates.breeding
        parents = np.flatnonzero(species.fates(survival[index], breeding[index])[1] * litters[-1].mean)
        if parents.size:
            branches = density.rates.offspring(state, traits.take(parents, axis=1), *context)
            born += [_Flow(index, parents, number_of[branch.state], branch) for branch in branches]
    return KernelParts(
        species, survival.ravel(), breeding.ravel(), litters, *_assembled(density, grown, born)
    )


def _assembled(density: Density, grown: list[_Flow], born: list[_Flow]) -> tuple[Kernel, Kernel]:
    if len(density.mesh.second) == 1:
        growth, offspring = (_moves(density, flows) for flows in (grown, born))
        entries = sum(_entries(move, shared=False) for move in growth)
        entries += sum(_entries(move, shared=True) for move in offspring)
        if entries > MOST_ENTRIES:
            return ByTrait(growth, *density.numbers.shape), ByTrait(offspring, *density.numbers.shape)
    return _growth_matrix(density, grown), _offspring_factors(density, born)


def _moves(density: Density, flows: list[_Flow]) -> list[Move]:
    return [
        Move(
            one.origin,
            one.sources,
            one.share,
            one.target,
            density.transitions.tables(one.sources.size, one.branch.traits),
        )
        for one in flows
    ]


def _entries(move: Move, *, shared: bool) -> float:
    """With `shared`, sources that have one distribution count once."""
    columns = [table.column_of for table in move.tables]
    lengths = np.prod(
        [np.diff(table.probabilities.indptr)[table.column_of] for table in move.tables], 0, float
    )
    return float(lengths[distinct_rows(columns, lengths.size)[0]].sum() if shared else lengths.sum())


def _into_state(probabilities: sparse.csc_array, state: int, size: int) -> sparse.csc_array:
    places = probabilities.indices + state * probabilities.shape[0]
    return sparse.csc_array(
        (probabilities.data, places, probabilities.indptr), shape=(size, probabilities.shape[1])
    )


def _growth_matrix(density: Density, flows: list[_Flow]) -> sparse.csc_array:
    columns: dict[int, sparse.csc_array] = {}
    entries = 0
    for flow in flows:
        probabilities, column_of = density.transitions.joint_table(flow.sources.size, flow.branch.traits)
        entries += int(np.diff(probabilities.indptr)[column_of].sum())
        check_memory(_BYTES_PER_ENTRY * entries, "Give a coarser --grid.")
        block = probabilities[:, column_of]
        block.data *= np.repeat(flow.share, np.diff(block.indptr))
        block = _into_state(block, flow.target, density.numbers.size)
        columns[flow.origin] = columns[flow.origin] + block if flow.origin in columns else block
    matrix = sparse.hstack(list(columns.values()), format="csc")
    matrix.eliminate_zeros()
    return matrix


def _offspring_factors(density: Density, flows: list[_Flow]) -> Factors:
    """Young that are alike are one kind, whatever their parents' state."""
    size, cells, kinds = density.numbers.size, density.numbers.shape[1], 0
    into, first_kind = [sparse.csc_array((size, 0))], {}
    shares, rows, columns = [np.zeros(0)], [np.zeros(0, int)], [np.zeros(0, int)]
    for flow in flows:
        probabilities, column_of = density.transitions.joint_table(flow.sources.size, flow.branch.traits)
        key = (
            flow.target,
            probabilities.indptr.tobytes(),
            probabilities.indices.tobytes(),
            probabilities.data.tobytes(),
        )
        if key not in first_kind:
            first_kind[key], kinds = kinds, kinds + probabilities.shape[1]
            into.append(_into_state(probabilities, flow.target, size))
        shares.append(flow.share)
        rows.append(first_kind[key] + column_of)
        columns.append(flow.origin * cells + flow.sources)
    places = np.concatenate(rows), np.concatenate(columns)
    out_of = sparse.csr_array((np.concatenate(shares), places), shape=(kinds, size))
    out_of.eliminate_zeros()
    return Factors(sparse.hstack(into, format="csc"), out_of)


def step_kernels(world: World, names: Sequence[str]) -> dict[str, list[YearKernel]]:
    """Play a year, and return these species' kernels in each of its steps."""
    steps: dict[str, list[YearKernel]] = {name: [] for name in names}
    for _ in range(world.model.steps_per_year):
        world.share()
        for name in names:
            steps[name].append(kernel_parts(density_of(world, name)).kernel)
        world.take_step()
    return steps


def step_year(world: World, names: Sequence[str]) -> dict[str, YearKernel]:
    """Play a year, and return these species' kernels over it."""
    return {name: reduce(YearKernel.then, steps) for name, steps in step_kernels(world, names).items()}
