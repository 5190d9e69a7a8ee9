"""Run a scenario on any engine."""

from collections.abc import Collection
from typing import TYPE_CHECKING

import numpy as np

from ..agents.arrays import BYTES_PER_AGENT, BYTES_PER_MESA_AGENT, array_world
from ..ecology.errors import InputError, unknown_name
from ..ecology.limits import check_agents, check_memory
from ..ecology.model import ENGINES, AgentOnlyModel
from ..ecology.scenario import Scenario, scale_text
from ..ecology.world import Callback, Trajectory, World
from ..ipm.choosing.settle import settle_grid
from ..ipm.grid import cell_count, read_grids
from ..ipm.projection import BYTES_PER_CELL, ipm_world
from .failures import naming_replicate
from .herds import run_herd
from .lattice import lattice_world

if TYPE_CHECKING:
    import pandas as pd


UNUSED_CLASSES = "Your agent classes were not used; they are for --engine mesa."


def choose_engine(scenario: Scenario, engine: str | None, *, without: Collection[str] = ()) -> str:
    """The engine asked for. By default, Mesa for a user's agent classes, and otherwise the model's first."""
    offered = [name for name in ENGINES if name not in without]
    if not engine:
        return "mesa" if scenario.agent_classes else next(e for e in scenario.model.engines if e in offered)
    if (engine := str(engine).lower()) not in offered:
        raise unknown_name("engine", engine, offered)
    return engine


def check_job(scenario: Scenario, engine: str, workers: int = 1) -> None:
    """Refuse, before any work, what cannot be run."""
    if engine not in ENGINES:
        raise unknown_name("engine", engine, ENGINES)
    if scenario.agent_classes and engine == "agents":
        raise InputError("Only the engine mesa runs agent_classes; the engine agents would ignore them.")
    needed, on_grid = 0.0, engine in ("ipm", "lattice")
    if on_grid or "ipm" in scenario.model.engines:  # a bad grid is refused even where it is not used
        model = scenario.ipm_model
        grids = read_grids(scenario.grid, model)
        cells = sum(cell_count(one, grids[one.name]) for one in model.species if one.name in grids)
        needed += cells * BYTES_PER_CELL * on_grid
    if engine != "ipm":
        agents = scenario.starting_agents
        check_agents(agents, f"At scale {scale_text(scenario.scale or 1.0)} the model starts with")
        needed += agents * bytes_per_agent(engine)
    check_memory(needed * workers, "Use a smaller scale or grid, or fewer jobs.")


def bytes_per_agent(engine: str) -> int:
    return BYTES_PER_MESA_AGENT if engine == "mesa" else BYTES_PER_AGENT


def make_world(scenario: Scenario, engine: str, replicate: int = 0) -> World:
    """A world at its start, to be run a step at a time."""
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
        if isinstance(scenario.model, AgentOnlyModel) and engine in scenario.model.engines:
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
