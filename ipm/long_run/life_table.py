"""The life table of a kernel K = P + F, with P survival and growth, and F reproduction.

Young are first counted, at age 0, one step after they are conceived. Times are in the kernel's steps.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy.sparse.linalg import LinearOperator

from ..operators import Kernel, YearKernel
from .growth import Growth, outside_reach
from .life_cycle import LifeCycle
from .perron import birth_factors, generation_mode
from .resolvent import Resolvents

FOR_EVER = 1e9  # years; rounding hides any rarer death
_NEARLY_STATIONARY = 1e-7
FEW_LEFT = 1e-9  # of a cohort, and of its young


@dataclass(frozen=True)
class LifeTable:
    """The cohort's measures are for the young of the stable population of breeders.

    They are None if no young go on to breed, and infinite if some of those who count never die.

    r0:                growth per generation, the leading eigenvalue of F (I - P)⁻¹.
    generation_time:   log R0 / log λ, the time that breeders take to grow by R0.
    generation_length: the mean age of a cohort's members at the births of their young.
    life_expectancy:   the mean number of censuses at which an individual is alive.
    The arrays are by cell, and NaN where they would be infinite. `cohort` is where the young start.
    """

    r0: float
    remaining_life: np.ndarray
    remaining_young: np.ndarray
    cohort: np.ndarray | None = None
    generation_time: float | None = None
    generation_length: float | None = None
    life_expectancy: float | None = None
    lifetime_reproductive_success: float | None = None


def over_life(survival: Kernel) -> LinearOperator | None:
    """(I - P)⁻¹: the censuses that an individual now in one cell will spend in each.

    None if some never die.
    """
    lifetime = Resolvents(YearKernel.of(survival).survival).at(1.0)
    return lifetime if lifetime and (lifetime.T @ np.ones(survival.shape[0])).max() < FOR_EVER else None


class _Lives:
    """Sums over a lifetime, on the first of these sets of cells in which everybody dies."""

    def __init__(self, kernel: YearKernel, choices: list[np.ndarray]) -> None:
        self.cells, self.lifetime = np.zeros(kernel.size, bool), None
        for cells in choices:
            if cells.any() and (lifetime := over_life(kernel.within(np.flatnonzero(cells)).survival)):
                self.cells, self.lifetime = cells, lifetime
                break

    def to_come(self, yearly: np.ndarray) -> np.ndarray:
        total = np.full(self.cells.size, np.nan)
        if self.lifetime:
            total[self.cells] = self.lifetime.T @ yearly[self.cells]
        return total


def life_table(found: Growth, states: int = 1) -> LifeTable:
    kernel, cycle, reached = found.cycle.kernel, found.cycle, found.reached
    everyone, cohort = np.ones(kernel.size), _cohort(found)
    choices = [reached | cells for cells in outside_reach(cycle, reached, states)] + [reached]
    if cohort is not None:
        choices.append(LifeCycle(YearKernel.of(kernel.survival)).reached_from(cohort > 0))
    lives = fertile = _Lives(kernel, choices)
    if not lives.cells.all():  # those who never die may also never breed
        fertile = _Lives(kernel, [cells & cycle.fertile for cells in choices])
    remaining_life = lives.to_come(everyone)
    remaining_young = np.where(cycle.fertile, fertile.to_come(kernel.fertility.T @ everyone), 0.0)
    r0 = max((_r0(kernel.within(cells)) for cells, _ in found.breeding), default=0.0)
    if cohort is None:
        return LifeTable(r0, remaining_life, remaining_young)

    def of_cohort(by_cell: np.ndarray) -> float:
        mean = float(by_cell[cohort > 0] @ cohort[cohort > 0])
        return math.inf if math.isnan(mean) else mean

    young = of_cohort(remaining_young)
    summed_ages = of_cohort(np.where(cycle.fertile, fertile.to_come(remaining_young), 0.0))
    return LifeTable(
        r0,
        remaining_life,
        remaining_young,
        cohort,
        _generation_time(found, r0),
        summed_ages / young if 0 < young < math.inf else math.inf,
        of_cohort(remaining_life),
        young,
    )


def parents_of(found: Growth) -> np.ndarray:
    """The stable population of breeders, whose young are the cohort. Nobody, if no young go on to breed."""
    if not found.breeding:
        return np.zeros(found.stable.size)
    cells, mode = found.breeding[0]
    return found.stable if found.stable[cells].any() else np.bincount(cells, mode.right, found.stable.size)


def _cohort(found: Growth) -> np.ndarray | None:
    born = found.cycle.kernel.fertility @ parents_of(found)
    return born / born.sum() if born.any() else None


def by_age(
    steps: Sequence[tuple[Kernel, np.ndarray, np.ndarray]], most: int, rate: float | None = None
) -> np.ndarray:
    """Survivorship and fecundity, lx and mx, as two rows with a column for each age up to `most` steps.

    Each of the year's `steps` has P, each cell's young, and where that step's part of the cohort starts.
    Given the population's growth `rate` in a step, the table ends once the rest would add nothing to its
    sums, or to Euler and Lotka's.
    """
    batches = {first + 1: born for first, (_, _, born) in enumerate(steps) if born.any()}
    whole, rows = sum(born.sum() for born in batches.values()), []
    young_so_far, young_before, weight = 0.0, 0.0, 1.0
    for age in range(most):
        alive = young = 0.0
        for first, numbers in batches.items():
            survival, litters, _ = steps[(first + age) % len(steps)]
            alive, young = alive + numbers.sum() / whole, young + litters @ numbers / whole
            batches[first] = survival @ numbers
        if rate and not alive:
            break
        rows.append((alive, young / (alive or 1.0)))
        young_so_far += young
        if rate and (age + 1) % len(steps) == 0:
            last_year, young_before = young_so_far - young_before, young_so_far
            if alive * weight < FEW_LEFT and last_year * weight < FEW_LEFT * young_so_far:
                break
        weight = min(weight / min(rate or 1.0, 1.0), 1e200)
    return np.array(rows).T


def _r0(kernel: YearKernel) -> float:
    if not (lifetime := over_life(kernel.survival)):
        return math.inf
    into, _ = birth_factors(kernel)
    if not (kernel.fertility @ (lifetime @ (into @ np.ones(into.shape[1])))).any():  # too few to represent
        return 0.0
    return generation_mode(kernel, lifetime).rate


def _generation_time(found: Growth, r0: float) -> float | None:
    cells, mode = found.breeding[0]
    if r0 == math.inf:
        return math.inf
    if abs(mode.rate - 1) > _NEARLY_STATIONARY:
        return math.log(r0) / math.log(mode.rate) if r0 else None
    # The limit of that ratio, which rounding would spoil.
    return mode.rate / float(mode.left @ (found.cycle.kernel.within(cells).fertility @ mode.right))
