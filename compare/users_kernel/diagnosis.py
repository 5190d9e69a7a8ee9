"""Hold the user's kernel against ours on the same grid, and find its faults."""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import Any, Literal, NamedTuple

import numpy as np

from ...ecology.scenario import Scenario
from ...ipm.grid import Grid
from ...ipm.matrices import BlockOrder
from ...runs.progress import Bar
from .effects import WORTH_NAMING, Effect, Outcome, Stakes, rate_of
from .matching import Form, UsersKernel, matched
from .parts import GROWTH, NUMBER_OF_YOUNG, SIZE_OF_YOUNG, SURVIVAL, Differences, Pair, split
from .slips import EXACT, UNEXPLAINED, constant_factor, distance
from .turns import Turn, turned
from .variants import Build, Option, Recipe, Spread, Term

Kind = Literal["transposed", "cell_width", "spread", "survival_in_reproduction", "eviction", "other"]
_FAR_APART = 0.02  # a distance that is named even if it does little
_TRIFLE = 0.1  # of the verdict's tolerances
_MINOR_PART = 0.1  # of the main part's distance
_AS_QUADRATURES_DIFFER = 2.0  # how many times further than two of ours another sound quadrature may lie
_MOST_DECIMALS = 6  # that count as rounding


class Rounding(NamedTuple):
    decimals: int


class Fault(NamedTuple):
    """`detail` is the slip's own value, the order that would match, or the part that differs.

    A `slight` one is named only if the verdict turns on it.
    """

    kind: Kind
    effect: Effect
    terms: Sequence[Term] = ()
    detail: int | tuple[int, ...] | Spread | Turn | BlockOrder | Rounding | str | None = None
    slight: bool = False


class Diagnosis:
    """`theirs` and `ours` are P and F, in the model's order. `recipe` builds ours as theirs, less slips.

    distance, effect: between the two.
    within_grid:      whether they differ only as two sound quadratures do on such cells.
    guessed:          whether K alone was given, and could not be split into P and F for sure.
    """

    differences: Differences  # once there is a fault in one of its parts

    def __init__(
        self, scenario: Scenario, kernel: UsersKernel, tolerance: float, lambda_tolerance: float, bar: Bar
    ) -> None:
        self.pairing, form, match = matched(scenario, kernel, bar)
        self.variants = variants = (pairing := self.pairing).variants
        self._stakes = Stakes(self.variants.founders, scenario.years, tolerance, lambda_tolerance)
        self.within_grid = self.guessed = False
        order, turn = None, Turn("matrix", form.transposed * (2 // len(pairing.given)))
        unexplained = match.distance > EXACT
        if unexplained and (reordered := pairing.another_order(match.distance)):
            (order, match), turn, unexplained = reordered, Turn("matrix", (False, False)), False
            form = Form(pairing.as_given)
        elif unexplained and (mixed_up := pairing.another_turn(match.distance)):
            (turn, match), form, unexplained = mixed_up, Form(pairing.as_given), False
        self.densities, mended = form.densities, pairing.taken_as(form)
        slipped, weights = variants.made(match.recipe), pairing.weights(mended)
        if any(form.transposed):
            self.theirs = turned(variants, split(mended, slipped, weights).parts, turn)
        else:
            self.theirs = split(mended, turned(variants, slipped, turn), weights).parts
        self.recipe: Recipe = {term: option.plain for term, option in match.recipe.items()}
        if unexplained:
            mended = self._without_slips(mended, match.recipe)
            self.recipe = self._simplest_account(mended)
        self.ours = self.variants.made(self.recipe)
        self._right = self._outcome(self.ours)
        self.effect = self._effect_of(self.theirs)
        self.distance = distance(self.theirs, self.ours, pairing.weights(self.theirs))
        same_rate = self.effect._replace(after=self.effect.before)
        self.faults = [Fault("other", same_rate, detail=order)] if order else []
        if any(turn.sides):
            terms = [term for term in variants.terms if turn.sides[min(term.flow, 1)]]
            effect = self._effect_of(turned(variants, self.ours, turn))
            self.faults.append(Fault("other" if turn.what == "rates" else "transposed", effect, terms, turn))
        self.faults += self._slips(match.recipe)
        self.faults += [*(self._other_faults(mended) if unexplained else ()), *self._eviction()]
        self.grid = self._nearest_grid()

    @property
    def is_another_model(self) -> bool:
        """Whether a usual slip is there for certain, and does more than a trifle."""
        slips = [fault for fault in self.faults if fault.kind not in ("eviction", "other")]
        return any(fault.effect.size >= _TRIFLE or self.distance >= _FAR_APART for fault in slips)

    @property
    def mixes_builds(self) -> bool:
        """Whether its terms are built so differently that `grid` does not describe it."""
        variants = self.variants
        alike = variants.made(variants.rebuilt(Build(self.grid.quadrature, self.grid.eviction)))
        return distance(self.ours, alike, self.pairing.weights(self.ours)) > 100 * EXACT

    @property
    def passes_bounds(self) -> bool:
        """Whether their eviction choice breaks a rule, and is not only a matter of the grid."""
        bounded = any(trait.bounded for trait in self.variants.species.traits)
        return bounded and any(fault.kind == "eviction" for fault in self.faults)

    def _nearest_grid(self) -> Grid:
        """A grid has one quadrature and eviction choice, though each term of theirs may have its own."""
        variants = self.variants
        sized = (option.build for term, option in self.recipe.items() if variants.rows[term.target].size > 1)
        builds = [] if self.passes_bounds else list(dict.fromkeys(sized))
        if builds[1:]:
            builds.sort(key=lambda build: self._effect_of(variants.made(variants.rebuilt(build))).size)
        build = builds[0] if builds else variants.stated
        return replace(variants.grid, quadrature=build.quadrature, eviction=build.eviction)

    def rate_of_every_cell(self) -> float:
        """As R's `eigen` gives it, whoever the founders are."""
        return rate_of(self.theirs[0] + self.theirs[1], np.ones(self.variants.places.size))

    def _outcome(self, parts: Sequence[np.ndarray]) -> Outcome:
        return self._stakes.outcome(np.maximum(np.sum(parts, axis=0), 0.0))

    def _effect_of(self, parts: Sequence[np.ndarray]) -> Effect:
        return self._stakes.effect(self._right, self._outcome(parts))

    def _slips(self, slipped: Recipe) -> Iterator[Fault]:
        groups: dict[tuple[Kind, Any], dict[Term, Option]] = defaultdict(dict)
        for term, (build, width, survival) in slipped.items():
            plain = self.recipe[term]
            if width:
                groups["cell_width", width][term] = plain._replace(width=width)
            if build.spread:
                groups["spread", build.spread][term] = plain._replace(build=build)
            if survival:
                groups["survival_in_reproduction", survival][term] = plain._replace(survival=survival)
        for (kind, detail), options in groups.items():
            yield Fault(
                kind, self._effect_of(self.variants.made({**self.recipe, **options})), [*options], detail
            )

    def _without_slips(self, theirs: list[np.ndarray], slipped: Recipe) -> list[np.ndarray]:
        """Blocks that a slip explains are taken from ours, so that what is left can be told apart."""
        terms = [term for term, option in slipped.items() if option != option.plain]
        if not terms:
            return theirs
        ours, mended = self.variants.made(self.recipe), [part.copy() for part in theirs]
        parts = ours if len(theirs) > 1 else [ours[0] + ours[1]]
        for term in terms:
            at, block = min(term.flow, len(theirs) - 1), self.variants.block(term, np.arange(len(ours[0])))
            mended[at][block] = np.maximum(parts[at][block], 0.0)
        return mended

    def _differences(
        self, theirs: Sequence[np.ndarray], ours: Pair, weights: np.ndarray, *, loses: bool
    ) -> Differences:
        variants = self.variants
        survivors_breed = any(way.needs_survival for way in variants.species.ways)
        edges = variants.at_an_edge if loses else None
        return Differences(split(theirs, ours, weights), ours, weights, survivors_breed, edges)

    def _simplest_account(self, theirs: list[np.ndarray]) -> Recipe:
        """The build from which theirs differs in the fewest parts. The nearest may only offset a fault."""
        variants, sampled = self.variants, [part[:, self.variants.sampled] for part in theirs]
        weights = self.pairing.weights(sampled, variants.sampled)
        recipes = [
            variants.recipe,
            self.recipe,
            *map(variants.rebuilt, variants.possible(variants.plain_builds)),
        ]
        made = [variants.made(recipe, sampled=True) for recipe in recipes]
        if distance(sampled, made[1], weights) < UNEXPLAINED * distance(sampled, made[0], weights):
            return self.recipe
        for recipe, ours in zip(recipes, made, strict=True):
            if _rounding(sampled, ours) or constant_factor(sampled, ours, weights):
                return recipe
        loses = variants.stated.eviction == "none"
        accounts = [
            (recipe, self._differences(sampled, ours, weights, loses=loses and recipe is variants.recipe))
            for recipe, ours in zip(recipes, made, strict=True)
        ]
        best, least = self.recipe, np.inf
        for recipe, differences in [one for one in accounts if one[1].has_our_shapes] or accounts:
            beside_the_main_part = differences.misfit + sum(map(differences.distance, differences.ranked[1:]))
            if beside_the_main_part < 0.75 * least - EXACT:
                best, least = recipe, beside_the_main_part
        return best

    def _other_faults(self, theirs: list[np.ndarray]) -> Iterator[Fault]:
        weights, effect = (
            self.pairing.weights(theirs),
            self._effect_of(theirs) if self.faults else self.effect,
        )
        loses = any(option.build.eviction == "none" for option in self.recipe.values())
        self.differences = differences = self._differences(theirs, self.ours, weights, loses=loses)
        if not self.faults:
            self.theirs = differences.theirs
        apart = distance(theirs, self.ours, weights)
        slight = effect.size < WORTH_NAMING
        if rounding := _rounding(theirs, self.ours):
            yield Fault("other", effect, detail=rounding, slight=slight)
            return
        self.within_grid = apart > EXACT and self._as_quadratures_differ(apart, effect)
        if self.within_grid or apart < EXACT:
            return
        named = [differences.ranked[0]]
        for part in differences.ranked:
            if differences.distance(part) >= _MINOR_PART * differences.distance(named[0]):
                own = self._effect_of([differences.ours_with_their(part)])
                if part == named[0] or own.size >= WORTH_NAMING:
                    named.append(part)
                    yield Fault("other", own, detail=part, slight=slight and apart < _FAR_APART)
        mixed = {*named} >= {SURVIVAL, GROWTH} or {*named} >= {NUMBER_OF_YOUNG, SIZE_OF_YOUNG}
        self.guessed = len(theirs) == 1 and (mixed or differences.misfit > UNEXPLAINED * apart)

    def _as_quadratures_differ(self, apart: float, effect: Effect) -> bool:
        """Another quadrature changes P and F a little. A fault leaves one of them, or both shapes, alone."""
        variants, differences = self.variants, self.differences
        alone = [(GROWTH, SIZE_OF_YOUNG), tuple(differences.ranked[1:])]
        if len(self.pairing.given) > 1:  # K is split by supposing that one of these is right
            alone += [(SURVIVAL, GROWTH), (NUMBER_OF_YOUNG, SIZE_OF_YOUNG)]
        least = differences.misfit + min(sum(map(differences.distance, parts)) for parts in alone)
        builds = [build for build in variants.plain_builds if build.eviction == "none"]
        if least < 1e-3 * apart or len(builds) < 2:
            return False
        one, other = (variants.made(variants.rebuilt(build)) for build in builds)
        if apart > _AS_QUADRATURES_DIFFER * distance(one, other, self.pairing.weights(one)):
            return False
        usual = self._stakes.effect(self._outcome(one), self._outcome(other))
        return effect.size <= _AS_QUADRATURES_DIFFER * usual.size

    def _eviction(self) -> Iterator[Fault]:
        """Correcting eviction also corrects the error of sampling a density, which is the grid's.

        Integrating over the cells has no such error, so it shows what the choice itself does.
        """
        stated = self.variants.stated
        terms = [term for term, option in self.recipe.items() if option.build.eviction != stated.eviction]

        def outcome(**changes: Any) -> Outcome:
            changed = {term: Option(option.build._replace(**changes)) for term, option in self.recipe.items()}
            return self._outcome(self.variants.made(changed))

        if not terms:
            return
        effect = self._stakes.effect(outcome(eviction=stated.eviction), self._right)
        if effect.size >= WORTH_NAMING:
            exact = stated.quadrature if stated.quadrature == "adaptive" else "bins"
            own = self._stakes.effect(
                outcome(quadrature=exact, eviction=stated.eviction), outcome(quadrature=exact)
            )
            if own.size >= max(WORTH_NAMING, effect.size / 2):
                yield Fault("eviction", effect, terms)


def _rounding(theirs: Sequence[np.ndarray], ours: Pair) -> Rounding | None:
    """If theirs is ours, to fewer decimals. K may be a sum of two that were rounded."""
    parts = ours if len(theirs) > 1 else [ours[0] + ours[1]]
    most = max(np.abs(one - other).max() for one, other in zip(theirs, parts, strict=True))
    for decimals in range(2, _MOST_DECIMALS + 1):
        if all(np.abs(one - one.round(decimals)).max() < 1e-9 for one in theirs):
            return Rounding(decimals) if most < 1.1 * 10.0**-decimals and len(theirs[0]) > 10 else None
    return None
