"""Find where a species' rules jump, from their answers alone."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ..ecology.distributions import Distribution, Fixed, Normal, per_animal
from ..ecology.model import Total
from ..ecology.parameters import Namespace
from ..ecology.rates import Rates
from .grid import Ranges
from .quadrature import Threshold

Context = tuple[Namespace, Namespace]  # a step's p and env

_SCAN_STEPS = 96
_ZOOMS, _ZOOM_STEPS = 6, 16
_LEAST_JUMP = 2e-3  # of a probability, or of a trait's range
_ABRUPT = 3.0  # a jump is this many times the change two scan steps to either side
_SAME_PLACE, _EXACTLY = 0.25 / _SCAN_STEPS, 1e-6
_NEGLIGIBLE_WIDTH = 1e-4  # of a trait's range
_CROSS_LINES = 8


class _Sighting(NamedTuple):
    threshold: Threshold
    line: int
    context: int


@dataclass
class Probe:
    """A species' rules in a few steps of a run. A jump counts if it is in the same place in two of them."""

    rates: Rates
    totals: Sequence[Total]
    contexts: Sequence[Context]
    ranges: Ranges
    all_normal: bool = True  # whether growth was normal wherever it was asked

    def upright(self, trait: int) -> list[Threshold]:
        """The thresholds that lie at one value of this trait, whatever the other. Largest first."""
        if len(self.ranges) == 1:
            return self._confirmed(self._sightings(0, np.zeros(1)), trait)
        lines = np.linspace(*self.ranges[1 - trait], 2 * _CROSS_LINES + 1)[1::2]
        return self._confirmed(self._sightings(trait, lines), trait, least_lines=2)

    def across(self, rows: np.ndarray) -> list[list[Threshold]]:
        """The thresholds in the second trait, at each of these values of the first."""
        by_row: list[list[_Sighting]] = [[] for _ in rows]
        for sighting in self._sightings(1, rows):
            by_row[sighting.line].append(sighting)
        return [self._confirmed(sightings, 1) for sightings in by_row]

    def _confirmed(self, sightings: list[_Sighting], trait: int, least_lines: int = 1) -> list[Threshold]:
        low, high = self.ranges[trait]
        # Slanting thresholds often cross two lines at nearly one value; an upright one does so exactly.
        near = (high - low) * (_SAME_PLACE if least_lines == 1 else _EXACTLY)
        groups: list[list[_Sighting]] = []
        for sighting in sorted(sightings):
            if not groups or sighting.threshold.at - groups[-1][-1].threshold.at > near:
                groups.append([])
            groups[-1].append(sighting)
        found = [
            max((sighting.threshold for sighting in group), key=lambda threshold: threshold.jump)
            for group in groups
            if len({sighting.context for sighting in group}) >= min(2, len(self.contexts))
            and len({sighting.line for sighting in group}) >= least_lines
        ]
        inner = [one for one in found if min(one.at - low, high - one.at) > _NEGLIGIBLE_WIDTH * (high - low)]
        return sorted(inner, key=lambda threshold: -threshold.jump)

    def _sightings(self, trait: int, lines: np.ndarray) -> list[_Sighting]:
        """Scan along a trait on each line, then close in on every abrupt change."""
        low, high = self.ranges[trait]
        scan = low + (high - low) * np.linspace(1e-9, 1 - 1e-9, _SCAN_STEPS + 1)  # rules may fail at the ends
        sightings = []
        for number, context in enumerate(self.contexts):
            rules, answers = self._answers(trait, np.tile(scan, (lines.size, 1)), lines, context)
            size = np.maximum(np.abs(answers).max(axis=(1, 2), keepdims=True), 1.0)
            change = np.abs(np.diff(answers)) / size
            padded = np.pad(change, ((0, 0), (0, 0), (2, 2)))
            beside = np.maximum(padded[..., 1:-3], padded[..., 3:-1])
            beyond = np.maximum(padded[..., :-4], padded[..., 4:])
            signal, line, step = np.nonzero((change >= beside) & (change > _ABRUPT * beyond + _LEAST_JUMP))
            if not signal.size:
                continue
            start, end, each = scan[step], scan[step + 1], np.arange(signal.size)
            for _ in range(_ZOOMS):
                points = np.linspace(start, end, _ZOOM_STEPS + 1, axis=1)
                rises = np.abs(np.diff(self._answers(trait, points, lines[line], context)[1][signal, each]))
                steepest = rises.argmax(axis=1)
                start, end = points[each, steepest], points[each, steepest + 1]
            jumps = (change + beside)[signal, line, step]
            with np.errstate(all="ignore"):
                widths = jumps * size[signal, 0, 0] * (end - start) / rises.max(axis=1)
            widths = np.where((widths > _NEGLIGIBLE_WIDTH * (high - low)) & np.isfinite(widths), widths, 0.0)
            found = zip(*(values.tolist() for values in (end, signal, jumps, widths, line)), strict=True)
            sightings += [
                _Sighting(Threshold(at, rules[index], jump, width), where, number)
                for at, index, jump, width, where in found
            ]
        return sightings

    def _answers(
        self, trait: int, points: np.ndarray, lines: np.ndarray, context: Context
    ) -> tuple[list[str], np.ndarray]:
        """Each number that the rules give, at each point of each line."""
        traits = np.empty((len(self.ranges), points.size))
        traits[:] = np.repeat(lines, points.shape[1])
        traits[trait] = points.ravel()
        rules, values = zip(*self._signals(traits, context), strict=True)
        return list(rules), np.array([per_animal(value, points.size) for value in values]).reshape(
            -1, *points.shape
        )

    def _signals(self, traits: np.ndarray, context: Context) -> Iterator[tuple[str, np.ndarray]]:
        for state in self.rates.species.state_list:
            rates = self.rates.vital(state, traits, *context)
            yield "survival", rates.survival
            if rates.breeding is not None and rates.litter is not None:
                yield "breeding", rates.breeding
                yield "litter", rates.litter.mean
            for branch in rates.growth:
                yield "growth", branch.probability
                for distribution, (low, high) in zip(branch.traits, self.ranges, strict=True):
                    self.all_normal &= isinstance(distribution, Normal)
                    centre, spread = centre_and_spread(distribution)
                    yield "growth", (centre - low) / (high - low)
                    yield "growth", spread / (high - low)
            for total in self.totals:
                yield total.name, self.rates.summand(total, state, traits, *context)


def centre_and_spread(distribution: Distribution) -> tuple[np.ndarray, np.ndarray]:
    """The median, and half the width of the middle 68%: a normal's mean and sd."""
    if isinstance(distribution, Normal):
        return distribution.mean, distribution.sd
    if isinstance(distribution, Fixed):
        return distribution.value, np.zeros(())
    return distribution.quantile(0.5), (distribution.quantile(0.8413) - distribution.quantile(0.1587)) / 2
