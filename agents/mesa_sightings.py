"""Sightings of Mesa agents. They rest on who is made and who is present, whatever a subclass overrides."""

import numpy as np

from .animal import Animal
from .blocks import Block
from .mesa_population import MesaPopulation
from .sightings import Living, Sightings


class MesaRecorder:
    """Mesa's `Recorder`. It knows animals by `id`: a reference would keep the dead in users' AgentSets."""

    def __init__(self, population: MesaPopulation) -> None:
        self._population = population
        self._tags: dict[int, int] = {}  # of all who have lived since the last census
        self._taken: set[int] = set()
        self._copies = 0
        self._parents: dict[int, int] = {}  # by the tag of the young
        self._breeders: list[int] = []
        for animal in population.agents:
            self.note_arrival(animal, None)
        population.recorder = self

    def note_arrival(self, animal: Animal, mother: Animal | None) -> None:
        tag = int(animal.tag)
        while tag in self._taken:  # two calls of breed() in one step give both litters the same tags
            self._copies += 1
            tag ^= self._copies
        self._tags[id(animal)] = tag
        self._taken.add(tag)
        self.note_birth(animal, mother)

    def note_birth(self, animal: Animal, mother: Animal | None) -> None:
        if mother is not None:
            self._parents[self._tag(animal)] = self._tag(mother)

    def note_breeder(self, animal: Animal) -> None:
        self._breeders.append(self._tag(animal))

    def _tag(self, animal: Animal) -> int:
        """A mother may be of another species, or long dead."""
        return self._tags.get(id(animal), animal.tag)

    def sightings(self) -> Sightings:
        population = self._population
        self._tags = {id(animal): self._tag(animal) for animal in population._animals}
        self._taken = set(self._tags.values())
        blocks = [
            Block(state, population._traits(animals), np.fromiter(map(self._tag, animals), np.int64))
            for state, animals in population._by_state().items()
        ]
        noted = (self._parents, self._parents.values(), self._breeders)
        self._parents, self._breeders = {}, []
        return Sightings(
            Living.of(blocks, population.species), *(np.fromiter(one, np.int64) for one in noted)
        )
