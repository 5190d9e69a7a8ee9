"""Growth rate and life table of a kernel K = P + F, with P survival and growth, and F reproduction.

Kernels act on numbers per cell, as [to, from]. They are matrices, or operators where those would not fit.
Young are first counted, at age 0, one step after they are conceived. Times are in the kernel's steps.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import linalg
from scipy.sparse.linalg import ArpackError, LinearOperator, aslinearoperator, eigs, gmres

from ..ecology.errors import InputError

Kernel = Any  # an array or a LinearOperator
_MOST_FOR_LAPACK = 300  # above this, finding the leading eigenvalues alone is quicker
_NEGLIGIBLE = 1e-12
_RANK_PROBES = 50


class NotApplicable(InputError):
    """A measure that this model does not have. The message says why."""


@dataclass(frozen=True)
class Growth:
    """`stable` sums to 1, and `value @ stable` is 1: the average individual has reproductive value 1."""

    rate: float
    stable: np.ndarray
    value: np.ndarray
    second_modulus: float

    def sensitivity(self) -> np.ndarray:
        """The derivative of the growth rate by each entry of the kernel."""
        return np.outer(self.value, self.stable)

    def elasticity(self, part: np.ndarray) -> np.ndarray:
        return self.sensitivity() * part / self.rate


@dataclass(frozen=True)
class LifeTable:
    """The arrays are by cell. The cohort's measures are for young born to the stable population.

    r0:                growth per generation, the leading eigenvalue of F (I - P)⁻¹.
    generation_time:   log R0 / log λ, the time it takes to grow by R0.
    generation_length: the mean age of a cohort's members at the births of their young.
    life_expectancy:   the mean number of censuses at which an individual is alive.
    """

    r0: float
    generation_time: float | None
    generation_length: float | None
    life_expectancy: float | None
    lifetime_reproductive_success: float | None
    remaining_life: np.ndarray
    remaining_young: np.ndarray


def leading(kernel: Kernel) -> tuple[float, np.ndarray, float]:
    """The Perron root, its vector scaled to sum to 1, and the modulus of the next eigenvalue."""
    size = kernel.shape[0]
    if size <= _MOST_FOR_LAPACK:
        values, vectors = linalg.eig(kernel @ np.eye(size))
    else:
        values, vectors = _leading_few(kernel)
    # A life cycle of fixed length has several eigenvalues of one modulus; the real, positive one is wanted.
    first = int(np.argmax(values.real))
    vector = np.abs(vectors[:, first])
    return (
        max(float(values[first].real), 0.0),
        vector / vector.sum(),
        float(np.abs(np.delete(values, first)).max(initial=0.0)),
    )


def _leading_few(kernel: Kernel) -> tuple[np.ndarray, np.ndarray]:
    start = np.ones(kernel.shape[0])
    if not (kernel @ start).any():
        return np.zeros(1), start[:, None]
    try:
        values, vectors = eigs(kernel, k=2, v0=start, maxiter=500)
        if values.real.max() < np.abs(values).max() * (1 - 1e-9):
            values, vectors = eigs(kernel, k=2, v0=start, maxiter=500, which="LR")
            values[np.argmin(values.real)] = values.real.max()  # as the first search showed
    except ArpackError:  # now and then on a kernel of low rank, such as one whose young are all alike
        return _within_range(kernel)
    return values, vectors


def _within_range(kernel: Kernel) -> tuple[np.ndarray, np.ndarray]:
    """Every eigenvalue but 0 of a kernel of low rank, since their vectors lie in its range."""
    probes = np.random.default_rng(0).standard_normal((kernel.shape[0], _RANK_PROBES))
    basis = linalg.orth(kernel @ probes)
    if basis.shape[1] == _RANK_PROBES:
        raise NotApplicable(
            "the kernel has no clear leading eigenvalue, as happens when individuals never change or mix."
        )
    values, vectors = linalg.eig(basis.T @ (kernel @ basis))
    return values, basis @ vectors


def growth(kernel: Kernel) -> Growth:
    rate, stable, second = leading(kernel)
    value = leading(kernel.T)[1]
    overlap = float(value @ stable)
    if rate < _NEGLIGIBLE or overlap < _NEGLIGIBLE * value.max():
        raise NotApplicable(
            "the population has no stable distribution: no life cycle leads back to its start."
        )
    return Growth(rate, stable, value / overlap, second)


def over_life(survival: Kernel) -> LinearOperator:
    """(I - P)⁻¹: the censuses that an individual now in one cell will spend in each."""
    if leading(survival)[0] > 1 - 1e-9:
        raise NotApplicable("some individuals never die, so lifetime measures are infinite.")
    size = survival.shape[0]
    if isinstance(survival, np.ndarray):
        factors = linalg.lu_factor(np.eye(size) - survival)
        return LinearOperator(
            survival.shape,
            lambda numbers: linalg.lu_solve(factors, numbers),
            lambda values: linalg.lu_solve(factors, values, trans=1),
            dtype=float,
        )
    return LinearOperator(survival.shape, _solver(survival), _solver(survival.T), dtype=float)


def _solver(survival: LinearOperator) -> Callable[[np.ndarray], np.ndarray]:
    system = LinearOperator(survival.shape, lambda numbers: numbers - survival @ numbers, dtype=float)

    def solve(target: np.ndarray) -> np.ndarray:
        answer, failed = gmres(system, target, rtol=1e-11, restart=100, maxiter=50)
        if failed:
            raise NotApplicable("lives are too long to be summed on this grid. Use a coarser --grid.")
        return answer

    return solve


def life_table(survival: Kernel, fertility: Kernel, found: Growth | None = None) -> LifeTable:
    """`found` spares working out `growth(survival + fertility)` again."""
    found = found or growth(survival + fertility)
    lifetime, everyone = over_life(survival), np.ones(survival.shape[0])
    remaining_life, remaining_young = lifetime.T @ everyone, lifetime.T @ (fertility.T @ everyone)
    born = fertility @ found.stable
    r0 = leading(aslinearoperator(fertility) @ lifetime)[0]
    if min(r0, found.value @ born) < _NEGLIGIBLE:
        return LifeTable(r0, None, None, None, None, remaining_life, remaining_young)
    if abs(found.rate - 1) > 1e-6:
        generation_time = math.log(r0) / math.log(found.rate)
    else:  # the limit of that ratio, which rounding would spoil
        generation_time = found.rate / float(found.value @ born)
    cohort = born / born.sum()
    young = float(remaining_young @ cohort)
    generation_length = float(remaining_young @ (lifetime @ cohort)) / young
    return LifeTable(
        r0,
        generation_time,
        generation_length,
        float(remaining_life @ cohort),
        young,
        remaining_life,
        remaining_young,
    )
