"""The IPM's trajectory, kept so that any step of it can be repeated and differentiated."""

from collections.abc import Iterator, Mapping
from typing import NamedTuple, cast

import numpy as np

from ...ecology.errors import RuleError
from ...ecology.events import Introduce, Multiply, Remove
from ...ecology.model import Total
from ...ecology.scenario import Scenario
from ...ecology.world import released_as
from ...ipm.density import Density, set_numbers
from ...ipm.kernel import KernelParts, kernel_parts
from ...runs.engines import make_world

PERTURBATION = 0.01  # wide enough to feel a threshold cross some cells; central differences err by its square


class State(NamedTuple):
    """Numbers by species, flat over states and cells, and the stocks. Also a change in those."""

    numbers: dict[str, np.ndarray]
    stocks: dict[str, float]


class Path:
    def __init__(self, scenario: Scenario) -> None:
        self.scenario, self.world = scenario, make_world(scenario, "ipm")
        self.densities = cast(dict[str, Density], self.world.populations)
        self.states: list[State] = []  # at each step, after its events
        self._before_events: dict[int, State] = {}
        empty = {name: np.zeros(density.numbers.size) for name, density in self.densities.items()}
        initial = {stock.name: scenario.values[stock.initial] for stock in self.world.model.stocks}
        self._restore(0, State(empty, initial))
        for step in range(scenario.steps + 1):
            if step:
                self.world.move()
            if events := self._due():
                self._before_events[step] = self._state()
            for event in events:
                self.world.apply(event)
            self.states.append(self._state())

    def _state(self) -> State:
        numbers = {name: density.numbers.flatten() for name, density in self.densities.items()}
        return State(numbers, dict(self.world.stocks))

    def _restore(self, step: int, state: State) -> None:
        self.world.go_to(step, state.stocks)
        set_numbers(self.world, state.numbers)

    def _due(self) -> list[Introduce | Remove | Multiply]:
        """The start is a release like any other."""
        founders = [
            Introduce(year=0, species=name, number=self.scenario.values[f"{name}.initial_number"])
            for name in self.densities
            if self.world.step == 0
        ]
        return [*founders, *self.world.due_events()]

    def events(self, step: int) -> list[tuple[Introduce | Remove | Multiply, State]]:
        """A step's events, each with the state that it met."""
        if step not in self._before_events:
            return []
        self._restore(step, self._before_events[step])
        met = []
        for event in self._due():
            met.append((event, self._state()))
            self.world.apply(event)
        return met

    def released(self, event: Introduce) -> np.ndarray:
        """The probability of each cell for one of the animals released."""
        density = self.densities[event.species]
        density.numbers = np.zeros_like(density.numbers)
        density.introduce(1.0, released_as(density.species, event))
        return density.numbers.flatten()

    def eligible(self, event: Remove) -> np.ndarray:
        """The share of each cell that a removal may take."""
        density = self.densities[event.species]
        density.numbers = np.ones_like(density.numbers)
        density.remove(event.model_copy(update={"share": 1.0, "number": None}), 1.0)
        return 1 - density.numbers.ravel()

    def kernel(self, step: int, species: str) -> KernelParts:
        self._restore(step, self.states[step])
        self.world.share()
        return kernel_parts(self.densities[species])

    def totals(self, step: int) -> Iterator[tuple[Total, np.ndarray, State]]:
        """Each total, what an individual adds to it by cell, and the next state's derivative by it."""
        for total in self.world.model.shared:
            if not isinstance(total, Total):
                continue
            self._restore(step, self.states[step])
            self.world.share()
            one = self.densities[total.species]
            states, traits = one.species.state_list, one.mesh.traits
            added = np.concatenate([one.rates.summand(total, at, traits, one.p, one.env) for at in states])
            size = abs(getattr(self.world.env, total.name))
            if total.of == "living":  # terms of both signs can cancel
                size = np.abs(added) @ self.states[step].numbers[total.species]
            if size > 0:
                yield total, added, self._derivative(step, total.name, PERTURBATION * size)

    def by_stock(self, step: int, stock: str) -> State:
        """The next state's derivative by a stock."""
        return self._derivative(step, stock, PERTURBATION * abs(self.states[step].stocks[stock]) or 1e-6)

    def _derivative(self, step: int, name: str, perturbation: float) -> State:
        ends = []
        for change in (perturbation, -perturbation):
            try:
                ends.append((change, self._after(step, {name: change})))
            except RuleError:  # a frequency of 1 cannot be perturbed upwards
                ends.append((0.0, self._after(step, {})))
        (high, above), (low, below) = ends
        width = high - low or 1.0
        return State(
            {name: (numbers - below.numbers[name]) / width for name, numbers in above.numbers.items()},
            {name: (value - below.stocks[name]) / width for name, value in above.stocks.items()},
        )

    def _after(self, step: int, perturbations: Mapping[str, float]) -> State:
        numbers, stocks = self.states[step]
        perturbed = {name: amount + perturbations.get(name, 0.0) for name, amount in stocks.items()}
        self._restore(step, State(numbers, perturbed))
        self.world.move(perturbations)
        return self._state()
