"""First passage: whether an individual ever reaches a size or a state, or has young, and how soon.

Those who have not yet done so move by a kernel Q, and r is the probability of doing so in the next year. The
probability of ever doing so is then (I − Qᵀ)⁻¹ r. Times are counted step by step, and given in years.
"""

import warnings
from collections.abc import Callable, Sequence
from functools import reduce
from operator import matmul
from typing import NamedTuple

import numpy as np
from scipy import linalg, sparse
from scipy.sparse.linalg import LinearOperator, aslinearoperator

from ..operators import Kernel, YearKernel
from .life_cycle import LifeCycle
from .life_steps import LifeStep, plus
from .life_table import FOR_EVER, over_life
from .resolvent import NotApplicable

RAREST = 1e-12  # a smaller probability lies in the tails that a kernel leaves out
_WIDE_NOISE = 300  # cells that one individual may grow into
_EDGE_MARGIN = 3  # as for the life table: those beyond an edge may do better than those near it


class Passage(NamedTuple):
    """Each field has a value for the newborn and then one for each cell, at the start of a year.

    years:   the mean, among those who arrive. NaN if nobody does.
    at_edge: the share of `probability` that may rest on individuals who pass an edge of the range.
    """

    probability: np.ndarray
    years: np.ndarray
    at_edge: np.ndarray


class _Year(NamedTuple):
    """Every field can be averaged over years.

    A tally holds the probability of arriving within the year, that times the years taken, and the two
    probabilities of passing an edge before then.

    waiting:         Q.
    tallies:         a row for each cell.
    young_tally:     summed over the year's `births`.
    young_waiting:   those of them who still wait at the year's end, by cell.
    young_years:     those times their ages.
    """

    waiting: Kernel
    tallies: np.ndarray
    births: float
    young_tally: np.ndarray
    young_waiting: np.ndarray
    young_years: np.ndarray


def passages(
    years: Sequence[Sequence[LifeStep]], shares: np.ndarray, inside: np.ndarray | None
) -> list[Passage]:
    """For each row of `shares`, which weighs the `years`.

    `inside` is the share of each cell that has arrived. With None, to arrive is to have young.
    """
    means: list[_Year | None] = [None] * len(shares)
    for steps, weights in zip(years, shares.T, strict=True):
        year = _year(steps, inside, explicit=len(years) > 1)
        for row in np.flatnonzero(weights):
            means[row] = plus(means[row], weights[row], year)
    return [_solved(year) for year in means if year]


def _year(steps: Sequence[LifeStep], inside: np.ndarray | None, *, explicit: bool) -> _Year:
    size, length = steps[0].born.size, 1 / len(steps)
    arrived = np.zeros(size) if inside is None else inside
    moves = [step.childless if inside is None else step.survival for step in steps]
    moves = [move if explicit else _quickest(move, alone=len(steps) == 1) for move in moves]
    moves = [move if inside is None else _rows_scaled(move, 1 - inside) for move in moves]
    tallies, young_tally = np.zeros((size, 4)), np.zeros(4)
    for step, move in zip(reversed(steps), reversed(moves), strict=True):
        young_tally += (step.born * (1 - arrived)) @ tallies
        young_tally[0] += step.born @ arrived
        tallies = np.array(move.T @ tallies) if tallies.any() else tallies
        tallies[:, 0] += step.bears if inside is None else step.survival.T @ inside
        tallies[:, 1] += length * tallies[:, 0]
        tallies[:, 2:] += step.leaving.T
    waiting, waited = np.zeros((2, size))
    for step, move in zip(steps, moves, strict=True):
        if waiting.any():
            waiting, waited = move @ waiting, move @ (waited + length * waiting)
        waiting = waiting + step.born * (1 - arrived)
    births = sum(float(step.born.sum()) for step in steps)
    return _Year(reduce(matmul, reversed(moves)), tallies, births, young_tally, waiting, waited)


def _quickest(kernel: Kernel, *, alone: bool) -> Kernel:
    """An operator is solved by iterating. That suits wide noise, and spares a product that would fill in."""
    if not sparse.issparse(kernel) or (alone and kernel.nnz < _WIDE_NOISE * kernel.shape[0]):
        return kernel
    return LinearOperator(kernel.shape, kernel.dot, kernel.T.dot, dtype=float)


def _rows_scaled(kernel: Kernel, factors: np.ndarray) -> Kernel:
    if isinstance(kernel, np.ndarray):
        return factors[:, None] * kernel
    scaling = sparse.diags_array(factors, format="csc")
    return (scaling if sparse.issparse(kernel) else aslinearoperator(scaling)) @ kernel


def _solved(year: _Year) -> Passage:
    (soon, taken, below, above), to_come = year.tallies.T, _sum_over_the_wait(year)
    probability = to_come(soon)
    known = np.nan_to_num(probability)
    summed_years = to_come(taken + year.waiting.T @ known)
    # Those who pass a lower edge would have done about as well as their neighbours. The rest may all arrive.
    at_edge = to_come(below * known + above)
    young = year.young_tally[[0, 1, 3]] + year.young_waiting @ np.nan_to_num([known, summed_years, at_edge]).T
    young[1] += year.young_years @ known
    young[2] += year.young_tally[2] * young[0] / (year.births or 1.0)
    with np.errstate(all="ignore"):
        table = np.column_stack([young / year.births, [probability, summed_years, at_edge]])
        per_arrival = np.where(table[0] > RAREST, table[1:] / table[0], np.nan)
    return Passage(table[0].clip(0.0, 1.0), per_arrival[0], _EDGE_MARGIN * per_arrival[1])


def _sum_over_the_wait(year: _Year) -> Callable[[np.ndarray], np.ndarray]:
    """(I − Qᵀ)⁻¹ among those who may yet arrive, so that immortals who never will do no harm.

    Its result is NaN in cells that no newborn reaches, if the wait can be endless there.
    """
    waiting = year.waiting
    hopeful = _leading_to(waiting, year.tallies[:, 0] > 0)
    cells, solve = hopeful, _solver(waiting, hopeful)
    if solve is None:
        cells = hopeful & _leading_to(waiting.T, year.young_waiting > 0)
        if (solve := _solver(waiting, cells)) is None:
            raise NotApplicable("some individuals never die, and may wait for ever.")

    def to_come(yearly: np.ndarray) -> np.ndarray:
        total = np.where(hopeful & ~cells, np.nan, 0.0)
        if yearly[cells].any():
            total[cells] = np.maximum(solve(yearly[cells]), 0.0)
        return total

    return to_come


def _leading_to(kernel: Kernel, cells: np.ndarray) -> np.ndarray:
    if not isinstance(kernel, np.ndarray):
        return LifeCycle(YearKernel.of(kernel)).leading_to(cells)
    found, new = cells.copy(), cells
    while new.any():
        new = kernel[new].any(axis=0) & ~found
        found |= new
    return found


def _solver(waiting: Kernel, cells: np.ndarray) -> Callable[[np.ndarray], np.ndarray] | None:
    if not cells.any():
        return np.copy
    if not isinstance(waiting, np.ndarray):
        lifetime = over_life(YearKernel.of(waiting).within(np.flatnonzero(cells)).survival)
        return lifetime.rmatvec if lifetime else None
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", linalg.LinAlgWarning)  # a singular system shows in the waits below
        factors = linalg.lu_factor(np.eye(cells.sum()) - waiting[cells][:, cells], check_finite=False)

    def solve(yearly: np.ndarray) -> np.ndarray:
        return linalg.lu_solve(factors, yearly, trans=1, check_finite=False)

    waits = solve(np.ones(cells.sum()))
    return solve if ((waits > 0.5) & (waits < FOR_EVER)).all() else None
