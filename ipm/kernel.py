"""One step's kernel as dense matrices, for analysis. The projection itself never builds them."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ..ecology.errors import InputError
from ..ecology.litters import Bernoulli, Litter
from ..ecology.species import Become, Species
from .density import Density

MOST_DENSE_CELLS = 6000


@dataclass(eq=False)
class KernelParts:
    """Vectors and [to, from] matrices, indexed by state × cells + cell.

    `survival` and `breeding` are the rules' own; `species.fates` joins them. A column of `offspring` is zero
    where nobody is born.
    """

    species: Species
    survival: np.ndarray
    breeding: np.ndarray
    litters: Sequence[Litter]  # one for each state
    growth: np.ndarray
    offspring: np.ndarray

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
    def P(self) -> np.ndarray:
        return self.growth * self.species.fates(self.survival, self.breeding)[0]

    @cached_property
    def F(self) -> np.ndarray:
        return self.offspring * (self.species.fates(self.survival, self.breeding)[1] * self.litter_mean)


def kernel_parts(density: Density) -> KernelParts:
    """The kernel for the step about to be played. Call `world.share()` first."""
    species, traits = density.species, density.mesh.traits
    states, cells = density.numbers.shape
    if states * cells > MOST_DENSE_CELLS:
        raise InputError(
            f"This needs the kernel of {species.name} as a matrix, which holds at most {MOST_DENSE_CELLS:,} "
            f"cells; the grid has {states * cells:,}. Give a coarser --grid."
        )
    survival, breeding = np.zeros((2, states, cells))
    growth, offspring = np.zeros((2, states, cells, states, cells))
    litters = []
    for index, state in enumerate(species.state_list):
        rates = density.rates.vital(state, traits, density.p, density.env)
        survival[index] = rates.survival
        growth[:, :, index] = _columns(density, rates.growth, cells)
        litters.append(rates.litter or Bernoulli(0.0))
        if rates.breeding is not None:
            breeding[index] = rates.breeding
        parents = np.flatnonzero(species.fates(survival[index], breeding[index])[1] * litters[-1].mean)
        if parents.size:
            branches = density.rates.offspring(state, traits.take(parents, axis=1), density.p, density.env)
            offspring[:, :, index, parents] = _columns(density, branches, parents.size)
    square = (states * cells, states * cells)
    return KernelParts(
        species,
        survival.ravel(),
        breeding.ravel(),
        litters,
        growth.reshape(square),
        offspring.reshape(square),
    )


def _columns(density: Density, branches: Sequence[Become], sources: int) -> np.ndarray:
    columns = np.zeros((*density.numbers.shape, sources))
    for branch in branches:
        chances = density.transitions.matrix(sources, branch.traits)
        columns[density.species.state_list.index(branch.state)] += chances * branch.probability
    return columns
