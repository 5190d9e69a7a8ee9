"""Turn uniform numbers into normal and count draws. Both agent engines draw through these."""

import math

import numpy as np

from .evaluation.simd import common_normal_quantile, compiled, inlined, normal_quantile

RARE = 1e-7  # quick draws leave tails of this probability to SciPy


@inlined
def upper_tail(z: float) -> float:
    return 0.5 * math.erfc(z / math.sqrt(2.0))


@compiled
def _truncated_quantile(u: float, low: float, high: float) -> float:
    """Quantile of the standard normal on [low, high], however far out that lies."""
    sign = 1.0
    if low + high < 0.0:
        sign, u, low, high = -1.0, 1.0 - u, -high, -low
    if low < 35.0:
        above = upper_tail(low)
        return -sign * normal_quantile(above - u * (above - upper_tail(high)))
    # Here the tail area underflows, and the tail is Rayleigh's to within 1 / low².
    inside = -math.expm1(0.5 * (low - high) * (low + high))
    return sign * math.sqrt(low * low - 2.0 * math.log1p(-u * inside))


@compiled
def draw_normal(u: float, mean: float, sd: float, low: float, high: float) -> float:
    """An exact truncated normal draw that pays for the truncation only when it lands outside.

    Given that it did, `u` is uniform on that tail, and can be stretched into a fresh number.
    """
    value = mean + sd * normal_quantile(u)
    if low <= value <= high:
        return value
    below, above = (low - mean) / sd, (high - mean) / sd
    fresh = u / upper_tail(-below) if value < low else 1.0 - (1.0 - u) / upper_tail(above)
    fresh = min(max(fresh, 1e-16), 1.0 - 1e-16)
    return min(max(mean + sd * _truncated_quantile(fresh, below, above), low), high)


@compiled
def draw_normals(u: np.ndarray, mean: np.ndarray, sd: np.ndarray, low: float, high: float) -> np.ndarray:
    values = np.empty(u.size)
    for i in range(u.size):
        values[i] = mean[i] + sd[i] * common_normal_quantile(u[i])
    for i in range(u.size):
        if not low <= values[i] <= high:
            values[i] = draw_normal(u[i], mean[i], sd[i], low, high)
    return values


@compiled
def draw_count(u: float, mean: float, size: float) -> int:
    """Negative binomial quantile; Poisson when `size` is infinite."""
    if mean <= 0.0:
        return 0
    if mean > 1e12:
        return 10**12  # far past any limit on agents, which the engine then reports
    count = max(0.0, math.floor(mean - 10.0 * math.sqrt(mean + mean * mean / size)))
    if math.isinf(size):
        log_probability = count * math.log(mean) - mean
    else:
        log_probability = math.lgamma(count + size) - math.lgamma(size) - size * math.log1p(mean / size)
        log_probability += count * math.log(mean / (mean + size))
    probability = math.exp(log_probability - math.lgamma(count + 1.0))
    cumulative = probability
    while cumulative < u and (count < mean or probability > 1e-18):
        probability *= mean / (count + 1.0) * (1.0 + count / size) / (1.0 + mean / size)
        count += 1.0
        cumulative += probability
    return int(count)


@compiled
def draw_counts(u: np.ndarray, mean: np.ndarray, size: np.ndarray) -> np.ndarray:
    counts = np.empty(u.size, np.int64)
    for i in range(u.size):
        counts[i] = draw_count(u[i], mean[i], size[i])
    return counts


@compiled
def all_within(values: np.ndarray, low: float, high: float) -> bool:
    outside = 0
    for i in range(values.size):
        outside += not ((values[i] >= low) & (values[i] <= high))
    return outside == 0
