"""The minimum viable population: the fewest founders with a given chance of persisting."""

import math
from collections.abc import Callable, Iterable
from typing import NamedTuple

import numpy as np
from scipy.optimize import isotonic_regression

from ...estimates import Estimate
from .risk import exact_interval

Trial = Callable[[int, range], Iterable[bool]]  # whether each of these replicates persists, with n founders
RESOLUTION = 1.1  # closer numbers of founders are not told apart
FIRST_LOOK = 30  # replicates after which a hopeless number is given up
LEVEL_DOUBLINGS = 3


class Tried(NamedTuple):
    replicates: int
    persisted: int

    @property
    def share(self) -> float:
        return self.persisted / self.replicates

    def interval(self, level: float = 0.95) -> tuple[float, float]:
        low, high = exact_interval(self.persisted, self.replicates, level)
        return float(low), float(high)


def fewest_replicates(persistence: float) -> int:
    """With fewer, even a clean sweep could not show that the chance is reached."""
    return math.ceil(math.log(0.025) / math.log(persistence))


class Search:
    """Double and halve until the answer is bracketed beyond doubt, then bisect.

    `crowding` says that more founders need not help, so that the search may stop once they no longer do.
    """

    def __init__(self, trial: Trial, persistence: float, replicates: int) -> None:
        self.trial, self.persistence, self.replicates = trial, persistence, replicates
        self.tried: dict[int, Tried] = {}

    def run(self, start: int, most: int, *, crowding: bool) -> Estimate:
        """`low` is one more than a number that is surely too few, and `high` is surely enough."""
        founders = start
        while not self._too_few(founders) and founders > 1:
            founders //= 2
        founders = start
        while (
            not self._any(self._enough) and 2 * founders <= most and not (crowding and self._has_levelled())
        ):
            founders *= 2
            self._try(founders)
        # Narrow the estimate, then each end of its interval.
        for is_above in (self._reaches, lambda number: not self._too_few(number), self._enough):
            while (middle := self._between(is_above)) is not None:
                self._try(middle)
        return self._estimate()

    def _try(self, founders: int) -> Tried:
        if founders not in self.tried:
            first = min(FIRST_LOOK, self.replicates)
            found = Tried(first, sum(self.trial(founders, range(first))))
            if found.interval(0.9999)[1] >= self.persistence:
                rest = sum(self.trial(founders, range(first, self.replicates)))
                found = Tried(self.replicates, found.persisted + rest)
            self.tried[founders] = found
        return self.tried[founders]

    def _too_few(self, founders: int) -> bool:
        return self._try(founders).interval()[1] < self.persistence

    def _enough(self, founders: int) -> bool:
        return self._try(founders).interval()[0] >= self.persistence

    def _reaches(self, founders: int) -> bool:
        """By the best rising curve through the trials, up to the first that is surely enough."""
        last = self._any(self._enough) or max(self.tried)
        numbers = sorted(number for number in self.tried if number <= last)
        if founders > last:
            return True
        trials = [self.tried[number] for number in numbers]
        curve = isotonic_regression(
            [one.share for one in trials], weights=[one.replicates for one in trials]
        ).x
        return bool(curve[numbers.index(founders)] >= self.persistence - 1e-12)

    def _any(self, holds: Callable[[int], bool]) -> int | None:
        return next((number for number in sorted(self.tried) if holds(number)), None)

    def _between(self, is_above: Callable[[int], bool]) -> int | None:
        above = self._any(is_above)
        below = max((number for number in self.tried if above and number < above), default=None)
        if above is None or below is None or above - below == 1 or above <= RESOLUTION * below:
            return None
        return int(np.clip(round(math.sqrt(below * above)), below + 1, above - 1))

    def _has_levelled(self) -> bool:
        latest = [self.tried[number] for number in sorted(self.tried)[-LEVEL_DOUBLINGS - 1 :]]
        return len(latest) > LEVEL_DOUBLINGS and latest[-1].share <= latest[0].interval()[1]

    def _estimate(self) -> Estimate:
        value, high = self._any(self._reaches), self._any(self._enough)
        too_few = [number for number in self.tried if self._too_few(number) and (not value or number < value)]
        return Estimate(value, max(too_few, default=0) + 1, high)
