"""Find where a species' rules jump, by evaluating them. Cell edges are then put there.

Take survival = np.where(x.size > 4.737, 0.9, 0.2), on the range 0 to 10.

1. Scan. Evaluate every output of the rules at 97 even points. Survival changes by 0.7 from 4.688 to 4.792,
   and by nothing two steps to either side, so that step is a suspect.
2. Zoom. Cut the step into 16 and keep the steepest part, six times over. That leaves 4.737, to 1e-8. The last
   part still holds the whole 0.7, so this is a jump. On a steep logistic curve it would hold next to nothing,
   and 0.7 over the slope there would be the threshold's `width`.
3. Confirm. Keep what is found at the same place in two steps of a run. A threshold that moves with the
   weather or with density cannot stay on a cell edge.

A second, finer scan finds small jumps on a sloping output. With two traits, one is scanned along several
lines, on each of which the other is fixed:

    reserve |        |      /
            | - - - -x- - -x- -    line      `upright` gives thresholds that are at one place on all lines,
            |        |   /                   as maturity is here. `across` gives each line its own, and so
            | - - - -x-x- - - -    line      follows a slanting one, such as a ratio at which animals starve.
            +------------------ structure
"""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, field
from itertools import product
from typing import NamedTuple

import numpy as np

from ..ecology.correlation import GivenFirst
from ..ecology.distributions import Distribution, Fixed, Normal, Wrapped, per_animal
from ..ecology.errors import RuleError
from ..ecology.evaluation.rates import Rates
from ..ecology.model import Total
from ..ecology.parameters import Namespace
from ..ecology.species import State
from ..ecology.whole_numbers import Count
from .grid import Ranges
from .quadrature import INSET, Threshold

Context = tuple[Namespace, Namespace]  # a step's p and env

_LINES = 8
_ZOOMS, _ZOOM_STEPS = 6, 16
# The coarse scan.
_SCAN_STEPS = 96
_LEAST_JUMP = 2e-3  # of a probability, or of a trait's range
_ABRUPT = 3.0  # a suspect changes by this many times the change two steps to either side
_NEGLIGIBLE_WIDTH = 1e-4  # of the range: anything steeper counts as a jump
# The fine scan.
_FINE_STEPS = {1: 2048, 2: 512}  # by the number of traits
_LEAST_SMALL_JUMP, _ROUNDING = 1e-5, 1e-12  # as a share of the output there, and in itself
_MOST_SUSPECTS = 128  # for each line
_PERSISTING = 0.2  # of a suspect's size; each zoom would cut a smooth rise to a sixteenth or less
_EVEN_UP_TO = 1e-3  # of the declared range from its low end; beyond that a logarithmic scan's steps grow
# Detections this close, as a share of the range, are of one threshold.
_NEARLY, _EXACTLY, _FINELY = 0.25 / _SCAN_STEPS, 1e-6, 1e-9
_END_MARGIN = 100  # such distances; a threshold nearer to an end of the range is ignored
_CORNER_STEP = 1e-5  # of the declared range
_POINTS_TRIED = 65  # in looking for a rule that fails


class _Detection(NamedTuple):
    """A threshold, and the numbers of the line and the context in which it was found."""

    threshold: Threshold
    line: int
    context: int


class Branch(NamedTuple):
    """Of growth or of birth. `distributions` are for the `sources`, of whom the `possible` can take it."""

    rule: str
    distributions: Sequence[Distribution]
    sources: np.ndarray
    possible: np.ndarray


@dataclass(eq=False)
class Probe:
    """A species' rules in a few steps of a run, to be evaluated anywhere in the traits' `ranges`."""

    rates: Rates
    totals: Sequence[Total]
    contexts: Sequence[Context]
    ranges: Ranges
    all_normal: bool = True  # whether growth was normal wherever it was evaluated
    _upright: dict[int, list[Threshold]] = field(default_factory=dict)

    def upright(self, trait: int) -> list[Threshold]:
        """The thresholds that lie at one value of this trait, whatever the other. Largest first."""
        if self._is_whole(trait):  # every value has its own cell
            return []
        if trait not in self._upright:
            lines = self.cross_lines(trait)
            # Slanting thresholds often cross two lines at nearly one value; an upright one does so exactly.
            near, least_lines = (_NEARLY, 1) if lines.size == 1 else (_EXACTLY, 2)
            large = self._confirmed(self._coarse_scan(trait, lines), trait, near, least_lines)
            small = self._confirmed(self._fine_scan(trait, lines), trait, _FINELY, least_lines, fine=True)
            self._upright[trait] = self._joined(large, small, trait)
        return self._upright[trait]

    def across(self, rows: np.ndarray) -> list[list[Threshold]]:
        """The thresholds in the second trait, at each of these values of the first."""
        by_row: list[list[_Detection]] = [[] for _ in rows]
        for detection in () if self._is_whole(1) else self._coarse_scan(1, rows):
            by_row[detection.line].append(detection)
        jumps = [one for one in self.upright(1) if not one.width]
        return [self._joined(self._confirmed(found, 1, _NEARLY), jumps, 1) for found in by_row]

    def cell_edges(self, trait: int) -> list[Threshold]:
        """`upright`, and each end of the declared range at which a rule has a corner, as `np.clip` makes.

        A corner inside a panel slows its convergence to that of the midpoint rule.
        """
        declared, (low, high), corners = self.rates.species.traits[trait], self.ranges[trait], []
        step = _CORNER_STEP * (declared.high - declared.low)
        for end in (declared.low, declared.high) if len(self.ranges) == 1 else ():
            if low + 2 * step < end < high - 2 * step:
                _, outputs = self._outputs(
                    trait, end + step * np.arange(-2, 3), np.zeros(1), self.contexts[0]
                )
                before, across, after = np.abs(np.diff(outputs[:, 0], 2)).T
                if (across > _ABRUPT * (before + after) + _ROUNDING * (1 + np.abs(outputs[:, 0, 2]))).any():
                    corners.append(Threshold(end, "range", 0.0))
        return self._joined(self.upright(trait), corners, trait)

    def _is_whole(self, trait: int) -> bool:
        return self.rates.species.traits[trait].whole

    # Scanning and zooming. Arrays of outputs are indexed by output, line and point.

    def _coarse_scan(self, trait: int, lines: np.ndarray) -> Iterator[_Detection]:
        """Jumps and steep stretches that stand out from the change around them."""
        low, high = self.ranges[trait]
        scan = _between(low, high, _SCAN_STEPS + 1)
        for number, context in enumerate(self.contexts):
            rules, outputs = self._outputs(trait, scan, lines, context)
            size = np.maximum(np.abs(outputs).max(axis=(1, 2)), 1.0)
            change = np.abs(np.diff(outputs)) / size[:, None, None]
            beside, beyond = _larger_neighbour(change, 1), _larger_neighbour(change, 2)
            output, line, step = np.nonzero((change >= beside) & (change > _ABRUPT * beyond + _LEAST_JUMP))
            if not output.size:
                continue
            start, end = scan[step], scan[step + 1]
            for _ in range(_ZOOMS):
                start, end, rise = self._zoom(trait, context, output, lines[line], start, end)
            jumps = (change + beside)[output, line, step]  # a steep stretch may straddle two steps
            with np.errstate(all="ignore"):
                widths = jumps * size[output] * (end - start) / rise
            widths = np.where((widths > _NEGLIGIBLE_WIDTH * (high - low)) & np.isfinite(widths), widths, 0.0)
            for k in range(output.size):
                threshold = Threshold(float(end[k]), rules[output[k]], float(jumps[k]), float(widths[k]))
                yield _Detection(threshold, int(line[k]), number)

    def _fine_scan(self, trait: int, lines: np.ndarray) -> Iterator[_Detection]:
        """Jumps too small or too close together for the coarse scan, as at maturity in a fecund fish."""
        for number, context in enumerate(self.contexts):
            for scan in self._fine_points(trait):
                rules, outputs = self._outputs(trait, scan, lines, context)
                output, line, step, suspected, size = _small_suspects(outputs)
                if not output.size:
                    continue
                start, end = scan[step], scan[step + 1]
                for _ in range(_ZOOMS + 1):
                    start, end, rise = self._zoom(trait, context, output, lines[line], start, end, level=True)
                    if not (persisting := np.flatnonzero(rise > _PERSISTING * suspected)).size:
                        break
                for k in persisting:
                    threshold = Threshold(float(end[k]), rules[output[k]], float(rise[k] / max(size[k], 1.0)))
                    yield _Detection(threshold, int(line[k]), number)

    def _fine_points(self, trait: int) -> list[np.ndarray]:
        """An even scan, and one that is even in the logarithm of the distance from the trait's `low`."""
        (low, high), declared = self.ranges[trait], self.rates.species.traits[trait]
        count, scale = _FINE_STEPS[len(self.ranges)] + 1, _EVEN_UP_TO * (declared.high - declared.low)
        first, last = np.arcsinh((np.array([low, high]) - declared.low) / scale)
        return [_between(low, high, count), declared.low + scale * np.sinh(_between(first, last, count))]

    def _zoom(
        self,
        trait: int,
        context: Context,
        output: np.ndarray,
        lines: np.ndarray,
        start: np.ndarray,
        end: np.ndarray,
        *,
        level: bool = False,
    ) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """The start, end and rise of each suspect's steepest part. `level` first takes off the slope."""
        points, each = np.linspace(start, end, _ZOOM_STEPS + 1, axis=1), np.arange(output.size)
        _, outputs = self._outputs(trait, points, lines, context)
        rises = np.diff(outputs[output, each])
        rises = np.abs(rises - np.median(rises, axis=1, keepdims=True) if level else rises)
        steepest = rises.argmax(axis=1)
        return points[each, steepest], points[each, steepest + 1], rises[each, steepest]

    # Confirming.

    def _confirmed(
        self,
        found: Iterable[_Detection],
        trait: int,
        near: float,
        least_lines: int = 1,
        *,
        fine: bool = False,
    ) -> list[Threshold]:
        """Group the detections that are `near` each other, and keep the largest of each group that recurs."""
        (low, high), declared = self.ranges[trait], self.rates.species.traits[trait]

        def scale(at: float) -> float:
            """The fine scan is as precise near the declared range however far that has been widened."""
            return min(high - low, declared.high - declared.low + abs(at - declared.low) if fine else np.inf)

        groups: list[list[_Detection]] = []
        for detection in sorted(found):
            at = detection.threshold.at
            if not groups or at - groups[-1][-1].threshold.at > near * scale(at):
                groups.append([])
            groups[-1].append(detection)
        recurring = [
            max((one.threshold for one in group), key=lambda threshold: threshold.jump)
            for group in groups
            if len({one.context for one in group}) >= min(2, len(self.contexts))
            and len({one.line for one in group}) >= least_lines
        ]
        margin = min(_NEGLIGIBLE_WIDTH, _END_MARGIN * near)
        inner = [one for one in recurring if min(one.at - low, high - one.at) > margin * scale(one.at)]
        return sorted(inner, key=lambda threshold: -threshold.jump)

    def _joined(self, known: list[Threshold], more: list[Threshold], trait: int) -> list[Threshold]:
        """A jump that is in both lists counts once."""
        (low, high), jumps = self.ranges[trait], [one.at for one in known if not one.width]
        return known + [
            one for one in more if all(abs(one.at - at) > _EXACTLY * (high - low) for at in jumps)
        ]

    # Evaluating the rules.

    def cross_lines(self, trait: int, count: int = _LINES) -> np.ndarray:
        """Values of the other trait, at which to scan along this one."""
        if len(self.ranges) == 1:
            return np.zeros(1)
        return np.linspace(*self.ranges[1 - trait], 2 * count + 1)[1::2]

    def traits_along(self, trait: int, points: np.ndarray, lines: np.ndarray) -> np.ndarray:
        """An individual at each point of each line. `points` are the same on all, or have a row for each."""
        traits = np.empty((len(self.ranges), lines.size, points.shape[-1]))
        traits[:] = lines[:, None]
        traits[trait] = points
        for index in filter(self._is_whole, range(len(traits))):
            traits[index] = traits[index].round() + 0.0
        return traits.reshape(len(traits), -1)

    def branches(self, traits: np.ndarray, context: Context) -> Iterator[Branch]:
        """Each branch that some of these individuals can take, from any state to one with traits."""
        for state in self.rates.species.state_list:
            yield from self._branches_from(state, traits, context)

    def _branches_from(self, state: State, traits: np.ndarray, context: Context) -> Iterator[Branch]:
        vital = self.rates.vital(state, traits, *context)
        flows = [("growth", np.arange(traits.shape[1]), vital.survival > 0, vital.growth)]
        for way, breeding, litter in vital.ways:
            if (parents := np.flatnonzero(breeding * litter.mean)).size:
                born = self.rates.offspring(way, state, traits[:, parents], *context)
                flows.append(("offspring", parents, np.ones(parents.size, bool), born))
        for rule, sources, moving, branches in flows:
            rule = (
                rule if self.rates.species.has_traits(state) else "offspring"
            )  # seedlings start as young do
            for branch in branches:
                possible = moving & (per_animal(branch.probability, sources.size) > 0)
                if branch.traits and possible.any():
                    yield Branch(rule, branch.traits, sources, possible)

    def failure(self, trait: int, start: float, end: float) -> str:
        """Why the rules cannot be used between these values of a trait, if they cannot."""
        traits = self.traits_along(trait, _between(start, end, _POINTS_TRIED), self.cross_lines(trait))
        try:
            for context, state in product(self.contexts, self.rates.species.state_list):
                list(self._branches_from(state, traits, context))
                for total in self.totals:
                    self.rates.summand(total, state, traits, *context)
        except RuleError as error:
            return str(error)
        return ""

    def _outputs(
        self, trait: int, points: np.ndarray, lines: np.ndarray, context: Context
    ) -> tuple[Sequence[str], np.ndarray]:
        """The rule behind each output, and its value at each point of each line."""
        traits = self.traits_along(trait, points, lines)
        rules, values = zip(*self._each_output(traits, context), strict=True)
        outputs = np.array([per_animal(value, traits.shape[1]) for value in values])
        return rules, outputs.reshape(len(rules), lines.size, -1)

    def _each_output(self, traits: np.ndarray, context: Context) -> Iterator[tuple[str, np.ndarray]]:
        for state in self.rates.species.state_list:
            rates = self.rates.vital(state, traits, *context)
            yield "survival", rates.survival
            if rates.breeding is not None:
                yield "breeding", rates.breeding
            for way, breeding, litter in rates.ways:
                if not way.shared:
                    yield way.breeding, breeding
                yield way.litter, litter.mean
            for branch in rates.growth:
                yield "growth", branch.probability
                for distribution, (low, high) in zip(branch.traits, self.ranges, strict=False):
                    self.all_normal &= isinstance(distribution, Normal)
                    centre, spread = centre_and_spread(distribution)
                    yield "growth", (centre - low) / (high - low)
                    yield "growth", spread / (high - low)
            for total in self.totals:
                yield total.name, self.rates.summand(total, state, traits, *context)


def _between(start: float, end: float, count: int) -> np.ndarray:
    return start + (end - start) * np.linspace(INSET, 1 - INSET, count)


def _larger_neighbour(values: np.ndarray, steps: int) -> np.ndarray:
    """Of the two values this many steps to either side, along the scan."""
    padded = np.pad(values, ((0, 0), (0, 0), (steps, steps)))
    return np.maximum(padded[..., : -2 * steps], padded[..., 2 * steps :])


def _small_suspects(outputs: np.ndarray) -> tuple[np.ndarray, ...]:
    """The output, line and step of each rise that its neighbours do not predict; its size, and the output's.

    Fifth differences cancel a smooth curve, and turn a jump of 1 into 1, -4, 6, -4, 1. They leave out the
    scan's first and last two steps.
    """
    jump = np.abs(np.diff(outputs, 5)) / 6
    size = np.maximum(np.abs(outputs[..., 1:]), np.abs(outputs[..., :-1]))[..., 2:-2]
    found = np.nonzero((jump >= _larger_neighbour(jump, 1)) & (jump > _LEAST_SMALL_JUMP * size + _ROUNDING))
    (output, line, step), jump, size = found, jump[found], size[found]
    # Many outputs may jump at one place, and the clearest of them is enough.
    _, lines, points = outputs.shape
    clearest_first = np.argsort(-jump / np.maximum(size, _ROUNDING), kind="stable")
    _, first = np.unique((line * points + step)[clearest_first], return_index=True)
    chosen = clearest_first[np.sort(first)[: _MOST_SUSPECTS * lines]]
    return output[chosen], line[chosen], step[chosen] + 2, jump[chosen], size[chosen]


def centre_and_spread(distribution: Distribution) -> tuple[np.ndarray, np.ndarray]:
    """The median, and half the width of the middle 68%: a normal's mean and sd."""
    if isinstance(distribution, Normal):
        return distribution.mean, distribution.sd
    if isinstance(distribution, Fixed):
        return distribution.value, np.zeros(())
    if isinstance(distribution, GivenFirst):  # cells must resolve what the first trait leaves open
        return distribution.mean, distribution.given(0.0).sd
    if isinstance(distribution, Count):  # its median moves in steps, though its probabilities do not
        return distribution.mean, np.sqrt(distribution.variance())
    if isinstance(distribution, Wrapped):
        centre, spread = centre_and_spread(distribution.inner)
        return centre + getattr(distribution, "shift", 0.0), spread
    return distribution.quantile(0.5), (distribution.quantile(0.8413) - distribution.quantile(0.1587)) / 2
