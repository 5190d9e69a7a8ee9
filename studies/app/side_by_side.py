"""One run of the agents and the IPM, a step at a time on the same weather."""

from typing import Any, NamedTuple

import numpy as np

from ...ecology.scenario import Scenario
from ...ecology.world import World
from ...runs.engines import make_world

MOST_POINTS = 600
_BINS = 60


class Cloud(NamedTuple):
    """A species' traits at one step: some of the agents, and the IPM's shares between even edges."""

    agents: int
    points: np.ndarray
    edges: list[np.ndarray]
    shares: np.ndarray


class Frame(NamedTuple):
    """All that is drawn at one step. It shares nothing with the worlds, which may be taking the next."""

    step: int
    numbers: dict[str, dict[str, np.ndarray]]  # by species, then by engine, since the start
    clouds: dict[str, Cloud]

    def gap(self, species: str) -> np.ndarray:
        """How far the IPM is above the agents, as in `compare`; but of the IPM, as agents may die out."""
        agents, ipm = self.numbers[species]["agents"], self.numbers[species]["ipm"]
        return np.divide(ipm - agents, ipm, out=np.full(ipm.size, np.nan), where=ipm > 1e-6)


class SideBySide:
    def __init__(self, scenario: Scenario) -> None:
        self.scenario = scenario
        self.worlds: dict[str, World] = {engine: make_world(scenario, engine) for engine in ("agents", "ipm")}
        self._rows: dict[str, list[list[float]]] = {engine: [] for engine in self.worlds}
        self.frame = self._next_frame()

    def take_step(self) -> None:
        for world in self.worlds.values():
            world.take_step()
        self.frame = self._next_frame()

    def _next_frame(self) -> Frame:
        names = self.scenario.model.species_names
        for engine, world in self.worlds.items():
            self._rows[engine].append([world.row[name] for name in names])
        series = {engine: np.array(rows).T for engine, rows in self._rows.items()}
        numbers = {name: {engine: series[engine][at] for engine in series} for at, name in enumerate(names)}
        return Frame(self.worlds["ipm"].step, numbers, {name: self._cloud(name) for name in names})

    def _cloud(self, name: str) -> Cloud:
        agents: Any = self.worlds["agents"].populations[name]
        density = self.worlds["ipm"].populations[name]
        traits = density.species.traits
        edges = [np.linspace(trait.low, trait.high, _BINS + 1) for trait in traits]
        numbers = density.histogram([one[1:-1] for one in edges]).sum(axis=0)
        points = np.hstack([np.empty((len(traits), 0)), *(block.traits for block in agents.blocks)])
        if len(agents) > MOST_POINTS:  # tags are random and lifelong, so the same animals stay in view
            tags = np.concatenate([block.tags for block in agents.blocks])
            points = points[:, np.argpartition(tags, MOST_POINTS)[:MOST_POINTS]]
        return Cloud(len(agents), points, edges, numbers / (numbers.sum() or 1.0))
