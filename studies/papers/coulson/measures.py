"""Coulson et al.'s Table 1, and the same statistics from one run of the IPM or of agents.

A recruit is aged 1 at its first census. Young are dated to their parent's age at the census before theirs.
"""

from dataclasses import dataclass
from typing import Any, cast

import numpy as np

from ....agents.arrays import array_world
from ....agents.histories import RecordedPopulation
from ....ecology.errors import InputError
from ....ecology.scenario import Scenario
from ....ecology.world import Trajectory, World
from ....ipm.density import Density
from ....ipm.kernel import kernel_parts
from ....presets.wolf_coat import BLACK_SHARE
from ....runs.engines import simulate

GENOTYPES = tuple(BLACK_SHARE)
SETTLING_YEARS = 50
OLDEST = 50  # at the fitted survival, two wolves in a million live longer
PARENTS = 2  # the model credits a recruit to one parent; lifetime success counts it for both

# What the paper's Fig. 2 follows, by year or by cohort.
MEASURES = {
    "population": "Population size",
    "grey": "Frequency of grey coats",
    "weight": "Mean weight (kg)",
    "weight_variance": "Variance of weight (kg²)",
    "viability_selection": "Viability selection (kg)",
    "fertility_selection": "Fertility selection (kg)",
    "generation_length": "Generation length (years)",
    "dispersion": "Dispersion of reproduction (years²)",
}

YEARS = 500  # of the paper's runs
# Table 1A: what the paper's model predicted, and what was observed.
POPULATION = {
    "population": (111.23, 104.83),
    "least": (93.72, 59.0),
    "most": (149.25, 174.0),
    "grey": (0.62, 0.56),
    "generation_length": (4.70, 5.05),
    "dispersion": (9.87, 10.13),
    "weight": (45.15, 44.25),
    "viability_selection": (0.24, 0.27),
    "fertility_selection": (4.06, 4.89),
}
# Table 1B: predictions for AA, AB and BB.
BY_GENOTYPE = {
    "survival": (0.47, 0.77, 0.75),
    "recruitment": (0.08, 0.28, 0.24),
    "frequency": (0.02, 0.36, 0.62),
    "generation_length": (2.4, 4.91, 4.5),
    "lifetime_success": (0.031, 2.35, 1.83),
}
PREDICTED = {name: predicted for name, (predicted, _) in POPULATION.items()} | {
    f"{name}_{genotype}": value
    for name, values in BY_GENOTYPE.items()
    for genotype, value in zip(GENOTYPES, values, strict=True)
}
RATES = tuple(f"{name}_{one}" for name in ("survival", "recruitment", "frequency") for one in GENOTYPES)


@dataclass
class Tallies:
    """Sums by year and genotype. `young[k]` sums the parent's age ** k over a year's cohort's young."""

    survivors: np.ndarray
    recruits: np.ndarray
    born: np.ndarray
    young: np.ndarray


def measure(scenario: Scenario, engine: str, replicate: int = 0) -> dict[str, Any]:
    """Each of MEASURES by year or cohort under "series", and single figures under "means".

    The first SETTLING_YEARS are dropped, and so are cohorts that the run does not follow to OLDEST.
    """
    trajectory, tallies = _project(scenario) if engine == "ipm" else _follow_agents(scenario, replicate)
    if trajectory.stopped:
        raise InputError(trajectory.stopped)
    years, cohorts = slice(SETTLING_YEARS, scenario.years), slice(SETTLING_YEARS, scenario.years - OLDEST)
    young, ages, squared_ages = tallies.young[:, cohorts].sum(axis=2)
    series = {
        "population": trajectory["wolf"][years],
        "grey": trajectory["wolf_mean_grey"][years],
        "weight": trajectory["wolf_mean_weight_kg"][years],
        "weight_variance": trajectory["wolf_sd_weight_kg"][years] ** 2,
        "viability_selection": trajectory["viability_selection_kg"][1:][years],
        "fertility_selection": trajectory["fertility_selection_kg"][1:][years],
        "generation_length": ages / young,
        "dispersion": squared_ages / young - (ages / young) ** 2,
    }
    means = {name: float(values.mean()) for name, values in series.items()}
    population = series["population"]
    means |= {"least": population.min(), "most": population.max(), "population_variance": population.var()}

    numbers = np.transpose([trajectory[f"wolf_in_{genotype}"][years] for genotype in GENOTYPES])
    young, ages, _ = tallies.young[:, cohorts].sum(axis=1)
    by_genotype = {
        "survival": tallies.survivors[years].sum(axis=0) / numbers.sum(axis=0),
        "recruitment": tallies.recruits[years].sum(axis=0) / numbers.sum(axis=0),
        "frequency": (numbers / population[:, None]).mean(axis=0),
        "generation_length": ages / young,
        "lifetime_success": PARENTS * young / tallies.born[cohorts].sum(axis=0),
    }
    for name, values in by_genotype.items():
        means |= {f"{name}_{genotype}": value for genotype, value in zip(GENOTYPES, values, strict=True)}
    return {"series": series, "means": {name: float(value) for name, value in means.items()}}


def _project(scenario: Scenario) -> tuple[Trajectory, Tallies]:
    """Beside the population, carry each living cohort through the same years' kernels."""
    shape = (scenario.years + 1, len(GENOTYPES))
    tallies = Tallies(np.zeros(shape), np.zeros(shape), np.zeros(shape), np.zeros((3, *shape)))
    age_powers = np.arange(1, OLDEST + 1) ** np.arange(3)[:, None]

    def follow(world: World, kept: dict[str, Any]) -> None:
        year, density = world.step, cast(Density, world.populations["wolf"])
        if not SETTLING_YEARS - 1 <= year < scenario.years:
            return
        world.share()
        parts, numbers = kernel_parts(density), density.numbers
        recruitment = (parts.breeding * parts.ways[0].litter_mean).reshape(numbers.shape)
        tallies.survivors[year] = (parts.survival.reshape(numbers.shape) * numbers).sum(axis=1)
        tallies.recruits[year] = (recruitment * numbers).sum(axis=1)
        by_age = kept.get("by_age", np.zeros((OLDEST, numbers.size)))
        young = (by_age.reshape(OLDEST, *numbers.shape) * recruitment).sum(axis=2)
        tallies.young[:, year - np.arange(OLDEST)] += age_powers[:, :, None] * young
        born = parts.F @ numbers.ravel()
        tallies.born[year + 1] = born.reshape(numbers.shape).sum(axis=1)
        kept["by_age"] = np.vstack([born, by_age[:-1] @ parts.P.T])

    return simulate(scenario, "ipm", callback=follow), tallies


def _follow_agents(scenario: Scenario, replicate: int) -> tuple[Trajectory, Tallies]:
    """Count what happened to each wolf. Sums are divided by the scale, as the series is."""
    world = array_world(scenario, replicate, RecordedPopulation)
    wolves = cast(RecordedPopulation, world.populations["wolf"])
    trajectory = world.run(lambda world, _: wolves.record_departures(world.step))
    lives = wolves.lives(world.step, 1)
    first, genotype, died = lives["first_step"], lives["first_state"], lives["died"]
    recruit = lives["parent"] >= 0
    parent = lives["parent"][recruit]
    age = first[recruit] - first[parent]

    def tally(years: np.ndarray, genotypes: np.ndarray, weights: np.ndarray | None = None) -> np.ndarray:
        sums = np.bincount(years * len(GENOTYPES) + genotypes, weights, (world.step + 1) * len(GENOTYPES))
        return sums.reshape(-1, len(GENOTYPES)) / world.scales["wolf"]

    numbers = np.transpose([trajectory[f"wolf_in_{genotype}"] for genotype in GENOTYPES])
    return trajectory, Tallies(
        survivors=numbers - tally(lives["last_step"][died], genotype[died]),
        recruits=tally(first[recruit] - 1, genotype[parent]),
        born=tally(first[recruit], genotype[recruit]),
        young=np.array([tally(first[parent], genotype[parent], age**power) for power in range(3)]),
    )
