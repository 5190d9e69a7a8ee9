"""How much noise, and how much finite-size bias, each species brings to each check.

Both fall as one over that species' scale. So a pilot in which one species is small and the others are large
measures that one's part.
"""

import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ..ecology.scenario import Scale, scale_of, simplest
from ..estimates import t_quantile
from .ensembles import Ensemble, Experiment
from .equivalence import ALPHA, Tally
from .ladder import FEWEST_RUNS, PILOT_RUNS
from .workload import MOST_AT_ONCE, Workload

CONTRAST = 16.0  # how much smaller, at least, a species is in its own pilot than in the others'
_MOST_SCALE = 2.0**20  # of the real size, for a species that is all but absent
_CHANCE_RATIO = 3.0  # that two pilots' estimates of one variance seldom pass
_LEAST_RATIO = 4  # of a scale to the pilot's, from which a difference in their means tells of bias


@dataclass(frozen=True)
class NoiseSource:
    """Species that share a scale, and the pilot in which they were the small ones."""

    species: tuple[str, ...]
    pilot: Tally

    @property
    def pilot_scale(self) -> float:
        return scale_of(self.pilot.scale, self.species[0])

    @cached_property
    def pilot_variance(self) -> np.ndarray:
        """Of one run, for each check, in the units of the tolerance. Other species add a little to it."""
        checklist = self.pilot.checklist
        # Noise adds to the variation between years, and no number of replicates takes that away.
        added = np.where(checklist.kind == "variation", np.abs(checklist.gap(self.pilot.mean)), 0.0)
        return np.maximum(self.pilot.noise, added) ** 2

    def bias(self, top: Tally) -> np.ndarray:
        """How far their finite number moves each check at the top, from how far it moved the pilot's."""
        pilot, checklist = self.pilot, top.checklist
        ratio = scale_of(top.scale, self.species[0]) / self.pilot_scale
        if ratio < _LEAST_RATIO:
            return np.zeros(checklist.ipm.size)
        own, theirs = (checklist.natural(tally.mean) for tally in (top, pilot))
        moved = np.abs(theirs - own) / checklist.denominator(top.mean)
        chance = np.hypot(
            *(
                t_quantile(one.informative, ALPHA) * one.noise / math.sqrt(one.replicates)
                for one in (top, pilot)
            )
        )
        measured = (pilot.informative > 1) & (top.informative > 1)
        return np.where(measured, np.maximum(moved - chance, 0.0), 0.0) / (ratio - 1)


def variances(sources: Sequence[NoiseSource]) -> np.ndarray:
    """By source and check, what each adds to the variance of one run when it is at scale 1."""
    found = []
    for source in sources:
        from_others = sum(
            other.pilot_variance * other.pilot_scale / scale_of(source.pilot.scale, other.species[0])
            for other in sources
            if other is not source
        )
        found.append(
            np.maximum(source.pilot_variance - _CHANCE_RATIO * from_others, 0.0) * source.pilot_scale
        )
    return np.array(found)


def as_scale(sources: Sequence[NoiseSource], scales: Sequence[float]) -> Scale:
    """From a scale for each source."""
    return simplest({name: scale for one, scale in zip(sources, scales, strict=True) for name in one.species})


def noise_sources(experiment: Experiment, real_size: Ensemble) -> list[NoiseSource]:
    """A source for each species; or one for all, if they are to share a scale.

    They do if the user says so, and in Mesa, where a user's agents may meet each other one to one.
    """
    scenario = experiment.scenario
    names = tuple(scenario.model.species_names)
    shared = scenario.agent_classes or scenario.scale is not None
    if len(names) == 1 or (shared and not isinstance(scenario.scale, Mapping)):
        return [NoiseSource(names, real_size.tally)]
    runs = max(min(scenario.replicates or math.inf, min(PILOT_RUNS)), FEWEST_RUNS)
    sources = []
    for name, scale in _pilot_scales(experiment.work, real_size.tally.least_scale):
        own = scale != real_size.scale
        pilot = experiment.ensemble(f"noise from {name}", "agents", scale, int(runs)) if own else real_size
        sources.append(NoiseSource((name,), pilot.tally))
    return sources


def _pilot_scales(work: Workload, real_size: float) -> Iterator[tuple[str, Scale]]:
    """Each large species may take half as long as the costliest at the real size, or as a run's overhead."""
    costs = {name: work.species_seconds("agents", name) for name in work.numbers}
    seconds = max(real_size * max(costs.values()), work.fixed_seconds) / 2
    large = {}
    for name, cost in costs.items():
        fits = MOST_AT_ONCE["agents"] / len(costs) / work.numbers[name].max()
        large[name] = max(
            2.0 ** math.floor(math.log2(min(seconds / cost, fits, _MOST_SCALE)) + 0.01), real_size
        )
    for name in costs:
        yield name, simplest(large | {name: min(real_size, large[name] / CONTRAST)})
