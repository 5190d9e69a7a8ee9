"""Estimates with their intervals. Every Student interval in the package is made here."""

from typing import Generic, NamedTuple, TypeVar

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import stdtrit

CONFIDENCE = 0.95
Value = TypeVar("Value", covariant=True)


class Estimate(NamedTuple, Generic[Value]):
    """A number, or an array of them, with its 95% interval."""

    value: Value
    low: Value
    high: Value


def t_quantile(replicates: ArrayLike, alpha: ArrayLike = 1 - CONFIDENCE) -> np.ndarray:
    """The multiple of a standard error that gives a two-sided interval with this error rate."""
    return -stdtrit(np.maximum(replicates, 2) - 1, np.divide(alpha, 2))


def margin_of_mean(values: np.ndarray, alpha: float = 1 - CONFIDENCE) -> np.ndarray:
    """Half the width of Student's interval for the mean, from a row for each replicate."""
    return t_quantile(len(values), alpha) * values.std(axis=0, ddof=1) / np.sqrt(len(values))


def estimate(replicates: ArrayLike) -> Estimate[float]:
    """The mean of one value per replicate."""
    values = np.asarray(replicates, float)
    if values.size < 2:
        raise ValueError(f"An interval needs at least two replicates, not {values.size}.")
    mean, margin = float(values.mean()), float(margin_of_mean(values))
    return Estimate(mean, mean - margin, mean + margin)
