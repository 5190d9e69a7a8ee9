"""What the kernel predicts for a finite population, in one sequence of weather."""

import math
from typing import Any

import numpy as np

from ...ecology.scenario import Scenario
from ...ipm.choosing.long_run_grid import LongRunGrid
from ...ipm.grid import cell_count, read_grids
from ...ipm.kernel import step_year
from ...ipm.long_run.readings import Reading
from ...ipm.projection import ipm_world
from ...runs.engines import simulate
from .branching import chance_of_none, has_quota
from .for_ever import for_ever
from .founders import with_founders
from .linear_noise import abundance_variance
from .path import Path

MOST_STEPS_SHOWN = 120
MOST_CELLS = 3200
MOST_WORK = 1e9  # steps × cells²: some tens of seconds
MOST_SPARSE_WORK = 1e10  # steps × steps shown × the kernel's entries: about as long


def predict(
    scenario: Scenario, species: str, long_run: tuple[LongRunGrid, Reading] | None = None
) -> dict[str, Any]:
    """In whole animals. `ipm` has every step; `variance` and `none_alive` have those in `steps`.

    What does not apply to the model is left out, and `why_not` says why. The grid must be settled. `long_run`
    is the converged grid and the reading of the scenario's, for a model without feedback.
    """
    run = simulate(scenario, "ipm")
    found: dict[str, Any] = {"ipm": run[species] * scenario.run_scale}
    if why_not := run.stopped or _too_large(scenario, species):
        return (
            found | {"why_not": why_not} | (for_ever(None, scenario, species, *long_run) if long_run else {})
        )
    path, steps = Path(scenario), _steps_shown(scenario)
    with np.errstate(over="ignore", invalid="ignore"):
        variance = abundance_variance(path, species, steps)
    if not np.isfinite(variance).all():
        return found | {
            "why_not": "The variance grows without bound, as it does when the dynamics are chaotic."
        }
    independent = not scenario.model.has_feedback and not has_quota(path, species)
    found |= {"kind": "branching" if independent else "linear-noise", "steps": steps, "variance": variance}
    if independent:
        found["none_alive"] = chance_of_none(path, species, steps)
        found |= for_ever(path, scenario, species, *long_run) if long_run else {}
    return found


def _too_large(scenario: Scenario, species: str) -> str:
    model = scenario.ipm_model
    grids = read_grids(scenario.grid, model)
    cells = [
        cell_count(one, grids[one.name]) for one in model.species if model.has_feedback or one.name == species
    ]
    if max(cells) <= MOST_CELLS and scenario.steps * sum(count**2 for count in cells) <= MOST_WORK:
        return ""
    if not model.has_feedback:  # slow growth takes many cells, but each reaches only a few
        entries = step_year(ipm_world(scenario.first_years(1)), [species])[species].entries
        if scenario.steps * len(_steps_shown(scenario)) * entries <= MOST_SPARSE_WORK:
            return ""
    most = min(MOST_CELLS, math.isqrt(int(MOST_WORK / scenario.steps)))
    return (
        f"The theory needs the kernel as a matrix, and {sum(cells):,} cells are too many for "
        f"{scenario.steps:,} steps. For it, give a --grid of at most {most:,} cells."
    )


def _steps_shown(scenario: Scenario) -> np.ndarray:
    if scenario.steps <= MOST_STEPS_SHOWN:
        return np.arange(scenario.steps + 1)
    stride = math.ceil(scenario.years / MOST_STEPS_SHOWN) * scenario.model.steps_per_year
    return np.append(np.arange(0, scenario.steps, stride), scenario.steps)


def founders_needed(scenario: Scenario, species: str, persistence: float) -> int | None:
    """A branching process's minimum viable population. Each founder multiplies the risk by one factor."""
    last = np.array([scenario.steps])
    with_none, with_one = (
        float(chance_of_none(Path(with_founders(scenario, species, number)), species, last)[0])
        for number in (0, 1)
    )
    if with_none <= 1 - persistence or with_one == 0:
        return int(with_none > 1 - persistence)
    if with_one >= with_none:
        return None
    return math.ceil(math.log((1 - persistence) / with_none) / math.log(with_one / with_none))
