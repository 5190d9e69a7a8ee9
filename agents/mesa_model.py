"""The Mesa model: one `mesa.Agent` per animal."""

from collections.abc import Callable, Mapping, Sequence
from functools import partial
from operator import attrgetter, methodcaller
from typing import Any, Unpack

import mesa
import numpy as np

from ..ecology.errors import InputError, unknown_name
from ..ecology.evaluation.calling import rules_for_one
from ..ecology.evaluation.validation import Call
from ..ecology.events import Remove
from ..ecology.limits import MAX_AGENTS, machine_memory
from ..ecology.model import Total
from ..ecology.parameters import Namespace
from ..ecology.scenario import Scenario
from ..ecology.species import Become, Species
from ..ecology.world import Callback, Census, Trajectory, World
from ..readers.scenario_files import Options, Source, load_scenario
from . import blocks, random_streams
from .animal import Animal
from .arrays import BYTES_PER_MESA_AGENT, ArrayPopulation, check_room
from .elk_and_wolves import Elk, Wolf

_BUILT_IN = {kind.__name__: kind for kind in (Animal, Elk, Wolf)}
_MOST_AGENTS = min(MAX_AGENTS, machine_memory() // (2 * BYTES_PER_MESA_AGENT))


class MesaModel(mesa.Model):
    """Any scenario as Mesa agents. It takes the same options as `ipmtwin.run`.

    `datacollector` holds the series; `agent_reporters` is passed on to it. For one seed and replicate
    the animals are those of the array engine.
    """

    def __init__(
        self,
        scenario: Source = "elk-wolf",
        *,
        replicate: int = 0,
        agent_reporters: Mapping[str, Any] | None = None,
        **options: Unpack[Options],
    ) -> None:
        if options or not isinstance(scenario, Scenario):
            scenario = load_scenario(scenario, **options)
        super().__init__(rng=scenario.replicate_seed(replicate))
        classes = agent_classes(scenario)
        self.populations = {
            species.name: MesaPopulation(self, scenario, species, classes[species.name])
            for species in scenario.ipm_model.species
        }
        self.world = World(scenario, list(self.populations.values()), scenario.run_scale)
        reporters = {name: _reporter(name) for name in self.world.row}
        self.datacollector = mesa.DataCollector(model_reporters=reporters, agent_reporters=agent_reporters)
        self._collect()

    def step(self) -> None:
        """Work out what the animals share, let each take its step, then regrow and count."""
        if self.world.step < self.world.scenario.steps:
            # If fates were asked for between steps, the animals may have changed since.
            if self.world.env.__class__ is Namespace:
                for population in self.populations.values():
                    population.prepared = False
            self.world.env.__class__ = Namespace
            self.world.take_step()
            self._collect()
        self.running = self.world.step < self.world.scenario.steps

    def _collect(self) -> None:
        vars(self.world.env)["_world"] = self.world
        self.world.env.__class__ = _BetweenSteps
        self.datacollector.collect(self)


class _BetweenSteps(Namespace):
    """An `env` whose shared values are worked out if someone asks for an animal's rates between steps."""

    _world: World

    def __getattr__(self, name: str) -> Any:
        if name.startswith("_"):
            raise AttributeError(name)
        self.__class__ = Namespace  # type: ignore[assignment]
        self._world.share()
        return getattr(self, name)


def _reporter(column: str) -> Callable[[MesaModel], float]:
    return lambda model: model.world.row[column]


def run_mesa(scenario: Scenario, replicate: int, callback: Callback | None = None) -> Trajectory:
    model = MesaModel(scenario, replicate=replicate)
    try:
        return model.world.run(callback, model.step)
    finally:
        getattr(mesa.Agent, "_ids", {}).pop(model, None)  # Mesa 3.3 would keep the model alive here


def agent_classes(scenario: Scenario) -> dict[str, type[Animal]]:
    """Each species' class: the scenario's, or else the species' own, with a method for each quantity."""
    model = scenario.ipm_model
    own = {}
    for given in scenario.agent_classes:
        if not (isinstance(given, type) and issubclass(given, Animal)):
            raise InputError(f"agent_classes must hold subclasses of Elk, Wolf or Animal, not {given!r}.")
        name = given.species_name or (model.species_names[0] if len(model.species) == 1 else "")
        if name not in model.species_names:
            raise InputError(
                f"{given.__name__}.species_name: {unknown_name('species', name, model.species_names)}"
            )
        own[name] = given
    classes = {}
    for species in model.species:
        base = own.get(species.name) or _named_class(species)
        missing: dict[str, Any] = {
            name: _method(name) for name in species.quantities if not hasattr(base, name)
        }
        if base.species_name != species.name:
            missing["species_name"] = species.name
        title = species.name.title() if base is Animal else base.__name__
        classes[species.name] = type(title, (base,), missing) if missing else base
    return classes


def _named_class(species: Species) -> type[Animal]:
    named = species.agent_class
    found = _BUILT_IN.get(named) if isinstance(named, str) else named
    if not (isinstance(found, type) and issubclass(found, Animal)):
        raise InputError(
            f"{species.name}: agent_class is {named!r}; it must be a subclass of Animal, "
            f"or one of the names {', '.join(_BUILT_IN)}."
        )
    return found


def _method(name: str) -> Callable[[Animal], Any]:
    return lambda animal: animal.rules[name](animal, animal.p, animal.env)


class MesaPopulation:
    """One species' agents. It implements `Population`."""

    def __init__(
        self, model: MesaModel, scenario: Scenario, species: Species, agent_class: type[Animal]
    ) -> None:
        self.model, self.species, self.agent_class = model, species, agent_class
        self.rules = rules_for_one(scenario.ipm_model, species)
        self.bounds = [trait.bounds for trait in species.traits]
        self.members: dict[Animal, None] = {}
        self.births = self.deaths = self.breeders = 0
        self._founders = ArrayPopulation(scenario, species, model.rng).founders

    def begin(self, p: Namespace, env: Namespace) -> None:
        self.p, self.env, self.key = p, env, random_streams.new_key(self.model.rng)
        self.prepared = False

    def _prepare(self) -> list[Animal]:
        """Hand each animal this step's context and random numbers."""
        animals = list(self.members)
        if not self.prepared or not all(animal._uniforms for animal in animals[-1:]):
            p, env = self.p, self.env
            tags = np.array([animal.tag for animal in animals], np.int64)
            rows = zip(*random_streams.table(tags, self.key).T.tolist(), strict=True)
            for animal, numbers in zip(animals, rows, strict=True):
                animal._uniforms[:] = numbers  # a new list for each would keep the garbage collector busy
                animal.p, animal.env, animal._lives = p, env, None
            self.prepared = True
        return animals

    def _note_season(self) -> None:
        self.in_season = self.species.in_season(self.p, self.env)
        self.breeding_kills = self.in_season and self.species.births == "fatal"

    def total(self, total: Total) -> float:
        animals = self._prepare()
        if total.of == "dead":
            self._note_season()
            animals = [animal for animal in animals if not animal.survives()]
        if total.rule is None:
            return len(animals)
        rule, p, env = self.rules[f"total {total.name}"], self.p, self.env
        return self._sum(f"total {total.name}", animals, [rule(animal, p, env) for animal in animals])

    def _sum(self, rule: str, animals: list[Animal], values: list[Any]) -> float:
        result = float(sum(values))
        if not np.isfinite(result):
            Call(self.species, rule, None, self._traits(animals)).numbers(np.array(values, float))
        return result

    def advance(self) -> tuple[float, float, float]:
        self.births = self.deaths = self.breeders = 0
        self._note_season()
        for animal in self._prepare():
            animal.step()
        return self.births, self.deaths, self.breeders

    def record_litter(self, count: int) -> None:
        check_room(len(self.model.agents) + count, _MOST_AGENTS)
        self.births += count
        self.breeders += 1

    def introduce(self, number: float, start: Sequence[Become]) -> None:
        check_room(len(self.model.agents) + number, _MOST_AGENTS)
        for state, traits, tags in self._founders(number, start):
            create = partial(self.agent_class, self.model, state=state)
            for values, tag in zip(traits.T.tolist(), tags.tolist(), strict=True):
                create(tag=tag, **dict(zip(self.species.trait_names, values, strict=True)))

    def remove(self, event: Remove, scale: float) -> None:
        culled = set(blocks.culled_tags(self.blocks, self.species, event, scale, self.model.rng).tolist())
        for animal in [animal for animal in self.members if animal.tag in culled]:
            animal.remove()

    def _traits(self, animals: list[Animal]) -> np.ndarray:
        names = self.species.trait_names
        return np.array([np.fromiter(map(attrgetter(name), animals), float, len(animals)) for name in names])

    def _by_state(self) -> dict[Any, list[Animal]]:
        if not self.species.states:
            return {None: list(self.members)}
        return {state: [one for one in self.members if one.state == state] for state in self.species.states}

    @property
    def blocks(self) -> list[blocks.Block]:
        """A copy of the animals as arrays."""
        return [
            blocks.Block(state, self._traits(animals), np.array([one.tag for one in animals], np.int64))
            for state, animals in self._by_state().items()
        ]

    def census(self) -> Census:
        animals = self._prepare()
        sums, squares = blocks.moments(self._traits(animals)).tolist()
        reported = [
            self._sum(name, animals, [*map(methodcaller(name), animals)]) for name in self.species.reported
        ]
        return Census([len(group) for group in self._by_state().values()], sums, squares, reported)

    def histogram(self, bin_edges: Sequence[np.ndarray]) -> np.ndarray:
        return blocks.histogram(self.blocks, self.species, bin_edges)
