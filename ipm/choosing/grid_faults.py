"""Say how far a user's grid moves the long-run measures, and whether its range or its cells are to blame."""

import math
from collections.abc import Iterator
from typing import NamedTuple

from ..grid import grid_text
from ..long_run.readings import Key, Reading
from .long_run_grid import NAMES, RATES, TOLERATED, LongRunGrid, limit


class Blame(NamedTuple):
    """The grid's value less the converged one, in two parts."""

    eviction: float
    cells: float

    def sentence(self, reading: Reading, name: str) -> str:
        if abs(self.eviction) <= abs(self.cells):
            return "The main cause is cells that are too wide for the noise, or for a threshold inside one."
        (density,) = (one for one in reading.populations if one.species.name == name)
        ranges = zip(density.species.traits, density.mesh.ranges, strict=True)
        spans = " and ".join(f"{trait.words}, {low:g} to {high:g}" for trait, (low, high) in ranges)
        return (
            f"The main cause is eviction: {name} outgrow the range of {spans}, and finer cells would not "
            "help."
        )


def blame(choice: LongRunGrid, reading: Reading, key: Key) -> Blame:
    fine, converged = choice.with_fine_cells(reading.grids).values.get(key, 0.0), choice.reading.values[key]
    return Blame(fine - converged, reading.values[key] - fine)


def faults_of(choice: LongRunGrid, reading: Reading) -> Iterator[str]:
    """A warning for each species whose main measures are further off than the default grid would allow."""
    for name in reading.grids:
        off = []
        for key, converged in choice.reading.values.items():
            value = reading.values.get(key, math.inf)
            if key[0] != name or key[1] not in NAMES or key in choice.withheld or not math.isfinite(value):
                continue
            doubt = choice.error(key) + reading.doubts.get(key, 0.0) + choice.reading.doubts.get(key, 0.0)
            if abs(value - converged) > limit(key, converged, TOLERATED) + doubt:
                off.append(key)
        if off:
            listed = "; ".join(_how_far(choice, reading, key) for key in off)
            cause = blame(choice, reading, off[0]).sentence(reading, name)
            yield (
                f"This grid is off for {name}: {listed}. {cause} "
                f"The default grid, {grid_text(choice.reading.grids)}, has converged."
            )


def _how_far(choice: LongRunGrid, reading: Reading, key: Key) -> str:
    value, converged, digits = reading.values[key], choice.reading.values[key], 7 if key[1] in RATES else 4
    if choice.question.environment.kind in ("random", "changing"):  # these are of particular years
        return f"{NAMES[key[1]]} is {abs(value - converged):.2g} too {'high' if value > converged else 'low'}"
    return f"{NAMES[key[1]]} is {value:.{digits}g} and should be {converged:.{digits}g}"
