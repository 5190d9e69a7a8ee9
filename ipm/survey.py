"""Follow an IPM run, and note what a grid has to cope with: the noise, and what leaves the range."""

from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

from ..ecology.distributions import Distribution, per_animal
from ..ecology.evaluation.validation import start_branches
from ..ecology.events import Introduce
from ..ecology.species import Trait
from ..ecology.world import World, released_as
from .density import Density
from .moments import beyond
from .thresholds import centre_and_spread

NEGLIGIBLE = 1e-11  # a share of one step's survivors, young or founders
SIDES = ("lower", "upper")
_NARROW_SHARE = 0.1
_LOG_SPREADS = np.linspace(-12, 1, 13 * 50 + 1)  # base 10, as a share of the range


class Leak(NamedTuple):
    """The largest shares that pass one edge of a trait's range: of the founders, and in a step."""

    trait: Trait
    side: str
    at: float
    founders: float
    evicted: float


class TraitSurvey:
    """Each pair is for the low edge and the high one."""

    def __init__(self, low: float, high: float) -> None:
        self.low, self.high = low, high
        self.evicted = np.zeros(2)  # the largest share of a step's survivors and young
        self.leaving = np.zeros(2)  # their numbers, over all steps
        self.founders = np.zeros(2)  # the largest share of the founders, or of a release, that starts outside
        self.reach = [low, high]  # the range that all but a negligible share stay within
        self._spreads: dict[str, np.ndarray] = {}

    def outside(self, shares: np.ndarray, distribution: Distribution) -> np.ndarray:
        """The share that passes each edge."""
        lost = beyond(distribution, shares.size, self.low, self.high) @ shares
        for side in np.flatnonzero(lost > NEGLIGIBLE):
            rarity = NEGLIGIBLE / np.maximum(shares, NEGLIGIBLE) / 10
            far = distribution.draw(1 - rarity if side else rarity, -np.inf, np.inf)[rarity < 0.1]
            self.reach[side] = float((np.nanmax if side else np.nanmin)(np.append(far, self.reach[side])))
        return lost

    def note_noise(self, rule: str, numbers: np.ndarray, distribution: Distribution) -> None:
        spread = per_animal(centre_and_spread(distribution)[1], numbers.size) / (self.high - self.low)
        places = np.searchsorted(_LOG_SPREADS[1:], np.log10(spread[spread > 0]))
        counts = np.bincount(places, numbers[spread > 0], minlength=_LOG_SPREADS.size)
        self._spreads[rule] = self._spreads.get(rule, 0.0) + counts

    @property
    def noise(self) -> dict[str, float]:
        """For growth and for offspring, the sd that a tenth of the transitions are narrower than."""
        found = {}
        for rule, counts in self._spreads.items():
            if counts.any():
                place = np.searchsorted(counts.cumsum(), _NARROW_SHARE * counts.sum())
                found[rule] = float(10 ** _LOG_SPREADS[place] * (self.high - self.low))
        return found


class Survey:
    """A callback for `World.run`. `traits` holds its findings, by species."""

    def __init__(self, world: World, *, noise: bool = True) -> None:
        self._notes_noise = noise
        self.densities: dict[str, Density] = world.populations  # type: ignore[assignment]
        self.traits: dict[str, list[TraitSurvey]] = {}
        self._shares = {name: np.zeros(density.mesh.widths.size) for name, density in self.densities.items()}
        releases = [event for event in world.scenario.events if isinstance(event, Introduce)]
        for name, density in self.densities.items():
            species = density.species
            self.traits[name] = [TraitSurvey(*ends) for ends in density.mesh.ranges]
            starts = [released_as(species, event) for event in releases if event.species == name]
            for start in (start_branches(species), *starts):
                for index, survey in enumerate(self.traits[name]):
                    sized = (one for one in start if one.traits)
                    lost = [
                        survey.outside(per_animal(one.probability, 1), one.traits[index]) for one in sized
                    ]
                    survey.founders = np.maximum(survey.founders, np.sum(lost, axis=0))

    def occupancy(self, name: str) -> np.ndarray:
        """Each cell's share of the species, on average over the run."""
        return self._shares[name] / (self._shares[name].sum() or 1.0)

    def leaks(self, name: str) -> Iterator[Leak]:
        """For each edge. To be truncated at a trait's own bound is what the model says, and no leak."""
        density = self.densities[name]
        truncates = density.mesh.grid.eviction in ("renormalise", "truncated_distributions")
        for trait, found in zip(density.species.traits, self.traits[name], strict=True):
            edges = zip(SIDES, (found.low, found.high), found.founders, found.evicted, strict=True)
            for side, at, founders, evicted in edges:
                at += trait.whole * (0.5 if side == "lower" else -0.5)
                bound = at in trait.bounds
                leaking = 0.0 if bound and truncates else evicted
                yield Leak(trait, side, at, 0.0 if bound else founders, leaking)

    def __call__(self, world: World, _: dict[Any, Any]) -> None:
        if world.step < world.scenario.steps:
            self.observe(world)

    def observe(self, world: World) -> None:
        """At the step about to be taken."""
        world.share()
        for name, density in self.densities.items():
            # A cell wider than a step holds back those who would leave, though none leaves from its middle.
            at = density.mesh.traits_at_the_edges if density.mesh.grid.quadrature == "adaptive" else None
            flows = [flow for group in density.occupied() for flow in density.step_from(*group, at).flows]
            if not (total := sum(flow.numbers.sum() for flow in flows)):
                continue
            sized = density.numbers[~density.traitless]
            self._shares[name] += sized.sum(axis=0) / (sized.sum() or 1.0)
            for index, survey in enumerate(self.traits[name]):
                lost = np.zeros(2)
                for rule, numbers, branches, _ in flows:
                    for branch in (one for one in branches if one.traits):
                        shares = numbers * branch.probability / total
                        lost += survey.outside(shares, branch.traits[index])
                        if self._notes_noise and not density.mesh.axes[index].whole:
                            survey.note_noise(rule, shares, branch.traits[index])
                survey.leaving += lost * total
                survey.evicted = np.maximum(survey.evicted, lost)
