"""The variance of abundance through time, from the kernel.

Going back in time, `worth` is the derivative of a later count by the number in each cell. Each individual's
luck then adds its own variance in worth. Without feedback that is the exact variance of a branching process;
with feedback it is the linear-noise approximation, exact as the population grows large.
"""

import numpy as np

from ...ecology.events import Introduce, Multiply, Remove
from .individual import legacy
from .path import Path, State


def abundance_variance(path: Path, species: str, steps: np.ndarray) -> np.ndarray:
    """The variance of the species' count at each of these steps, which ascend, in whole animals."""
    sweep = _Sweep(path, species, len(steps))
    for step in range(int(steps[-1]), -1, -1):
        sweep.worth[species][:, steps == step] = 1.0
        for event, met in reversed(path.events(step)):
            sweep.undo_event(event, met)
        if step:
            sweep.undo_step(step - 1, slice(int(np.searchsorted(steps, step)), None))
    return sweep.variance


def _rounding_variance(number: float) -> float:
    """A fraction of an animal is rounded up or down at random."""
    fraction = round(number, 9) % 1
    return fraction * (1 - fraction)


class _Sweep:
    def __init__(self, path: Path, species: str, columns: int) -> None:
        self.path, self.scale = path, path.scenario.run_scale
        self.feedback = path.scenario.model.has_feedback
        first = path.states[0]
        names = first.numbers if self.feedback else [species]
        self.worth = {name: np.zeros((first.numbers[name].size, columns)) for name in names}
        self.stock_worth = {name: np.zeros(columns) for name in first.stocks if self.feedback}
        self.variance = np.zeros(columns)

    def _worth_of(self, change: State, ahead: slice) -> np.ndarray:
        parts = [change.numbers[name] @ worth[:, ahead] for name, worth in self.worth.items()]
        parts += [change.stocks[name] * worth[ahead] for name, worth in self.stock_worth.items()]
        return np.sum(parts, axis=0)

    def undo_step(self, step: int, ahead: slice) -> None:
        """`ahead` picks the columns whose step is later than this one."""
        through: dict[tuple[str, str], np.ndarray] = {}
        for total, added, change in self.path.totals(step) if self.feedback else ():
            key = total.species, total.of
            through[key] = through.get(key, 0.0) + np.outer(added, self._worth_of(change, ahead))
        stocks = {name: self._worth_of(self.path.by_stock(step, name), ahead) for name in self.stock_worth}
        for name, worth in self.worth.items():
            mean, variance = legacy(
                self.path.kernel(step, name), worth[:, ahead], through.get((name, "dead"), 0.0)
            )
            self.variance[ahead] += self.scale * self.path.states[step].numbers[name] @ variance
            worth[:, ahead] = mean + through.get((name, "living"), 0.0)
        for name, worth in stocks.items():
            self.stock_worth[name][ahead] = worth

    def undo_event(self, event: Introduce | Remove | Multiply, met: State) -> None:
        if isinstance(event, Multiply):
            if event.stock in self.stock_worth:
                self.stock_worth[event.stock] *= event.factor
        elif event.species in self.worth:
            worth = self.worth[event.species]
            if isinstance(event, Remove):
                self._undo_removal(event, worth, self.scale * met.numbers[event.species])
            else:
                number = event.number * self.scale
                mean, variance = _moments(self.path.released(event), worth)
                self.variance += number * variance + _rounding_variance(number) * mean**2

    def _undo_removal(self, event: Remove, worth: np.ndarray, numbers: np.ndarray) -> None:
        eligible = self.path.eligible(event)
        present, wanted = numbers @ eligible, (event.number or 0.0) * self.scale
        if event.number is None or wanted >= present:
            chance = eligible * (1.0 if event.share is None else event.share) * (event.number != 0)
            self.variance += (numbers * chance * (1 - chance)) @ worth**2
            worth *= (1 - chance)[:, None]
            return
        # With a quota, one more eligible animal spares an average other.
        mean, _ = _moments(numbers * eligible / present, worth)
        chance = eligible * wanted / present
        self.variance += (numbers * chance * (1 - chance)) @ (worth - mean) ** 2
        self.variance += _rounding_variance(wanted) * mean**2
        worth -= chance[:, None] * (worth - mean)


def _moments(chances: np.ndarray, worth: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    mean = chances @ worth
    return mean, chances @ (worth - mean) ** 2
