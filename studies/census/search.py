"""Maxima and profiles of the likelihood, and the intervals that profiles give."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy.ndimage import maximum_filter
from scipy.special import ndtr, stdtr

from ...estimates import CONFIDENCE
from .likelihood import (
    DELAYED,
    DIRECT,
    FREE,
    FREE_RESTRICTED,
    NO_AXIS,
    SHARE,
    STATIONARY,
    STATIONARY_RESTRICTED,
    coefficients,
    concentrated,
    on_grid,
    pattern_search,
)

ALPHA = 0.05  # of the tests of a wave and of the residuals
_STARTS = 12
_NO_PROCESS_NOISE = 0.999  # an observation share above this
_LASTING = 0.8  # the share of a swing that is left after a year

Interval = tuple[float, float]


@dataclass(frozen=True, eq=False)
class Confidence:
    """A confidence distribution: the one-sided confidence that the parameter lies below each value."""

    values: np.ndarray
    below: np.ndarray

    def interval(self, centre: float) -> Interval:
        """The central interval, stretched if need be to reach the estimate `centre`."""
        low, high = np.interp([(1 - CONFIDENCE) / 2, (1 + CONFIDENCE) / 2], self.below, self.values)
        return min(round(float(low), 4) + 0.0, centre), max(round(float(high), 4) + 0.0, centre)


def mix(parts: Sequence[Confidence], weights: Sequence[float]) -> Confidence:
    """Model-averaged tail areas."""
    knots = np.unique(np.concatenate([part.values for part in parts]))
    values = np.sort(np.concatenate([knots - 1e-9, knots + 1e-9]))  # both sides of a jump
    below = [np.interp(values, part.values, part.below, left=0, right=1) for part in parts]
    return Confidence(values, np.average(below, axis=0, weights=weights))


def _maxima(
    logs: np.ndarray, order: int, kind: int, starts: Sequence[np.ndarray]
) -> list[tuple[float, np.ndarray]]:
    """Distinct local maxima as (log-likelihood, point), best first, from `starts` and a grid's peaks."""
    points, values = on_grid(logs, order, kind, _axes(order, 41, 17, 13))
    peaks = values >= maximum_filter(values, size=3, mode="nearest")
    if kind == STATIONARY:
        peaks[1:, :, -1] = False  # with no process noise the whole face is one model
    best = points[peaks][np.argsort(-values[peaks])[:_STARTS]]
    maxima = [
        (pattern_search(logs, order, kind, point, NO_AXIS, 1e-7), point)
        for point in [*best, *map(np.copy, starts)]
    ]
    distinct: list[tuple[float, np.ndarray]] = []
    for value, point in sorted(maxima, key=lambda pair: -pair[0]):
        if not distinct or distinct[-1][0] - value > 1e-4:
            distinct.append((value, point))
    return distinct


def maximum_likelihood(
    logs: np.ndarray, order: int, kind: int, starts: Sequence[np.ndarray] = ()
) -> tuple[np.ndarray, list[float]]:
    """The point to report, and the log-likelihoods of the other maxima.

    With no process noise and roots on the unit circle, a model is a fixed wave, and some wave fits any
    short series by chance. Such a peak must win by more than trying every frequency would at the 5% level.
    """
    found = _maxima(logs, order, kind, starts)
    penalty = np.log(np.isfinite(logs).sum() / ALPHA) if order else 0.0
    fallbacks = [(concentrated(logs, order, start, kind)[0] - 1e-4, start) for start in starts]
    value, point = max(found + fallbacks, key=lambda peak: peak[0] - penalty * _is_wave(peak[1], order, kind))
    return point, [other for other, _ in found if abs(other - value) > 1e-3]


def _is_wave(point: np.ndarray, order: int, kind: int) -> bool:
    direct, delayed, share = coefficients(point, order)
    if share <= _NO_PROCESS_NOISE or kind == STATIONARY:
        return share > _NO_PROCESS_NOISE
    # Away from equilibrium a population can move without noise: only swings that last are suspect.
    roots = np.roots([1, -direct, -delayed])
    return bool(((np.abs(roots) > _LASTING) & (np.abs(np.angle(roots)) > 0)).any())


def b_confidence(logs: np.ndarray, order: int, best: np.ndarray, kind: int) -> Confidence:
    """From the profile of the restricted likelihood, which removes most of the small-sample bias in b."""
    if order == 0:
        return Confidence(np.zeros(1), np.ones(1))
    restricted = FREE_RESTRICTED if kind == FREE else STATIONARY_RESTRICTED
    points, roots = _profile(logs, order, restricted, DIRECT, best, 21)
    below = _as_regression(roots, int(np.isfinite(logs).sum()), order) if kind == FREE else ndtr(roots)
    return Confidence(np.array([coefficients(point, order)[0] - 1 for point in points]), below)


def _as_regression(roots: np.ndarray, counts: int, order: int) -> np.ndarray:
    """Confidence for a free start, which regresses each count on those before it: Student's t.

    A random walk often looks like an approach to equilibrium, so b = 0 is judged by Dickey and Fuller's test.
    """
    from statsmodels.tsa.adfvalues import mackinnonp

    freedom = counts - 2 - order
    t = np.sign(roots) * np.sqrt(freedom * np.expm1((roots**2 / (counts - 2)).clip(max=100)))
    below = stdtr(freedom, t)
    return np.minimum(below, max(1 - mackinnonp(-t[-1]), 0.5)) if order == 1 else below


def share_confidence(logs: np.ndarray, order: int, best: np.ndarray, kind: int) -> Confidence:
    """For the share of the variance that is observation error."""
    points, roots = _profile(logs, order, kind, SHARE, best, 9)
    return Confidence(np.array([coefficients(point, order)[2] for point in points]), ndtr(roots))


def _axes(order: int, direct: int, delayed: int, share: int) -> list[np.ndarray]:
    axes = [np.linspace(0, 1, size) for size in (direct if order else 1, delayed if order > 1 else 1, share)]
    if order:
        axes[DIRECT] = (1 - np.cos(np.pi * np.linspace(0.02, 0.98, direct))) / 2  # finest near a unit root
    if order > 1:
        axes[DELAYED] = 0.02 + 0.96 * axes[DELAYED]
    return axes


def _profile(
    logs: np.ndarray, order: int, kind: int, axis: int, best: np.ndarray, size: int
) -> tuple[np.ndarray, np.ndarray]:
    """Points along one axis, each maximised over the others, and the signed root of each deviance."""
    found: dict[float, tuple[float, np.ndarray]] = {}

    def visit(positions: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        axes = _axes(order, 11, 7, 7)
        axes[axis] = positions
        points, values = (np.moveaxis(array, axis, 0) for array in on_grid(logs, order, kind, axes))
        for position, slab, slab_values in zip(positions, points, values, strict=True):
            starts = [slab.reshape(-1, 3)[slab_values.argmax()].copy(), best.copy()]
            starts[1][axis] = position
            maxima = [(pattern_search(logs, order, kind, start, axis, 1e-3), start) for start in starts]
            found[position] = max(maxima, key=lambda pair: pair[0])
        ordered = [found[position] for position in sorted(found)]
        return np.array([pair[0] for pair in ordered]), np.array([pair[1] for pair in ordered])

    profile, points = visit(np.append(np.linspace(0, 1, size), best[axis]))
    near = np.flatnonzero(profile > profile.max() - 5)
    low, high = points[max(near[0] - 1, 0), axis], points[min(near[-1] + 1, len(points) - 1), axis]
    profile, points = visit(np.linspace(low, high, size + 3)[1:-1])

    # The running minimum from each end bridges dips, so that an interval spans every mode that fits.
    deviance, top = 2 * (profile.max() - profile), int(profile.argmax())
    left = np.minimum.accumulate(deviance[:top])
    right = np.minimum.accumulate(deviance[top:][::-1])[::-1]
    return points, np.concatenate([-np.sqrt(left), np.sqrt(right)])
