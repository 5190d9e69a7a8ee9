"""A smooth distribution that has given probabilities in given cells."""

import math
from typing import Any

import numpy as np

from .distributions import Foreign, Number

_FINE_CELLS = 8192  # quantiles are straight lines within these


class Tabulated(Foreign):
    """Its cumulative probability is the monotone cubic through the `edges`, so its density has no jumps.

    A grid can then sample it as accurately as it samples a normal, which is not so for a histogram.
    """

    __slots__ = ("below", "edges", "ends", "fine_below", "fine_edges", "shares", "weights")

    def __init__(self, edges: np.ndarray, weights: np.ndarray) -> None:
        first, last = np.flatnonzero(weights)[[0, -1]]
        self.inner = None
        self.edges, self.weights = edges[first : last + 2], weights[first : last + 1]
        self.shares = self.weights / math.fsum(self.weights)
        self.below = np.concatenate([[0.0], self.shares.cumsum()])
        self.ends = _relative_densities_at_the_ends(np.diff(self.edges), self.shares)
        places = np.linspace(0, self.shares.size, self.shares.size * -(-_FINE_CELLS // self.shares.size) + 1)
        self.fine_edges = np.interp(places, np.arange(self.edges.size), self.edges)
        self.fine_below = np.maximum.accumulate(self.cdf(self.fine_edges))

    def __reduce__(self) -> tuple[Any, ...]:
        """Workers rebuild the fine tables, which would be megabytes for two traits."""
        return Tabulated, (self.edges, self.weights)

    def __repr__(self) -> str:
        return f"Tabulated({self.shares.size} cells from {self.edges[0]:g} to {self.edges[-1]:g})"

    def _places(self, x: Number) -> tuple[Number, Number]:
        """Each value's cell, and how far through it the value lies."""
        cell = np.searchsorted(self.edges[1:-1], x, side="right")
        return cell, np.clip((x - self.edges[cell]) / np.diff(self.edges)[cell], 0.0, 1.0)

    def cdf(self, x: Number) -> Number:
        cell, t = self._places(x)
        start, end = self.ends[:, cell]
        part = t * t * (3 - 2 * t) + t * (1 - t) * (start * (1 - t) - end * t)
        return np.where(
            x >= self.edges[-1], 1.0, np.minimum(self.below[cell] + self.shares[cell] * part, 1.0)
        )

    def pdf(self, x: Number) -> Number:
        cell, t = self._places(x)
        start, end = self.ends[:, cell]
        shape = 6 * t * (1 - t) + start * (1 - t) * (1 - 3 * t) + end * t * (3 * t - 2)
        inside = (x >= self.edges[0]) & (x <= self.edges[-1])
        return inside * np.maximum(shape, 0.0) * (self.shares / np.diff(self.edges))[cell]

    def quantile(self, u: Number) -> Number:
        return np.interp(u, self.fine_below, self.fine_edges)

    def moments(self, low: float, high: float) -> tuple[float, float, float, float]:
        """The mean, the variance, and the least and most values, when it is truncated to a range."""
        edges = np.unique(self.fine_edges.clip(low, high))
        weights, centres = np.diff(self.cdf(edges)), (edges[1:] + edges[:-1]) / 2
        if not weights.sum() > 0:
            return edges[0], 0.0, edges[0], edges[0]
        mean = np.average(centres, weights=weights)
        return mean, np.average((centres - mean) ** 2, weights=weights), edges[0], edges[-1]


def _relative_densities_at_the_ends(widths: np.ndarray, shares: np.ndarray) -> np.ndarray:
    """At each cell's two edges, over its mean density. Up to 3 keeps the density from going below 0."""
    density = shares / widths
    before, after = density[:-1], density[1:]
    towards = widths[:-1] / (widths[:-1] + widths[1:])
    inner = np.minimum(before ** (1 - towards) * after**towards, 3 * np.minimum(before, after))
    at_edges = np.concatenate([density[:1], inner, density[-1:]])
    return np.array([at_edges[:-1], at_edges[1:]]) / np.where(density > 0, density, 1.0)
