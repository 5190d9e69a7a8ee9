"""Without feedback, lines of descent are independent: the population is a branching process."""

from collections.abc import Sequence
from functools import reduce
from typing import NamedTuple

import numpy as np

from ...ecology.events import Introduce, Remove
from ...ipm.kernel import KernelParts
from ...ipm.long_run.growth import growth
from ...ipm.long_run.resolvent import NotApplicable
from ...ipm.operators import YearKernel
from .individual import legacy, line_lasts
from .path import Path

MOST_ITERATIONS, MOST_WORK = 50_000, 6e9  # the second in multiplications
_NEAR_ENOUGH = 1e-4  # of the chance that a line lasts


class LongRun(NamedTuple):
    """Yearly measures of a kernel that never changes.

    demographic_variance: Var(V') / V, where V is the population's total reproductive value, at the stable
                          distribution and with a mean reproductive value of 1.
    line_lasts:           by cell, the chance that an individual's line never dies out, if it was found.
    """

    growth_rate: float
    demographic_variance: float | None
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


def long_run(path: Path, species: str) -> LongRun | str:
    """For a model whose years are alike. If there is no answer, the reason."""
    year = [path.kernel(step, species) for step in range(path.scenario.model.steps_per_year)]
    founders = sum(
        state.numbers[species] / (state.numbers[species].sum() or 1.0) for state in path.states[:: len(year)]
    )
    try:
        whole = reduce(YearKernel.then, [parts.kernel for parts in year])
        found = growth(*whole, np.asarray(founders), states=len(year[0].litters))
    except NotApplicable as reason:
        return str(reason)
    numbers = [found.stable]
    for parts in year[:-1]:
        numbers.append(parts.kernel.forward(numbers[-1]))
    worth, total = found.known_value[:, None], 0.0
    for parts, present in zip(reversed(year), reversed(numbers), strict=True):
        worth, variance = legacy(parts, worth)
        total += float(present @ variance[:, 0])
    lasts = np.zeros(whole.size) if found.rate < 1 - 1e-9 else _lasts_for_ever(year, found.reached)
    return LongRun(found.rate, None if found.value is None else total, lasts)


def _lasts_for_ever(year: Sequence[KernelParts], reached: np.ndarray) -> np.ndarray | None:
    """The largest fixed point, approached from above. Near a growth rate of 1 that can take too long."""
    lasts, changes = np.ones((reached.size, 1)), []
    affordable = int(MOST_WORK / sum(parts.kernel.entries for parts in year))
    for _ in range(max(min(MOST_ITERATIONS // len(year), affordable), 2)):
        before = lasts
        for parts in reversed(year):
            lasts = line_lasts(parts, lasts)
        changes.append(np.abs(before - lasts)[reached].max())
        if changes[-1] <= 1e-10 * lasts[reached].max():
            return lasts[:, 0]
    # The changes shrink by a steady factor, so those still to come can be summed.
    span = len(changes) // 2
    factor = (changes[-1] / changes[-1 - span]) ** (1 / span)
    return lasts[:, 0] if changes[-1] < (1 - factor) * _NEAR_ENOUGH * lasts[reached].max() else None
