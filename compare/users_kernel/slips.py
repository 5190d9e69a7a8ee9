"""Search our variants for the one that matches the user's matrices, a block at a time."""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from itertools import product
from typing import NamedTuple

import numpy as np

from .variants import Build, Option, Recipe, Term, Variants

EXACT = 1e-7  # a distance that rounding explains
UNEXPLAINED = 0.05  # the most of a difference that a slip may leave, if it is to be named
MISFIT = 0.1  # and of the term that it changes
_FOR_THE_STATED = 1.5  # another way to build a term must come this many times nearer than the stated one
_MOST_PASSES = 4


class Match(NamedTuple):
    recipe: Recipe
    distance: float

    @property
    def slips(self) -> int:
        return sum(option != option.plain for option in self.recipe.values())


def column_weights(theirs: np.ndarray, ours: np.ndarray, importance: np.ndarray) -> np.ndarray:
    """They make a distance of 0 for like kernels, and 1 for those that share nothing.

    Each column counts relative to its sum, or a giant's thousands of seeds would hide everything else.
    """
    totals = theirs.sum(axis=0) + np.abs(ours).sum(axis=0)
    return importance / importance.sum() / (totals + 1e-6 * np.median(totals) + 1e-300)


def distance(theirs: Sequence[np.ndarray], ours: Sequence[np.ndarray], weights: np.ndarray) -> float:
    """`theirs` is K, or P and F; `ours` is P and F."""
    pairs = zip(theirs, ours if len(theirs) > 1 else [ours[0] + ours[1]], strict=True)
    return float(sum(np.abs(one - other).sum(axis=0) @ weights for one, other in pairs))


def constant_factor(
    theirs: Sequence[np.ndarray], ours: Sequence[np.ndarray], weights: np.ndarray
) -> float | None:
    """What every entry of ours is multiplied by, if that explains the distance."""
    their_sum, our_sum = (np.sum(parts, axis=(0, 1)) @ weights for parts in (theirs, ours))
    factor = float(their_sum / (our_sum or 1.0))
    left = distance(theirs, [factor * part for part in ours], weights)
    return factor if factor and left < UNEXPLAINED * distance(theirs, ours, weights) else None


def best_match(
    variants: Variants, theirs: Sequence[np.ndarray], importance: np.ndarray, builds: Sequence[Build]
) -> Match:
    """`theirs` has the sampled columns of K, or of P and F. The stated build comes first in `builds`."""
    stated = variants.made(variants.recipe, sampled=True)
    weights = column_weights(np.sum(theirs, axis=0), stated[0] + stated[1], importance[variants.sampled])
    together = defaultdict(list)
    for term in variants.terms:
        together[min(term.flow, len(theirs) - 1), term.target, term.origin].append(term)
    recipe: dict[Term, Option] = {}
    for (part, *_), terms in together.items():
        recipe |= _Block(variants, terms, theirs[part], weights, builds).search()
    return Match(recipe, distance(theirs, variants.made(recipe, sampled=True), weights))


class _Block:
    """The terms that add up to one block of one of the user's matrices."""

    def __init__(
        self,
        variants: Variants,
        terms: list[Term],
        theirs: np.ndarray,
        weights: np.ndarray,
        builds: Sequence[Build],
    ) -> None:
        place = variants.block(terms[0], variants.sampled)
        self.variants, self.terms, self.builds = variants, terms, list(builds)
        self.columns, weights = variants.sampled[place[1]], weights[place[1]]
        self.theirs = theirs[place] * weights
        samples = [variants.sample(build) or [] for build in builds]
        self.stacks = {term: np.array([one[term.flow][place] for one in samples]) * weights for term in terms}
        self.handicaps = np.where([build[:2] == builds[0][:2] for build in builds], 1.0, _FOR_THE_STATED)

    def search(self) -> dict[Term, Option]:
        """Only slips that explain the block's difference are kept."""
        plain = self._improved(self._alike(slips=False), slips=False)
        if self._distance(plain) < EXACT / len(self.variants.terms):
            return plain
        starts = (plain, self._alike(slips=True))
        found = min((self._improved(start, slips=True) for start in starts), key=self._distance)
        while simpler := next(self._without_a_needless_slip(found), None):
            found = simpler
        return plain if all(option == option.plain for option in found.values()) else found

    def _values(self, term: Term, option: Option) -> np.ndarray:
        return self._stack(term, option.width, option.survival, self.builds.index(option.build))

    def _stack(
        self, term: Term, width: tuple[int, ...], survival: int, builds: int | np.ndarray
    ) -> np.ndarray:
        factors = self.variants.factors(term, width, survival if term.flow else 0, self.columns)
        return self.stacks[term][builds] * factors

    def _distance(self, chosen: Recipe) -> float:
        return float(np.abs(self.theirs - sum(self._values(*item) for item in chosen.items())).sum())

    def _nearest(self, terms: list[Term], wanted: np.ndarray, like: Option | None) -> dict[Term, Option]:
        """One option for all these terms: with the slips of `like`, or without it, with any."""
        slips = product([(), *self.variants.width_slips], (0, -1, 1) if terms[-1].flow else (0,))
        allowed = np.flatnonzero([not like or build.spread == like.build.spread for build in self.builds])
        best, least = Option(self.builds[0]), np.inf
        for width, survival in [(like.width, like.survival)] if like else slips:
            made = sum(self._stack(term, width, survival, allowed) for term in terms)
            # Ties go to the earlier option, which has fewer slips.
            distances = (np.abs(wanted - made).sum(axis=(1, 2)) + EXACT / 1e3) * self.handicaps[allowed]
            at = int(np.argmax(distances <= distances.min() * (1 + 1e-3)))
            if distances[at] < least * (1 - 1e-3):
                best, least = Option(self.builds[allowed[at]], width, survival), distances[at]
        return {term: best if term.flow else best._replace(survival=0) for term in terms}

    def _alike(self, *, slips: bool) -> dict[Term, Option]:
        return self._nearest(self.terms, self.theirs, None if slips else Option(self.builds[0]))

    def _refitted(self, chosen: dict[Term, Option], term: Term, like: Option | None) -> dict[Term, Option]:
        others = sum(self._values(other, option) for other, option in chosen.items() if other != term)
        return chosen | self._nearest([term], self.theirs - others, like)

    def _improved(self, chosen: dict[Term, Option], *, slips: bool) -> dict[Term, Option]:
        for _ in range(_MOST_PASSES):
            before = chosen
            for term in self.terms:
                chosen = self._refitted(chosen, term, None if slips else chosen[term])
            if chosen == before or len(self.terms) == 1:
                break
        return chosen

    def _without_a_needless_slip(self, chosen: dict[Term, Option]) -> Iterator[dict[Term, Option]]:
        left = self._distance(chosen) + EXACT
        for term, option in chosen.items():
            # A term that is missing is not one that a slip has made small.
            vanished = left > MISFIT * np.abs(self._values(term, option)).sum() + EXACT
            without = (
                option._replace(build=option.plain.build),
                option._replace(width=()),
                option._replace(survival=0),
            )
            for simpler in without:
                if simpler != option:
                    refitted = self._refitted(chosen, term, simpler)
                    if vanished or UNEXPLAINED * self._distance(refitted) < left:
                        yield refitted
