"""The calibration behind `elk-wolf-refit`. It uses none of the paper's perturbations or sensitivities."""

from typing import Any

import numpy as np
import pandas as pd

from ....ecology.parameters import Namespace
from ....presets.elk_wolf import rules
from ....readers.scenario_files import load_scenario
from ....runs.workers import Workers
from ...calibrate.fit import Calibration, fit_parameters, pose_problem
from ...calibrate.targets import read_bounds, read_targets
from ...statistics import Wanted
from ..elk_runs import APRIL, CONVERGED_GRIDS

YEARS, BURN_IN, STARTS, TOLERANCE = 70, 45, 1, 0.05

# Metabolism is left alone. A higher rate can meet the targets too, but leaves the wolves so near starvation
# that they cannot hold the elk down after a random decline, and the agents then miss the IPM's equilibrium.
BOUNDS = {
    "wolf.intake_slope": (17, 80),  # with food in plenty, a hungry adult takes 5 to 26 kg of prey a day
    "wolf.half_saturation_kg": (1_000, 20_000),
    "wolf.food_energy": (4.5, 10),  # MJ/kg, from lean meat to a fat carcass
    "wolf.breeding_share": (0.2, 0.6),  # at most the elk's
    "wolf.survival_intercept": (3.5, 5.5),
    "wolf.wolf_biomass_effect": (2e-4, 1e-3),
    "elk.wolf_biomass_effect": (1e-4, 3e-4),
}
# Where the search starts: round numbers from trials on a coarse grid.
FIRST_GUESS = dict(zip(BOUNDS, (45, 5_000, 5.5, 0.37, 4.55, 6e-4, 2e-4), strict=True))


def _adult_survival(series: pd.DataFrame, p: Any, wolves: int) -> float:
    """Over a year, by the survival rule, of the mean March wolf among this many wolves of the mean mass."""
    march = series[series["step"] % 12 == APRIL].mean()
    adult = Namespace("trait", {name: march[f"wolf_mean_{name}"] for name in ("structure_kg", "reserve_kg")})
    env = Namespace("env value", {"wolf_mass_kg": wolves * series["wolf_mean_mass_kg"].mean()})
    return float(rules.survival(adult, p.wolf, env)) ** 12


def adult_survival_at_30(series: pd.DataFrame, p: Any) -> float:
    return _adult_survival(series, p, 30)


def adult_survival_at_90(series: pd.DataFrame, p: Any) -> float:
    return _adult_survival(series, p, 90)


def daily_prey_kg(series: pd.DataFrame, p: Any) -> float:
    """Live weight a wolf, pups included, before what is inedible or scavenged is taken off."""
    eaten_share = p.wolf.edible_share * (1 - p.wolf.scavenged_share)
    wolf_days = rules.DAYS_IN_MONTH * series["wolf"].sum()
    return series["wolf_intake_kg"].sum() / eaten_share / wolf_days if wolf_days else 0.0


def elk_in_a_century(series: pd.DataFrame, p: Any) -> float:
    """The factor by which elk would change at the present trend: 1 at the paper's equilibrium."""
    yearly = series["elk"].to_numpy().reshape(-1, 12).mean(axis=1)
    return 1 + 100 * np.polyfit(range(yearly.size), yearly, 1)[0] / max(yearly.mean(), 1.0)


# The paper's ranges (under 0.6; 5.7 to 17.1) are drawn in by the tolerance, so that a met target is inside.
TARGETS: dict[Wanted, Any] = {
    "elk": 7_911,
    "wolf": 67,
    "wolf_mean_mass_kg:Apr": 44,  # the paper counts at the end of March, which is the start of April
    adult_survival_at_30: 0.85,
    adult_survival_at_90: (0, 0.57),
    daily_prey_kg: (6.0, 16.8),
    elk_in_a_century: 1,
}


def refit(workers: Workers) -> Calibration:
    scenario = load_scenario("elk-wolf", set=FIRST_GUESS, years=YEARS, grid=CONVERGED_GRIDS["elk-wolf"])
    bounds, targets = read_bounds(BOUNDS, scenario), read_targets(TARGETS, scenario)
    problem = pose_problem(scenario, bounds, targets, engine="ipm", burn_in=BURN_IN, tolerance=TOLERANCE)
    return fit_parameters(problem, STARTS, workers)
