"""Run a scenario on any engine."""

from typing import TYPE_CHECKING

import numpy as np

from ..agents.arrays import BYTES_PER_AGENT, BYTES_PER_MESA_AGENT, array_world
from ..ecology.errors import InputError, unknown_name
from ..ecology.limits import check_agents, check_memory
from ..ecology.model import AgentOnlyModel
from ..ecology.scenario import Scenario
from ..ecology.world import Callback, Trajectory, World
from ..ipm.choosing.settle import settle_grid
from ..ipm.grid import cell_count, read_grids
from ..ipm.projection import BYTES_PER_CELL, ipm_world
from .failures import naming_replicate
from .lattice import lattice_world

if TYPE_CHECKING:
    import pandas as pd

ENGINES = ("ipm", "agents", "mesa", "lattice")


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
    scenario: Scenario, engine: str, replicate: int = 0, callback: Callback | None = None
) -> Trajectory:
    with naming_replicate(scenario, engine, replicate):
        if isinstance(scenario.model, AgentOnlyModel) and engine in ("agents", "mesa"):
            from ..presets.konik.engines import run_herd

            return run_herd(scenario, engine, replicate)
        if engine == "mesa":
            from ..agents.mesa_model import run_mesa

            return run_mesa(scenario, replicate, callback)
        return make_world(scenario, engine, replicate).run(callback)


def series_table(trajectory: Trajectory, replicate: int = 0) -> "pd.DataFrame":
    import pandas as pd

    table = pd.DataFrame(trajectory.values, columns=list(trajectory.columns))
    table.insert(0, "step", np.arange(len(table)))
    table.insert(0, "replicate", replicate)
    return table
