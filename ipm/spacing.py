"""Where a trait needs its cells: as close as the noise of growth, and closer where young start."""

from collections.abc import Iterator
from typing import NamedTuple
from weakref import WeakKeyDictionary

import numpy as np

from ..ecology.distributions import Distribution, Fixed, Normal, per_animal
from ..ecology.evaluation.validation import start_branches
from .moments import moments_within
from .quadrature import INSET
from .thresholds import Context, Probe, centre_and_spread

_POINTS = 1024
_FEWEST_CELLS = 8  # over the declared range, however wide the noise
_FINEST = 1e-4  # of the distance from the size at birth: the spacing for growth with no noise
_FLARE = 3.0  # cells around a narrow feature widen by 1 / this of their distance from it
_THINNING = 4  # declared ranges outside its own, a trait has half the cells; far tails then cost little
_CELLS_PER_POINT_MASS = 3  # so that coarser levels hold them all too
_AFFORDABLE, _EVEN_SHARE = 2000, 0.4  # cells; of any more, so many again are spread over the declared range
_EVEN_MARGIN = 0.1  # declared ranges, over which those thin out beyond it
_MOST_FEATURES = 8
_LINES = 3
_MOST_VALUES, _MOST_AT_ONE_AGE = 1500, 24
_SAME_VALUE = 1e-7  # of the range
_PARENTS_TRIED = 64


class Spacing(NamedTuple):
    """How one trait is best cut into cells.

    needed:   how many cells lie below each of the `points`, if none is wider than the noise.
    even:     how many equal cells would be no wider than the noise; infinite if a transition is not normal.
    reach:    the largest share of those cells that one individual's growth, or its young, may go to.
    exact:    values that need a node of their own.
    """

    points: np.ndarray
    needed: np.ndarray
    even: float
    reach: float
    exact: np.ndarray


class _Transition(NamedTuple):
    """`sources` are the trait's values, at the points numbered `at`. `possible` says who can make it."""

    rule: str
    distribution: Distribution
    sources: np.ndarray
    at: np.ndarray
    possible: np.ndarray


class PointMasses(NamedTuple):
    """`values` are in the order in which they are reached. With `everyone`, nobody ever has another."""

    values: np.ndarray
    everyone: bool = False


NO_POINT_MASSES = PointMasses(np.zeros(0))


_KNOWN: WeakKeyDictionary[Probe, dict[int, Spacing]] = WeakKeyDictionary()


def spacing_along(probe: Probe, trait: int) -> Spacing:
    known = _KNOWN.setdefault(probe, {})
    if trait not in known:
        known[trait] = _measured(probe, trait)
    return known[trait]


def _measured(probe: Probe, trait: int) -> Spacing:
    """A first pass finds where the cells go, and a second puts its points closest there."""
    (low, high), declared = probe.ranges[trait], probe.rates.species.traits[trait]
    if declared.whole:  # its cells are given
        reach = _reach_of_a_count(probe, trait)
        return Spacing(np.array([low, high]), np.array([0.0, high - low]), 0.0, reach, np.zeros(0))
    steps = (high - low) * np.geomspace(1e-9, 1, _POINTS // 4)
    even = np.linspace(low, high, _POINTS // 2)
    points = np.unique(np.concatenate([even, declared.low - steps, declared.low + steps]).clip(low, high))
    transitions = list(_transitions(probe, trait, points))
    noiseless = all(isinstance(one.distribution, Fixed) for one in transitions if one.rule == "growth")
    born_alike = any(isinstance(one.distribution, Fixed) for one in transitions if one.rule == "offspring")
    exact, everyone = point_masses(probe, trait) if noiseless or born_alike else NO_POINT_MASSES
    if everyone:
        needed = np.linspace(0, _CELLS_PER_POINT_MASS * exact.size + _FEWEST_CELLS, 2)
        return Spacing(np.array([low, high]), needed, np.inf, 0.0, exact)
    needed, _ = _cells_needed(probe, trait, points, transitions)
    points = np.interp(np.linspace(0, needed[-1], _POINTS), needed, points)
    transitions = list(_transitions(probe, trait, points))
    needed, narrowest = _cells_needed(probe, trait, points, transitions)
    reach, normal = 0.0, all(isinstance(one.distribution, Normal) for one in transitions)
    for one in transitions:
        some = moments_within(one.distribution, one.at.size, low, high)
        first, last = (np.interp(end[one.possible], points, needed) for end in (some.least, some.most))
        # Young that are alike cost little.
        if one.rule == "growth" or np.ptp(some.mean) > 1e-9 * (high - low):
            reach = max(reach, (last - first).max() / needed[-1])
    return Spacing(points, needed, (high - low) / narrowest if normal else np.inf, reach, exact)


def _reach_of_a_count(probe: Probe, trait: int) -> float:
    (low, high), widest = probe.ranges[trait], 0.0
    for one in _transitions(probe, trait, np.linspace(low, high, _PARENTS_TRIED)):
        some = moments_within(one.distribution, one.at.size, low, high)
        if one.rule == "growth" or np.ptp(some.mean):
            widest = max(widest, (some.most - some.least)[one.possible].max())
    return widest / (high - low)


def _transitions(probe: Probe, trait: int, points: np.ndarray) -> Iterator[_Transition]:
    (low, high), lines = probe.ranges[trait], probe.cross_lines(trait, _LINES)
    inside = points.clip(low + INSET * (high - low), high - INSET * (high - low))
    traits = probe.traits_along(trait, inside, lines)
    seen = set()
    for context in probe.contexts:
        for rule, distributions, sources, possible in probe.branches(traits, context):
            shape = (np.asarray(part).tobytes() for part in centre_and_spread(distributions[trait]))
            if (key := (rule, possible.tobytes(), *shape)) not in seen:
                seen.add(key)
                at = sources % points.size
                yield _Transition(rule, distributions[trait], traits[trait, sources], at, possible)


def _cells_needed(
    probe: Probe, trait: int, points: np.ndarray, transitions: list[_Transition]
) -> tuple[np.ndarray, float]:
    """The cells needed up to each point, and the narrowest noise."""
    declared = probe.rates.species.traits[trait]
    width = declared.high - declared.low
    noise, births = np.full(points.size, np.inf), []
    for one in transitions:
        parts = centre_and_spread(one.distribution)
        centre, spread = (per_animal(part, one.at.size)[one.possible] for part in parts)
        if isinstance(one.distribution, Fixed) and np.array_equal(centre, one.sources[one.possible]):
            continue  # it stays on its node
        if one.rule == "offspring":
            births.append((centre.min(), spread[centre.argmin()]))
        if one.rule == "growth" or np.ptp(centre) > 4 * spread.max():  # inherited, so young start anywhere
            np.minimum.at(noise, one.at[one.possible], spread)
    born_at, born_sd = min(births, default=(declared.low + width / 2, 0.0))
    smallest = max(abs(born_at - declared.low) + 20 * born_sd, 1e-6 * width)
    # Where nobody survives there is no noise to follow, and a sudden change of spacing would cost accuracy.
    known = np.isfinite(noise)
    noise = np.interp(points, points[known], noise[known]) if known.any() else noise
    density = 1 / np.maximum(noise, _FINEST * (np.abs(points - born_at) + smallest))
    density = np.maximum(density, _FEWEST_CELLS / width)
    outside = np.abs(points - points.clip(declared.low, declared.high))
    density /= np.hypot(1, outside / (_THINNING * width))
    starts = [
        centre_and_spread(one.traits[trait]) for one in start_branches(probe.rates.species) if one.traits
    ]
    starts = (
        starts if len(starts) <= _MOST_FEATURES else []
    )  # they are a histogram's bins, and no narrow peaks
    founders = [(float(np.ravel(at)[0]), float(np.ravel(sd)[0])) for at, sd in starts]
    steep = [(one.at, one.width / 4) for one in probe.upright(trait) if one.width]
    features = {*births, *steep, *((at, sd) for at, sd in founders if sd)}
    for at, size in sorted(features, key=lambda feature: feature[1])[:_MOST_FEATURES]:
        near = 1 / np.hypot(max(size, _FINEST * smallest), (points - at) / _FLARE)
        density = np.hypot(density, near)
    narrowest = min([noise.min(), *(sd for _, sd in births), *(sd for _, sd in founders if sd)])
    # Where the noise dies away, as in old fish, it would take every affordable cell from the sizes that grow.
    spare = max(_counted(points, density)[-1] - _AFFORDABLE, 0.0) * _EVEN_SHARE
    density += spare / width / (1 + (outside / (_EVEN_MARGIN * width)) ** 2)
    return _counted(points, density), max(float(narrowest), 1e-300)


def _counted(points: np.ndarray, density: np.ndarray) -> np.ndarray:
    return np.concatenate([[0.0], (np.diff(points) * (density[1:] + density[:-1]) / 2).cumsum()])


def point_masses(probe: Probe, trait: int) -> PointMasses:
    """The exact values of a trait that changes with no noise from a fixed start, as age does.

    A grid shares such a value between two nodes, and no refinement cures that if it lies on a threshold. So
    each gets a node of its own.
    """
    (low, high), species = probe.ranges[trait], probe.rates.species
    starts = [branch.traits[trait] for branch in start_branches(species) if branch.traits]
    found = [float(np.ravel(one.value)[0]) for one in starts if isinstance(one, Fixed)]
    everyone = len(found) == len(starts)
    anywhere = np.linspace(low, high, 2 * _PARENTS_TRIED + 1)[1::2]
    for context in probe.contexts:
        for is_birth, values in _next_values(probe, trait, anywhere, context):
            everyone &= values is not None
            if is_birth and values is not None and np.ptp(values) == 0:
                found.append(values[0])
    known: dict[int, float] = {}
    while len(known) < _MOST_VALUES:
        new = {round(value / (_SAME_VALUE * (high - low))): value for value in found if low <= value <= high}
        if not (new := {key: value for key, value in new.items() if key not in known}):
            return PointMasses(np.array(list(known.values())), everyone and bool(known))
        known |= new
        found, now = [], np.array(list(new.values()))
        for context in probe.contexts:
            for _, values in _next_values(probe, trait, now, context):
                everyone &= values is not None
                found += [] if values is None else values.tolist()
        # Founders may be of many ages. More values than that come from the weather, or from the other trait.
        if len(set(found)) > max(_MOST_AT_ONE_AGE, len(starts) + 1):
            return NO_POINT_MASSES
    return PointMasses(np.array(list(known.values())))


def _next_values(
    probe: Probe, trait: int, values: np.ndarray, context: Context
) -> Iterator[tuple[bool, np.ndarray | None]]:
    """For each branch from these values: whether it is a birth, and where it leads. None if it has noise."""
    traits = probe.traits_along(trait, values, probe.cross_lines(trait, _LINES))
    for rule, distributions, sources, possible in probe.branches(traits, context):
        to = distributions[trait]
        reached = per_animal(to.value, sources.size)[possible] if isinstance(to, Fixed) else None
        yield rule == "offspring", reached
