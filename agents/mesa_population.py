"""One species' Mesa agents, and the class that they belong to."""

from collections.abc import Sequence
from functools import cached_property
from operator import attrgetter, methodcaller
from typing import TYPE_CHECKING, Any

import numpy as np
from mesa.agent import AgentSet

from ..ecology.errors import InputError, unknown_name
from ..ecology.evaluation.one_animal import rules_for_one
from ..ecology.evaluation.validation import Call
from ..ecology.events import Remove
from ..ecology.limits import MAX_AGENTS, machine_memory
from ..ecology.model import Total
from ..ecology.parameters import Namespace
from ..ecology.reproduction import NEED_SURVIVAL
from ..ecology.scenario import Scenario
from ..ecology.species import Become, Species
from ..ecology.world import Census
from . import blocks, random_streams
from .animal import Animal
from .arrays import BYTES_PER_MESA_AGENT, ArrayPopulation, check_room
from .elk_and_wolves import Elk, Wolf
from .pickling import portable

if TYPE_CHECKING:
    from .mesa_model import MesaModel
    from .mesa_sightings import MesaRecorder

_BUILT_IN = {kind.__name__: kind for kind in (Animal, Elk, Wolf)}
_MOST_AGENTS = min(MAX_AGENTS, machine_memory() // (2 * BYTES_PER_MESA_AGENT))


def agent_classes(scenario: Scenario) -> dict[str, type[Animal]]:
    """Each species' class: the scenario's, or else the species' own."""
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
    return {species.name: own.get(species.name) or _named_class(species) for species in model.species}


def _named_class(species: Species) -> type[Animal]:
    named = species.agent_class
    found = _BUILT_IN.get(named) if isinstance(named, str) else named
    if not (isinstance(found, type) and issubclass(found, Animal)):
        raise InputError(
            f"{species.name}: agent_class is {named!r}; it must be a subclass of Animal, "
            f"or one of the names {', '.join(_BUILT_IN)}."
        )
    return found


class Rulebook:
    """A species' `rules`, by name. They are pickled as the scenario that they come from."""

    def __init__(self, scenario: Scenario, name: str) -> None:
        model = scenario.ipm_model
        self.scenario, self.species = scenario, model.species[model.species_names.index(name)]
        self.rules = rules_for_one(model, self.species)

    def __reduce__(self) -> tuple[Any, ...]:
        return Rulebook, (portable(self.scenario), self.species.name)


class MesaPopulation:
    """One species' agents. It implements `Population`."""

    recorder: "MesaRecorder | None" = None  # only while individuals are recorded

    def __init__(self, model: "MesaModel", scenario: Scenario, name: str, agent_class: type[Animal]) -> None:
        self.model, self.agent_class = model, agent_class
        self.agents = AgentSet([], random=model.random)
        self._listed: list[Animal] | None = None  # the same, since an AgentSet is slow to walk
        self.births = self.deaths = self.breeders = 0
        self.rulebook = Rulebook(scenario, name)
        self.species = self.rulebook.species
        self.bounds = [trait.bounds for trait in self.species.traits]
        self.trait_names = self.species.trait_names
        self.only_survivors_breed = self.species.births in NEED_SURVIVAL
        self.breeding_kills = self.species.breeding_kills
        self.breeds_once = all(way.shared for way in self.species.ways)
        self.has_plain_traits = not (self.species.traitless or any(one.whole for one in self.species.traits))

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {"agent_class": portable(self.agent_class), "species": None}

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(state, species=state["rulebook"].species)

    def create(self, kind: type[Animal], **traits: Any) -> None:
        if kind.species_name != self.species.name and len(self.model.populations) > 1:
            traits["species_name"] = self.species.name  # the class does not say which
        animal = kind(self.model, **traits)
        if self.recorder is not None:  # a subclass's __init__ need not pass the mother on
            self.recorder.note_birth(animal, traits.get("mother"))

    def add(self, animal: Animal, mother: Animal | None = None) -> None:
        self.agents.add(animal)
        self._listed = None
        if self.recorder is not None:
            self.recorder.note_arrival(animal, mother)

    def discard(self, animal: Animal) -> None:
        self.agents.discard(animal)
        self._listed = None

    @property
    def _animals(self) -> list[Animal]:
        if self._listed is None:
            self._listed = list(self.agents)
        return self._listed

    def begin(self, p: Namespace, env: Namespace) -> None:
        self.p, self.env, self.key = p, env, random_streams.new_key(self.model.rng)
        self._prepared = False
        vars(self).pop("in_season", None)

    @cached_property
    def in_season(self) -> bool:
        return self.species.in_season(self.p, self.env)

    def _prepare(self) -> list[Animal]:
        """Hand each animal this step's context and random numbers."""
        animals = self._animals
        if not self._prepared or not all(animal._uniforms for animal in animals[-1:]):
            p, env = self.p, self.env
            tags = np.array([animal.tag for animal in animals], np.int64)
            rows = zip(*random_streams.table(tags, self.key).T.tolist(), strict=True)
            for animal, numbers in zip(animals, rows, strict=True):
                animal._uniforms[:] = numbers  # a new list for each would keep the garbage collector busy
                animal.p, animal.env, animal._lives, animal._budget = p, env, None, None
            self._prepared = True
        return animals

    def open_step(self) -> None:
        """Forget what was asked between steps, since the animals may have changed."""
        self.births = self.deaths = self.breeders = 0
        vars(self).pop("in_season", None)
        for animal in self._prepare():
            animal._lives = None

    def total(self, total: Total) -> float:
        animals = self._prepare()
        if total.of == "dead":
            animals = [animal for animal in animals if not animal.survives()]
        if total.rule is None:
            return len(animals)
        rule, p, env = self.rulebook.rules[f"total {total.name}"], self.p, self.env
        return self._sum(f"total {total.name}", animals, [rule(animal, p, env) for animal in animals])

    def _sum(self, rule: str, animals: list[Animal], values: list[Any]) -> float:
        result = float(sum(values))
        if not np.isfinite(result):
            Call(self.species, rule, None, self._traits(animals)).numbers(np.array(values, float))
        return result

    def advance(self) -> tuple[float, float, float]:
        """The model has stepped the agents, so only the counts are left."""
        return self.births, self.deaths, self.breeders

    def record_litter(self, count: int) -> None:
        check_room(len(self.model.agents) + count, _MOST_AGENTS)
        self.births += count

    def introduce(self, number: float, start: Sequence[Become]) -> None:
        check_room(len(self.model.agents) + number, _MOST_AGENTS)
        founders = ArrayPopulation(self.rulebook.scenario, self.species, self.model.rng).founders(
            number, start
        )
        names = self.species.trait_names
        for state, traits, tags in founders:
            for values, tag in zip(traits.T.tolist(), tags.tolist(), strict=True):
                self.create(self.agent_class, state=state, tag=tag, **dict(zip(names, values, strict=True)))

    def remove(self, event: Remove, scale: float) -> None:
        culled = set(blocks.culled_tags(self.blocks, self.species, event, scale, self.model.rng).tolist())
        for animal in [animal for animal in self._animals if animal.tag in culled]:
            animal.remove()

    def _traits(self, animals: list[Animal]) -> np.ndarray:
        names = self.species.trait_names
        rows = [np.fromiter(map(attrgetter(name), animals), float, len(animals)) for name in names]
        return np.array(rows).reshape(len(names), len(animals))

    def _by_state(self) -> dict[Any, list[Animal]]:
        if not self.species.states:
            return {None: self._animals}
        return {state: [one for one in self._animals if one.state == state] for state in self.species.states}

    @property
    def blocks(self) -> list[blocks.Block]:
        """A copy of the animals as arrays."""
        return [
            blocks.Block(state, self._traits(animals), np.array([one.tag for one in animals], np.int64))
            for state, animals in self._by_state().items()
        ]

    def census(self) -> Census:
        animals = self._prepare()
        if self.species.traitless:
            animals = [one for one in animals if one.state in self.species.measured_states]
        sums, squares = blocks.moments(self._traits(animals)).tolist()
        reported = [
            self._sum(name, animals, [*map(methodcaller(name), animals)]) for name in self.species.reported
        ]
        return Census(
            [len(group) for group in self._by_state().values()], sums, squares, reported, len(animals)
        )

    def histogram(self, bin_edges: Sequence[np.ndarray]) -> np.ndarray:
        return blocks.histogram(self.blocks, self.species, bin_edges)
