"""The Mesa model: one `mesa.Agent` per animal."""

import copy
import itertools
from collections.abc import Callable, Mapping
from typing import Any

import mesa

from ..ecology.parameters import Namespace
from ..ecology.scenario import Scenario
from ..ecology.world import Callback, Trajectory, World
from ..readers.scenario_files import Source
from .mesa_arguments import NOT_GIVEN, Arguments, warn_of_copies
from .mesa_population import MesaPopulation, agent_classes
from .pickling import portable


class MesaModel(mesa.Model):
    """Any scenario with an IPM, as Mesa agents. It takes the same options as `ipmtwin.run`.

    scenario:        "elk-wolf" unless another is given.
    replicate:       which of the seed's runs this is, from 0. The animals are those of the array engine.
    rng:             in place of `replicate`, as in Mesa: a whole number, a NumPy Generator, or None for a new
                     run each time. The weather follows `seed` alone.
    agent_reporters: passed on to `datacollector`, which holds the series.

    A parameter can be given by name, as `batch_run` and a slider need: `**{"elk.initial_number": 50}`.
    """

    def __init__(
        self,
        scenario: Source = NOT_GIVEN,
        *,
        replicate: int | None = None,
        rng: Any = NOT_GIVEN,
        agent_reporters: Mapping[str, Any] | None = None,
        **kwargs: Any,  # SolaraViz knows them by this name
    ) -> None:
        given = Arguments.read(scenario, replicate, rng, agent_reporters, kwargs)
        warn_of_copies(given, subclassed=type(self) is not MesaModel)
        super().__init__(rng=given.mesa_rng)
        self._scenario = None  # or the Reset of Mesa 3.5 would put a scenario of Mesa's kind in place of ours
        self._arguments = given
        self.populations = {
            name: MesaPopulation(self, given.scenario, name, kind)
            for name, kind in agent_classes(given.scenario).items()
        }
        self.world = MesaWorld(given.scenario, list(self.populations.values()), given.scenario.scales)
        reporters = {name: _reporter(name) for name in self.world.row}
        self.datacollector = mesa.DataCollector(reporters, given.agent_reporters)
        self.datacollector.collect(self)

    def step(self) -> None:
        """Work out what the animals share, let each take its step, then regrow and count."""
        if not self.world.finished:
            self.world.open_step()  # such as the demand for grass, and the mass of the elk that die
            for population in self.populations.values():
                population.agents.do("step")
            self.world.close_step()
            self.datacollector.collect(self)
        self.running = not self.world.finished

    def __getstate__(self) -> dict[str, Any]:
        state = dict(vars(self))
        state["_agents_by_type"] = {portable(kind): agents for kind, agents in self.agents_by_type.items()}
        collector = state["datacollector"] = copy.copy(self.datacollector)
        for name in ("model_reporters", "agent_reporters"):
            setattr(collector, name, {key: portable(one) for key, one in getattr(collector, name).items()})
        if self in (counters := _id_counters()):
            state["_next_id"] = next(counters[self])
            counters[self] = itertools.count(state["_next_id"])
        return state

    def __setstate__(self, state: dict[str, Any]) -> None:
        if "_next_id" in state:
            _id_counters()[self] = itertools.count(state.pop("_next_id"))
        self.__dict__.update(state)


def _id_counters() -> dict[mesa.Model, Any]:
    """Mesa 3.3 counts each model's agents outside the model."""
    return getattr(mesa.Agent, "_ids", {})


def _reporter(column: str) -> Callable[[MesaModel], float]:
    return lambda model: model.world.row[column]  # Mesa 3.4 refuses a partial


class MesaWorld(World):
    """A world whose animals can be asked for their rates between steps."""

    populations: dict[str, MesaPopulation]  # type: ignore[assignment]
    awaits_sharing = False

    @property
    def finished(self) -> bool:
        return self.step >= self.scenario.steps

    def _context(self) -> Namespace:
        return _SharedOnDemand("env value", vars(super()._context()) | {"_world": self})

    def open_step(self) -> None:
        """Work out the totals and shared values, from the animals as they now are."""
        self.awaits_sharing = False
        for population in self.populations.values():
            population.open_step()
        self.share()

    def close_step(self) -> None:
        """Update the stocks, move the clock on, apply the events that are due, and count."""
        self._advance()
        self._settle()

    def _settle(self) -> None:
        super()._settle()
        self.awaits_sharing = True

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {"scenario": portable(self.scenario), "model": None}

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(state, model=state["scenario"].ipm_model)


class _SharedOnDemand(Namespace):
    """An `env` whose shared values are worked out if someone asks for one between steps."""

    _world: MesaWorld

    def __getattr__(self, name: str) -> Any:
        if name.startswith("_") or not self._world.awaits_sharing:
            raise AttributeError(f"env has no value {name!r}", name=name, obj=self)
        self._world.open_step()
        return getattr(self, name)


def run_mesa(scenario: Scenario, replicate: int, callback: Callback | None = None) -> Trajectory:
    model = MesaModel(scenario, replicate=replicate)
    try:
        return model.world.run(callback, model.step)
    finally:
        _id_counters().pop(model, None)  # or it would keep the model alive
