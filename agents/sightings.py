"""All that could be known of a species at a yearly census, and how the array engine supplies it."""

from collections.abc import Sequence
from typing import NamedTuple, Protocol, Self

import numpy as np

from ..ecology.evaluation.rates import VitalRates
from ..ecology.scenario import Scenario
from ..ecology.species import Species
from .blocks import Block
from .histories import FamilyPopulation, joined


class Living(NamedTuple):
    """Everyone present, in order of tag, so that the engine's own order does not matter."""

    tags: np.ndarray
    sizes: np.ndarray
    states: np.ndarray  # places in the species' `state_list`

    @classmethod
    def of(cls, blocks: Sequence[Block], species: Species) -> Self:
        tags = joined([block.tags for block in blocks])
        sizes = np.concatenate([np.empty(0), *(block.traits[0] for block in blocks)])
        states = np.array([species.state_list.index(block.state) for block in blocks], np.int32)
        order = np.argsort(tags)
        return cls(tags[order], sizes[order], states.repeat([block.tags.size for block in blocks])[order])


class Sightings(NamedTuple):
    """Who is present, and the tags of those born since the last census, of their parents and of breeders."""

    living: Living
    young: np.ndarray
    parents: np.ndarray
    breeders: np.ndarray


class Recorder(Protocol):
    def sightings(self) -> Sightings:
        """Take a census, and forget the year that it ends."""


class SurveyedPopulation(FamilyPopulation):
    """The array engine's `Recorder`."""

    def __init__(self, scenario: Scenario, species: Species, rng: np.random.Generator) -> None:
        super().__init__(scenario, species, rng)
        self._breeders: list[np.ndarray] = []

    def _breeding(
        self, block: Block, rates: VitalRates, survives: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray, list[np.ndarray]]:
        lives, breeds, litters = super()._breeding(block, rates, survives)
        self._breeders.append(block.tags[breeds])
        return lives, breeds, litters

    def sightings(self) -> Sightings:
        seen = Sightings(
            Living.of(self.blocks, self.species), *self.young_and_parents(), joined(self._breeders)
        )
        self.families, self._breeders = [], []
        return seen
