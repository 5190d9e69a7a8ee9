"""What one step does to an individual's own life, for those who follow a cohort through the year."""

from collections.abc import Sequence
from itertools import product
from typing import Any, NamedTuple, TypeVar

import numpy as np
from scipy import sparse

from ..density import Density
from ..kernel import KernelParts
from ..moments import beyond
from ..operators import Kernel, with_columns_scaled

_MOST_DENSE = 400  # cells; on fewer, a sparse matrix's bookkeeping costs more than its arithmetic

Linear = TypeVar("Linear", bound=tuple[Any, ...])


class LifeStep(NamedTuple):
    """Every field can be averaged over years. The vectors are by state and cell.

    survival:  P.
    childless: the part of P in which an individual has no young.
    bears:     the probability of having at least one young.
    young:     their mean number.
    leaving:   the probabilities of surviving and passing a lower edge of the range, and an upper one.
    born:      where the whole population's young are first counted.
    """

    survival: Kernel
    childless: Kernel
    bears: np.ndarray
    young: np.ndarray
    leaving: np.ndarray
    born: np.ndarray


def life_steps(density: Density, year: Sequence[KernelParts], numbers: np.ndarray) -> list[LifeStep]:
    """`numbers` are the population at the start of the year."""
    steps = []
    for parts in year:
        bears, waits = _first_young(density, parts)
        survival = childless = handy(parts.kernel.survival)
        if bears.any():
            childless = handy(with_columns_scaled(parts.growth, waits))
        young = sum((one.breeds * one.litter_mean for one in parts.ways), np.zeros(numbers.size))
        born = parts.kernel.fertility @ numbers
        steps.append(LifeStep(survival, childless, bears, young, _leaving(density, parts), born))
        numbers = survival @ numbers + born
    return steps


def handy(kernel: Kernel) -> Kernel:
    return kernel.toarray() if sparse.issparse(kernel) and kernel.shape[0] <= _MOST_DENSE else kernel


def plus(total: Linear | None, weight: float, term: Linear) -> Linear:
    """One more term of a weighted mean, field by field."""
    if total is None:
        return term if weight == 1 else type(term)(*(weight * field for field in term))
    return type(term)(*(so_far + weight * field for so_far, field in zip(total, term, strict=True)))


def _first_young(density: Density, parts: KernelParts) -> tuple[np.ndarray, np.ndarray]:
    """The probabilities of having any young, and of staying alive with none.

    The ways to reproduce are independent once it is known who survives and who breeds.
    """
    not_empty = np.zeros((len(parts.ways), *density.numbers.shape))
    for table, one in zip(not_empty, parts.ways, strict=True):
        for row, litter, step in zip(table, one.litters, parts.steps, strict=True):
            row[: step.numbers.size] = 1 - litter.generating(0.0)
    bears, waits = np.zeros((2, parts.survival.size))
    for survives, tries in product((0.0, 1.0), repeat=2):
        probability = parts.survival if survives else 1 - parts.survival
        probability = probability * (parts.breeding if tries else 1 - parts.breeding)
        none = np.ones(bears.size)
        for one, any_young in zip(parts.ways, not_empty, strict=True):
            none *= (
                1 - one.way.breeds(survives, tries if one.way.shared else one.breeding) * any_young.ravel()
            )
        bears += probability * (1 - none)
        waits += probability * density.species.stays(survives, tries) * none
    return bears, waits


def _leaving(density: Density, parts: KernelParts) -> np.ndarray:
    leaving, traits = np.zeros((2, *density.numbers.shape)), density.species.traits
    for state, step in enumerate(parts.steps):
        flow = step.survivors
        for branch in flow.branches:
            for trait, distribution, ends in zip(traits, branch.traits, density.mesh.ranges, strict=False):
                if not trait.bounded:
                    tails = beyond(distribution, flow.sources.size, *ends)
                    leaving[:, state, flow.sources] += flow.numbers * branch.probability * tails
    return leaving.reshape(2, -1)
