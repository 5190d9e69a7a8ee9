"""Trait distributions, taken from any engine on the same bins."""

from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from ..ecology.world import World

BINS = {0: 0, 1: 64, 2: 40}  # for each trait, by the number of traits
JOINT_BINS = 10
JOINT = "joint"

BinEdges = Mapping[str, Sequence[np.ndarray]]  # by species, then by trait


@dataclass(frozen=True)
class Snapshots:
    """A callback. It keeps numbers by bin under (species, trait or JOINT, step), not divided by the scale."""

    bin_edges: BinEdges
    steps: Collection[int]

    def __call__(self, world: World, observed: dict[Any, Any]) -> None:
        if world.step not in self.steps:
            return
        for name, population in world.populations.items():
            numbers = population.histogram(self.bin_edges[name])
            sized = [*map(population.species.has_traits, population.species.state_list)]
            for axis, trait in enumerate(population.species.trait_names, start=1):
                others = tuple(other for other in range(numbers.ndim) if other != axis)
                observed[name, trait, world.step] = numbers[sized].sum(axis=others)
            if numbers.ndim > 2 or (numbers.ndim == 2 and len(numbers) > 1):
                observed[name, JOINT, world.step] = _coarser(numbers)


def _coarser(numbers: np.ndarray) -> np.ndarray:
    for axis in range(1, numbers.ndim):
        size = numbers.shape[axis]
        numbers = np.add.reduceat(numbers, np.arange(0, size, -(-size // JOINT_BINS)), axis=axis)
    return numbers


def cumulative_shares(numbers: np.ndarray, joint: bool) -> np.ndarray:
    """For each snapshot, the shares whose largest difference is the distance between two distributions.

    For one trait, those below each cut (Kolmogorov-Smirnov). For a joint distribution, those in each state
    and in each corner that the bin edges make (Peacock 1983).
    """
    count = len(numbers)
    totals = numbers.reshape(count, -1).sum(axis=1, keepdims=True)
    corners = [numbers]
    for axis in range(2 if joint else 1, numbers.ndim):
        flipped = [np.flip(corner, axis) for corner in corners] if joint else []
        corners = [corner.cumsum(axis) for corner in corners + flipped]
    return np.hstack([corner.reshape(count, -1) for corner in corners]) / np.where(totals > 0, totals, 1.0)
