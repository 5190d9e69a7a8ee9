"""Animals held in arrays, a cache-sized block at a time."""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from ..ecology.evaluation.cache import cached_njit
from ..ecology.evaluation.simd import compiled
from ..ecology.events import Remove
from ..ecology.species import Become, Species, State
from . import random_streams

BLOCK_SIZE = 32_768


class Block(NamedTuple):
    """Animals in one state. `traits` has a row per trait."""

    state: State
    traits: np.ndarray
    tags: np.ndarray

    def select(self, chosen: np.ndarray) -> "Block":
        traits, tags = gather(self.traits[0], self.traits[-1], len(self.traits), self.tags, chosen)
        return Block(self.state, traits, tags)


@compiled
def gather(
    first: np.ndarray, second: np.ndarray, rows: int, tags: np.ndarray, chosen: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    count = 0
    for i in range(tags.size):
        count += chosen[i]
    traits, kept_tags = np.empty((rows, count)), np.empty(count, np.int64)
    kept_first, kept_second = traits[0], traits[rows - 1]
    source, place = np.uint64(0), np.uint64(0)  # unsigned, to spare the check for negative indices
    while place < count:  # always write, and move on only if chosen: a branch here would be mispredicted
        kept_first[place], kept_second[place], kept_tags[place] = first[source], second[source], tags[source]
        place += np.uint64(chosen[source])
        source += np.uint64(1)
    return traits, kept_tags


@cached_njit(nogil=True, fastmath={"reassoc", "contract"})
def moments(traits: np.ndarray) -> np.ndarray:
    """Each trait's sum, and the sum of its squares."""
    result = np.empty((2, traits.shape[0]))
    for row in range(traits.shape[0]):
        values, total, squares = traits[row], 0.0, 0.0
        for i in range(values.size):
            total += values[i]
            squares += values[i] * values[i]
        result[0, row], result[1, row] = total, squares
    return result


def tidy(blocks: Sequence[Block], species: Species) -> list[Block]:
    """Drop empty blocks and join small ones."""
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
    if len(branches) > 1:
        u = random_streams.uniforms(tags, key, random_streams.BRANCH)
        for branch in branches[:-1]:
            chosen = among & (u < branch.probability)
            yield branch, chosen
            u, among = u - branch.probability, among & ~chosen
    yield branches[-1], among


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
    second_edges = bin_edges[1] if len(bin_edges) > 1 else np.empty(0)
    for block in blocks:
        table = counts[species.state_list.index(block.state)].reshape(len(bin_edges[0]) + 1, -1)
        _tally(block.traits, bin_edges[0], second_edges, table)
    return counts


@compiled
def _tally(traits: np.ndarray, first_edges: np.ndarray, second_edges: np.ndarray, table: np.ndarray) -> None:
    first, second = traits[0], traits[-1]
    # Counting the edges below each value vectorises; a binary search would be mispredicted at every level.
    rows, columns = np.zeros(first.size, np.int32), np.zeros(first.size, np.int32)
    for values, bin_edges, places in ((first, first_edges, rows), (second, second_edges, columns)):
        for edge in bin_edges:
            for i in range(values.size):
                places[i] += values[i] > edge
    for i in range(first.size):
        table[rows[i], columns[i]] += 1.0
