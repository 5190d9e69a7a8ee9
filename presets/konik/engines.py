"""Run a scenario of the Konik herd, which has agents and no IPM."""

import numpy as np

from ...ecology.errors import InputError, unknown_name
from ...ecology.events import Introduce, Multiply, Remove
from ...ecology.limits import MAX_AGENTS
from ...ecology.model import AgentOnlyModel
from ...ecology.scenario import Scenario
from ...ecology.world import Trajectory
from .herd import Herd
from .recorder import Recorder


def make_herd(scenario: Scenario, engine: str, replicate: int = 0) -> Herd:
    """The herd at the start, before any event."""
    assert isinstance(scenario.model, AgentOnlyModel)
    start = scenario.values_at(0), scenario.run_scale, scenario.replicate_seed(replicate)
    if engine == "agents":
        from .compiled import CompiledHerd

        return CompiledHerd(*start)
    if engine == "mesa":
        from .horses import Horse, KonikModel

        for kind in scenario.agent_classes:
            if not (isinstance(kind, type) and issubclass(kind, Horse)):
                raise InputError(f"konik's agent class must be a subclass of Horse, not {kind!r}.")
        return KonikModel(*start, horse_class=(Horse, *scenario.agent_classes)[-1])
    if engine in ("ipm", "lattice"):
        raise InputError(scenario.model.why_no_ipm)
    raise unknown_name("engine", engine, ("agents", "mesa"))


def run_herd(
    scenario: Scenario, engine: str, replicate: int = 0, recorder: Recorder | None = None
) -> Trajectory:
    """A row for the start and for the end of each year. Numbers and vegetation are divided by the scale."""
    herd = make_herd(scenario, engine, replicate)
    _apply_events(herd, scenario, 0)
    rows, stopped = [herd.census()], ""
    for year in range(scenario.years):
        if rows[-1]["horse"] > MAX_AGENTS:
            stopped = f"Stopped after step {year}: the herd passed the limit of {MAX_AGENTS:,} agents."
            break
        weather = {name: float(column[year]) for name, column in scenario.weather.items()}
        rows.append(herd.step_year(weather, recorder))
        if scenario.events and year + 1 < scenario.years:
            _apply_events(herd, scenario, year + 1)
            rows[-1] |= herd.state()  # as in other models, a row shows the events that open the next step
    divisors = [1.0 if "_mean_" in name else herd.scale for name in rows[0]]
    return Trajectory(tuple(rows[0]), np.array([list(row.values()) for row in rows]) / divisors, stopped)


def _apply_events(herd: Herd, scenario: Scenario, year: int) -> None:
    if year and year in scenario.parameter_changes:
        herd.set_parameters(scenario.values_at(year))
    for event in scenario.events:
        if isinstance(event, Introduce) and event.is_due(year, 1):
            herd.introduce(round(event.number * herd.scale))
        elif isinstance(event, Multiply) and event.is_due(year, 1):
            herd.vegetation *= event.factor
        elif isinstance(event, Remove) and event.is_due(year, 1):
            herd.remove(event.share, None if event.number is None else round(event.number * herd.scale))
