"""Distributions for a trait that is a count."""

import math
from typing import ClassVar

import numpy as np
from scipy.special import betaincc, betaln, gammaln, pdtr, xlog1py, xlogy

from .distributions import (
    NOT_NEGATIVE,
    POSITIVE,
    PROBABILITY,
    Distribution,
    Normal,
    Number,
    Shifted,
    Wrapped,
    per_animal,
)
from .quantiles import draw_counts

_NEGLIGIBLE = 1e-18  # a probability; without these, a kernel is sparse


class Count(Distribution):
    """It has no density, so it serves only a trait that is whole, and is always inside `Rounded`."""

    __slots__ = ()
    mean: Number

    def variance(self) -> Number:
        raise NotImplementedError


class ZeroOrOne(Count):
    __slots__ = ("mean",)
    limits: ClassVar = {"mean": PROBABILITY}

    def __init__(self, mean: Number) -> None:
        self.mean = mean

    def variance(self) -> Number:
        return self.mean * (1 - self.mean)

    def cdf(self, x: Number) -> Number:
        return (x >= 0) * (1 - self.mean * (x < 1))

    def quantile(self, u: Number) -> Number:
        return 1.0 * (u > 1 - self.mean)


class Events(Count):
    """Negative binomial, or Poisson if `size` is infinite."""

    __slots__ = ("mean", "size")
    limits: ClassVar = {"mean": NOT_NEGATIVE, "size": (POSITIVE[0], math.inf, "above 0")}

    def __init__(self, mean: Number, size: Number) -> None:
        self.mean, self.size = mean, size

    def variance(self) -> Number:
        return self.mean + self.mean**2 / self.size

    def cdf(self, x: Number) -> Number:
        count = np.floor(np.clip(x, 0.0, 1e15))
        if np.all(np.isinf(self.size)):
            return (x >= 0) * pdtr(count, self.mean)
        return (x >= 0) * betaincc(count + 1, self.size, self.mean / (self.mean + self.size))

    def pmf(self, whole: np.ndarray) -> np.ndarray:
        count = np.maximum(whole, 0.0)
        if np.all(np.isinf(self.size)):
            logs = xlogy(count, self.mean) - self.mean - gammaln(count + 1)
        else:
            share = self.mean / (self.mean + self.size)
            ways = -np.log(count + self.size) - betaln(self.size, count + 1)
            logs = ways + xlogy(count, share) + xlog1py(self.size, -share)
        return np.exp(logs, out=np.zeros(logs.shape), where=(whole >= 0) & (logs > math.log(_NEGLIGIBLE)))

    def quantile(self, u: Number) -> Number:
        arrays = np.broadcast_arrays(u, self.mean, self.size)
        counts = draw_counts(*(per_animal(array.flatten(), array.size) for array in arrays))
        return counts.reshape(arrays[0].shape).astype(float)


class Rounded(Wrapped):
    """To the nearest whole number; a half goes down."""

    __slots__ = ()

    def cdf(self, x: Number) -> Number:
        return self.inner.cdf(np.floor(x) + 0.5)

    def probabilities(self, values: np.ndarray) -> np.ndarray:
        """Of a run of whole numbers, with a row for each. A count's are far quicker than its `cdf`."""
        edges, inner = np.append(values[0] - 0.5, values + 0.5)[:, None], self.inner
        while isinstance(inner, Shifted):
            edges, inner = edges - inner.shift, inner.inner
        if isinstance(inner, Events):
            return inner.pmf(np.floor(edges[1:]))
        return np.maximum(np.diff(inner.cdf(edges), axis=0), 0.0)

    def quantile(self, u: Number) -> Number:
        return self.draw(u, -math.inf, math.inf)

    def draw(self, u: Number, low: float, high: float) -> Number:
        least, most = float(np.ceil(low)), float(np.floor(high))
        # A normal's own draw takes only one number for each individual.
        draw = Distribution.draw if type(self.inner) is Normal and np.ndim(u) != 1 else type(self.inner).draw
        return np.clip(np.ceil(draw(self.inner, u, least - 0.5, most + 0.5) - 0.5), least, most) + 0.0
