"""Each animal's random numbers.

An animal has a random 64-bit tag, and each step has a key from the replicate's generator. A draw is a hash of
the two and of what it is for. So it does not depend on the order in which animals act, and both engines give
the same animal the same numbers.
"""

import math

import numpy as np

from ..ecology.evaluation.simd import compiled, inlined

SURVIVAL, BREEDING, LITTER, BRANCH, FIRST_TRAIT, SECOND_TRAIT, CULL, TAG = range(8)
_GOLDEN = np.uint64(0x9E3779B97F4A7C15)


@inlined
def _mix(bits: np.uint64) -> np.uint64:
    """The finaliser of SplitMix64 (Steele, Lea and Flood 2014)."""
    bits = (bits ^ (bits >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
    bits = (bits ^ (bits >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
    return bits ^ (bits >> np.uint64(31))


@inlined
def salt_of(key: int, purpose: int) -> np.uint64:
    return _mix(np.uint64(key) + np.uint64(purpose) * _GOLDEN)


@inlined
def uniform(tag: int, salt: np.uint64) -> float:
    """Strictly between 0 and 1."""
    one_to_two = np.uint64((_mix(np.uint64(tag) + salt) >> np.uint64(12)) | np.uint64(0x3FF0000000000000))
    return one_to_two.view(np.float64) - (1.0 - 2.0**-53)


@compiled
def _fill_uniforms(tags: np.ndarray, key: int, purpose: int, values: np.ndarray) -> None:
    salt = salt_of(key, purpose)
    for i in range(tags.size):
        values[i] = uniform(tags[i], salt)


def uniforms(tags: np.ndarray, key: int, purpose: int) -> np.ndarray:
    values = np.empty(tags.size)
    _fill_uniforms(tags, key, purpose, values)
    return values


@compiled
def everything(tag: int, key: int) -> np.ndarray:
    """One animal's numbers for a step, indexed by purpose."""
    values = np.empty(CULL)
    for purpose in range(CULL):
        values[purpose] = uniform(tag, salt_of(key, purpose))
    return values


def table(tags: np.ndarray, key: int) -> np.ndarray:
    """`everything`, a row per animal."""
    return np.array([uniforms(tags, key, purpose) for purpose in range(CULL)]).T


@compiled
def _fill_outcomes(
    tags: np.ndarray, key: int, purpose: int, probability: np.ndarray, outcomes: np.ndarray
) -> None:
    salt = salt_of(key, purpose)
    for i in range(tags.size):
        outcomes[i] = uniform(tags[i], salt) < probability[i]


def happens(tags: np.ndarray, key: int, purpose: int, probability: np.ndarray) -> np.ndarray:
    outcomes = np.empty(tags.size, np.bool_)
    _fill_outcomes(tags, key, purpose, probability, outcomes)
    return outcomes


@compiled
def _fill_families(
    parents: np.ndarray, key: int, purpose: int, counts: np.ndarray, tags: np.ndarray, mothers: np.ndarray
) -> None:
    born = np.uint64(0)
    for i in range(parents.size):
        # A first young is always written, and kept only if it is born: a branch would be mispredicted.
        mothers[born], tags[born] = i, 0
        if counts[i] > 1:
            for sibling in range(1, counts[i]):
                mothers[born + np.uint64(sibling)], tags[born + np.uint64(sibling)] = i, sibling
        born += np.uint64(counts[i])
    salt = salt_of(key, purpose)
    for j in range(np.int64(born)):
        family = _mix(np.uint64(parents[np.uint64(mothers[j])]) + salt)
        tags[j] = np.int64(_mix(family + np.uint64(tags[j]) * _GOLDEN))


def families(parents: np.ndarray, key: int, counts: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The tags of the young, and each one's mother as a place in `parents`."""
    room = int(counts.sum()) + 1
    tags, mothers = np.empty(room, np.int64), np.empty(room, np.int64)
    _fill_families(parents, key, TAG, counts, tags, mothers)
    return tags[:-1], mothers[:-1]


def young_tags(parents: np.ndarray, key: int, counts: np.ndarray) -> np.ndarray:
    return families(parents, key, counts)[0]


def key_of(stream: int, key: int) -> int:
    """A key for one more way to reproduce, whose numbers are independent of the step's others."""
    return (key + stream * 0x2545F4914F6CDD1D) % 2**63


def new_key(rng: np.random.Generator) -> int:
    return int(rng.bit_generator.random_raw()) >> 1


def whole_animals(number: float, rng: np.random.Generator) -> int:
    """Round up or down at random, so that the mean stays right."""
    return math.floor(round(number, 9) + rng.random())


def founder_tags(number: int, key: int) -> np.ndarray:
    return young_tags(np.zeros(1, np.int64), key, np.array([number], np.int64))
