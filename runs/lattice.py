"""Lattice agents: they hop between the IPM's nodes with its own probabilities.

So they converge to the discretised IPM exactly, and differ from free agents by the grid alone.
"""

from collections.abc import Callable, Sequence
from functools import lru_cache, partial

import numpy as np

from ..agents import blocks
from ..agents.arrays import ArrayPopulation, array_world, expected_work
from ..agents.blocks import Block
from ..agents.random_streams import CULL, FIRST_TRAIT, TAG, uniforms, young_tags
from ..ecology.evaluation.rates import Rates, VitalRates
from ..ecology.events import Remove
from ..ecology.parameters import Namespace
from ..ecology.reproduction import Way
from ..ecology.scenario import Scenario
from ..ecology.species import Become, Species, State
from ..ecology.world import World
from ..ipm.mesh import Mesh
from ..ipm.projection import densities
from ..ipm.transitions import Transitions


@lru_cache(maxsize=1)
def _meshes(scenario: Scenario) -> dict[str, Mesh]:
    return {density.species.name: density.mesh for density in densities(scenario)}


class _FromNodes(Become):
    """A branch whose distributions are given once for each occupied node. `sources` is each animal's.

    It is None if they are given for each animal.
    """

    __slots__ = ("sources",)
    sources: np.ndarray | None


class _NodeRates(Rates):
    """Probabilities that are not compiled need a table with a column per source; a node's animals share."""

    def __init__(self, scenario: Scenario, species: Species, transitions: Transitions) -> None:
        super().__init__(scenario.ipm_model, species, work=expected_work(scenario), overwrite=True)
        self.transitions, self._at_nodes = transitions, Rates(scenario.ipm_model, species)

    def vital(self, state: State, traits: np.ndarray, p: Namespace, env: Namespace) -> VitalRates:
        rates, evaluate = (
            super().vital(state, traits, p, env),
            partial(self._at_nodes.vital, state, p=p, env=env),
        )
        rates.growth = self._by_node(rates.growth, traits, lambda nodes: evaluate(nodes).growth)
        return rates

    def offspring(
        self, way: Way, state: State, traits: np.ndarray, p: Namespace, env: Namespace
    ) -> list[Become]:
        evaluate = partial(self._at_nodes.offspring, way, state, p=p, env=env)
        return self._by_node(super().offspring(way, state, traits, p, env), traits, evaluate)

    def _by_node(
        self, branches: list[Become], traits: np.ndarray, evaluate: Callable[[np.ndarray], list[Become]]
    ) -> list[Become]:
        sources, at_nodes = None, branches
        if not all(self.transitions.hops_without_tables(one.traits) for one in branches if one.traits):
            mesh = self.transitions.mesh
            cells = mesh.cells_at(traits)
            occupied = np.bincount(cells) > 0
            sources = (occupied.cumsum() - 1)[cells]
            nodes = mesh.traits.take(np.flatnonzero(occupied), axis=1)
            at_nodes = self.transitions.with_sources(evaluate(nodes), nodes)
        by_node: list[Become] = []
        for branch, at_node in zip(branches, at_nodes, strict=True):
            one = _FromNodes(branch.state, *at_node.traits, probability=branch.probability)
            one.sources = sources
            by_node.append(one)
        return by_node


class LatticePopulation(ArrayPopulation):
    def __init__(self, scenario: Scenario, species: Species, rng: np.random.Generator) -> None:
        super().__init__(scenario, species, rng)
        self.mesh = _meshes(scenario)[species.name]
        self.transitions = Transitions(self.mesh)
        self.rates = _NodeRates(scenario, species, self.transitions)

    def draw_block(self, branch: Become, tags: np.ndarray, key: int, chosen: np.ndarray) -> Block:
        if not branch.traits:
            return super().draw_block(branch, tags, key, chosen)
        u = [uniforms(tags, key, FIRST_TRAIT + index) for index in range(len(branch.traits))]
        sources = branch.sources if isinstance(branch, _FromNodes) else np.zeros(tags.size, np.int64)
        cells, kept = self.transitions.hop(u, branch.traits, sources)
        if not self.transitions.loses:
            places = chosen.nonzero()[0]
            return Block(branch.state, self.mesh.traits.take(cells.take(places), axis=1), tags.take(places))
        # Uncorrected probabilities can add up to less than 1, or on a coarse grid to more.
        copies = np.floor(kept + uniforms(tags, key, CULL)).astype(np.int64) * chosen
        extra = np.maximum(copies - 1, 0)
        cells = np.concatenate([cells[copies > 0], np.repeat(cells, extra)])
        tags = np.concatenate([tags[copies > 0], young_tags(~tags, key, extra)])
        return Block(branch.state, self.mesh.traits.take(cells, axis=1), tags)

    def founders(self, number: float, start: Sequence[Become]) -> list[Block]:
        usual = self.transitions
        self.transitions = usual.without_loss()
        try:
            return super().founders(number, start)
        finally:
            self.transitions = usual

    def culled(self, event: Remove, scale: float) -> np.ndarray:
        """As in the IPM, a range of a trait takes its share of each cell that it cuts."""
        spread = []
        for state, traits, tags in self.blocks:
            cells, traits = self.mesh.cells_at(traits), traits.copy()
            for index, axis in enumerate(self.mesh.axes if self.species.has_traits(state) else ()):
                if not axis.whole:
                    lower, upper = self.mesh.lower[index, cells], self.mesh.upper[index, cells]
                    traits[index] = lower + uniforms(tags, self.key, TAG + 1 + index) * (upper - lower)
            spread.append(Block(state, traits, tags))
        return blocks.culled_tags(spread, self.species, event, scale, self.rng)

    def histogram(self, bin_edges: Sequence[np.ndarray]) -> np.ndarray:
        numbers = np.zeros((len(self.species.state_list), self.mesh.widths.size))
        for state, traits, _ in self.blocks:
            counts = np.bincount(self.mesh.cells_at(traits), minlength=numbers.shape[1])
            numbers[self.species.state_list.index(state)] += counts
        return self.mesh.histogram(
            numbers, bin_edges, [one in self.species.traitless for one in self.species.state_list]
        )


def lattice_world(scenario: Scenario, replicate: int = 0) -> World:
    return array_world(scenario, replicate, LatticePopulation)
