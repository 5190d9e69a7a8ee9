"""Distributions made of parts. Each part becomes a branch of the transition, which every engine can take."""

from collections.abc import Iterable
from copy import copy
from typing import Any, Self

import numpy as np

from .distributions import Number, Uniform
from .errors import InputError

MOST_BINS = 200


class Mixture:
    """One of several distributions: `Mixture((0.3, Uniform(0, 1)), (0.7, Normal(2, 0.5)))`.

    Each part is a weight and a distribution. The weights sum to 1, and may differ between individuals.
    """

    __slots__ = ("parts",)
    __array_ufunc__ = None

    def __init__(self, *parts: tuple[Number, Any]) -> None:
        given: Any = parts[0] if len(parts) == 1 and isinstance(parts[0], list) else parts
        if not given or not all(isinstance(part, tuple) and len(part) == 2 for part in given):
            raise InputError("Mixture takes pairs, as in Mixture((0.3, Normal(1, 1)), (0.7, Normal(4, 2))).")
        self.parts: tuple[tuple[Number, Any], ...] = tuple(given)

    def with_parts(self, parts: Iterable[tuple[Number, Any]]) -> Self:
        other = copy(self)
        other.parts = tuple(parts)
        return other

    def __add__(self, start: Number) -> Self:
        return self.with_parts((weight, part + start) for weight, part in self.parts)

    __radd__ = __add__

    def __repr__(self) -> str:
        return f"Mixture{self.parts!r}"


class Histogram(Mixture):
    """Uniform within each bin. `edges` has one more number than `weights`, which are counts or shares."""

    __slots__ = ()

    def __init__(self, edges: Any, weights: Any) -> None:
        try:
            edges, weights = np.asarray(edges, float), np.asarray(weights, float)
        except (TypeError, ValueError):
            raise InputError("Histogram takes a list of edges and a list of weights, all numbers.") from None
        if weights.ndim != 1 or edges.shape != (weights.size + 1,):
            raise InputError(
                f"Histogram needs one more edge than weights, not {edges.size:,} edges "
                f"and {weights.size:,} weights. For weights that differ between individuals, use Mixture."
            )
        if not (np.isfinite(edges).all() and (np.diff(edges) > 0).all()):
            raise InputError("Histogram's edges must be finite, and rise.")
        if not ((weights >= 0).all() and 0 < weights.sum() < np.inf):
            raise InputError("Histogram's weights must be 0 or more, and not all 0.")
        if np.count_nonzero(weights) > MOST_BINS:
            raise InputError(f"Histogram has {np.count_nonzero(weights):,} bins; the limit is {MOST_BINS}.")
        bins = zip((weights / weights.sum()).tolist(), edges[:-1].tolist(), edges[1:].tolist(), strict=True)
        self.parts = tuple((share, Uniform(low, high)) for share, low, high in bins if share)

    def truncated(self, low: float, high: float) -> Mixture:
        """Each bin keeps the weight that lies in the range, since it is later truncated by itself."""
        kept = [
            weight * (np.clip(one.high, low, high) - np.clip(one.low, low, high)) / (one.high - one.low)
            for weight, one in self.parts
        ]
        total = sum(kept)
        outside = 1.0 * (total == 0)  # then everyone goes to the edge
        bins = zip(kept, self.parts, strict=True)
        return Mixture(*(((own + outside * weight) / (total + outside), one) for own, (weight, one) in bins))
