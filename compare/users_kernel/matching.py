"""Line the user's matrices up with ours: which is P, which way round they are, and the nearest variant."""

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace
from itertools import compress, permutations, product
from typing import NamedTuple

import numpy as np

from ...ecology.errors import RuleError
from ...ecology.scenario import Scenario
from ...ipm.grid import Grid, grid_text, read_grids
from ...ipm.long_run.resolvent import NotApplicable
from ...ipm.matrices import BlockOrder
from ...runs.progress import Bar
from .effects import growth_of
from .slips import EXACT, MISFIT, UNEXPLAINED, Match, best_match, column_weights, distance
from .turns import Turn, possible_turns, rates_by_target, turned
from .variants import Build, Variants

_LEFT_BY_TRANSPOSING = 0.25  # little else looks like it, so it is named even beside another fault
_MOST_PERMUTED = 4  # states
_MESHES = ("midpoint", "nodes", "gauss")
_LABEL = "Checking your kernel"


class UsersKernel(NamedTuple):
    """K, or its parts, as they were given: their rows are in `order`."""

    species: str
    parts: list[np.ndarray]
    order: BlockOrder


class Form(NamedTuple):
    """A way to take their matrices. With `densities`, they act on densities and not on numbers in cells."""

    transposed: tuple[bool, ...]
    densities: bool = False


def on_grid(scenario: Scenario, name: str, grid: Grid) -> Scenario:
    return scenario.replace(grid=grid_text(read_grids(scenario.grid, scenario.ipm_model) | {name: grid}))


def matched(scenario: Scenario, kernel: UsersKernel, bar: Bar) -> tuple["Pairing", Form, Match]:
    """If another mesh of as many cells matches and the stated one does not, it is taken."""
    pairing = Pairing(scenario, kernel)
    form, match = pairing.best(bar)
    grid = pairing.variants.grid
    mesh = grid.quadrature.replace("bins", "midpoint")
    if match.distance > EXACT and grid.cells and mesh in _MESHES:
        others = [replace(grid, quadrature=one) for one in _MESHES if one != mesh]
        declared = replace(grid, ranges=None).fitted_to(species := pairing.variants.species)
        if declared.cells == grid.cells and declared.ranges_for(species) != grid.ranges_for(species):
            others.append(replace(grid, ranges=declared.ranges_for(species)))
        for moved in others:
            with suppress(RuleError):  # a rule may fail at mesh points that the user never meant
                other = Pairing(on_grid(scenario, kernel.species, moved), kernel)
                builds = [other.variants.stated, Build(moved.quadrature, "none")]
                if other.nearest(other.as_given, builds)[1].distance < UNEXPLAINED * match.distance:
                    return other, *other.best(bar)
    return pairing, form, match


class Pairing:
    """`given` is their K, or their P and F, in the model's order; `stated` is our P and F on the stated grid.

    importance:  of each column. A slip counts wherever it lies, and twice where λ depends on it.
    is_survival: for each of several matrices, whether it was taken as a part of P.
    """

    def __init__(self, scenario: Scenario, kernel: UsersKernel) -> None:
        self.kernel = kernel
        self.variants = variants = Variants(scenario, kernel.species)
        self.stated = variants.made(variants.recipe)
        try:
            found = growth_of(np.maximum(self.stated[0] + self.stated[1], 0.0), variants.founders)
            self.stable, elasticities = found.stable, found.stable * found.known_value
        except NotApplicable:
            self.stable = elasticities = variants.founders
        rows_in_state = np.bincount(variants.states)[variants.states]
        self.importance = 1 / (rows_in_state * len(variants.rows)) + elasticities
        rows = np.argsort(kernel.order.places(variants.density))
        self.given = parts = [part[np.ix_(rows, rows)] for part in kernel.parts]
        self.is_survival = self._which_are_survival(parts) if parts[1:] else []
        if self.is_survival:
            sides = (
                [one for one, lives in zip(parts, self.is_survival, strict=True) if lives == side]
                for side in (True, False)
            )
            self.given = [np.sum(side, axis=0) for side in sides]
        self.as_given = (False,) * len(self.given)

    def _which_are_survival(self, parts: list[np.ndarray]) -> list[bool]:
        """By their likeness to our P and F, so that they may come in any order."""

        def roots(part: np.ndarray) -> np.ndarray:
            return np.sqrt(np.abs(part) / (np.abs(part).sum() or 1.0))

        ours = [*map(roots, self.stated)]
        likeness = [
            [max(np.vdot(one, own), np.vdot(one.T, own)) for own in ours] for one in map(roots, parts)
        ]
        leanings = np.subtract(*np.transpose(likeness))
        lives = leanings > 0
        if lives.all() or not lives.any():
            lives = np.arange(len(parts)) == leanings.argmax()
        return lives.tolist()

    def taken_as(self, form: Form) -> list[np.ndarray]:
        widths = self.variants.widths
        parts = [one.T if flip else one for one, flip in zip(self.given, form.transposed, strict=True)]
        return [one * (widths[:, None] / widths) for one in parts] if form.densities else parts

    def weights(self, theirs: Sequence[np.ndarray], columns: np.ndarray | slice = slice(None)) -> np.ndarray:
        ours = self.stated[0][:, columns] + self.stated[1][:, columns]
        return column_weights(np.sum(theirs, axis=0), ours, self.importance[columns])

    def nearest(self, transposed: tuple[bool, ...], builds: Sequence[Build]) -> tuple[Form, Match]:
        """Numbers and densities give different matrices only if cells differ in width, or some have none."""
        variants, builds = self.variants, self.variants.possible(dict.fromkeys(builds))

        def match(form: Form) -> Match:
            sampled = [part[:, variants.sampled] for part in self.taken_as(form)]
            return best_match(variants, sampled, self.importance, builds)

        numbers = match(Form(transposed))
        if np.ptp(variants.widths) > 1e-9 * variants.widths.max():
            densities = match(form := Form(transposed, densities=True))
            simpler = densities.slips < numbers.slips and densities.distance < 2 * numbers.distance + EXACT
            if simpler or (
                densities.slips <= numbers.slips and densities.distance < UNEXPLAINED * numbers.distance
            ):
                return form, densities
        return Form(transposed), numbers

    def best(self, bar: Bar) -> tuple[Form, Match]:
        """Costlier variants are built only while the match is not exact."""
        variants = self.variants
        plain, misspread = variants.plain_builds, variants.misspread_builds
        bar.begin(_LABEL, total := len(plain) + len(misspread))
        for builds in (plain[:2], plain, plain + misspread):
            for done, build in enumerate(builds):
                variants.sample(build)
                bar.show(_LABEL, done, total)
            form, match = self.nearest(self.as_given, builds)
            for transposed in list(product((False, True), repeat=len(self.given)))[1:]:
                if match.distance > EXACT:
                    other = self.nearest(transposed, builds)
                    if other[1].distance < _LEFT_BY_TRANSPOSING * match.distance:
                        form, match = other
            if match.distance < EXACT:
                break
        return form, match

    def another_order(self, nearest: float) -> tuple[BlockOrder, Match] | None:
        """One that explains a distance of `nearest`."""
        variants, species = self.variants, self.variants.species
        few = len(species.state_list) <= _MOST_PERMUTED
        states = permutations(species.state_list) if few else [species.state_list, species.state_list[::-1]]
        orders = product(states, permutations(range(len(species.traits))), (False, True))
        tried, whole = (
            {self.kernel.order.places(variants.density).tobytes()},
            np.sum(self.kernel.parts, axis=0),
        )
        for order in (BlockOrder(*one) for one in orders):
            if (places := order.places(variants.density)).tobytes() not in tried:
                tried.add(places.tobytes())
                rows = np.argsort(places)
                theirs = [whole[np.ix_(rows, rows[variants.sampled])]]
                match = best_match(
                    variants, theirs, self.importance, variants.possible(variants.plain_builds)
                )
                if match.distance < UNEXPLAINED * nearest:
                    return order, match
        return None

    def another_turn(self, nearest: float) -> tuple[Turn, Match] | None:
        """One that explains a distance of `nearest`, where transposing their matrices whole does not."""
        variants, weights, rates = self.variants, self.weights(self.given), rates_by_target(self.variants)
        found = []
        for build in variants.possible(variants.plain_builds[:2]):
            ours = variants.made(recipe := variants.rebuilt(build))
            for turn in possible_turns(variants):
                parts = turned(variants, ours, turn, rates)
                left = distance(self.given, parts, weights)
                least = min(part.sum(axis=0) @ weights for part in compress(parts, turn.sides))
                if left < min(UNEXPLAINED * nearest, MISFIT * least):
                    found.append((turn, Match(recipe, left)))
        return min(found, key=lambda one: round(one[1].distance / EXACT), default=None)
