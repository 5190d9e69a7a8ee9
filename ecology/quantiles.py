"""Turn uniform numbers into normal and count draws. Both agent engines draw through these.

The compiled loops fill arrays that they are given, since one that makes its own is slower to compile.
"""

import math
from functools import cache

import numpy as np
from numpy.polynomial.chebyshev import chebpts1
from scipy.special import ndtri

from .evaluation.simd import choose, compiled, exp, inlined

RARE = 1e-7  # quick draws leave tails of this probability to SciPy
_SMALL = 10  # young in a litter

# The normal quantile is a polynomial in each of many short pieces, good to 15 digits. A piece is the tail
# probabilities that share their exponent and their first six bits, so those bits say which it is.
_TERMS = 6
_OTHER_BITS = 52 - 6
_LEAST_TAIL = 2.0**-54
_BEFORE_FIRST = (int(np.float64(_LEAST_TAIL).view(np.int64)) >> _OTHER_BITS) - 1
_LAST = int(np.float64(0.5).view(np.int64)) >> _OTHER_BITS
_BITS_OF_ONE = int(np.float64(1.0).view(np.int64))


@cache
def normal_pieces() -> np.ndarray:
    """Coefficients by piece, side and power, in one row. The first piece, for thinner tails, is NaN."""
    edges = (np.arange(_BEFORE_FIRST, _LAST + 2, dtype=np.int64) << _OTHER_BITS).view(np.float64)
    points = (chebpts1(_TERMS) + 1) / 2
    scores = ndtri(edges[:-1] + np.diff(edges) * points[:, None])
    lower = np.linalg.solve(np.vander(points, increasing=True), scores - scores[0]).T
    lower[:, 0] += scores[0]
    lower[0] = math.nan
    lower *= 2.0 ** ((52 - _OTHER_BITS) * np.arange(_TERMS))
    return np.stack([lower, -lower], axis=1).ravel()


@inlined
def piece_of(u: float) -> tuple[np.int64, np.float64]:
    """Where its coefficients start, and how far into the piece it lies."""
    tail = choose(u > 0.5, 1.0 - u, u)
    bits = np.float64(choose(tail >= _LEAST_TAIL, tail, _LEAST_TAIL * (1 - 2.0**-10))).view(np.int64)
    piece = np.int64(np.uint64(bits) >> np.uint64(_OTHER_BITS)) - _BEFORE_FIRST
    within = np.int64(bits & (2**_OTHER_BITS - 1) | _BITS_OF_ONE).view(np.float64) - 1.0
    return (2 * piece + (u > 0.5)) * _TERMS, within


@inlined
def score_in_piece(pieces: np.ndarray, start: np.uint64, within: float) -> float:
    score = pieces[start + np.uint64(_TERMS - 1)]
    for k in range(1, _TERMS):
        score = score * within + pieces[start + np.uint64(_TERMS - 1 - k)]
    return score


@inlined
def upper_tail(z: float) -> float:
    return 0.5 * math.erfc(z / math.sqrt(2.0))


@inlined
def _normal_quantile(pieces: np.ndarray, u: float) -> float:
    """Also beyond the pieces, by Newton's method. Past 1e-300 it stays at its value there."""
    start, within = piece_of(u)
    score = score_in_piece(pieces, np.uint64(start), within)
    if score == score or u != u:
        return score
    tail = choose(u > 0.5, 1.0 - u, u)
    log_tail = math.log(choose(tail < 1e-300, 1e-300, tail))
    depth = math.sqrt(-2.0 * log_tail)
    for _ in range(5):
        beyond = upper_tail(depth)
        depth += (math.log(beyond) - log_tail) * beyond * math.sqrt(math.tau) * math.exp(0.5 * depth * depth)
    return math.copysign(depth, u - 0.5)


@compiled
def draw_with_care(pieces: np.ndarray, u: float, mean: float, sd: float, low: float, high: float) -> float:
    """An exact truncated normal draw, however far out the range lies.

    If the plain draw lands outside, `u` is uniform on that tail, and can be stretched into a fresh number.
    """
    value = mean + sd * _normal_quantile(pieces, u)
    if not (value < low or value > high):
        return value
    start, end, sign = (low - mean) / sd, (high - mean) / sd, 1.0
    u = u / upper_tail(-start) if value < low else 1.0 - (1.0 - u) / upper_tail(end)
    u = 1e-16 if u < 1e-16 else 1.0 - 1e-16 if u > 1.0 - 1e-16 else u
    if start + end < 0.0:
        sign, u, start, end = -1.0, 1.0 - u, -end, -start
    if start < 35.0:
        above = upper_tail(start)
        score = -_normal_quantile(pieces, above - u * (above - upper_tail(end)))
    else:  # the tail area underflows, and the tail is Rayleigh's to within 1 / start²
        inside = -math.expm1(0.5 * (start - end) * (start + end))
        score = math.sqrt(start * start - 2.0 * math.log1p(-u * inside))
    value = mean + sd * sign * score
    return low if value < low else high if value > high else value


@compiled
def _fill_normals(
    pieces: np.ndarray,
    u: np.ndarray,
    mean: np.ndarray,
    sd: np.ndarray,
    low: float,
    high: float,
    values: np.ndarray,
) -> None:
    for i in range(u.size):
        start, within = piece_of(u[i])
        values[i] = mean[i] + sd[i] * score_in_piece(pieces, np.uint64(start), within)
    for i in range(u.size):
        if not low <= values[i] <= high:
            values[i] = draw_with_care(pieces, u[i], mean[i], sd[i], low, high)


def draw_normals(u: np.ndarray, mean: np.ndarray, sd: np.ndarray, low: float, high: float) -> np.ndarray:
    """Exact truncated normal draws, which pay for the truncation only when they land outside."""
    values = np.empty(u.size)
    _fill_normals(normal_pieces(), u, mean, sd, low, high, values)
    return values


def normal_quantiles(u: np.ndarray) -> np.ndarray:
    """Of the standard normal."""
    return draw_normals(u, np.zeros(u.size), np.ones(u.size), -math.inf, math.inf)


@compiled
def draw_count(u: float, mean: float, size: float) -> int:
    """Negative binomial quantile; Poisson when `size` is infinite."""
    if mean > 1e12:
        return 10**12  # far past any limit on agents, which the engine then reports
    count = np.floor(mean - 10.0 * math.sqrt(mean + mean * mean / size)) if mean > 100.0 else 0.0
    log_probability = -mean if math.isinf(size) else -size * math.log1p(mean / size)
    if count > 0.0:
        log_probability -= math.lgamma(count + 1.0)
        if math.isinf(size):
            log_probability += count * math.log(mean)
        else:
            log_probability += math.lgamma(count + size) - math.lgamma(size)
            log_probability += count * math.log(mean / (mean + size))
    else:
        count = 0.0
    cumulative = probability = math.exp(log_probability)
    while cumulative < u and (count < mean or probability > 1e-18):
        probability *= mean / (count + 1.0) * (1.0 + count / size) / (1.0 + mean / size)
        count += 1.0
        cumulative += probability
    return int(count)


@compiled
def _fill_counts(u: np.ndarray, mean: np.ndarray, size: np.ndarray, counts: np.ndarray) -> None:
    for i in range(u.size):
        counts[i] = draw_count(u[i], mean[i], size[i])


def draw_counts(u: np.ndarray, mean: np.ndarray, size: np.ndarray) -> np.ndarray:
    counts = np.empty(u.size, np.int64)
    _fill_counts(u, mean, size, counts)
    return counts


@compiled
def _fill_small_poissons(u: np.ndarray, mean: np.ndarray, counts: np.ndarray) -> int:
    """Counts up to `_SMALL`, without a branch, so the loop vectorises. Return how many got that far."""
    large = 0
    for i in range(u.size):
        cumulative = probability = exp(-mean[i])
        count = 0
        for k in range(_SMALL):
            count += cumulative < u[i]
            probability *= mean[i] * (1.0 / (k + 1))
            cumulative += probability
        counts[i] = count
        large += count == _SMALL
    return large


def draw_poissons(u: np.ndarray, mean: np.ndarray) -> np.ndarray:
    counts = np.empty(u.size, np.int64)
    if _fill_small_poissons(u, mean, counts):
        large = (counts == _SMALL).nonzero()[0]
        counts[large] = draw_counts(u[large], mean[large], np.full(large.size, math.inf))
    return counts


@compiled
def count_outside(values: np.ndarray, low: float, high: float) -> int:
    """NaN is outside."""
    outside = 0
    for i in range(values.size):
        outside += not ((values[i] >= low) & (values[i] <= high))
    return outside
