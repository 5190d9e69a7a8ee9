"""Run replicates of the agents, and sum up their counts as they arrive."""

import zlib
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from functools import partial
from itertools import islice

import numpy as np

from ...ecology.scenario import Scenario
from ...ecology.world import Trajectory
from ...estimates import Estimate, t_quantile
from ...runs.engines import simulate
from ...runs.workers import Workers

MOST_KEPT, MOST_VALUES_KEPT = 1000, 5_000_000
PER_SEQUENCE = 3


def _run(scenario: Scenario, engine: str, per_sequence: int | None, replicate: int) -> Trajectory:
    if per_sequence and scenario.years_follow_the_seed:
        scenario = scenario.replace(weather_sequence=replicate // per_sequence)
    run, names = simulate(scenario, engine, replicate), scenario.model.species_names
    weather = zlib.crc32(b"".join(column.tobytes() for column in scenario.weather.values()))
    numbers = np.column_stack([run[name] for name in names])
    return Trajectory(names, numbers, run.stopped, {"weather": weather})


def run_replicates(
    workers: Workers,
    label: str,
    scenario: Scenario,
    engine: str,
    replicates: range,
    per_sequence: int | None = 1,
) -> Iterator[Trajectory]:
    """Counts in whole animals. Each `per_sequence` replicates share a sequence of weather.

    With None, all have the scenario's own weather.
    """
    for run in workers.map(label, partial(_run, scenario, engine, per_sequence), replicates):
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
        reached = slice(len(counts))
        if not self.kept:
            self._origin[reached] = counts
        self._sums[:, reached] += np.vander(counts - self._origin[reached], 5, increasing=True).T
        self.zeros[reached] += counts == 0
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


@dataclass
class Split:
    """The variance of abundance in two parts, from replicates nested in sequences of weather.

    Demographic variance is the mean variance within a sequence. Environmental variance is the variance of the
    sequences' true means: that of their sample means, less the share that demographic variance explains.
    `mean` and the two variances have a value for each step; `last` has the final counts, by sequence.
    """

    mean: np.ndarray
    demographic: np.ndarray
    environmental: np.ndarray
    last: np.ndarray
    random_weather: bool

    def squared_cvs(self) -> np.ndarray:
        """Rows: demographic, environmental. Columns: from all sequences, then without each in turn."""
        centred = self.last - self.last.mean()
        shift, groups = _leave_one_out(centred.mean(axis=1)), _groups_left(len(self.last))
        if not self.random_weather:
            runs = groups * self.last.shape[1]
            within = (_leave_one_out((centred**2).mean(axis=1)) - shift**2) * runs / (runs - 1)
            between = np.zeros_like(within)
        else:
            within = _leave_one_out(self.last.var(axis=1, ddof=1))
            of_means = (_leave_one_out(centred.mean(axis=1) ** 2) - shift**2) * groups / (groups - 1)
            between = of_means - within / self.last.shape[1]
        means = self.last.mean() + shift
        # Without the one sequence that has survivors, there is no variation.
        return np.array([within, between]) / np.where(means > 1e-9, means, np.inf) ** 2

    def cvs(self) -> tuple[Estimate[float | None], Estimate[float | None]]:
        """The demographic and the environmental coefficient of variation at the end."""
        within, between = self.squared_cvs()
        demographic = _positive_interval(within)
        if not self.random_weather:
            return _estimate(np.sqrt(demographic)), Estimate(0.0, 0.0, 0.0)
        # The environmental part is a difference of two skewed estimates, so their intervals are combined
        # side by side (the method of variance estimates recovery).
        whole, low, high = _positive_interval(between + within / PER_SEQUENCE)
        part, part_low, part_high = demographic / PER_SEQUENCE
        below, above = np.hypot(whole - low, part_high - part), np.hypot(high - whole, part - part_low)
        environmental = np.maximum(whole - part + np.array([0, -below, above]), 0.0)
        return _estimate(np.sqrt(demographic)), _estimate(np.sqrt(environmental))


def _groups_left(count: int) -> np.ndarray:
    return np.array([count] + [count - 1] * count)


def _leave_one_out(values: np.ndarray) -> np.ndarray:
    return (values.sum() - np.append(0.0, values)) / _groups_left(len(values))


def _jackknife(estimates: np.ndarray) -> np.ndarray:
    """The estimate and its 95% interval, from its values with all groups and without each."""
    groups = len(estimates) - 1
    margin = t_quantile(groups) * np.sqrt((groups - 1) * estimates[1:].var())
    return estimates[0] + margin * np.array([0, -1, 1])


def _estimate(values: Iterable[float]) -> Estimate[float | None]:
    return Estimate(*(float(value) if np.isfinite(value) else None for value in values))


def _positive_interval(estimates: np.ndarray) -> np.ndarray:
    with np.errstate(all="ignore"):
        if (estimates > 0).all():
            return np.exp(_jackknife(np.log(estimates)))
        return np.maximum(_jackknife(estimates), 0.0)


def split_variance(runs: Iterable[np.ndarray], random_weather: bool) -> Split:
    """`runs` come a sequence at a time. All are cut to the steps that every one reached."""
    stream = iter(runs)
    last: list[np.ndarray] = []
    mean = spread = within = np.zeros(0)
    while group := list(islice(stream, PER_SEQUENCE)):
        length = min(len(counts) for counts in (*group, *([mean] if last else [])))
        counts = np.array([one[:length] for one in group])
        mean, spread, within = (
            sums[:length] if last else np.zeros(length) for sums in (mean, spread, within)
        )
        last.append(counts[:, -1].copy())
        gap = counts.mean(axis=0) - mean  # Welford's update
        mean = mean + gap / len(last)
        spread = spread + gap**2 * (1 - 1 / len(last))
        within = within + counts.var(axis=0, ddof=1)
    groups = len(last)
    if not random_weather:
        pooled = ((PER_SEQUENCE - 1) * within + PER_SEQUENCE * spread) / (PER_SEQUENCE * groups - 1)
        return Split(mean, pooled, np.zeros_like(mean), np.array(last), False)
    between = np.maximum(spread / (groups - 1) - within / groups / PER_SEQUENCE, 0.0)
    return Split(mean, within / groups, between, np.array(last), True)


def slopes(by_scale: dict[float, Split]) -> list[Estimate[float | None] | None]:
    """Of log CV on log scale, for each part; None if it is not positive at every scale.

    Scales share their sequences of weather, so a sequence is left out of all at once.
    """
    log_scales, found = np.log(list(by_scale)), []
    for squares in np.array([split.squared_cvs() for split in by_scale.values()]).swapaxes(0, 1):
        usable = len(by_scale) > 1 and (np.isfinite(squares) & (squares > 0)).all()
        slope = _jackknife(np.polyfit(log_scales, np.log(squares) / 2, 1)[0]) if usable else None
        found.append(None if slope is None else _estimate(slope))
    return found
