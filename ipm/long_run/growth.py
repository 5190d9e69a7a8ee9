"""The growth rate of a kernel K = P + F, with its stable distribution and reproductive values."""

from contextlib import suppress
from dataclasses import dataclass

import numpy as np

from ..operators import Kernel, YearKernel
from .life_cycle import LifeCycle
from .perron import MOST_RESIDUAL, Mode, leading_mode
from .resolvent import NotApplicable, Resolvents, Unsolved

_TIED = 1e-9  # relative
_MOST_GENERATIONS = 2000

Part = tuple[np.ndarray, Mode]  # a class's cells, and how it grows by itself


@dataclass(eq=False)
class Growth:
    """`stable` sums to 1, and `value @ stable` is 1: the average individual has reproductive value 1.

    value:    NaN in cells that nobody reaches, if it is infinite there. None if one class feeds another that
              grows exactly as fast, so that no cell's descendants settle to a share of the whole.
    leading:  the classes that grow at `rate`.
    breeding: the classes that births renew, the fastest first.
    """

    rate: float
    stable: np.ndarray
    value: np.ndarray | None
    residual: float
    cycle: LifeCycle
    reached: np.ndarray
    leading: list[Part]
    breeding: list[Part]

    @property
    def known_value(self) -> np.ndarray:
        return np.zeros(self.stable.size) if self.value is None else np.nan_to_num(self.value)

    @property
    def breeders_rate(self) -> float:
        return self.breeding[0][1].rate if self.breeding else 0.0


def growth(
    survival: Kernel,
    fertility: Kernel | None = None,
    founders: np.ndarray | None = None,
    *,
    states: int = 1,
    guess: float = 1.0,
) -> Growth:
    """Of the cells that the `founders`, numbers by cell, can lead to. By default, of all."""
    kernel = YearKernel.of(survival, fertility)
    founders = founders if founders is not None and founders.any() else np.ones(kernel.size)
    cycle = LifeCycle(kernel)
    reached = cycle.reached_from(founders > 0)
    breeding = [
        (cells, leading_mode(kernel.within(cells), guess, breeds=True))
        for cells in cycle.breeding_classes(reached)
        if kernel.is_explicit or not _dies_out(kernel.within(cells))
    ]
    breeding.sort(key=lambda part: -part[1].rate)
    parts = breeding + _non_breeding_classes(cycle, reached & ~_cells_of(breeding, kernel.size), breeding)
    if not (rate := max((mode.rate for _, mode in parts), default=0.0)):
        raise NotApplicable(
            "the population has no stable distribution: no life cycle leads back to its start."
        )
    leading = [part for part in parts if part[1].rate >= rate * (1 - _TIED)]
    with np.errstate(all="ignore"):
        mode = _over_all_reached(kernel, rate, leading, reached, founders)
        residual = mode.residual(kernel.forward, lambda value: kernel.transposed().forward(value) * reached)
    if residual <= MOST_RESIDUAL:
        value = _beyond_reach(cycle, mode, reached, states)
        return Growth(rate, mode.right, value, residual, cycle, reached, leading, breeding)
    if len(leading) == 1:
        raise Unsolved("the stable distribution and the reproductive values")
    # The last of the tied classes takes over, by a factor that grows only in proportion to time.
    last = next(part for part in leading if not _feeds_another(cycle, part, leading))
    stable = np.bincount(last[0], last[1].right, kernel.size)
    after = cycle.reached_from(stable > 0) & ~_cells_of([last], kernel.size)
    stable += _summed(kernel, after, rate, kernel.forward(stable))
    return Growth(rate, stable / stable.sum(), None, _TIED, cycle, reached, leading, breeding)


def _cells_of(parts: list[Part], size: int) -> np.ndarray:
    return np.bincount(np.concatenate([np.zeros(0, int), *(cells for cells, _ in parts)]), minlength=size) > 0


def _feeds_another(cycle: LifeCycle, part: Part, parts: list[Part]) -> bool:
    own = _cells_of([part], cycle.size)
    return bool((cycle.reached_from(own) & _cells_of(parts, cycle.size) & ~own).any())


def _dies_out(kernel: YearKernel) -> bool:
    """Whether everybody is gone after some years. An operator has no classes to show that."""
    cells = np.ones(kernel.size, bool)
    while not np.array_equal(left := kernel.forward(1.0 * cells) > 0, cells):
        cells = left
    return not cells.any()


def _falls_behind(own: YearKernel, rate: float) -> bool:
    """Whether those who only survive, in these cells, last less well than this rate."""
    if (own.survival.T @ np.ones(own.size)).max() < rate * (1 - _TIED):
        return True
    if not own.is_explicit and _dies_out(own):
        return True
    return bool(rate and Resolvents(own.survival).at(rate * (1 - _TIED)))


def _non_breeding_classes(cycle: LifeCycle, cells: np.ndarray, breeding: list[Part]) -> list[Part]:
    """The classes that only survive, if any of them lasts as well as the breeders do."""
    best, kernel = breeding[0][1].rate if breeding else 0.0, YearKernel.of(cycle.kernel.survival)
    if not cells.any() or _falls_behind(kernel.within(np.flatnonzero(cells)), best):
        return []
    several, alone = cycle.classes(cells)
    staying = kernel.survival.diagonal()[alone] if alone.size else np.zeros(0)
    best, one = max(best, staying.max(initial=0.0)), np.ones(1)
    kept = (staying > 0) & (staying >= best * (1 - _TIED))
    parts = [
        (np.array([cell]), Mode(float(rate), one, one))
        for cell, rate in zip(alone[kept], staying[kept], strict=True)
    ]
    for members in several:
        own = kernel.within(members)
        if not _falls_behind(own, best):
            parts.append((members, leading_mode(own, breeds=False)))
            best = max(best, parts[-1][1].rate)
    return parts


def _summed(kernel: YearKernel, cells: np.ndarray, rate: float, inflow: np.ndarray) -> np.ndarray:
    """(rate − K)⁻¹ inflow among these cells, a generation at a time; 0 elsewhere."""
    total, members = np.zeros(kernel.size), np.flatnonzero(cells)
    if not (arrivals := inflow[members]).any():
        return total
    own = kernel.within(members)
    if lifetime := Resolvents(own.survival).at(rate):
        for _ in range(_MOST_GENERATIONS):
            alive = np.maximum(lifetime @ arrivals, 0.0)
            total[members] += alive
            arrivals = own.fertility @ alive
            if not np.isfinite(total).all():
                break
            if (arrivals <= 1e-14 * (total[members] + 1e-6 * total.max())).all():
                return total
    raise Unsolved("the cells outside the leading class")


def _over_all_reached(
    kernel: YearKernel, rate: float, leading: list[Part], reached: np.ndarray, founders: np.ndarray
) -> Mode:
    """Extend the leading classes' vectors to the cells that they feed, and to those that feed them."""
    rest, right, left = reached & ~_cells_of(leading, kernel.size), *np.zeros((2, kernel.size))
    # Classes that never mix keep the shares that the founders give them.
    arriving = founders + kernel.forward(_summed(kernel, rest, rate, founders)) if len(leading) > 1 else None
    for cells, mode in leading:
        right[cells] = mode.right * (1.0 if arriving is None else mode.left @ arriving[cells])
        left[cells] = mode.left
    right += _summed(kernel, rest, rate, kernel.forward(right))
    left += _summed(kernel.transposed(), rest, rate, kernel.transposed().forward(left))
    return Mode.of(rate, right, left)


def outside_reach(cycle: LifeCycle, reached: np.ndarray, states: int) -> list[np.ndarray]:
    """Cells that nobody reaches: all of them, and then those that keep to the states that somebody does."""
    unused = np.repeat(~reached.reshape(states, -1).any(axis=1), cycle.size // states)
    return [~reached, *([~reached & ~cycle.leading_to(unused)] if unused.any() else [])]


def _beyond_reach(cycle: LifeCycle, mode: Mode, reached: np.ndarray, states: int) -> np.ndarray:
    backward = cycle.kernel.transposed()
    for cells in outside_reach(cycle, reached, states):
        with suppress(Unsolved), np.errstate(all="ignore"):
            more = _summed(backward, cells, mode.rate, backward.forward(mode.left))
            return np.where(reached | cells, mode.left + more, np.nan)
    return np.where(reached, mode.left, np.nan)
