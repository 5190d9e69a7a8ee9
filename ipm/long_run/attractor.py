"""Say what a run with feedback settles into, from its state once a year."""

from typing import Literal, NamedTuple

import numpy as np

Kind = Literal[
    "extinct", "equilibrium", "cycle", "fluctuating", "irregular", "unsettled", "growing", "declining"
]

EXTINCT_BELOW = 1e-6  # individuals
_SAME = 1e-6  # relative
_LONGEST_CYCLE = 60
_LEAST_YEARS = 10  # for which a pattern must hold
_LEAST_DECAY = 1e-4  # a swing that shrinks by more than this share each turn is dying away, and no cycle


class Attractor(NamedTuple):
    """`period` is in years. It is `exact` if the state comes back; otherwise it is the strongest swing's."""

    kind: Kind
    period: float | None = None
    exact: bool = False


def repeating(yearly: np.ndarray, species: int) -> Attractor | None:
    """Extinction, an equilibrium or an exact cycle, if the last years show one.

    `yearly` has a row per year. Its first columns are the species' numbers; others describe their state.
    """
    if len(yearly) <= _LEAST_YEARS:
        return None
    if yearly[-_LEAST_YEARS:, :species].max() < EXTINCT_BELOW:
        return Attractor("extinct")
    least = np.maximum(_SAME * np.abs(yearly).max(axis=0), 1e-300)  # lets a stock settle at zero
    least[:species] = 1e-300
    for period in range(1, _LONGEST_CYCLE + 1):
        years = max(2 * period, _LEAST_YEARS)
        if len(yearly) < years + period:
            break
        recent = yearly[-years - period :]
        relative = recent / np.maximum(np.abs(recent).max(axis=0), least)
        gap = np.abs(relative[period:] - relative[:-period]).max()
        if gap < _SAME and period == 1:
            return Attractor("equilibrium", exact=True)
        if gap < min(_SAME, _LEAST_DECAY * np.ptp(relative[-period:], axis=0).max()):
            return Attractor("cycle", period, exact=True)
    return None


def pattern(numbers: np.ndarray, *, forced: bool) -> Attractor:
    """The nearest description of yearly numbers that do not repeat. `forced` says that the weather varies."""
    logs = np.log(np.maximum(numbers, 1e-300))
    _, second, third, last = np.array_split(logs, 4)
    drift = last.mean() - second.mean()
    if abs(drift) > max(np.log(10), 3 * min(second.std(), last.std())):
        return Attractor("growing" if drift > 0 else "declining")
    recent = np.concatenate([third, last])
    period, autocorrelation = _dominant_period(recent)
    if forced:  # beyond what white noise would reach at any lag
        return Attractor("fluctuating", period if autocorrelation > 3 / np.sqrt(recent.size) else None)
    if period is None or last.std() < 0.9 * third.std():
        return Attractor("unsettled", period)
    if abs(period - round(period)) < 0.01:  # a true cycle of whole years would have come back exactly
        lag = 4 * round(period)
        earlier, later = np.array_split(np.abs(recent[lag:] - recent[:-lag]), 2)
        return Attractor("unsettled" if 2 * later.sum() <= earlier.sum() else "irregular", period)
    return Attractor("cycle" if autocorrelation > 0.9 else "irregular", period)


def _dominant_period(series: np.ndarray) -> tuple[float | None, float]:
    """The period at the spectrum's peak, and the best correlation with the series one or more turns on."""
    centred = series - series.mean()
    padded = 64 * series.size
    power = np.abs(np.fft.rfft(centred * np.hanning(series.size), padded))
    frequency = power.argmax() / padded
    if frequency * series.size < 4:  # fewer than four turns would pass a trend for a cycle
        return None, 0.0
    period = 1 / frequency

    def correlation(turns: float) -> float:
        lag = max(round(turns * period), 1)
        return float(centred[lag:] @ centred[:-lag] / (series.size - lag) / centred.var())

    # A swing is out of step after half a turn. Mere persistence is not.
    return period, max(correlation(1), correlation(2)) if correlation(0.5) < 0 else 0.0
