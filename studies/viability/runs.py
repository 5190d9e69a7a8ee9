"""Simulations for viability: each gives only its counts, and they are summed up as they arrive."""

import zlib
from collections.abc import Iterator, Sequence
from functools import partial

import numpy as np

from ...ecology.scenario import Scenario
from ...ecology.world import Trajectory
from ...runs.engines import simulate
from ...runs.workers import Workers

MOST_KEPT, MOST_VALUES_KEPT = 1000, 5_000_000


def _run(scenario: Scenario, engine: str, per_sequence: int | None, first: int, replicate: int) -> Trajectory:
    if per_sequence and scenario.model.weather and scenario.weather_table is None:
        scenario = scenario.replace(weather_sequence=(replicate - first) // per_sequence)
    run, names = simulate(scenario, engine, replicate), scenario.model.species_names
    weather = zlib.crc32(b"".join(column.tobytes() for column in scenario.weather.values()))
    return Trajectory(
        names, np.column_stack([run[name] for name in names]), run.stopped, {"weather": weather}
    )


def run_replicates(
    workers: Workers,
    label: str,
    scenario: Scenario,
    engine: str,
    replicates: range,
    per_sequence: int | None = 1,
    first: int = 0,
) -> Iterator[Trajectory]:
    """Counts in whole animals. From replicate `first` on, each `per_sequence` share a sequence of weather.

    With None, all have the scenario's own weather.
    """
    for run in workers.map(label, partial(_run, scenario, engine, per_sequence, first), replicates):
        yield Trajectory(run.columns, np.rint(run.values * scenario.run_scale), run.stopped, run.observed)


def first_at_or_below(counts: np.ndarray, threshold: float, start: int) -> int | None:
    hits = np.flatnonzero(counts[start:] <= threshold)
    return start + int(hits[0]) if hits.size else None


class Tally:
    """Moments of every replicate at each step, and the first replicates whole, for quantiles and plots."""

    def __init__(self, steps: int) -> None:
        self._sums = np.zeros((5, steps + 1))  # of powers 0 to 4, about the first replicate
        self._origin = np.zeros(steps + 1)
        self._room = max(40, min(MOST_KEPT, MOST_VALUES_KEPT // (steps + 1)))
        self.zeros = np.zeros(steps + 1, int)
        self.kept: list[np.ndarray] = []

    def add(self, counts: np.ndarray) -> None:
        """A run that stopped early has fewer counts."""
        played = slice(len(counts))
        if not self.kept:
            self._origin[played] = counts
        self._sums[:, played] += np.vander(counts - self._origin[played], 5, increasing=True).T
        self.zeros[played] += counts == 0
        if len(self.kept) < self._room:
            self.kept.append(counts.copy())

    @property
    def length(self) -> int:
        """The steps that every replicate reached. Later ones would leave out the largest populations."""
        return int(np.count_nonzero(self._sums[0] == self._sums[0, 0]))

    @property
    def replicates(self) -> int:
        return int(self._sums[0, 0])

    def moments(self) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """The mean, the variance, and the variance's standard error."""
        n = self.replicates
        _, first, second, third, fourth = self._sums[:, : self.length] / n
        variance = np.maximum(second - first**2, 0.0) * n / (n - 1)
        central_fourth = fourth - 4 * first * third + 6 * first**2 * second - 3 * first**4
        error = np.sqrt(np.maximum(central_fourth - variance**2 * (n - 3) / (n - 1), 0.0) / n)
        return self._origin[: self.length] + first, variance, error

    def quantiles(self, levels: Sequence[float]) -> np.ndarray:
        return np.quantile([counts[: self.length] for counts in self.kept], levels, axis=0)
