"""Find where a species' rules jump, from their answers alone."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from ..ecology.distributions import Distribution, Fixed, Normal, per_animal
from ..ecology.evaluation.rates import Rates
from ..ecology.model import Total
from ..ecology.parameters import Namespace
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
_FINE_STEPS = {1: 2048, 2: 512}  # by the number of traits
_LEAST_SMALL_JUMP = 1e-5  # of the answer beside it
_MOST_SUSPECTS = 128


class _Sighting(NamedTuple):
    threshold: Threshold
    line: int
    context: int


class Way(NamedTuple):
    """`sources` number the individuals that the distributions are for, and `happens` those who can go."""

    rule: str
    distributions: Sequence[Distribution]
    sources: np.ndarray
    happens: np.ndarray


@dataclass(eq=False)
class Probe:
    """A species' rules in a few steps of a run. A jump counts if it is in the same place in two of them."""

    rates: Rates
    totals: Sequence[Total]
    contexts: Sequence[Context]
    ranges: Ranges
    all_normal: bool = True  # whether growth was normal wherever it was asked
    _upright: dict[int, list[Threshold]] = field(default_factory=dict)

    def cross_lines(self, trait: int, count: int = _CROSS_LINES) -> np.ndarray:
        """Values of the other trait, at which to look along this one."""
        if len(self.ranges) == 1:
            return np.zeros(1)
        return np.linspace(*self.ranges[1 - trait], 2 * count + 1)[1::2]

    def upright(self, trait: int) -> list[Threshold]:
        """The thresholds that lie at one value of this trait, whatever the other. Largest first."""
        if trait not in self._upright:
            lines, (low, high) = self.cross_lines(trait), self.ranges[trait]
            least_lines = min(lines.size, 2)
            # Slanting thresholds often cross two lines at nearly one value; an upright one does so exactly.
            near = _SAME_PLACE if least_lines == 1 else _EXACTLY
            large = self._confirmed(self._sightings(trait, lines), trait, near, least_lines)
            jumps = self._confirmed(self._jumps(trait, lines), trait, _EXACTLY**1.5, least_lines, fine=True)
            self._upright[trait] = _joined(large, jumps, _EXACTLY * (high - low))
        return self._upright[trait]

    def across(self, rows: np.ndarray) -> list[list[Threshold]]:
        """The thresholds in the second trait, at each of these values of the first."""
        by_row: list[list[_Sighting]] = [[] for _ in rows]
        for sighting in self._sightings(1, rows):
            by_row[sighting.line].append(sighting)
        jumps, (low, high) = [one for one in self.upright(1) if not one.width], self.ranges[1]
        return [
            _joined(self._confirmed(sightings, 1, _SAME_PLACE), jumps, _EXACTLY * (high - low))
            for sightings in by_row
        ]

    def _confirmed(
        self, sightings: list[_Sighting], trait: int, near: float, least_lines: int = 1, *, fine: bool = False
    ) -> list[Threshold]:
        """Sightings within `near`, a share of the range, are of one threshold.

        A `fine` scan is as precise near the declared range however far that has been widened.
        """
        (low, high), declared = self.ranges[trait], self.rates.species.traits[trait]

        def scale(at: float) -> float:
            return min(high - low, declared.high - declared.low + abs(at - declared.low) if fine else np.inf)

        groups: list[list[_Sighting]] = []
        for sighting in sorted(sightings):
            at = sighting.threshold.at
            if not groups or at - groups[-1][-1].threshold.at > near * scale(at):
                groups.append([])
            groups[-1].append(sighting)
        found = [
            max((sighting.threshold for sighting in group), key=lambda threshold: threshold.jump)
            for group in groups
            if len({sighting.context for sighting in group}) >= min(2, len(self.contexts))
            and len({sighting.line for sighting in group}) >= least_lines
        ]
        margin = min(_NEGLIGIBLE_WIDTH, 100 * near)
        inner = [one for one in found if min(one.at - low, high - one.at) > margin * scale(one.at)]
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

    def _jumps(self, trait: int, lines: np.ndarray) -> list[_Sighting]:
        """Jumps too small or too close together for `_sightings`, as at maturity in a fecund fish.

        A suspect is a rise that its neighbours do not foretell. It is a jump if closing in does not shrink
        it.
        """
        sightings = []
        for number, context in enumerate(self.contexts):
            for scan in self._fine_scans(trait):
                rules, answers = self._answers(trait, np.tile(scan, (lines.size, 1)), lines, context)
                size = np.maximum(np.abs(answers[..., 1:]), np.abs(answers[..., :-1]))[..., 2:-2]
                surprise = np.abs(np.diff(answers, 5)) / 6  # of a rise, given two on either side
                beside = np.pad(surprise, ((0, 0), (0, 0), (1, 1)))
                peaks = surprise >= np.maximum(beside[..., :-2], beside[..., 2:])
                signal, line, step = np.nonzero(peaks & (surprise > _LEAST_SMALL_JUMP * size + 1e-12))
                if not signal.size:
                    continue
                # Many states may jump at one place, and one of them is enough.
                order = np.argsort(-(surprise / np.maximum(size, 1e-12))[signal, line, step], kind="stable")
                _, first = np.unique((line * scan.size + step)[order], return_index=True)
                chosen = order[np.sort(first)[: _MOST_SUSPECTS * lines.size]]
                signal, line, step, each = signal[chosen], line[chosen], step[chosen], np.arange(chosen.size)
                start, end = scan[step + 2], scan[step + 3]
                for _ in range(_ZOOMS + 1):
                    points = np.linspace(start, end, _ZOOM_STEPS + 1, axis=1)
                    rises = np.diff(self._answers(trait, points, lines[line], context)[1][signal, each])
                    rises = np.abs(rises - np.median(rises, axis=1, keepdims=True))
                    steepest = rises.argmax(axis=1)
                    start, end = points[each, steepest], points[each, steepest + 1]
                    if not (lasts := rises.max(axis=1) > 0.2 * surprise[signal, line, step]).any():
                        break
                jumps = rises.max(axis=1) / np.maximum(size[signal, line, step], 1.0)
                found = zip(*(values[lasts].tolist() for values in (end, signal, jumps, line)), strict=True)
                sightings += [
                    _Sighting(Threshold(at, rules[index], jump), where, number)
                    for at, index, jump, where in found
                ]
        return sightings

    def _fine_scans(self, trait: int) -> list[np.ndarray]:
        """An even scan, and one that is even in the logarithm of the distance from the trait's `low`."""
        (low, high), declared = self.ranges[trait], self.rates.species.traits[trait]
        shares = np.linspace(1e-9, 1 - 1e-9, _FINE_STEPS[len(self.ranges)] + 1)
        scale = 1e-3 * (declared.high - declared.low)
        first, last = np.arcsinh((np.array([low, high]) - declared.low) / scale)
        return [low + (high - low) * shares, declared.low + scale * np.sinh(first + (last - first) * shares)]

    def traits_along(self, trait: int, points: np.ndarray, lines: np.ndarray) -> np.ndarray:
        """`points` has a row for each line."""
        traits = np.empty((len(self.ranges), points.size))
        traits[:] = np.repeat(lines, points.shape[1])
        traits[trait] = points.ravel()
        return traits

    def ways_on(self, traits: np.ndarray, context: Context) -> Iterator[Way]:
        """Each branch of growth and of birth that some of these individuals can take, in any state."""
        for state in self.rates.species.state_list:
            vital = self.rates.vital(state, traits, *context)
            flows = [("growth", np.arange(traits.shape[1]), vital.survival > 0, vital.growth)]
            young = 0.0 if vital.litter is None else vital.breeding * vital.litter.mean
            if (parents := np.flatnonzero(young)).size:
                born = self.rates.offspring(state, traits[:, parents], *context)
                flows.append(("offspring", parents, np.ones(parents.size, bool), born))
            for rule, sources, possible, branches in flows:
                for branch in branches:
                    if (happens := possible & (per_animal(branch.probability, sources.size) > 0)).any():
                        yield Way(rule, branch.traits, sources, happens)

    def _answers(
        self, trait: int, points: np.ndarray, lines: np.ndarray, context: Context
    ) -> tuple[list[str], np.ndarray]:
        """Each number that the rules give, at each point of each line."""
        rules, values = zip(*self._signals(self.traits_along(trait, points, lines), context), strict=True)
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


def _joined(known: list[Threshold], more: list[Threshold], near: float) -> list[Threshold]:
    """A jump that both scans saw counts once."""
    return known + [one for one in more if all(abs(one.at - old.at) > near or old.width for old in known)]


def centre_and_spread(distribution: Distribution) -> tuple[np.ndarray, np.ndarray]:
    """The median, and half the width of the middle 68%: a normal's mean and sd."""
    if isinstance(distribution, Normal):
        return distribution.mean, distribution.sd
    if isinstance(distribution, Fixed):
        return distribution.value, np.zeros(())
    return distribution.quantile(0.5), (distribution.quantile(0.8413) - distribution.quantile(0.1587)) / 2
