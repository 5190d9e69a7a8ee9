"""Fit the coefficients of `wolf-coat` to Table 1, by least squares on its IPM."""

from collections.abc import Mapping
from functools import partial
from itertools import count

import numpy as np
from scipy.optimize import least_squares

from ....ecology.errors import InputError
from ....ecology.scenario import Scenario
from ....runs.workers import Workers
from .measures import OLDEST, PREDICTED, RATES, SETTLING_YEARS, measure

# A round start that knows nothing of genotypes, and the least and greatest plausible values.
SEARCH = {
    "survival.intercept": (1.0, -2.0, 4.0),
    "survival.slope": (0.02, 0.0, 0.1),
    "survival.AA": (0.0, -3.0, 3.0),
    "survival.AB": (0.0, -3.0, 3.0),
    "breeding.intercept": (-5.0, -9.0, 0.0),
    "breeding.slope": (0.1, 0.0, 0.2),
    "breeding.AA": (0.0, -3.0, 3.0),
    "breeding.AB": (0.0, -3.0, 3.0),
    "breeding.year_sd": (0.25, 0.0, 1.0),
    "heavy_growth.intercept": (11.0, 8.0, 14.0),
    "offspring.intercept": (30.0, 20.0, 40.0),
}
LEVELS = ("population", "generation_length", "weight", "viability_selection", "fertility_selection")
# The least and greatest populations depend on the paper's own random years, so only their gap is a target.
FITTED_TO = (*LEVELS, *RATES, "grey", "least", "most")
# The misses that count alike: a share of a level, and a rate's last digit.
LEVEL_ERROR, RATE_ERROR = 0.02, 0.01
_YEARS_FOR_SLOPES = SETTLING_YEARS + 10 + OLDEST
_STEP = 1e-5
_MOST_ROUNDS = 40


def misfit(means: Mapping[str, float], targets: Mapping[str, float]) -> np.ndarray:
    shares = [means[name] / targets[name] for name in LEVELS]
    shares.append((means["most"] - means["least"]) / (targets["most"] - targets["least"]))
    gaps = [means[name] - targets[name] for name in RATES]
    return np.concatenate([np.log(shares) / LEVEL_ERROR, np.divide(gaps, RATE_ERROR)])


def _means(scenario: Scenario, values: dict[str, float]) -> dict[str, float]:
    return measure(scenario.with_values(values), "ipm")["means"]


def fit(
    scenario: Scenario,
    workers: Workers,
    search: Mapping[str, tuple[float, float, float]] = SEARCH,
    targets: Mapping[str, float] = PREDICTED,
) -> dict[str, float]:
    """The fitted values. The scenario's grid must be settled, so that every trial has the same one."""
    start, low, high = np.transpose(list(search.values()))
    brief, rounds = scenario.first_years(_YEARS_FOR_SLOPES), count(1)

    def values(point: np.ndarray) -> dict[str, float]:
        return dict(zip(search, (low + point * (high - low)).tolist(), strict=True))

    def misfits(label: str, run: Scenario, points: np.ndarray) -> np.ndarray:
        found = workers.map(label, partial(_means, run), [values(point) for point in points])
        return np.array([misfit(means, targets) for means in found])

    def residuals(point: np.ndarray) -> np.ndarray:
        return misfits("Fitting: a trial", scenario, point[None])[0]

    def jacobian(point: np.ndarray) -> np.ndarray:
        """Brief runs are enough to choose a direction; each step is then judged on the whole run."""
        steps = np.where(point < 0.5, _STEP, -_STEP)
        nearby = misfits(f"Fitting: round {next(rounds)}", brief, np.vstack([point, point + np.diag(steps)]))
        return (nearby[1:] - nearby[0]).T / steps

    found = least_squares(
        residuals, (start - low) / (high - low), jacobian, (0, 1), ftol=1e-3, xtol=1e-4, max_nfev=_MOST_ROUNDS
    )
    if not found.success:
        raise InputError(f"The fit to Table 1 did not settle in {_MOST_ROUNDS} trials. Try another --seed.")
    return values(found.x)
