"""Quick draws for many animals. Each equals its distribution's own `draw`, and leaves hard cases to that."""

import math
from collections.abc import Callable
from typing import Any

import numpy as np
from scipy.special import ndtr

from .distributions import (
    Distribution,
    Fixed,
    Gamma,
    LogNormal,
    Normal,
    Number,
    TruncatedNormal,
    Uniform,
    per_animal,
)
from .gamma_quantiles import gamma_quantiles
from .quantiles import RARE, draw_normals, normal_quantiles

NAMED = frozenset({Normal, Fixed, TruncatedNormal, LogNormal, Gamma, Uniform})  # not their subclasses


def draw_some(
    distribution: Any,
    animals: int,
    places: np.ndarray,
    u: np.ndarray,
    bounds: tuple[float, float],
    out: np.ndarray,
) -> None:
    """Fill `out` with draws for those at `places` among the `animals`. The distribution is in `NAMED`."""
    low, high = bounds
    if type(distribution) is Normal:
        mean, sd = per_animal(distribution.mean, animals), per_animal(distribution.sd, animals)
        draw_normals(u, mean, sd, low, high, places, out)
        return
    theirs = _at(places, distribution)
    quick, fewest = _QUICK.get(type(distribution), (None, 0))
    if quick is None or u.size < fewest:
        out[:] = theirs.draw(u, low, high)
        return
    with np.errstate(all="ignore"):
        out[:] = quick(theirs, u, low, high)
    if (hard := (~((out >= low) & (out <= high))).nonzero()[0]).size:
        out[hard] = _at(hard, theirs).draw(u[hard], low, high)


def _at(places: np.ndarray, distribution: Distribution) -> Distribution:
    fields = [getattr(distribution, name) for name in distribution.limits]
    return distribution.with_fields(
        [field.take(places) if type(field) is np.ndarray and field.size > 1 else field for field in fields]
    )


def _between(u: np.ndarray, below: Number, above: Number) -> np.ndarray:
    """Uniform numbers squeezed between two probabilities; NaN in the far tails, where digits are lost."""
    squeezed = below + u * (above - below)
    squeezed[(squeezed < RARE) | (squeezed > 1 - RARE) | (above <= below)] = np.nan
    return squeezed


def _normal(u: np.ndarray, mean: Number, sd: Number, low: Number, high: Number) -> np.ndarray:
    below = 0.0 if np.all(low == -math.inf) else ndtr((low - mean) / sd)
    above = 1.0 if np.all(high == math.inf) else ndtr((high - mean) / sd)
    return mean + sd * normal_quantiles(_between(u, below, above))


def _truncated_normal(normal: TruncatedNormal, u: np.ndarray, low: float, high: float) -> np.ndarray:
    low, high = np.maximum(normal.low, low), np.minimum(normal.high, high)
    return np.minimum(np.maximum(_normal(u, normal.mean, normal.sd, low, high), normal.low), normal.high)


def _lognormal(lognormal: LogNormal, u: np.ndarray, low: float, high: float) -> np.ndarray:
    if low <= 0.0 and high == math.inf:
        return np.exp(lognormal.meanlog + lognormal.sdlog * normal_quantiles(u))
    return np.exp(_normal(u, lognormal.meanlog, lognormal.sdlog, np.log(max(low, 0.0)), np.log(high)))


def _gamma(gamma: Gamma, u: np.ndarray, low: float, high: float) -> np.ndarray:
    if low > 0.0 or high < math.inf:
        u = _between(u, gamma.cdf(low) if low > 0.0 else 0.0, gamma.cdf(high))
    return gamma.scale * gamma_quantiles(per_animal(gamma.shape, u.size), u)


# Each with the fewest animals for which it is the quicker way.
_QUICK: dict[type, tuple[Callable[..., np.ndarray], int]] = {
    TruncatedNormal: (_truncated_normal, 1),
    LogNormal: (_lognormal, 500),
    Gamma: (_gamma, 100),
}
