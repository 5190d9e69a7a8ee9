"""Without feedback, lines of descent are independent: the population is a branching process."""

from collections.abc import Sequence
from functools import reduce
from typing import NamedTuple

import numpy as np

from ...ecology.events import Introduce, Remove
from ...ipm.kernel import KernelParts
from ...ipm.life_table import NotApplicable, growth
from .individual import legacy, line_lasts
from .path import Path

MOST_YEAR_ENTRIES = 2e7  # one year's dense kernels are held at once
MOST_ITERATIONS = 20_000


class LongRun(NamedTuple):
    """Yearly measures of a kernel that never changes.

    demographic_variance: Var(V') / V, where V is the population's total reproductive value, at the stable
                          distribution and with a mean reproductive value of 1.
    line_lasts:           by cell, the chance that an individual's line never dies out, if it was found.
    """

    growth_rate: float
    demographic_variance: float
    line_lasts: np.ndarray | None


def has_quota(path: Path, species: str) -> bool:
    """Removing a fixed number ties one animal's fate to another's."""
    removals = (event for event in path.scenario.events if isinstance(event, Remove))
    return any(event.species == species and event.number for event in removals)


def all_lines_fail(number: float, one_lasts: np.ndarray | float) -> np.ndarray:
    whole, fraction = divmod(round(number, 9), 1)
    lasts = np.clip(one_lasts, 0, 1)
    return (1 - lasts) ** whole * (1 - fraction * lasts)


def chance_of_none(path: Path, species: str, steps: np.ndarray) -> np.ndarray:
    """The probability that no individual is alive at each of these steps, which ascend."""
    lasts = np.zeros((path.states[0].numbers[species].size, len(steps)))
    none = np.ones(len(steps))
    for step in range(int(steps[-1]), -1, -1):
        lasts[:, steps == step] = 1.0
        for event, _ in reversed(path.events(step)):
            if isinstance(event, Introduce) and event.species == species:
                none *= all_lines_fail(event.number * path.scenario.run_scale, path.released(event) @ lasts)
            elif isinstance(event, Remove) and event.species == species:
                lasts *= 1 - path.eligible(event)[:, None] * (event.share or 0.0)
        if step:
            lasts = line_lasts(path.kernel(step - 1, species), lasts)
    return none


def long_run(path: Path, species: str) -> LongRun | None:
    """None if the kernel differs between years, or has no stable distribution."""
    per_year, cells = path.scenario.model.steps_per_year, path.states[0].numbers[species].size
    if per_year * cells**2 > MOST_YEAR_ENTRIES:
        return None
    year = [path.kernel(step, species) for step in range(per_year)]
    for step in range(per_year, path.scenario.steps):
        if not _same(path.kernel(step, species), year[step % per_year]):
            return None
    try:
        found = growth(reduce(np.matmul, [parts.P + parts.F for parts in reversed(year)]))
    except NotApplicable:
        return None
    numbers = [found.stable]
    for parts in year[:-1]:
        numbers.append((parts.P + parts.F) @ numbers[-1])
    worth, total = found.value[:, None], 0.0
    for parts, present in zip(reversed(year), reversed(numbers), strict=True):
        worth, variance = legacy(parts, worth)
        total += float(present @ variance[:, 0])
    doomed = found.rate < 1 - 1e-9
    return LongRun(found.rate, total, np.zeros(cells) if doomed else _lasts_for_ever(year))


def _same(one: KernelParts, other: KernelParts) -> bool:
    names = ("survival", "breeding", "litter_mean", "litter_variance", "growth", "offspring")
    return all(np.array_equal(getattr(one, name), getattr(other, name)) for name in names)


def _lasts_for_ever(year: Sequence[KernelParts]) -> np.ndarray | None:
    """The largest fixed point, approached from above. Near a growth rate of 1 that can take too long."""
    cells = year[0].survival.size
    lasts = np.ones((cells, 1))
    for _ in range(min(MOST_ITERATIONS, int(2e9 / cells**2)) // len(year)):
        before = lasts
        for parts in reversed(year):
            lasts = line_lasts(parts, lasts)
        if np.abs(before - lasts).max() <= 1e-10 * lasts.max():
            return lasts[:, 0]
    return None
