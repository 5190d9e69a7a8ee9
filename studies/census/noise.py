"""Whether counts have noise that the models can measure.

As a fit becomes exact its likelihood grows without bound, so intervals shrink to nothing and AICc weights,
the odds of a start and residual tests are decided by rounding.
"""

import numpy as np

_ROUNDINGS = 2  # a variance within this many times that of rounding may be rounding alone
_LEAST_NOISE = 0.01  # as a share of the typical yearly change


def rounding_step(counts: np.ndarray) -> float:
    """The largest power of ten of which every count is a multiple, or 0."""
    for step in 10.0 ** np.arange(9, -7, -1):
        if np.allclose(np.round(counts / step) * step, counts, rtol=1e-12, atol=0):
            return float(step)
    return 0.0


def why_no_interval(logs: np.ndarray, variance: float) -> str | None:
    """The reason, if there is one. `variance` is the least that any model leaves unexplained."""
    seen = np.flatnonzero(np.isfinite(logs))
    counts, changes = np.exp(logs[seen]), np.diff(logs[seen]) / np.diff(seen)
    if np.mean(changes == 0) > 0.5:
        return "most counts repeat the one before"
    if variance < _LEAST_NOISE**2 * np.mean(changes**2):
        return "a model fits the counts exactly, or nearly so"
    # Rounding is uniform over a step, and the logarithm divides it by the count.
    if variance < _ROUNDINGS * (rounding_step(counts) / np.median(counts)) ** 2 / 12:
        return "a model fits the counts to within their rounding"
    return None
