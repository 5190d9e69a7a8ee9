"""A short run of Mesa agents, which must give the same animals as the array engine."""

from collections.abc import Iterator
from functools import partial
from typing import Any

import numpy as np

from ..ecology.scenario import Scenario, simplest
from ..runs.engines import simulate
from ..runs.failures import naming_replicate
from ..runs.workers import Workers
from .ensembles import Projection
from .workload import total_numbers

STEPS = 24
ANIMAL_STEPS = 30_000  # for each species, so that a rare one is checked as well as a common one
ROUNDING = 1e-6


def check_mesa(ipm: Projection, workers: Workers) -> Iterator[dict[str, Any]]:
    """Begin the check. Its one result has the run's size and whether it `matches`.

    If it does not, it also has the first `quantity` and `step` to differ.
    """
    scenario = ipm.scenario.first_years(max(STEPS // ipm.scenario.model.steps_per_year, 1))
    names = scenario.model.species_names
    work = {name: max(ipm.run[name][: scenario.steps + 1].sum(), 1.0) for name in names}
    scale = simplest({name: float(f"{min(1.0, ANIMAL_STEPS / work[name]):.1g}") for name in names})
    task = partial(_both_engines, scenario.replace(scale=scale, agent_classes=()))
    return workers.map("Mesa check", task, [0], early=True)


def _both_engines(scenario: Scenario, replicate: int) -> dict[str, Any]:
    runs = []
    for engine in ("agents", "mesa"):
        with naming_replicate(scenario, engine, replicate):
            runs.append(simulate(scenario, engine, replicate))
    length = min(len(run.values) for run in runs)
    arrays, mesa = (run.values[:length] for run in runs)
    # A spread of zero comes from a difference of squares, which keeps only half the digits of the mean.
    columns = runs[0].columns
    sizes = [
        columns.index(name.replace("_sd_", "_mean_")) if name.replace("_sd_", "_mean_") in columns else index
        for index, name in enumerate(columns)
    ]
    allowed = ROUNDING * np.maximum(np.maximum(np.abs(arrays), np.abs(arrays[:, sizes])), 1.0)
    steps, places = np.nonzero(np.abs(mesa - arrays) > allowed)
    found = {
        "matches": not steps.size,
        "steps": length - 1,
        "scale": scenario.run_scale,
        "animals": round(total_numbers(scenario, runs[0], scenario.scales)[0]),
    }
    return found | ({"quantity": columns[places[0]], "step": int(steps[0])} if steps.size else {})
