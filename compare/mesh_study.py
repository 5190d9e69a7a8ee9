"""Run a ladder of grids under each quadrature rule, against a reference whose own error is known."""

import math
import time
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial
from itertools import takewhile
from typing import NamedTuple

from ..ecology.scenario import Scenario
from ..ecology.world import Trajectory
from ..ipm.grid import EVICTIONS, Grid, Grids, grid_text, read_grids
from ..ipm.life_table import NotApplicable, leading
from ..ipm.operators import play_year
from ..ipm.projection import ipm_world
from .auto_grid import climb, is_cheap, refinements, starting_grids, total_cells
from .engines import settle_grid
from .jobs import Workers
from .mesh_error import MeshError, mesh_error

_STEP = math.sqrt(2)
_COARSEST = 0.25  # of the cells a trait that the noise asks for
_REFERENCE_SHARE, _CHEAP_REFERENCE_ERROR = 0.2, 1e-8  # of the tolerance; and what is sought while it is cheap
_RUNGS_FOR_ONE_TRAIT = 11  # they cost little, and show how slowly some rules converge


class Trial(NamedTuple):
    """One run of the IPM. `growth_rate` is λ, for a model that has one."""

    grids: Grids
    run: Trajectory
    seconds: float
    growth_rate: float | None


@dataclass
class MeshStudy:
    """`evictions` are fine grids on the examined ranges. `same_cells` is the examined size, as panels."""

    scenario: Scenario
    tolerance: float
    reference: Trial
    reference_error: float
    ladders: dict[str, list[Trial]]
    examined: Trial
    evictions: dict[str, Trial]
    same_cells: Trial
    notes: tuple[str, ...]

    def error(self, trial: Trial, against: Trial | None = None) -> MeshError:
        return mesh_error(self.scenario, trial.run, (against or self.reference).run)

    def trusted(self, rule: str) -> list[Trial]:
        errors = [self.error(trial).size + self.reference_error for trial in self.ladders[rule]]
        if rule == self.reference_rule:
            errors.append(self.reference_error)
        return self.ladders[rule][first_trusted(errors, self.tolerance) :]

    @property
    def reference_rule(self) -> str:
        return next(iter(self.reference.grids.values())).rule

    def recommended(self) -> Trial | None:
        """The trusted grid with the fewest cells."""
        trials = [trial for rule in self.ladders for trial in self.trusted(rule)]
        return min(trials, key=lambda t: (total_cells(self.scenario, t.grids), self.error(t)), default=None)


def first_trusted(errors: Sequence[float], tolerance: float) -> int:
    """The coarsest rung that is within the tolerance along with all finer ones, of which there must be one.

    A coarse grid can be right by luck, and would not stay so for other parameters.
    """
    passing = len(list(takewhile(lambda error: error <= tolerance, reversed(errors))))
    return len(errors) - (passing if passing > 1 else 0)


def study_mesh(
    scenario: Scenario, tolerance: float, rules: Sequence[str], eviction: str, workers: Workers
) -> MeshStudy:
    done: dict[str, Trial] = {}

    def trials(label: str, wanted: Sequence[Grids]) -> list[Trial]:
        new = {text: grids for grids in wanted if (text := grid_text(grids)) not in done}
        runs = workers.map(label, partial(_timed_run, scenario), list(new), lambda text: f"the grid {text}")
        done.update({text: Trial(new[text], *run) for text, run in zip(new, runs, strict=True)})
        return [done[grid_text(grids)] for grids in wanted]

    def settled(grids: Grids, error: float) -> bool:
        wanted = tolerance * _REFERENCE_SHARE
        return error <= (min(wanted, _CHEAP_REFERENCE_ERROR) if is_cheap(scenario, grids) else wanted)

    examined = examined_grids(scenario)
    start, notes = starting_grids(scenario, {})
    ladder = list(refinements(start, _COARSEST, _STEP))
    fine = ladder[max(min(round(math.log(1 / _COARSEST, _STEP)), len(ladder) - 3), 0) :]
    rungs, error = climb(
        scenario, iter(fine), lambda g: trials("Refining the reference", [g])[0].run, settled
    )
    top = ladder.index(rungs[-1])
    one_trait = all(len(grid.cells) == 1 for grid in start.values())
    wanted = {
        rule: [
            _all(grids, rule=rule, eviction=eviction)
            for grids in ladder[: top if rule == "panels" else max(top + 1, _RUNGS_FOR_ONE_TRAIT * one_trait)]
        ]
        for rule in rules
    }
    narrow = {name: _on_range(scenario, name, grid, examined[name]) for name, grid in rungs[-3].items()}
    evictions = {choice: _all(narrow, eviction=choice) for choice in EVICTIONS}
    same_cells = _all(examined, rule="panels")
    others = [examined, same_cells, rungs[-1], *evictions.values()]
    trials("Running the grids", [*others, *(grids for ladder in wanted.values() for grids in ladder)])
    return MeshStudy(
        scenario,
        tolerance,
        reference=done[grid_text(rungs[-1])],
        reference_error=error,
        ladders={rule: [done[grid_text(grids)] for grids in ladder] for rule, ladder in wanted.items()},
        examined=done[grid_text(examined)],
        evictions={choice: done[grid_text(grids)] for choice, grids in evictions.items()},
        same_cells=done[grid_text(same_cells)],
        notes=notes,
    )


def examined_grids(scenario: Scenario) -> dict[str, Grid]:
    """The user's grid; else the published one; else what most IPMs use, midpoints on the declared range."""
    model = scenario.ipm_model
    if read_grids(scenario.grid, model):
        return read_grids(settle_grid(scenario).grid, model)
    usual = {
        one.name: Grid((100,) if len(one.traits) == 1 else (50, 50), "midpoint") for one in model.species
    }
    return usual | (read_grids("published", model) if model.published_grid else {})


def _all(grids: Grids, **changes: str) -> dict[str, Grid]:
    return {name: replace(grid, **changes) for name, grid in grids.items()}  # type: ignore[arg-type]


def _on_range(scenario: Scenario, name: str, grid: Grid, other: Grid) -> Grid:
    """The grid moved to another's ranges, with cells no wider than before."""
    species = scenario.ipm_model.species[scenario.model.species_names.index(name)]
    ranges = zip(grid.ranges_for(species), other.ranges_for(species), strict=True)
    stretch = max((new[1] - new[0]) / (old[1] - old[0]) for old, new in ranges)
    return replace(grid.refined(min(max(stretch, 1.0), 4.0)), ranges=other.ranges)


def _timed_run(scenario: Scenario, text: str) -> tuple[Trajectory, float, float | None]:
    grids = read_grids(text, scenario.ipm_model)
    growth_rate = _first_year(scenario, grids)
    started = time.perf_counter()
    run = ipm_world(scenario, grids).run()
    return run, time.perf_counter() - started, growth_rate


def _first_year(scenario: Scenario, grids: Grids) -> float | None:
    """Play a year, which loads the compiled code before the clock starts. Return λ, if there is one."""
    model, world = scenario.ipm_model, ipm_world(scenario, grids)
    name, steady = model.species_names[0], not (model.shared or model.weather or scenario.events)
    if steady and len(grids) == len(grids[name].cells) == 1:
        try:
            year = play_year(world, [name])[name]
            return leading(year.survival + year.fertility)[0]
        except NotApplicable:
            return None
    for _ in range(model.steps_per_year):
        world.play()
    return None
