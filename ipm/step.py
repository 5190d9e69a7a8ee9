"""One step of K = P + F: who stays, who breeds, how many young they have, and where they all go.

This is the one place where the IPM joins survival and births. The projection applies it to a population's
numbers, and the kernel to one individual in each cell.
"""

from collections.abc import Callable
from functools import reduce
from typing import NamedTuple

import numpy as np

from ..ecology.evaluation.rates import Rates
from ..ecology.parameters import Namespace
from ..ecology.reproduction import either
from ..ecology.species import Become, State

OnGrid = Callable[[list[Become], np.ndarray], list[Become]]  # adds what a grid must know of their sources


class Flow(NamedTuple):
    """One term of the kernel: `numbers` leave the cells `sources`, and divide among the `rule`'s branches."""

    rule: str
    numbers: np.ndarray
    branches: list[Become]
    sources: np.ndarray


class Births(NamedTuple):
    """One way to reproduce, by the parents' cell: the probability that it happens, and the number born."""

    breeds: np.ndarray
    born: np.ndarray
    flow: Flow | None


class Step:
    """What `numbers` of individuals in one state do, where `traits` has a column for each of their cells.

    vital:     the rules' own rates.
    stays:     by cell, the probability of being alive after the step.
    survivors: P, which is survival × growth.
    ways:      F, which is breeding × litter × offspring, for each way to reproduce. Empty out of season.
    `births`, `breeders` and `deaths` are sums over the cells.
    """

    def __init__(
        self,
        rates: Rates,
        state: State,
        traits: np.ndarray,
        p: Namespace,
        env: Namespace,
        numbers: np.ndarray,
        on_grid: OnGrid = lambda branches, traits: branches,
    ) -> None:
        self.species, self.numbers = rates.species, numbers
        self.vital = vital = rates.vital(state, traits, p, env)
        self.stays = vital.survival
        self.ways: list[Births] = []
        if vital.breeding is not None:  # in season
            self.stays = self.species.stays(vital.survival, vital.breeding)
        for way, breeding, litter in vital.ways:
            breeds, flow = way.breeds(vital.survival, breeding), None
            born = numbers * breeds * litter.mean
            if (parents := np.flatnonzero(born)).size:  # `offspring` need not hold for the others
                own = traits.take(parents, axis=1)
                flow = Flow(
                    "offspring",
                    born[parents],
                    on_grid(rates.offspring(way, state, own, p, env), own),
                    parents,
                )
            self.ways.append(Births(breeds, born, flow))
        self.births = sum((one.born.sum() for one in self.ways), 0.0)
        self.breeders = numbers @ self._breeds_at_all() if self.ways else 0.0
        self.deaths = numbers @ (1 - self.stays)
        self.survivors = Flow(
            "growth", numbers * self.stays, on_grid(vital.growth, traits), np.arange(numbers.size)
        )

    @property
    def young(self) -> list[Flow]:
        return [one.flow for one in self.ways if one.flow]

    @property
    def flows(self) -> list[Flow]:
        return [*self.young, self.survivors]

    def _breeds_at_all(self) -> np.ndarray:
        events = {one.way.breeding: one for one in self.vital.ways}.values()
        if len(events) == 1:
            return self.ways[0].breeds
        alive = reduce(either, (one.breeding for one in events))
        dying = reduce(either, (one.breeding for one in events if not one.way.needs_survival), 0.0)
        return self.vital.survival * alive + (1 - self.vital.survival) * dying


def staying_alive(rates: Rates, state: State, traits: np.ndarray, p: Namespace, env: Namespace) -> np.ndarray:
    """`Step.stays` alone, for a total of the dead. The other rules may read that total, so they must wait."""
    survival = rates.probability("survival", state, traits, p, env)
    if rates.species.breeding_kills and rates.species.in_season(p, env):
        return rates.species.stays(survival, rates.probability("breeding", state, traits, p, env))
    return survival
