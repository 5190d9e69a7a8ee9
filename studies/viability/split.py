"""The variance of abundance in two parts, from replicates nested in sequences of weather.

Demographic variance is the mean variance within a sequence. Environmental variance is the variance of the
sequences' true means: that of their sample means, less the share that demographic variance explains.
"""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from itertools import islice

import numpy as np

from ...estimates import Estimate, t_quantile

PER_SEQUENCE = 3


@dataclass
class Split:
    """`mean` and the two variances have a value for each step; `last` has the final counts, by sequence."""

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

    def cvs(self) -> tuple[Estimate, Estimate]:
        """The demographic and the environmental coefficient of variation at the end."""
        within, between = self.squared_cvs()
        demographic = _positive_interval(within)
        if not self.random_weather:
            return _estimate(np.sqrt(demographic)), Estimate(0.0, 0.0, 0.0)
        # The environmental part is a difference of two skewed estimates, so their intervals are combined
        # side by side (the method of variance estimates recovery).
        whole, low, high = _positive_interval(between + within / PER_SEQUENCE)
        part, part_low, part_high = demographic / PER_SEQUENCE
        margins = np.array(
            [0, -np.hypot(whole - low, part_high - part), np.hypot(high - whole, part - part_low)]
        )
        return _estimate(np.sqrt(demographic)), _estimate(np.sqrt(np.maximum(whole - part + margins, 0.0)))


def _groups_left(count: int) -> np.ndarray:
    return np.array([count] + [count - 1] * count)


def _leave_one_out(values: np.ndarray) -> np.ndarray:
    return (values.sum() - np.append(0.0, values)) / _groups_left(len(values))


def _jackknife(estimates: np.ndarray) -> np.ndarray:
    """The estimate and its 95% interval, from its values with all groups and without each."""
    groups = len(estimates) - 1
    margin = t_quantile(groups) * np.sqrt((groups - 1) * estimates[1:].var())
    return estimates[0] + margin * np.array([0, -1, 1])


def _estimate(values: Iterable[float]) -> Estimate:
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


def slopes(scales: Sequence[float], splits: Sequence[Split]) -> tuple[Estimate | None, Estimate | None]:
    """Of log CV on log scale, for each part; None if it is not positive at every scale.

    Scales share their sequences of weather, so a sequence is left out of all at once.
    """
    found: list[Estimate | None] = []
    for squares in np.array([split.squared_cvs() for split in splits]).swapaxes(0, 1):
        usable = len(scales) > 1 and (np.isfinite(squares) & (squares > 0)).all()
        found.append(
            _estimate(_jackknife(np.polyfit(np.log(scales), np.log(squares) / 2, 1)[0])) if usable else None
        )
    return found[0], found[1]
