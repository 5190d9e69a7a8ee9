"""Run a scenario on any engine."""

from typing import TYPE_CHECKING

import numpy as np

from ..agents.arrays import BYTES_PER_AGENT, BYTES_PER_MESA_AGENT, array_world
from ..ecology.errors import InputError, RuleError, unknown_name
from ..ecology.limits import check_agents, check_memory
from ..ecology.model import AgentOnlyModel
from ..ecology.scenario import Doubt, Scenario
from ..ecology.world import Trajectory, Watcher, World
from ..ipm.density import Vectors
from ..ipm.grid import Grids, cell_count, grid_text, read_grids
from ..ipm.projection import BYTES_PER_CELL, ipm_world
from ..ipm.readings import LongRun, Reading
from .auto_grid import auto_grids
from .failures import naming_replicate
from .grid_audit import audit_grid
from .lattice import lattice_world
from .long_run_grid import LongRunGrid, choose_for_the_long_run
from .progress import Bar

if TYPE_CHECKING:
    import pandas as pd

ENGINES = ("ipm", "agents", "mesa", "lattice")


def settle_grid(scenario: Scenario) -> Scenario:
    """The scenario with its grid spelt out for every species. `auto` takes a few runs of the IPM."""
    model = scenario.ipm_model
    grids = read_grids(scenario.grid, model)
    if len(grids) < len(model.species):
        grids, notes = auto_grids(scenario, grids)
        return scenario.replace(grid=grid_text(grids), notes=(*scenario.notes, *notes))
    return scenario if scenario.grid == grid_text(grids) else scenario.replace(grid=grid_text(grids))


def audited_grid(scenario: Scenario) -> Scenario:
    """`settle_grid` for a command, with a note for each fault of the grid."""
    return _with_audit(settle_grid(scenario), read_grids(scenario.grid, scenario.ipm_model))


def grid_for_the_long_run(
    question: LongRun, scenario: Scenario, bar: Bar
) -> tuple[Scenario, LongRunGrid, Reading]:
    """The scenario with its grid spelt out, the converged grid, and the reading of the grid to be used.

    A converged grid is sought even if the user gave one, since it shows how far off theirs is.
    """
    given = read_grids(scenario.grid, scenario.ipm_model)
    try:
        choice = choose_for_the_long_run(question, scenario, bar)
    except RuleError:  # the user's nodes may keep clear of where a rule fails
        if not given:
            raise
        inner = {
            one.name: given[one.name].inner_ranges(one)
            for one in scenario.ipm_model.species
            if one.name in given
        }
        choice = choose_for_the_long_run(question, scenario, bar, inner)
    grids = {**choice.reading.grids, **given}
    notes = [*choice.notes, *(choice.widening if len(given) < len(grids) else ())]
    if len(given) == len(grids) and grids != choice.reading.grids:
        notes = [
            Doubt(f"Errors are measured against the default grid, which has a fault too. {note}")
            for note in notes
        ]
    settled = scenario.replace(grid=grid_text(grids), notes=(*scenario.notes, *notes))
    own = {name: grid for name, grid in given.items() if grid != choice.reading.grids[name]}
    reading = choice.read(grids)
    stable = {name: one.growth.stable for name, one in reading.kernels.items() if name in own and one.growth}
    return _with_audit(settled, own, stable), choice, reading


def _with_audit(settled: Scenario, given: Grids, later: Vectors | None = None) -> Scenario:
    found = audit_grid(settled, read_grids(settled.grid, settled.ipm_model), given, later)
    return settled.replace(notes=(*settled.notes, *found))


def check_job(scenario: Scenario, engine: str, workers: int = 1) -> None:
    """Refuse, before any work, what cannot be run."""
    _check_engine(scenario, engine)
    needed = 0.0
    if engine in ("ipm", "lattice") or not isinstance(scenario.model, AgentOnlyModel):
        model = scenario.ipm_model
        grids = read_grids(scenario.grid, model)
        cells = sum(cell_count(one, grids[one.name]) for one in model.species if one.name in grids)
        needed += cells * BYTES_PER_CELL * (engine in ("ipm", "lattice"))
    if engine != "ipm":
        agents = scenario.starting_number * scenario.run_scale
        check_agents(agents, f"At scale {scenario.run_scale:g} the model starts with")
        needed += agents * (BYTES_PER_MESA_AGENT if engine == "mesa" else BYTES_PER_AGENT)
    check_memory(needed * workers, "Use a smaller scale or grid, or fewer jobs.")


def _check_engine(scenario: Scenario, engine: str) -> None:
    if engine not in ENGINES:
        raise unknown_name("engine", engine, ENGINES)
    if scenario.agent_classes and engine == "agents":
        raise InputError("Only the engine mesa runs agent_classes; the engine agents would ignore them.")


def make_world(scenario: Scenario, engine: str, replicate: int = 0) -> World:
    """A world at its start, to be played step by step."""
    if engine == "ipm":
        return ipm_world(settle_grid(scenario))
    if engine == "lattice":
        return lattice_world(settle_grid(scenario), replicate)
    if engine == "agents":
        return array_world(scenario, replicate)
    raise unknown_name("engine", engine, ("ipm", "agents", "lattice"))


def simulate(
    scenario: Scenario, engine: str, replicate: int = 0, watcher: Watcher | None = None
) -> Trajectory:
    with naming_replicate(scenario, engine, replicate):
        if isinstance(scenario.model, AgentOnlyModel) and engine in ("agents", "mesa"):
            from .herds import run_herd

            return run_herd(scenario, engine, replicate)
        if engine == "mesa":
            from ..agents.mesa_model import run_mesa

            return run_mesa(scenario, replicate, watcher)
        return make_world(scenario, engine, replicate).run(watcher)


def series_table(trajectory: Trajectory, replicate: int = 0) -> "pd.DataFrame":
    import pandas as pd

    table = pd.DataFrame(trajectory.values, columns=list(trajectory.columns))
    table.insert(0, "step", np.arange(len(table)))
    table.insert(0, "replicate", replicate)
    return table
