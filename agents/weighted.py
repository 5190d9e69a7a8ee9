"""A fixed number of agents with weights, whose total weight grows as the population's expected number does.

Each step weights every survivor and every young by its expected number, and draws the next agents from them.
Nobody lives on a grid, so their growth rate is an independent check of the IPM's.
"""

from collections.abc import Callable, Iterator, Sequence

import numpy as np

from ..ecology import draws
from ..ecology.correlation import once_drawn
from ..ecology.distributions import Fixed
from ..ecology.evaluation.rates import Rates
from ..ecology.parameters import Namespace
from ..ecology.scenario import Scenario
from ..ecology.species import Become, Species
from ..ecology.world import Census

# The value of agents, from the step within the year, their states' numbers and their traits. Any positive
# value gives the same growth rate. One near the reproductive value gives it with the least noise.
ValueOf = Callable[[int, np.ndarray, np.ndarray], np.ndarray]
Part = tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray]  # parents' places, states, traits and weights

# Multiples of these spread evenly between 0 and 1, for each of two traits.
_STRIDES = ((5**0.5 - 1) / 2, 2**0.5 - 1)


class WeightedPopulation:
    """Independent runs of one species, side by side in the same arrays.

    It implements `Population` without events.

    `logs` has a row for each step, with each run's log growth in total value.
    """

    def __init__(
        self,
        scenario: Scenario,
        species: Species,
        runs: int,
        agents: int,
        value_of: ValueOf,
        rng: np.random.Generator,
    ) -> None:
        self.species, self.runs, self.agents, self.value_of, self.rng = species, runs, agents, value_of, rng
        self.rates, self.steps_per_year = Rates(scenario.ipm_model, species), scenario.model.steps_per_year
        self.logs: list[np.ndarray] = []
        self._run_of = np.repeat(np.arange(runs), agents)
        self._number_of = {state: number for number, state in enumerate(species.state_list)}

    def begin(self, p: Namespace, env: Namespace) -> None:
        self.p, self.env = p, env

    def introduce(self, number: float, start: Sequence[Become]) -> None:
        everyone = np.arange(self._run_of.size)
        self._draw_from(list(self._branches(everyone, np.ones(everyone.size), start)), 0)

    def restart(self, states: np.ndarray, traits: np.ndarray, numbers: np.ndarray) -> None:
        """Draw every run's agents afresh, from these numbers of individuals."""
        places = np.repeat(np.arange(self.runs) * self.agents, numbers.size)
        states, traits, numbers = (np.tile(part, self.runs) for part in (states, traits, numbers))
        self._draw_from([(places, states, traits, numbers)], 0)

    def census(self) -> Census:
        """Nobody asks how many they are."""
        no_sums = [0.0] * len(self.species.traits)
        return Census([0.0] * len(self._number_of), no_sums, no_sums, [0.0] * len(self.species.reported))

    def advance(self) -> tuple[float, float, float]:
        parts: list[Part] = []
        for number in np.flatnonzero(np.bincount(self.states)):
            state, places = self.species.state_list[number], np.flatnonzero(self.states == number)
            traits, weights = self.traits.take(places, axis=1), self.weights[places]
            rates = self.rates.vital(state, traits, self.p, self.env)
            alive = rates.survival
            if rates.breeding is not None:  # in season
                alive = self.species.stays(alive, rates.breeding)
            for way, breeding, litter in rates.ways:
                young = weights * way.breeds(rates.survival, breeding) * litter.mean
                if (parents := np.flatnonzero(young)).size:
                    branches = self.rates.offspring(
                        way, state, traits.take(parents, axis=1), self.p, self.env
                    )
                    parts += self._branches(places[parents], young[parents], branches)
            parts += self._branches(places, weights * alive, rates.growth)
        self.logs.append(self._draw_from(parts, (len(self.logs) + 1) % self.steps_per_year))
        return 0.0, 0.0, 0.0

    def _branches(
        self, places: np.ndarray, weights: np.ndarray, branches: Sequence[Become]
    ) -> Iterator[Part]:
        """Neighbours get draws that are far apart, which cancels most of the noise."""
        for branch in branches:
            share = branch.probability
            traits = np.full((len(self.species.traits), places.size), np.nan)
            for index, distribution in enumerate(branch.traits):
                u = places * _STRIDES[index] + self.rng.random(self.runs)[self._run_of[places]]
                u = 1 - np.abs(2 * (u - np.floor(u)) - 1)
                if not isinstance(distribution, Fixed):
                    # A few giants in a tail can carry λ, so tails are drawn more often, with less weight.
                    u, share = u * u * (3 - 2 * u), share * 6 * u * (1 - u)
                u = np.clip(u, 1e-15, 1 - 1e-15)
                traits[index] = draws.draw(
                    once_drawn(distribution, traits[0]), u, *self.species.traits[index].bounds
                )
            states = np.full(places.size, self._number_of[branch.state])
            yield places, states, traits, weights * share

    def _draw_from(self, parts: list[Part], month: int) -> np.ndarray:
        """Take each run's next agents by their share of its value. Return the log of that value."""
        places, states, traits, weights = (np.concatenate(part, axis=-1) for part in zip(*parts, strict=True))
        runs, value = self._run_of[places], self.value_of(month, states, traits)
        totals = np.bincount(runs, weights * value, self.runs)
        # A run in which nobody is left goes on with no weight.
        shares = np.where(totals[runs] > 0, weights * value, 1.0)
        shares /= np.bincount(runs, shares)[runs]
        # In order of state and size, evenly spaced picks keep the distribution's shape.
        size = np.nan_to_num(traits[0]) if len(traits) else np.zeros(states.size)
        size -= size.min()
        size /= 1.001 * size.max() or 1.0
        order = np.argsort(runs * len(self._number_of) + states + size, kind="stable")
        picks = np.tile(np.arange(self.agents), self.runs) + self.rng.random(self.runs)[self._run_of]
        marks = self._run_of + picks / self.agents
        chosen = order[np.searchsorted(shares[order].cumsum(), marks).clip(0, order.size - 1)]
        self.states, self.traits = states[chosen], traits.take(chosen, axis=1)
        self.weights = (totals > 0)[self._run_of] / (self.agents * value[chosen])
        with np.errstate(divide="ignore"):
            return np.log(totals)
