"""A difference between two kernels, split into survival, growth, and the number and size of young."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

SURVIVAL, GROWTH, NUMBER_OF_YOUNG, SIZE_OF_YOUNG = PARTS = (
    "survival",
    "growth",
    "number of young",
    "size of young",
)
_MISFIT = 0.02  # of the difference: the most that a split of K may leave unaccounted for
_IN_PROPORTION = 0.1  # of the difference in young: the most that is left, if survival is to account for it
_AT_AN_EDGE, _NARROW = 0.003, 0.6  # an outer cell's share, over the peak's; and the share of one cell
_ANOTHER_SHAPE, _NEARLY_NONE = 0.02, 0.05

Pair = tuple[np.ndarray, np.ndarray]  # P and F


class Split(NamedTuple):
    """The user's P and F. `misfit` is a distance, which is 0 if they gave both or only one can differ."""

    parts: Pair
    misfit: float = 0.0


def split(theirs: Sequence[np.ndarray], ours: Pair, weights: np.ndarray) -> Split:
    """K alone is split by supposing that ours has the right shapes, or the right F, or the right P."""
    if len(theirs) > 1:
        return Split((theirs[0], theirs[1]))
    (whole,), (lives, births) = theirs, (np.maximum(part, 0.0) for part in ours)

    def size(matrix: np.ndarray) -> float:
        return float(np.abs(matrix).sum(axis=0) @ weights)

    scaled = _scaled_to_fit(whole, lives, births)
    both = scaled[0] + scaled[1]
    by_shape = whole * np.divide(scaled[0], both, out=np.ones_like(both), where=both > 0)
    found = [Split((by_shape, whole - by_shape), size(whole - both))]
    allowed = _MISFIT * size(whole - lives - births)
    if found[0].misfit > allowed:
        rest = np.maximum(whole - births, 0.0)
        too_many = np.maximum(rest.sum(axis=0) - np.maximum(lives.sum(axis=0), 1.0), 0.0) @ weights
        found.append(Split((rest, whole - rest), size(np.minimum(whole - births, 0.0)) + too_many / 10))
        rest = np.maximum(whole - lives, 0.0)
        found.append(Split((whole - rest, rest), size(np.minimum(whole - lives, 0.0))))
    best = min(found, key=lambda one: one.misfit)
    return best if best.misfit <= allowed else found[0]


def _scaled_to_fit(whole: np.ndarray, lives: np.ndarray, births: np.ndarray) -> Pair:
    """By least squares in each column. Where P and F have one shape, they share the difference."""
    norms = [np.maximum(np.sqrt((part**2).sum(axis=0)), 1e-150) for part in (lives, births)]
    first, second, excess = lives / norms[0], births / norms[1], whole - lives - births
    overlap, along = (first * second).sum(axis=0), [(unit * excess).sum(axis=0) for unit in (first, second)]
    ridge = 1 + 1e-10
    extra = [(ridge * along[at] - overlap * along[1 - at]) / (ridge**2 - overlap**2) for at in (0, 1)]
    return first * np.maximum(norms[0] + extra[0], 0.0), second * np.maximum(norms[1] + extra[1], 0.0)


def _shape(matrix: np.ndarray, otherwise: np.ndarray) -> np.ndarray:
    """Columns that sum to 1. One that is empty takes the other matrix's shape."""
    filled = np.where(matrix.sum(axis=0) > 0, matrix, otherwise)
    return filled / np.maximum(filled.sum(axis=0), 1e-300)


class Differences:
    """`by_column` has each part's distance in each column.

    If only survivors breed, a change in survival that F follows is no change in the number of young.
    `edges` marks the outer cells of a grid that loses the evicted. There, and where a density is too narrow
    for the cells, another shape brings another sum with it.
    """

    def __init__(
        self, theirs: Split, ours: Pair, weights: np.ndarray, survivors_breed: bool, edges: np.ndarray | None
    ) -> None:
        (self.theirs, self.misfit), self.ours = theirs, ours
        self.by_column: dict[str, np.ndarray] = {}
        self._with_shape, self._with_amount = [], []  # for P and F, the column sums that go with each
        for one, other, (amount, shape) in zip(self.theirs, ours, (PARTS[:2], PARTS[2:]), strict=True):
            shapes, sums, our_sums = (
                np.array([_shape(one, other), _shape(other, one)]),
                one.sum(0),
                other.sum(0),
            )
            apart, follows = np.abs(shapes[0] - shapes[1]).sum(axis=0), np.zeros(sums.size, bool)
            if edges is not None:
                peaks = shapes.max(axis=1)
                uneven = (shapes[:, edges].max(axis=1, initial=0.0) > _AT_AN_EDGE * peaks) | (peaks > _NARROW)
                follows = uneven.any(axis=0) & (apart > _ANOTHER_SHAPE) & (sums > _NEARLY_NONE * our_sums)
            self.by_column[amount] = np.abs(sums - our_sums) * ~follows * weights
            self.by_column[shape] = (
                apart * np.minimum(sums, our_sums) + np.abs(sums - our_sums) * follows
            ) * weights
            self._with_shape.append(np.where(follows, sums, our_sums))
            self._with_amount.append(np.where(follows, our_sums, sums))
        lives, born = (part.sum(axis=0) for part in ours)
        self._ratio = np.divide(self._with_amount[0], lives, out=np.ones_like(lives), where=lives > 0)
        left = np.abs(self._with_amount[1] - born * self._ratio) * weights
        self._young_follow = survivors_breed and left.sum() < _IN_PROPORTION * self.distance(NUMBER_OF_YOUNG)
        if self._young_follow:
            self.by_column[NUMBER_OF_YOUNG] = left

    def distance(self, part: str) -> float:
        return float(self.by_column[part].sum())

    @property
    def ranked(self) -> list[str]:
        return sorted(PARTS, key=self.distance, reverse=True)

    @property
    def has_our_shapes(self) -> bool:
        shapes = self.misfit + self.distance(GROWTH) + self.distance(SIZE_OF_YOUNG)
        return shapes < _MISFIT * (self.distance(SURVIVAL) + self.distance(NUMBER_OF_YOUNG))

    def ours_with_their(self, part: str) -> np.ndarray:
        """K."""
        at, is_shape = divmod(PARTS.index(part), 2)
        theirs, ours = self.theirs[at], self.ours[at]
        if is_shape:
            return _shape(theirs, ours) * self._with_shape[at] + self.ours[1 - at]
        others = self.ours[1 - at] * (self._ratio if part == SURVIVAL and self._young_follow else 1.0)
        return _shape(ours, theirs) * self._with_amount[at] + others
