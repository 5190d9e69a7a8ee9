"""Animals held in arrays, a cache-sized block at a time."""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from ..ecology import draws
from ..ecology.correlation import GivenFirst, once_drawn
from ..ecology.distributions import Distribution
from ..ecology.evaluation.cache import cached_njit
from ..ecology.evaluation.compiler import MOST_AT_ONCE
from ..ecology.evaluation.simd import OPTIONS, compiled
from ..ecology.events import Remove
from ..ecology.species import Become, Species, State
from . import random_streams

BLOCK_SIZE = MOST_AT_ONCE


class Block(NamedTuple):
    """Animals in one state. `traits` has a row per trait, and is NaN in a state that has none."""

    state: State
    traits: np.ndarray
    tags: np.ndarray

    def select(self, chosen: np.ndarray) -> "Block":
        places = chosen.nonzero()[0]
        return Block(self.state, self.traits.take(places, axis=1), self.tags.take(places))


@cached_njit(**OPTIONS | {"fastmath": {"reassoc", "contract"}})
def sums(values: np.ndarray) -> tuple[float, float]:
    """The sum of the values, and that of their squares."""
    total, squares = 0.0, 0.0
    for i in range(values.size):
        total += values[i]
        squares += values[i] * values[i]
    return total, squares


def moments(traits: np.ndarray) -> np.ndarray:
    """A row of each trait's sum, and a row of the sums of their squares."""
    return np.array([sums(values) for values in traits]).reshape(-1, 2).T


def tidy(blocks: Sequence[Block], species: Species) -> list[Block]:
    """Drop empty blocks and join small ones."""
    if len(blocks) == 1 and blocks[0].tags.size:
        return [blocks[0]]
    joined = []
    for state in species.state_list:
        groups: list[list[Block]] = []
        room = 0
        for block in blocks:
            if block.state == state and block.tags.size:
                if block.tags.size > room:
                    groups.append([])
                    room = BLOCK_SIZE
                groups[-1].append(block)
                room -= block.tags.size
        for group in groups:
            if len(group) == 1:
                joined.append(group[0])
            else:
                traits = np.concatenate([block.traits for block in group], axis=1)
                joined.append(Block(state, traits, np.concatenate([block.tags for block in group])))
    return joined


def slices(count: int) -> Iterator[slice]:
    return (slice(start, start + BLOCK_SIZE) for start in range(0, count, BLOCK_SIZE))


def choose_branches(
    branches: Sequence[Become], tags: np.ndarray, key: int, among: np.ndarray
) -> Iterator[tuple[Become, np.ndarray]]:
    """Each branch, with which of the animals `among` take it."""
    u = random_streams.uniforms(tags, key, random_streams.BRANCH)
    for branch in branches[:-1]:
        chosen = among & (u < branch.probability)
        yield branch, chosen
        u, among = u - branch.probability, among & ~chosen
    yield branches[-1], among


def draw_in_stages(
    distributions: Sequence[Distribution], bounds: np.ndarray, tags: np.ndarray, key: int, chosen: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """The new traits of the chosen, and their tags. `bounds` has a row per trait."""
    places = chosen.nonzero()[0]
    traits, kept = np.full((len(bounds), places.size), np.nan), tags.take(places)
    for index, distribution in enumerate(distributions if places.size else ()):
        purpose, (low, high) = random_streams.FIRST_TRAIT + index, bounds[index].tolist()
        if type(distribution) in draws.NAMED or type(distribution) is GivenFirst:
            u = random_streams.uniforms(kept, key, purpose)
            traits[index] = draws.draw(
                once_drawn(draws.of_some(distribution, places), traits[0]), u, low, high
            )
        else:  # its fields cannot be picked from
            u = random_streams.uniforms(tags, key, purpose)
            traits[index] = draws.draw(distribution, u, low, high)[places]
    return traits, kept


def culled_tags(
    blocks: Sequence[Block], species: Species, event: Remove, scale: float, rng: np.random.Generator
) -> np.ndarray:
    eligible = [np.empty(0, np.int64)]
    for block in blocks:
        matches = np.full(block.tags.size, event.state in (None, block.state))
        for name, (low, high) in event.traits.items():
            values = block.traits[species.trait_names.index(name)]
            matches &= (values >= low) & (values <= high)
        eligible.append(block.tags[matches])
    tags = np.concatenate(eligible)
    u = random_streams.uniforms(tags, random_streams.new_key(rng), random_streams.CULL)
    if event.number is None:
        return tags[u < float(event.share or 0.0)]
    return tags[np.argsort(u)[: random_streams.whole_animals(event.number * scale, rng)]]


def histogram(blocks: Sequence[Block], species: Species, bin_edges: Sequence[np.ndarray]) -> np.ndarray:
    counts = np.zeros((len(species.state_list), *(len(edges) + 1 for edges in bin_edges)))
    for state, traits, tags in blocks:
        table, bins = (
            counts.reshape(len(counts), -1)[species.state_list.index(state)],
            np.zeros(tags.size, np.int64),
        )
        for values, edges in zip(traits, bin_edges, strict=True):
            bins *= len(edges) + 1
            _count_edges_below(values, edges, bins)
        table += np.bincount(bins, minlength=table.size)
    return counts


@compiled
def _count_edges_below(values: np.ndarray, edges: np.ndarray, counts: np.ndarray) -> None:
    """This vectorises; a binary search would be mispredicted at every level."""
    for k in range(edges.size):
        edge = edges[k]
        for i in range(values.size):
            counts[i] += values[i] > edge
