"""Run a model that has agents and no IPM, on one of the engines that it brings."""

from typing import Any

import numpy as np

from ..ecology.events import Introduce, Multiply, Remove
from ..ecology.limits import MAX_AGENTS
from ..ecology.model import AgentOnlyModel, Herd
from ..ecology.parameter_sets import DRAWN
from ..ecology.scenario import Scenario
from ..ecology.world import Trajectory


def run_herd(scenario: Scenario, engine: str, replicate: int = 0, recorder: Any = None) -> Trajectory:
    """A row for the start and for the end of each year. All but means are divided by the scale."""
    model, scale = scenario.model, scenario.run_scale
    assert isinstance(model, AgentOnlyModel)
    seed = scenario.replicate_seed(replicate)
    herd = model.engines[engine](scenario.values_in_force(0), scale, seed, scenario.agent_classes)
    _apply_events(herd, scenario, 0)
    rows, stopped = [herd.census()], ""
    for year in range(scenario.years):
        if rows[-1][model.species_names[0]] > MAX_AGENTS:
            stopped = f"Stopped after step {year}: the herd passed the limit of {MAX_AGENTS:,} agents."
            break
        weather = {name: float(column[year]) for name, column in scenario.weather.items() if name != DRAWN}
        rows.append(herd.step_year(weather, recorder))
        if (scenario.events or scenario.draws_sets) and year + 1 < scenario.years:
            _apply_events(herd, scenario, year + 1)
            rows[-1] |= herd.state()  # as in other models, a row shows the events that open the next step
    divisors = [1.0 if "_mean_" in name else scale for name in rows[0]]
    return Trajectory(tuple(rows[0]), np.array([list(row.values()) for row in rows]) / divisors, stopped)


def _apply_events(herd: Herd, scenario: Scenario, year: int) -> None:
    scale = scenario.run_scale
    if year and scenario.takes_new_values(year):
        herd.set_parameters(scenario.values_in_force(year))
    for event in scenario.events:
        if isinstance(event, Introduce) and event.is_due(year, 1):
            herd.introduce(round(event.number * scale))
        elif isinstance(event, Multiply) and event.is_due(year, 1):
            herd.multiply(event.stock, event.factor)
        elif isinstance(event, Remove) and event.is_due(year, 1):
            herd.remove(event.share, None if event.number is None else round(event.number * scale))
