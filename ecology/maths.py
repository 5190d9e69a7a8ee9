"""The logistic function, quick on one animal and also right on an array."""

import math
from typing import Any

from scipy.special import expit

Number = Any  # one animal's float, an array of them, or a symbol while a rule is being compiled


def logistic(z: Number) -> Number:
    """1 / (1 + exp(-z)), R's `plogis`. It never overflows."""
    if type(z) is float:
        return 0.0 if z < -709.0 else 1.0 / (1.0 + math.exp(-z))
    return expit(z)
