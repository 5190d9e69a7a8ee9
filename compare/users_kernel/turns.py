"""The ways in which rows and columns get mixed up."""

from itertools import product
from typing import Literal, NamedTuple

import numpy as np

from .parts import Pair
from .variants import Term, Variants


class Turn(NamedTuple):
    """What is the wrong way round in P, in F, or in both.

    matrix:    all of it.
    blocks:    each block between two states, in its own place.
    densities: the distribution of next sizes, before it is multiplied by survival or the number of young.
    rates:     those multiply the rows, as when R recycles a vector over a matrix.
    """

    what: Literal["matrix", "blocks", "densities", "rates"]
    sides: tuple[bool, ...]


def possible_turns(variants: Variants) -> list[Turn]:
    sides = [(True, False), (False, True), (True, True)]
    turns = [Turn("matrix", one) for one in sides[:2]]
    if variants.species.traits:
        turns += [Turn("blocks", one) for one in sides if variants.rows[1:]]
        turns += [Turn("densities", one) for one in sides] + [Turn("rates", one) for one in sides]
    return turns


def rates_by_target(variants: Variants) -> list[np.ndarray]:
    """For P and F, the number that each column sends to each state, before any eviction."""
    kept = variants.made(variants.rebuilt(variants.stated._replace(eviction="renormalise")))
    return [np.add.reduceat(part, [rows[0] for rows in variants.rows], axis=0) for part in kept]


def turned(variants: Variants, parts: Pair, turn: Turn, rates: list[np.ndarray] | None = None) -> Pair:
    if turn.what == "matrix":
        lives, births = (part.T if wrong else part for part, wrong in zip(parts, turn.sides, strict=True))
        return lives, births
    changed, rates = (parts[0].copy(), parts[1].copy()), rates or rates_by_target(variants)
    sized = [state for state, rows in enumerate(variants.rows) if rows.size > 1]
    for side, target, origin in product(np.flatnonzero(turn.sides).tolist(), sized, sized):
        place = variants.block(Term(side, target, origin), np.arange(variants.places.size))
        block, rate = parts[side][place], rates[side][target, place[1]]
        if turn.what == "blocks":
            changed[side][place] = block.T
        elif rate.any():
            densities = np.divide(block, rate, out=np.zeros_like(block), where=rate > 1e-290)
            changed[side][place] = (
                densities.T * rate if turn.what == "densities" else rate[:, None] * densities
            )
    return changed
