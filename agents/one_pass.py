"""The commonest transition, a normal for each trait, in one compiled pass over a block.

It picks the animals, hashes their random numbers and draws their traits, a few hundred at a time, so that
nothing in between leaves the processor's nearest cache. `blocks.draw_in_stages` is its plain twin.
"""

from collections.abc import Sequence

import numpy as np

from ..ecology.distributions import Normal, per_animal
from ..ecology.evaluation.simd import compiled
from ..ecology.quantiles import count_outside, draw_with_care, normal_pieces, piece_of, score_in_piece
from .random_streams import FIRST_TRAIT, salt_of, uniform

_AT_A_TIME = 512  # animals


def draw_normal_traits(
    normals: Sequence[Normal], bounds: np.ndarray, tags: np.ndarray, key: int, chosen: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """The new traits of the chosen, and their tags. `bounds` has a row per trait."""
    count, first, second = np.count_nonzero(chosen), normals[0], normals[-1]
    one = per_animal(first.mean, tags.size), per_animal(first.sd, tags.size)
    two = one if second is first else (per_animal(second.mean, tags.size), per_animal(second.sd, tags.size))
    traits, kept = np.empty((len(normals), count)), np.empty(count, np.int64)
    spare = np.empty(2 * _AT_A_TIME, np.uint32)
    _pass(normal_pieces(), *one, *two, bounds, tags, key, chosen, traits, kept, spare)
    return traits, kept


@compiled
def _pass(
    pieces: np.ndarray,
    first_mean: np.ndarray,
    first_sd: np.ndarray,
    second_mean: np.ndarray,
    second_sd: np.ndarray,
    bounds: np.ndarray,
    tags: np.ndarray,
    key: int,
    chosen: np.ndarray,
    traits: np.ndarray,
    kept: np.ndarray,
    spare: np.ndarray,
) -> None:
    places, starts = spare[:_AT_A_TIME], spare[_AT_A_TIME:]
    source = np.uint64(0)  # unsigned, to spare the check for negative indices
    for start in range(0, kept.size, _AT_A_TIME):
        own, place = kept[start : start + _AT_A_TIME], np.uint64(0)
        while place < np.uint64(own.size):
            # Always write, and move on only if chosen: a branch would be mispredicted.
            places[place], own[place] = source, tags[source]
            place += np.uint64(chosen[source])
            source += np.uint64(1)
        for row in range(len(traits)):
            mean, sd = (first_mean, first_sd) if row == 0 else (second_mean, second_sd)
            low, high, salt = bounds[row, 0], bounds[row, 1], salt_of(key, FIRST_TRAIT + row)
            values = traits[row][start : start + _AT_A_TIME]
            for i in range(own.size):  # short loops are quicker than one, and the first two vectorise
                values[i] = uniform(own[i], salt)
            for i in range(own.size):
                starts[i], values[i] = piece_of(values[i])
            for i in range(own.size):
                score = score_in_piece(pieces, np.uint64(starts[i]), values[i])
                values[i] = mean[places[i]] + sd[places[i]] * score
            if count_outside(values, low, high):
                for i in range(own.size):
                    if not low <= values[i] <= high:
                        u, at = uniform(own[i], salt), places[i]
                        values[i] = draw_with_care(pieces, u, mean[at], sd[at], low, high)
