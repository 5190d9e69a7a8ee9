"""One step of K = P + F: who stays, who breeds, how many young they have, and where they all go.

This is the one place where the IPM joins survival and births. The projection applies it to a population's
numbers, and the kernel to one individual in each cell.
"""

from typing import NamedTuple

import numpy as np

from ..ecology.distributions import Number
from ..ecology.evaluation.rates import Rates
from ..ecology.parameters import Namespace
from ..ecology.species import Become, State


class Flow(NamedTuple):
    """One term of the kernel: `numbers` leave the cells `sources`, and divide among the `rule`'s branches."""

    rule: str
    numbers: np.ndarray
    branches: list[Become]
    sources: np.ndarray


class Step:
    """What `numbers` of individuals in one state do, where `traits` has a column for each of their cells.

    vital:         the rules' own rates.
    stays, breeds: by cell, the probabilities of being alive after the step, and of being a breeder in it.
    survivors:     P, which is survival × growth.
    young:         F, which is breeding × litter × offspring, as a flow for each way in which young are born.
    born:          by the parents' cell, the number of those young.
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
    ) -> None:
        self.species, self.numbers = rates.species, numbers
        self.vital = vital = rates.vital(state, traits, p, env)
        self.stays = vital.survival
        self.breeds: Number = 0.0
        self.born: Number = 0.0
        self.births = self.breeders = 0.0
        self.young: list[Flow] = []
        if vital.litter is not None:  # in season
            self.stays, self.breeds = self.species.fates(vital.survival, vital.breeding)
            self.born = numbers * self.breeds * vital.litter.mean
            self.births, self.breeders = self.born.sum(), numbers @ self.breeds
            if (parents := np.flatnonzero(self.born)).size:  # `offspring` need not hold for the others
                branches = rates.offspring(state, traits.take(parents, axis=1), p, env)
                self.young.append(Flow("offspring", self.born[parents], branches, parents))
        self.deaths = numbers @ (1 - self.stays)
        self.survivors = Flow("growth", numbers * self.stays, vital.growth, np.arange(numbers.size))

    @property
    def flows(self) -> list[Flow]:
        return [*self.young, self.survivors]

    @property
    def stays_and_breeds(self) -> Number:
        """The probability of both. They are not independent if only survivors breed, or breeding kills."""
        if self.vital.breeding is None or self.species.births == "fatal":
            return 0.0
        return self.vital.survival * self.vital.breeding


def staying_alive(rates: Rates, state: State, traits: np.ndarray, p: Namespace, env: Namespace) -> np.ndarray:
    """`Step.stays` alone, for a total of the dead. The other rules may read that total, so they must wait."""
    survival = rates.probability("survival", state, traits, p, env)
    if rates.species.births == "fatal" and rates.species.in_season(p, env):
        return rates.species.fates(survival, rates.probability("breeding", state, traits, p, env))[0]
    return survival
