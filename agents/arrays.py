"""The array engine: the same animals as the Mesa model, stepped a block at a time."""

import weakref
from collections import deque
from collections.abc import Callable, Sequence
from functools import reduce

import numpy as np

from ..ecology.distributions import Normal
from ..ecology.evaluation.rates import Rates, VitalRates
from ..ecology.events import Remove
from ..ecology.limits import MAX_AGENTS, Outgrown, machine_memory
from ..ecology.model import Total
from ..ecology.parameters import Namespace
from ..ecology.reproduction import Way
from ..ecology.scenario import Scenario
from ..ecology.species import Become, Species
from ..ecology.world import Census, World
from . import blocks, random_streams
from .blocks import Block
from .one_pass import draw_normal_traits

BYTES_PER_AGENT = 80  # traits and tag, before and after a step, and the young
BYTES_PER_MESA_AGENT = 1200
_MOST_AGENTS = min(MAX_AGENTS, machine_memory() // (2 * BYTES_PER_AGENT))


def check_room(number: float, most: int = _MOST_AGENTS) -> None:
    if number > most:
        raise Outgrown(f"the population would pass {most:,} agents. Use a smaller scale or fewer years.")


def expected_work(scenario: Scenario) -> float:
    """Roughly how many animal-steps a run takes, counting a step's fixed cost as 2,000."""
    return scenario.steps * (scenario.starting_agents + 2000)


class ArrayPopulation:
    """One species as blocks of arrays. It implements `Population`."""

    def __init__(self, scenario: Scenario, species: Species, rng: np.random.Generator) -> None:
        self.species, self.rng = species, rng
        self.rates = Rates(scenario.ipm_model, species, work=expected_work(scenario), overwrite=True)
        self._bounds = np.array([trait.bounds for trait in species.traits])
        self.blocks: list[Block] = []
        self.neighbours: Sequence[ArrayPopulation] = (weakref.proxy(self),)

    def __len__(self) -> int:
        return sum(block.tags.size for block in self.blocks)

    def begin(self, p: Namespace, env: Namespace) -> None:
        self.p, self.env, self.key = p, env, random_streams.new_key(self.rng)
        self._survivors: dict[
            int, tuple[Block, np.ndarray]
        ] = {}  # by the id of a block, which it keeps taken

    def total(self, total: Total) -> float:
        counted = self.blocks
        if total.of == "dead":
            counted = blocks.tidy([block.select(~self._lives(block)) for block in counted], self.species)
        result = 0.0
        for state, traits, tags in counted:
            if total.rule is None:
                result += tags.size
                continue
            rule = f"total {total.name}"
            values = self.rates.quantity(rule, state, traits, self.p, self.env)
            result += blocks.sums(values)[0]
            if total.of == "living":
                self.rates.keep(rule, state, traits, self.env, values)
        return result

    def _lives(self, block: Block) -> np.ndarray:
        def happens(rule: str, purpose: int) -> np.ndarray:
            probability = self.rates.probability(rule, block.state, block.traits, self.p, self.env)
            self.rates.keep(rule, block.state, block.traits, self.env, probability)
            return random_streams.happens(block.tags, self.key, purpose, probability)

        survives = happens("survival", random_streams.SURVIVAL)
        self._survivors[id(block)] = block, survives
        if self.species.breeding_kills and self.species.in_season(self.p, self.env):
            return survives & ~happens("breeding", random_streams.BREEDING)
        return survives

    def advance(self) -> tuple[float, float, float]:
        births = deaths = breeders = 0
        grown: list[Block] = []
        young: list[Block] = []
        everyone = sum(map(len, self.neighbours))
        waiting, self.blocks = deque(self.blocks), []
        try:
            while waiting:
                block = waiting[0]
                rates = self.rates.vital(block.state, block.traits, self.p, self.env)
                _, lives = self._survivors.pop(id(block), (block, None))  # if a total of the dead has asked
                if lives is None:
                    lives = random_streams.happens(
                        block.tags, self.key, random_streams.SURVIVAL, rates.survival
                    )
                if rates.breeding is not None:  # in season
                    lives, breeds, litters = self._breeding(block, rates, lives)
                    breeders += int(np.count_nonzero(breeds))
                    for way, counts in zip(self.species.ways, litters, strict=True):
                        births += int(counts.sum())
                        check_room(everyone + births - deaths)
                        young += self.give_birth(way, block, counts)
                deaths += lives.size - int(np.count_nonzero(lives))
                grown += self._place(rates.growth, block.tags, self.key, lives)
                waiting.popleft()  # so that its memory, still in the cache, serves the next block
        finally:  # a step that fails must not look like an extinction
            self.blocks = blocks.tidy([*grown, *young, *waiting], self.species)
        return births, deaths, breeders

    def _breeding(
        self, block: Block, rates: VitalRates, survives: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray, list[np.ndarray]]:
        """Who is alive afterwards, who breeds, and each one's number of young in each way."""
        assert rates.breeding is not None
        tries = random_streams.happens(block.tags, self.key, random_streams.BREEDING, rates.breeding)
        breeders, litters = [], []
        for way, breeding, litter in rates.ways:
            key = random_streams.key_of(way.stream, self.key)
            own = (
                tries
                if way.shared
                else random_streams.happens(block.tags, key, random_streams.BREEDING, breeding)
            )
            breeders.append(way.breeds(survives, own))
            u = random_streams.uniforms(block.tags, key, random_streams.LITTER)
            litters.append(litter.draw(u, breeders[-1]))
        lives = survives & ~tries if self.species.breeding_kills else survives
        return lives, reduce(np.logical_or, breeders), litters

    def give_birth(self, way: Way, parents: Block, litters: np.ndarray) -> list[Block]:
        key = random_streams.key_of(way.stream, self.key)
        tags, mothers = random_streams.families(parents.tags, key, litters)
        young = []
        for part in blocks.slices(tags.size):
            traits = parents.traits.take(mothers[part], axis=1)
            branches = self.rates.offspring(way, parents.state, traits, self.p, self.env)
            young += self._place(branches, tags[part], self.key)
        return young

    def _place(
        self, branches: Sequence[Become], tags: np.ndarray, key: int, among: np.ndarray | None = None
    ) -> list[Block]:
        among = np.ones(tags.size, np.bool_) if among is None else among
        if len(branches) == 1:
            return [self.draw_block(branches[0], tags, key, among)]
        return [
            self.draw_block(branch, tags, key, chosen)
            for branch, chosen in blocks.choose_branches(branches, tags, key, among)
        ]

    def draw_block(self, branch: Become, tags: np.ndarray, key: int, chosen: np.ndarray) -> Block:
        if branch.traits and type(branch.traits[0]) is Normal is type(branch.traits[-1]):
            return Block(branch.state, *draw_normal_traits(branch.traits, self._bounds, tags, key, chosen))
        return Block(branch.state, *blocks.draw_in_stages(branch.traits, self._bounds, tags, key, chosen))

    def founders(self, number: float, start: Sequence[Become]) -> list[Block]:
        count, key = random_streams.whole_animals(number, self.rng), random_streams.new_key(self.rng)
        check_room(sum(map(len, self.neighbours)) + count)
        tags = random_streams.founder_tags(count, key)
        return [block for part in blocks.slices(count) for block in self._place(start, tags[part], key)]

    def introduce(self, number: float, start: Sequence[Become]) -> None:
        self.blocks = blocks.tidy(self.blocks + self.founders(number, start), self.species)

    def culled(self, event: Remove, scale: float) -> np.ndarray:
        return blocks.culled_tags(self.blocks, self.species, event, scale, self.rng)

    def remove(self, event: Remove, scale: float) -> None:
        culled = self.culled(event, scale)
        stays = ~np.isin(np.concatenate([culled[:0], *(block.tags for block in self.blocks)]), culled)
        parts = np.split(stays, np.cumsum([block.tags.size for block in self.blocks], dtype=int))
        self.blocks = blocks.tidy([*map(Block.select, self.blocks, parts)], self.species)

    def census(self) -> Census:
        species = self.species
        numbers = dict.fromkeys(species.state_list, 0)
        sums, squares = [0.0] * len(species.traits), [0.0] * len(species.traits)
        reported = [0.0] * len(species.reported)
        for state, traits, tags in self.blocks:
            numbers[state] += tags.size
            if state not in species.measured_states:
                continue
            for index in range(len(sums)):
                plain, squared = blocks.sums(traits[index])
                sums[index] += plain
                squares[index] += squared
            for index, name in enumerate(species.reported):
                reported[index] += blocks.sums(self.rates.quantity(name, state, traits, self.p, self.env))[0]
        measured = sum(numbers[state] for state in species.measured_states)
        return Census(list(numbers.values()), sums, squares, reported, measured)

    def histogram(self, bin_edges: Sequence[np.ndarray]) -> np.ndarray:
        return blocks.histogram(self.blocks, self.species, bin_edges)


def array_world(
    scenario: Scenario,
    replicate: int = 0,
    population_class: Callable[[Scenario, Species, np.random.Generator], ArrayPopulation] = ArrayPopulation,
) -> World:
    rng = np.random.default_rng(scenario.replicate_seed(replicate))
    populations = [population_class(scenario, species, rng) for species in scenario.ipm_model.species]
    for population in populations:
        population.neighbours = [*map(weakref.proxy, populations)]  # a circle would keep ended runs in memory
    return World(scenario, populations, scenario.scales)
