"""A mean over replicates, with its interval."""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike
from scipy import stats


class Estimate(NamedTuple):
    """A value from agents, with its 95% interval."""

    value: float
    low: float
    high: float


def estimate(replicates: ArrayLike) -> Estimate:
    """The mean of one value per replicate, with Student's interval."""
    values = np.asarray(replicates, float)
    if values.size < 2:
        raise ValueError(f"An interval needs at least two replicates, not {values.size}.")
    mean = float(values.mean())
    margin = float(stats.t.ppf(0.975, values.size - 1) * values.std(ddof=1) / math.sqrt(values.size))
    return Estimate(mean, mean - margin, mean + margin)
