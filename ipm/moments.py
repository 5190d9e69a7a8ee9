"""The quadrature "adaptive": each transition keeps its mass, mean and variance on the grid.

A density sampled at the nodes does that only if the cells are narrower than its noise. Otherwise a small step
of growth is rounded away, and nobody grows.
"""

import math
from typing import NamedTuple

import numpy as np
from scipy.special import ndtr

from ..ecology.distributions import Distribution, Fixed, LogNormal, Normal, TruncatedNormal, per_animal
from ..ecology.evaluation.simd import compiled
from ..ecology.limits import check_memory
from ..ecology.tabulated import Tabulated
from .quadrature import Axis

_REACH = 7.6  # standard deviations; 1e-14 of a normal lies beyond
# The trapezoid rule over normal scores integrates any smooth quantile function almost exactly.
_SCORES = np.linspace(-_REACH, _REACH, 33)
_SCORE_WEIGHTS = np.exp(-(_SCORES**2) / 2) / np.exp(-(_SCORES**2) / 2).sum()
SMOOTH_ENOUGH = 1e-3  # a sampled density whose sum is further off has a jump or a pole
_THREE_NODES_UP_TO = 0.3  # variance, in squared cell widths
_MATCHED, _MOST_TILTS = 1e-12, 60


class Moments(NamedTuple):
    """Of each source's distribution, truncated to a range. Hardly any is outside `least` to `most`."""

    mean: np.ndarray
    variance: np.ndarray
    least: np.ndarray
    most: np.ndarray


def beyond(distribution: Distribution, sources: int, low: float, high: float) -> np.ndarray:
    """Each source's probability of going below the range, and above it."""
    with np.errstate(all="ignore"):
        tails = distribution.cdf(np.nextafter(low, -np.inf)), 1 - distribution.cdf(high)
    return np.array([per_animal(tail, sources) for tail in tails])


def moments_within(distribution: Distribution, sources: int, low: float, high: float) -> Moments:
    if isinstance(distribution, Fixed):
        value = np.clip(per_animal(distribution.value, sources), low, high)
        return Moments(value, np.zeros(sources), value, value)
    if isinstance(distribution, Tabulated):  # it may have several peaks, which a few quantiles would miss
        return Moments(*(np.full(sources, one) for one in distribution.moments(low, high)))
    u = ndtr(_SCORES)[:, None]
    with np.errstate(all="ignore"):
        if not isinstance(distribution, Normal):
            found = distribution.draw(u, low, high)
            quantiles = np.where(np.isnan(found), low + (high - low) * u, found)
            return _of_quantiles(np.broadcast_to(quantiles, (u.size, sources)))
        mean, sd = per_animal(distribution.mean, sources), per_animal(distribution.sd, sources)
        least, most = mean - _REACH * sd, mean + _REACH * sd
        table = np.array([mean, sd**2, least, most])
        if (cut := (least < low) | (most > high)).any():
            quantiles = TruncatedNormal(mean[cut], sd[cut], low, high).quantile(u)
            table[:, cut] = _of_quantiles(np.where(np.isnan(quantiles), mean[cut].clip(low, high), quantiles))
    return Moments(*table)


def _of_quantiles(quantiles: np.ndarray) -> Moments:
    mean = _SCORE_WEIGHTS @ quantiles
    return Moments(mean, _SCORE_WEIGHTS @ (quantiles - mean) ** 2, quantiles[0], quantiles[-1])


def matched_bands(distribution: Distribution, sources: int, axis: Axis) -> tuple[np.ndarray, np.ndarray]:
    """Each source's first cell, and a row of probabilities from that cell on. Rows sum to 1."""
    low, high, cells = axis.edges[0], axis.edges[-1], len(axis.nodes)
    wanted = moments_within(distribution, sources, low, high)
    first = np.maximum(np.searchsorted(axis.nodes, wanted.least) - 2, 0)
    length = np.minimum(np.searchsorted(axis.nodes, wanted.most) + 2, cells) - first
    check_memory(64.0 * sources * length.max(), "Use fewer cells.")
    band = np.minimum(first + np.arange(length.max())[:, None], cells - 1)
    probabilities = np.zeros(band.shape)
    if not isinstance(distribution, Fixed):
        with np.errstate(all="ignore"):
            probabilities = distribution.pdf(axis.nodes[band]) * axis.weights[band]
            probabilities[np.arange(len(band))[:, None] >= length] = 0.0
            if not isinstance(distribution, Normal | LogNormal):
                inside = 1 - beyond(distribution, sources, low, high).sum(axis=0)
                smooth = np.abs(probabilities.sum(axis=0) - inside) <= SMOOTH_ENOUGH * inside
                if not smooth.all():
                    edges = axis.edges[first + np.minimum(np.arange(len(band) + 1)[:, None], length)]
                    integrated = np.maximum(np.diff(distribution.cdf(edges), axis=0), 0.0)
                    probabilities = np.where(smooth, probabilities, integrated)
    rows = np.ascontiguousarray(probabilities.T)
    _match(rows, first, length, axis.nodes, *map(np.ascontiguousarray, (wanted.mean, wanted.variance)))
    return first, rows


@compiled
def _match(
    rows: np.ndarray,
    first: np.ndarray,
    length: np.ndarray,
    all_nodes: np.ndarray,
    means: np.ndarray,
    variances: np.ndarray,
) -> None:
    """Adjust each row to its mean and variance.

    Sharing between the two nodes around the mean gives the least variance that a grid can, so noise finer
    than that is overstated. A little more takes three nodes. Anything wider keeps its shape, and is tilted.
    """
    factors = np.empty(rows.shape[1])
    for source in range(first.size):
        count, mean, variance = length[source], means[source], variances[source]
        probabilities, nodes = rows[source, :count], all_nodes[first[source] : first[source] + count]
        below = 0
        while below < count - 2 and nodes[below + 1] <= mean:
            below += 1
        gap = nodes[below + 1] - nodes[below]
        upper_share = min(max((mean - nodes[below]) / gap, 0.0), 1.0)
        spare = variance > upper_share * (1 - upper_share) * gap * gap and nodes[0] < mean < nodes[-1]
        wide = spare and variance > _THREE_NODES_UP_TO * gap * gap
        if wide and _tilt(probabilities, nodes, mean, variance, factors):
            continue
        probabilities[:] = 0.0
        nearest = below + int(upper_share > 0.5)
        if spare and 0 < nearest < count - 1:
            left, centre, right = nodes[nearest - 1], nodes[nearest], nodes[nearest + 1]
            down = (variance + (mean - centre) * (mean - right)) / ((left - centre) * (left - right))
            up = (variance + (mean - centre) * (mean - left)) / ((right - centre) * (right - left))
            if down >= 0.0 and up >= 0.0 and down + up <= 1.0:
                probabilities[nearest - 1], probabilities[nearest + 1] = down, up
                probabilities[nearest] = 1.0 - down - up
                continue
        probabilities[below], probabilities[below + 1] = 1.0 - upper_share, upper_share


@compiled
def _tilt(
    probabilities: np.ndarray, nodes: np.ndarray, mean: float, variance: float, factors: np.ndarray
) -> bool:
    """Multiply by exp(a z + b z²), the least change that gives these moments; a and b by Newton's method."""
    per_sd, total = 1.0 / math.sqrt(variance), 0.0
    for k in range(probabilities.size):
        total += probabilities[k]
    if not 0.0 < total < math.inf:
        return False
    for _ in range(_MOST_TILTS):
        m1 = m2 = m3 = m4 = 0.0
        for k in range(probabilities.size):
            probabilities[k] /= total
            z = (nodes[k] - mean) * per_sd
            term = probabilities[k] * z
            m1, m2, m3, m4 = m1 + term, m2 + term * z, m3 + term * z * z, m4 + term * z * z * z
        # Rounding in the nodes themselves sets a limit, where the noise is tiny beside the trait.
        if abs(m1) + abs(m2 - 1.0) < _MATCHED + 1e-15 * abs(mean) * per_sd:
            return True
        c11, c12, c22 = m2 - m1 * m1, m3 - m1 * m2, m4 - m2 * m2
        determinant = c11 * c22 - c12 * c12
        if not determinant > 0.0:
            return False
        a = (c12 * (m2 - 1.0) - c22 * m1) / determinant
        b = (c12 * m1 - c11 * (m2 - 1.0)) / determinant
        for _ in range(_MOST_TILTS):  # the total is least at the solution, so a step must not raise it
            total = 0.0
            for k in range(probabilities.size):
                z = (nodes[k] - mean) * per_sd
                factors[k] = math.exp(min(a * z + b * (z * z - 1.0), 700.0))
                total += probabilities[k] * factors[k]
            if total <= 1.0 + 1e-13:
                break
            a, b = a / 2, b / 2
        for k in range(probabilities.size):
            probabilities[k] *= factors[k]
    return False
