"""Extinction risk through time, and the fewest founders that keep it low enough."""

import math
from collections.abc import Callable, Iterable
from typing import NamedTuple

import numpy as np
from scipy import special
from scipy.optimize import isotonic_regression

from ...estimates import CONFIDENCE, Estimate

Trial = Callable[[int, range], Iterable[bool]]  # whether each of these replicates persists, with n founders
RESOLUTION = 1.1  # closer numbers of founders are not told apart
INTERIM_REPLICATES, INTERIM_LEVEL = 30, 0.9999  # the interim analysis that gives up a hopeless number
PLATEAU_DOUBLINGS = 3  # without gain, after which more founders are taken not to help


def exact_interval(
    successes: np.ndarray | float, trials: np.ndarray | float, level: float = CONFIDENCE
) -> tuple[np.ndarray, np.ndarray]:
    """Clopper and Pearson's interval, which covers at least `level`, also near 0 and 1."""
    tail, failures = (1 - level) / 2, np.subtract(trials, successes)
    low = np.where(np.greater(successes, 1e-9), special.betaincinv(successes, failures + 1, tail), 0.0)
    high = np.where(failures > 1e-9, special.betaincinv(np.add(successes, 1), failures, 1 - tail), 1.0)
    return low, high


class RiskCurve:
    """The Kaplan-Meier estimate. `ends` is each run's step of loss or, where not `lost`, its last step."""

    def __init__(self, ends: np.ndarray, lost: np.ndarray, steps: int) -> None:
        self._losses = np.bincount(ends[lost], minlength=steps + 1)
        self._at_risk = np.bincount(ends, minlength=steps + 1)[::-1].cumsum()[::-1]
        left = self._at_risk - self._losses
        self._surviving = np.cumprod(1 - self._losses / np.maximum(self._at_risk, 1))
        # Peto's effective sample size, which is the number of runs until one is cut short.
        effective = np.divide(
            left, self._surviving, out=np.full(steps + 1, np.inf), where=self._surviving > 0
        )
        effective = np.minimum.accumulate(np.minimum(effective, len(ends)))
        self.probability = np.round(1 - self._surviving, 12)
        low, self.high = exact_interval(self.probability * effective, effective)
        self.low = np.maximum.accumulate(low)  # what was lost stays lost, however few runs are left

    def at_end(self) -> Estimate[float]:
        return Estimate(float(self.probability[-1]), float(self.low[-1]), float(self.high[-1]))

    def median(self, start: int) -> Estimate[float | None]:
        """Steps from `start` until half are lost."""

        def crossing(curve: np.ndarray) -> float | None:
            return max(0.0, float(np.argmax(curve >= 0.5) - start)) if (curve >= 0.5).any() else None

        return Estimate(crossing(self.probability), crossing(self.high), crossing(self.low))

    def restricted_mean(self, start: int) -> Estimate[float]:
        """The mean number of steps lived between `start` and the end, which needs no guess beyond the end."""
        surviving, span = self._surviving[start:-1], len(self._surviving) - 1 - start
        area_after = surviving[::-1].cumsum()[::-1]
        losses, at_risk = self._losses[start:-1], self._at_risk[start:-1]
        variance = area_after**2 @ (losses / np.maximum(at_risk * (at_risk - losses), 1))
        mean, margin = float(surviving.sum()), 1.96 * float(np.sqrt(variance))
        if not variance:  # runs that are all alike do not prove that every run would be
            least, most = (float((1 - risk[start:-1]).sum()) for risk in (self.high, self.low))
            return Estimate(mean, least, most)
        return Estimate(mean, max(mean - margin, 0.0), min(mean + margin, float(span)))


class Tried(NamedTuple):
    replicates: int
    persisted: int

    @property
    def share(self) -> float:
        return self.persisted / self.replicates

    def interval(self, level: float = CONFIDENCE) -> tuple[float, float]:
        low, high = exact_interval(self.persisted, self.replicates, level)
        return float(low), float(high)


def fewest_replicates(persistence: float) -> int:
    """With fewer, the interval would reach below `persistence` even if all persisted."""
    return math.ceil(math.log((1 - CONFIDENCE) / 2) / math.log(persistence))


class Search:
    """For the minimum viable population: double and halve the founders until it is bracketed, then bisect.

    `crowding` says that more founders need not help, so that the search may stop once they no longer do.
    """

    def __init__(self, trial: Trial, persistence: float, replicates: int) -> None:
        self.trial, self.persistence, self.replicates = trial, persistence, replicates
        self.tried: dict[int, Tried] = {}

    def run(self, start: int, most: int, *, crowding: bool) -> Estimate[int | None]:
        """`low` is one more than a number that is surely too few, and `high` is surely enough."""
        founders = start
        while not self._too_few(founders) and founders > 1:
            founders //= 2
        founders = start
        while (
            not self._any(self._enough) and 2 * founders <= most and not (crowding and self._on_a_plateau())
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
            first = min(INTERIM_REPLICATES, self.replicates)
            found = Tried(first, sum(self.trial(founders, range(first))))
            if found.interval(INTERIM_LEVEL)[1] >= self.persistence:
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
        shares, weights = [one.share for one in trials], [one.replicates for one in trials]
        curve = isotonic_regression(shares, weights=weights).x
        return bool(curve[numbers.index(founders)] >= self.persistence - 1e-12)

    def _any(self, holds: Callable[[int], bool]) -> int | None:
        return next((number for number in sorted(self.tried) if holds(number)), None)

    def _between(self, is_above: Callable[[int], bool]) -> int | None:
        above = self._any(is_above)
        below = max((number for number in self.tried if above and number < above), default=None)
        if above is None or below is None or above - below == 1 or above <= RESOLUTION * below:
            return None
        return int(np.clip(round(math.sqrt(below * above)), below + 1, above - 1))

    def _on_a_plateau(self) -> bool:
        latest = [self.tried[number] for number in sorted(self.tried)[-PLATEAU_DOUBLINGS - 1 :]]
        return len(latest) > PLATEAU_DOUBLINGS and latest[-1].share <= latest[0].interval()[1]

    def _estimate(self) -> Estimate[int | None]:
        value, high = self._any(self._reaches), self._any(self._enough)
        too_few = [number for number in self.tried if self._too_few(number) and (not value or number < value)]
        return Estimate(value, max(too_few, default=0) + 1, high)
