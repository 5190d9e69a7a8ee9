"""Quick draws for many animals. Each equals its distribution's own `draw`, and leaves hard cases to that."""

import math
from collections.abc import Callable

import numpy as np
from scipy.special import ndtr

from .distributions import (
    Distribution,
    Fixed,
    Foreign,
    Gamma,
    LogNormal,
    Normal,
    Number,
    Shifted,
    TruncatedNormal,
    Uniform,
    per_animal,
)
from .gamma_quantiles import gamma_quantiles
from .quantiles import RARE, draw_normals, normal_quantiles

NAMED = frozenset({Normal, Fixed, TruncatedNormal, LogNormal, Gamma, Uniform})  # not their subclasses


def draw(distribution: Distribution, u: np.ndarray, low: Number, high: Number) -> np.ndarray:
    """A draw for each animal, from any distribution. Only a Gamma's bounds may differ between animals."""
    if type(distribution) is Foreign and (parts := distribution.as_gamma()):
        gamma, shift = parts
        return np.clip(shift + draw(gamma, u, low - shift, high - shift), low, high)
    if type(distribution) is Shifted and low == -math.inf and high == math.inf:
        return distribution.shift + draw(distribution.inner, u, low, high)
    quick, fewest = _QUICK.get(type(distribution), (None, 0))
    if quick is None or u.size < fewest:
        return distribution.draw(u, low, high)
    with np.errstate(all="ignore"):
        values = quick(distribution, u, low, high)
    if (hard := (~((values >= low) & (values <= high))).nonzero()[0]).size:
        values[hard] = of_some(distribution, hard).draw(u[hard], _at(low, hard), _at(high, hard))
    return values


def of_some(distribution: Distribution, places: np.ndarray) -> Distribution:
    """One of the `NAMED`, for only the animals at these places."""
    return distribution.with_fields(
        [_at(getattr(distribution, name), places) for name in distribution.limits]
    )


def _at(values: Number, places: np.ndarray) -> Number:
    return values.take(places) if type(values) is np.ndarray and values.size > 1 else values


def _between(u: np.ndarray, below: Number, above: Number) -> np.ndarray:
    """Uniform numbers squeezed between two probabilities; NaN in the far tails, where digits are lost."""
    squeezed = below + u * (above - below)
    squeezed[(squeezed < RARE) | (squeezed > 1 - RARE) | (above <= below)] = np.nan
    return squeezed


def _cut_normal(u: np.ndarray, mean: Number, sd: Number, low: Number, high: Number) -> np.ndarray:
    below = 0.0 if np.all(low == -math.inf) else ndtr((low - mean) / sd)
    above = 1.0 if np.all(high == math.inf) else ndtr((high - mean) / sd)
    return mean + sd * normal_quantiles(_between(u, below, above))


def _normal(normal: Normal, u: np.ndarray, low: float, high: float) -> np.ndarray:
    return draw_normals(u, per_animal(normal.mean, u.size), per_animal(normal.sd, u.size), low, high)


def _truncated_normal(normal: TruncatedNormal, u: np.ndarray, low: float, high: float) -> np.ndarray:
    low, high = np.maximum(normal.low, low), np.minimum(normal.high, high)
    return np.minimum(np.maximum(_cut_normal(u, normal.mean, normal.sd, low, high), normal.low), normal.high)


def _lognormal(lognormal: LogNormal, u: np.ndarray, low: float, high: float) -> np.ndarray:
    if low <= 0.0 and high == math.inf:
        return np.exp(lognormal.meanlog + lognormal.sdlog * normal_quantiles(u))
    return np.exp(_cut_normal(u, lognormal.meanlog, lognormal.sdlog, np.log(max(low, 0.0)), np.log(high)))


def _gamma(gamma: Gamma, u: np.ndarray, low: Number, high: Number) -> np.ndarray:
    below = 0.0 if np.all(low <= 0.0) else gamma.cdf(low)
    u = _between(u, below, 1.0 if np.all(high == math.inf) else gamma.cdf(high))
    return gamma.scale * gamma_quantiles(per_animal(gamma.shape, u.size), u)


# Each with the fewest animals for which it is the quicker way.
_QUICK: dict[type, tuple[Callable[..., np.ndarray], int]] = {
    Normal: (_normal, 1000),
    TruncatedNormal: (_truncated_normal, 1),
    LogNormal: (_lognormal, 500),
    Gamma: (_gamma, 100),
}
