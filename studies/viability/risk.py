"""The chance of a loss through time, from runs of which some end before it happens."""

import numpy as np
from scipy import special

from ...estimates import Estimate


def exact_interval(
    successes: np.ndarray | float, trials: np.ndarray | float, level: float = 0.95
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

    def at_end(self) -> Estimate:
        return Estimate(float(self.probability[-1]), float(self.low[-1]), float(self.high[-1]))

    def median(self, start: int) -> Estimate:
        """Steps from `start` until half are lost."""

        def crossing(curve: np.ndarray) -> float | None:
            return max(0.0, float(np.argmax(curve >= 0.5) - start)) if (curve >= 0.5).any() else None

        return Estimate(crossing(self.probability), crossing(self.high), crossing(self.low))

    def restricted_mean(self, start: int) -> Estimate:
        """The mean number of steps lived between `start` and the end, which needs no guess beyond the end."""
        surviving, span = self._surviving[start:-1], len(self._surviving) - 1 - start
        area_after = surviving[::-1].cumsum()[::-1]
        losses, at_risk = self._losses[start:-1], self._at_risk[start:-1]
        variance = area_after**2 @ (losses / np.maximum(at_risk * (at_risk - losses), 1))
        mean, margin = float(surviving.sum()), 1.96 * float(np.sqrt(variance))
        if not variance:  # runs that are all alike do not prove that every run would be
            return Estimate(
                mean, float((1 - self.high[start:-1]).sum()), float((1 - self.low[start:-1]).sum())
            )
        return Estimate(mean, max(mean - margin, 0.0), min(mean + margin, float(span)))
