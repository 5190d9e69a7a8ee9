"""The exact values of a trait that changes with no noise from a fixed start, as age does.

A grid shares such a value between two nodes, and no refinement cures that if it lies on a threshold. So each
gets a node of its own.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from ..ecology.distributions import Fixed, per_animal
from ..ecology.evaluation.validation import start_branches
from .thresholds import Context, Probe

_MOST_VALUES, _MOST_AT_ONE_AGE = 1500, 24
_SAME = 1e-7  # of the range
_PARENTS_TRIED, _LINES = 64, 3


class PointMasses(NamedTuple):
    """`values` are in the order in which they are reached. With `everyone`, nobody ever has another."""

    values: np.ndarray
    everyone: bool = False


NO_POINT_MASSES = PointMasses(np.zeros(0))


def point_masses(probe: Probe, trait: int) -> PointMasses:
    """For a trait whose growth is `Fixed`."""
    (low, high), species = probe.ranges[trait], probe.rates.species
    starts = [branch.traits[trait] for branch in start_branches(species, species.start)]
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
        new = {round(value / (_SAME * (high - low))): value for value in found if low <= value <= high}
        if not (new := {key: value for key, value in new.items() if key not in known}):
            return PointMasses(np.array(list(known.values())), everyone and bool(known))
        known |= new
        found, now = [], np.array(list(new.values()))
        for context in probe.contexts:
            for _, values in _next_values(probe, trait, now, context):
                everyone &= values is not None
                found += [] if values is None else values.tolist()
        if len(set(found)) > _MOST_AT_ONE_AGE:  # growth depends on the weather, or on the other trait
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
