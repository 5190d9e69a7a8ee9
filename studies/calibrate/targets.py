"""What a calibration aims at, and the parameters that it may move."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from ...ecology.errors import InputError
from ...ecology.scenario import Scenario
from ..spans import Span, read_span, read_values
from ..statistics import AtStep, Statistic, Wanted, parse_statistics
from ..trials import parameters_named


@dataclass(frozen=True)
class Target:
    """A statistic should lie from `low` to `high`; they are equal for a single value."""

    statistic: Statistic
    low: float
    high: float
    year: int | None = None  # of a count

    @property
    def size(self) -> float:
        """What the tolerance is a share of. A target of 0 is met within the tolerance itself."""
        ends = [abs(end) for end in (self.low, self.high) if math.isfinite(end) and end]
        return min(ends, default=1.0)


class Scaling:
    """Puts statistics on one scale, whose unit is the tolerance. Counts are compared as logarithms."""

    def __init__(self, targets: Sequence[Target], tolerance: float) -> None:
        self.is_count = np.array([target.year is not None for target in targets])
        self._unit = tolerance * np.where(self.is_count, 1.0, [target.size for target in targets])
        self.low = self.scaled(np.array([target.low for target in targets]))
        self.high = self.scaled(np.array([target.high for target in targets]))

    def scaled(self, measured: np.ndarray) -> np.ndarray:
        return np.where(self.is_count, np.log1p(np.maximum(measured, 0.0)), measured) / self._unit

    def misses(self, measured: np.ndarray) -> np.ndarray:
        scaled = self.scaled(measured)
        return scaled - np.clip(scaled, self.low, self.high)


def read_targets(wanted: Mapping[Wanted, Any], scenario: Scenario) -> list[Target]:
    targets = []
    for statistic, given in zip(parse_statistics(wanted, scenario), wanted.values(), strict=True):
        subject = f"The target for {statistic.name}"
        found = read_values(subject, given)
        if not isinstance(found, Span) and len(found) > 1:
            raise InputError(
                f"{subject} is {given!r}. Give one number, without commas, or a range such as 5..17."
            )
        if not any(map(math.isfinite, found)):
            raise InputError(f"{subject} is {given!r}; it needs a finite number.")
        targets.append(Target(statistic, found[0], found[-1]))
    return targets


def count_targets(counts: pd.DataFrame, scenario: Scenario, month: int) -> list[Target]:
    """A target for each count. `counts` has species, population, year, time (since the start) and count."""
    targets = []
    for row in counts.to_dict("records"):
        step = row["time"] * scenario.model.steps_per_year + month
        statistic = AtStep(f"{row['population']} {row['year']}", row["species"], step)
        targets.append(Target(statistic, row["count"], row["count"], row["year"]))
    return targets


def read_bounds(wanted: Mapping[str, Any], scenario: Scenario) -> dict[str, Span]:
    if not wanted:
        raise InputError("Name a parameter to fit, with its bounds: --fit NAME=LOW..HIGH.")
    bounds = {}
    for pattern, given in wanted.items():
        for name in parameters_named(pattern, scenario):
            parameter = scenario.model.all_parameters[name]
            if parameter.whole:
                raise InputError(
                    f"{name} is a whole number, which cannot be fitted. Try its values with sweep."
                )
            bounds[name] = read_span(f"The bounds of {name}", given, scenario.values[name])
            for end in bounds[name]:
                parameter.check(f"A bound of {name}", end)
    return bounds
