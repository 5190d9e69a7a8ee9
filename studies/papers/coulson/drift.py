"""The fate of the black allele: under selection alone, under drift alone, and under both."""

from dataclasses import dataclass
from functools import partial
from typing import cast

import numpy as np
from scipy import stats

from ....ecology.events import Introduce
from ....ecology.scenario import Scenario
from ....ipm.density import Density
from ....ipm.kernel import kernel_parts
from ....ipm.long_run.life_table import over_life
from ....presets.wolf_coat import FUNCTIONS
from ....runs.engines import make_world, simulate
from ....runs.workers import Workers
from .measures import PARENTS, SETTLING_YEARS

LAG = 20  # years; long enough that the genes of wolves not yet breeding hardly matter


def neutral(scenario: Scenario) -> Scenario:
    """No effects of genotype, and no year effects, since the theory is for a steady population."""
    effects = [name for name in scenario.values if name.endswith((".AA", ".AB"))]
    return scenario.with_values(dict.fromkeys([*effects, *(f"{one}.year_sd" for one in FUNCTIONS)], 0.0))


def with_black_share(scenario: Scenario, share: float) -> Scenario:
    """Start with this frequency of the black allele, in Hardy-Weinberg proportions."""
    number = scenario.values["wolf.initial_number"]
    shares = {"AA": share**2, "AB": 2 * share * (1 - share), "BB": (1 - share) ** 2}
    releases = [
        Introduce(year=0, species="wolf", state=one, number=number * part) for one, part in shares.items()
    ]
    return scenario.with_values({"wolf.initial_number": 0}).replace(events=tuple(releases))


def black_allele(scenario: Scenario, engine: str, replicate: int = 0) -> np.ndarray:
    """Its frequency by year. Each replicate has its own year effects; an extinct population has none."""
    return simulate(scenario.replace(weather_sequence=replicate), engine, replicate)["wolf_mean_black_allele"]


def drift(scenario: Scenario, workers: Workers, replicates: int, label: str) -> np.ndarray:
    """`black_allele` among agents, a row per replicate."""
    return np.array(list(workers.map(label, partial(black_allele, scenario, "agents"), range(replicates))))


@dataclass(frozen=True)
class Theory:
    """An ideal population that drifts like ours: `size` wolves, replaced every `generation` years."""

    size: float
    generation: float

    def heterozygosity(self, years: np.ndarray) -> np.ndarray:
        """The share of the starting heterozygosity that is expected to be left."""
        return (1 - 1 / (2 * self.size)) ** (years / self.generation)

    def probability_of_loss(self, frequency: float, years: np.ndarray) -> np.ndarray:
        """From the Wright-Fisher chain."""
        copies = np.arange(round(2 * self.size) + 1)
        chain = stats.binom.pmf(copies[:, None], copies[-1], copies / copies[-1])
        probabilities, lost = stats.binom.pmf(copies, copies[-1], frequency), []
        for _ in range(int(years.max() / self.generation) + 2):
            lost.append(probabilities[0])
            probabilities = chain @ probabilities
        return np.interp(years / self.generation, np.arange(len(lost)), lost)


def hill_theory(scenario: Scenario) -> Theory:
    """Hill's effective size for overlapping generations, from the IPM of a `neutral` scenario alone.

    It is 4 × recruits a year × generation length / (2 + the variance of a wolf's lifetime number of young).
    """
    world = make_world(scenario.replace(years=SETTLING_YEARS + 1), "ipm")
    for _ in range(SETTLING_YEARS):
        world.take_step()
    world.share()
    density = cast(Density, world.populations["wolf"])
    parts = kernel_parts(density)
    born = parts.F @ density.numbers.ravel()
    lifetime, cohort = over_life(parts.P), born / born.sum()
    assert lifetime is not None
    # A year's young are a wolf's own litter, and a Poisson number with the same mean as others' mate.
    (pups,) = parts.ways
    own = pups.breeding * pups.litter_mean
    yearly_variance = pups.breeding * (pups.litter_variance + pups.litter_mean**2) - own**2 + own
    yearly = PARENTS * own
    to_come = lifetime.T @ yearly
    squares = lifetime.T @ (yearly_variance + yearly**2 + 2 * yearly * (parts.P.T @ to_come))
    mean = to_come @ cohort
    generation = float(to_come @ (lifetime @ cohort) / mean)
    return Theory(float(4 * born.sum() * generation / (2 + squares @ cohort - mean**2)), generation)


def effective_size(frequencies: np.ndarray, generation: float) -> float:
    """The size of the ideal population whose allele frequencies would wander as far in LAG years."""
    before, after = frequencies[:, :-LAG], frequencies[:, LAG:]
    fixation = ((after - before) ** 2).sum() / (before * (1 - before)).sum()
    return float(0.5 / (1 - (1 - fixation) ** (generation / LAG)))
