"""While the grid is chosen, other processes start, and load or compile what the agents will need."""

import importlib
from functools import partial

from ..agents.arrays import array_world
from ..ecology.scenario import Scenario
from ..runs.job import Job
from ..runs.workers import WORTH_STARTING
from .plan import RUNS
from .workload import SECONDS_PER_ANIMAL_STEP, SECONDS_PER_STEP

_ENSEMBLES = 5  # in a comparison, each of about as many runs as the top
_USUAL_SCALE = 2.0  # their mean, unless the user gives one
_FOUNDERS = 2000  # in a rehearsal: enough for rules to be compiled, and few enough for any number of young


def rehearse_if_long(scenario: Scenario, workers: Job) -> None:
    animals = scenario.starting_agents * (1.0 if scenario.scale else _USUAL_SCALE)
    a_run = scenario.steps * (SECONDS_PER_STEP + animals * SECONDS_PER_ANIMAL_STEP["agents"])
    if _ENSEMBLES * (scenario.replicates or RUNS["agents"]) * a_run > WORTH_STARTING / 2:
        small = scenario.replace(scale=_FOUNDERS / max(scenario.starting_number, 1.0), agent_classes=())
        modules = ["..agents.mesa_model", *([".command", ".plots"] if workers.destination else [])]
        loads = [partial(importlib.import_module, name, __package__) for name in modules]
        workers.start([partial(_first_year, small), *loads])


def _first_year(scenario: Scenario) -> None:
    world = array_world(scenario)
    for _ in range(scenario.model.steps_per_year):
        world.take_step()
