"""Run agents while a field study follows them. A checkpoint keeps its rows, in `Trajectory.observed`."""

from typing import Any

import numpy as np

from ..agents.arrays import ArrayPopulation, array_world
from ..agents.histories import Columns
from ..agents.sightings import Recorder, SurveyedPopulation
from ..agents.survey import Register, Survey, can_be_surveyed, stacked
from ..ecology.scenario import Scenario
from ..ecology.species import Species
from ..ecology.world import Callback, Trajectory, World
from .failures import naming_replicate

ROWS = "individuals"  # by species, its columns
FULL_AFTER = "individuals full after"  # the years that were kept, only if the limit on rows was reached


class _Fieldwork:
    """Takes a census of each species once a year, until a year's rows would pass the limit."""

    def __init__(self, scenario: Scenario, survey: Survey, replicate: int) -> None:
        self._survey, self._seed = survey, scenario.replicate_seed(replicate)
        self._recorders: dict[str, Recorder] = {}
        self._registers: dict[str, Register] = {}
        self._room = survey.most_rows
        self.years: dict[str, list[Columns]] = {}
        self.full_after: int | None = None

    def visit(self, world: World) -> None:
        year, month = divmod(world.step, world.model.steps_per_year)
        if world.step == 0:
            self._begin(world)
        elif month == 0:
            self._close_year(year - 1)

    def _begin(self, world: World) -> None:
        for species in filter(can_be_surveyed, world.model.species):
            recorder = self._recorders[species.name] = _recorder_of(world.populations[species.name])
            first = recorder.sightings().living
            self._registers[species.name] = Register(species, self._survey, self._seed, first)
            self.years[species.name] = []

    def _close_year(self, year: int) -> None:
        # Even when full, since that is what makes the recorders forget.
        seen = {name: recorder.sightings() for name, recorder in self._recorders.items()}
        if self.full_after is not None:
            return
        rows = {name: register.close_year(seen[name]) for name, register in self._registers.items()}
        self._room -= sum(columns["id"].size for columns in rows.values())
        if self._room < 0:
            self.full_after = year
            return
        for name, columns in rows.items():
            self.years[name].append(columns)


def _recorder_of(population: Any) -> Recorder:
    if isinstance(population, SurveyedPopulation):
        return population
    from ..agents.mesa_sightings import MesaRecorder  # late, since it brings in Mesa

    return MesaRecorder(population)


def _array_population(scenario: Scenario, species: Species, rng: np.random.Generator) -> ArrayPopulation:
    return (SurveyedPopulation if can_be_surveyed(species) else ArrayPopulation)(scenario, species, rng)


def simulate_survey(
    scenario: Scenario, engine: str, survey: Survey, replicate: int = 0, callback: Callback | None = None
) -> Trajectory:
    """The run that `simulate` gives on the engine "agents" or "mesa", with the rows of its whole years."""
    fieldwork = _Fieldwork(scenario, survey, replicate)

    def visit(world: World, observed: dict[Any, Any]) -> None:
        fieldwork.visit(world)
        if callback:
            callback(world, observed)

    with naming_replicate(scenario, engine, replicate):
        if engine == "mesa":
            from ..agents.mesa_model import run_mesa

            trajectory = run_mesa(scenario, replicate, visit)
        else:
            trajectory = array_world(scenario, replicate, _array_population).run(visit)
    trajectory.observed[ROWS] = {name: stacked(years) for name, years in fieldwork.years.items()}
    if fieldwork.full_after is not None:
        trajectory.observed[FULL_AFTER] = fieldwork.full_after
    return trajectory
