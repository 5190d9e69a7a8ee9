"""Demographic stochasticity from the kernel, by recursions that run backwards in time.

Without feedback, lineages are independent: the population is a branching process, and its extinction
probability and variance are exact. With feedback, the variance is the linear-noise approximation, which is
exact as the population grows large.

An individual's `value` is the derivative of a later count by the number in its cell; in the long run it is
the reproductive value. Arrays have a row for each cell, and a column for each later step that is asked about.
"""

from collections.abc import Sequence
from functools import reduce
from typing import NamedTuple

import numpy as np

from ...ecology.events import Introduce, Multiply, Remove
from ...ecology.reproduction import either
from ...ipm.kernel import KernelParts, WayParts
from ...ipm.long_run.growth import growth
from ...ipm.long_run.resolvent import NotApplicable
from ...ipm.operators import YearKernel
from .path import Path, State

MOST_ITERATIONS, MOST_WORK = 50_000, 6e9  # the second in multiplications
_NEAR_ENOUGH = 1e-4  # of the probability that a lineage survives


def _events(parts: KernelParts) -> list[list[WayParts]]:
    """Ways to reproduce that happen together. Given survival, these groups are independent."""
    events: dict[str, list[WayParts]] = {}
    for one in parts.ways:
        events.setdefault(one.way.breeding, []).append(one)
    return list(events.values())


def _litters_value(event: list[WayParts], value: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The mean and variance of the summed value of the young, if the event happens."""
    mean = variance = np.zeros(value.shape)
    for way in event:
        young, number = way.offspring.T @ value, way.litter_mean[:, None]
        mean = mean + number * young
        variance = (
            variance
            + number * (way.offspring.T @ value**2 - young**2)
            + way.litter_variance[:, None] * young**2
        )
    return mean, variance


def contribution(
    parts: KernelParts, value: np.ndarray, value_of_death: np.ndarray | float = 0.0
) -> tuple[np.ndarray, np.ndarray]:
    """The mean and variance of the summed value of an individual and its young a step later, by its cell.

    `value_of_death` is for models in which the dead feed something else.
    """
    survival, stays, grown = parts.survival[:, None], parts.stays[:, None], parts.growth.T @ value
    gain = grown - value_of_death
    mean = value_of_death + stays * gain
    variance = stays * (parts.growth.T @ value**2 - grown**2 + (1 - stays) * gain**2)
    for_survivors = np.zeros(value.shape)  # the mean of the earlier events that need survival, to a survivor
    for event in _events(parts):
        way, breeding, breeds = event[0].way, event[0].breeding[:, None], event[0].breeds[:, None]
        litter, litter_variance = _litters_value(event, value)
        both = 0.0 if way.shared and parts.species.breeding_kills else stays * breeding
        mean = mean + breeds * litter
        variance += (
            breeds * (litter_variance + (1 - breeds) * litter**2)
            + 2 * (both - stays * breeds) * gain * litter
        )
        if way.needs_survival:
            variance += 2 * survival * (1 - survival) * for_survivors * breeding * litter
            for_survivors += breeding * litter
    return mean, np.maximum(variance, 0.0)


def lineage_survival(parts: KernelParts, survives_next: np.ndarray) -> np.ndarray:
    """The probability that an individual's lineage survives, from the same probability one step later."""
    survival, itself = parts.survival[:, None], np.clip(parts.growth.T @ survives_next, 0, 1)
    if kills := parts.species.breeding_kills:
        itself *= 1 - parts.breeding[:, None]
    by_a_survivor = by_the_dying = np.zeros(itself.shape)
    for event in _events(parts):
        young = event[0].breeding[:, None] * reduce(
            either, (_through_young(way, survives_next) for way in event)
        )
        if kills and event[0].way.shared:  # it either breeds or lives on
            itself = itself + young
        else:
            by_a_survivor = either(by_a_survivor, young)
        if not event[0].way.needs_survival:
            by_the_dying = either(by_the_dying, young)
    return survival * either(itself, by_a_survivor) + (1 - survival) * by_the_dying


def _through_young(way: WayParts, survives_next: np.ndarray) -> np.ndarray:
    one_young_fails = 1 - np.clip(way.offspring.T @ survives_next, 0, 1)
    by_state = zip(way.litters, np.split(one_young_fails, len(way.litters)), strict=True)
    return 1 - np.concatenate([np.transpose(litter.generating(fails.T)) for litter, fails in by_state])


class Asymptotics(NamedTuple):
    """Yearly measures of a kernel that never changes.

    demographic_variance: Var(V') / V, where V is the population's total reproductive value, at the stable
                          distribution and with a mean reproductive value of 1.
    lineage_survival:     by cell, the probability that a lineage never dies out, if it was found.
    """

    growth_rate: float
    demographic_variance: float | None
    lineage_survival: np.ndarray | None


def has_quota(path: Path, species: str) -> bool:
    """Removing a fixed number ties one animal's fate to another's."""
    removals = (event for event in path.scenario.events if isinstance(event, Remove))
    return any(event.species == species and event.number for event in removals)


def all_lineages_end(number: float, one_survives: np.ndarray | float) -> np.ndarray:
    whole, fraction = divmod(round(number, 9), 1)
    survives = np.clip(one_survives, 0, 1)
    return (1 - survives) ** whole * (1 - fraction * survives)


def extinction_probability(path: Path, species: str, steps: np.ndarray) -> np.ndarray:
    """The probability that no individual is alive at each of these steps, which ascend."""
    survives = np.zeros((path.states[0].numbers[species].size, len(steps)))
    none = np.ones(len(steps))
    for step in range(int(steps[-1]), -1, -1):
        survives[:, steps == step] = 1.0
        for event, _ in reversed(path.events(step)):
            if isinstance(event, Introduce) and event.species == species:
                none *= all_lineages_end(
                    event.number * path.scenario.run_scale, path.released(event) @ survives
                )
            elif isinstance(event, Remove) and event.species == species:
                survives *= 1 - path.eligible(event)[:, None] * (event.share or 0.0)
        if step:
            survives = lineage_survival(path.kernel(step - 1, species), survives)
    return none


def asymptotics(path: Path, species: str) -> Asymptotics | str:
    """For a model whose years are alike. If they cannot be found, the reason."""
    year = [path.kernel(step, species) for step in range(path.scenario.model.steps_per_year)]
    founders = sum(
        state.numbers[species] / (state.numbers[species].sum() or 1.0) for state in path.states[:: len(year)]
    )
    try:
        whole = reduce(YearKernel.then, [parts.kernel for parts in year])
        found = growth(*whole, np.asarray(founders), states=len(year[0].steps))
    except NotApplicable as reason:
        return str(reason)
    numbers = [found.stable]
    for parts in year[:-1]:
        numbers.append(parts.kernel.forward(numbers[-1]))
    value, total = found.known_value[:, None], 0.0
    for parts, present in zip(reversed(year), reversed(numbers), strict=True):
        value, variance = contribution(parts, value)
        total += float(present @ variance[:, 0])
    survives = np.zeros(whole.size) if found.rate < 1 - 1e-9 else _ultimate_survival(year, found.reached)
    return Asymptotics(found.rate, None if found.value is None else total, survives)


def _ultimate_survival(year: Sequence[KernelParts], reached: np.ndarray) -> np.ndarray | None:
    """The largest fixed point, approached from above. Near a growth rate of 1 that can take too long."""
    survives, changes = np.ones((reached.size, 1)), []
    affordable = int(MOST_WORK / sum(parts.kernel.entries for parts in year))
    for _ in range(max(min(MOST_ITERATIONS // len(year), affordable), 2)):
        before = survives
        for parts in reversed(year):
            survives = lineage_survival(parts, survives)
        changes.append(np.abs(before - survives)[reached].max())
        if changes[-1] <= 1e-10 * survives[reached].max():
            return survives[:, 0]
    # The changes shrink by a steady factor, so those still to come can be summed.
    span = len(changes) // 2
    factor = (changes[-1] / changes[-1 - span]) ** (1 / span)
    return survives[:, 0] if changes[-1] < (1 - factor) * _NEAR_ENOUGH * survives[reached].max() else None


def abundance_variance(path: Path, species: str, steps: np.ndarray) -> np.ndarray:
    """The variance of the species' count at each of these steps, which ascend, in whole animals."""
    backward = _BackwardPass(path, species, len(steps))
    for step in range(int(steps[-1]), -1, -1):
        backward.value[species][:, steps == step] = 1.0
        for event, met in reversed(path.events(step)):
            backward.through_event(event, met)
        if step:
            backward.through_step(step - 1, slice(int(np.searchsorted(steps, step)), None))
    return backward.variance


def _rounding_variance(number: float) -> float:
    """A fraction of an animal is rounded up or down at random."""
    fraction = round(number, 9) % 1
    return fraction * (1 - fraction)


class _BackwardPass:
    def __init__(self, path: Path, species: str, columns: int) -> None:
        self.path, self.scale = path, path.scenario.run_scale
        self.feedback = path.scenario.model.has_feedback
        first = path.states[0]
        names = first.numbers if self.feedback else [species]
        self.value = {name: np.zeros((first.numbers[name].size, columns)) for name in names}
        self.stock_value = {name: np.zeros(columns) for name in first.stocks if self.feedback}
        self.variance = np.zeros(columns)

    def _value_of(self, change: State, ahead: slice) -> np.ndarray:
        parts = [change.numbers[name] @ value[:, ahead] for name, value in self.value.items()]
        parts += [change.stocks[name] * value[ahead] for name, value in self.stock_value.items()]
        return np.sum(parts, axis=0)

    def through_step(self, step: int, ahead: slice) -> None:
        """`ahead` picks the columns whose step is later than this one."""
        through: dict[tuple[str, str], np.ndarray] = {}
        for total, added, change in self.path.totals(step) if self.feedback else ():
            key = total.species, total.of
            through[key] = through.get(key, 0.0) + np.outer(added, self._value_of(change, ahead))
        stocks = {name: self._value_of(self.path.by_stock(step, name), ahead) for name in self.stock_value}
        for name, value in self.value.items():
            mean, variance = contribution(
                self.path.kernel(step, name), value[:, ahead], through.get((name, "dead"), 0.0)
            )
            self.variance[ahead] += self.scale * self.path.states[step].numbers[name] @ variance
            value[:, ahead] = mean + through.get((name, "living"), 0.0)
        for name, value in stocks.items():
            self.stock_value[name][ahead] = value

    def through_event(self, event: Introduce | Remove | Multiply, met: State) -> None:
        if isinstance(event, Multiply):
            if event.stock in self.stock_value:
                self.stock_value[event.stock] *= event.factor
        elif event.species in self.value:
            value = self.value[event.species]
            if isinstance(event, Remove):
                self._through_removal(event, value, self.scale * met.numbers[event.species])
            else:
                number = event.number * self.scale
                mean, variance = _moments(self.path.released(event), value)
                self.variance += number * variance + _rounding_variance(number) * mean**2

    def _through_removal(self, event: Remove, value: np.ndarray, numbers: np.ndarray) -> None:
        eligible = self.path.eligible(event)
        present, wanted = numbers @ eligible, (event.number or 0.0) * self.scale
        if event.number is None or wanted >= present:
            probability = eligible * (1.0 if event.share is None else event.share) * (event.number != 0)
            self.variance += (numbers * probability * (1 - probability)) @ value**2
            value *= (1 - probability)[:, None]
            return
        # With a quota, one more eligible animal spares an average other.
        mean, _ = _moments(numbers * eligible / present, value)
        probability = eligible * wanted / present
        self.variance += (numbers * probability * (1 - probability)) @ (value - mean) ** 2
        self.variance += _rounding_variance(wanted) * mean**2
        value -= probability[:, None] * (value - mean)


def _moments(probabilities: np.ndarray, value: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    mean = probabilities @ value
    return mean, probabilities @ (value - mean) ** 2
