"""Functions for rules that are quick on one animal and also work on an array.

NumPy's own functions give the same answers; they only take longer on a single number.
"""

import math
from typing import Any

import numpy as np
from scipy.special import expit

Number = Any  # one animal's float, an array of them, or a symbol while a rule is being compiled


def logistic(z: Number) -> Number:
    """1 / (1 + exp(-z)), R's `plogis`. It never overflows."""
    if type(z) is float:
        return 0.0 if z < -709.0 else 1.0 / (1.0 + math.exp(-z))
    return expit(z)


def where(condition: Number, yes: Number, no: Number) -> Number:
    """`yes` where the condition holds and `no` elsewhere, R's `ifelse`."""
    if condition is True:
        return yes
    if condition is False:
        return no
    return np.where(condition, yes, no)


def exp(z: Number) -> Number:
    return math.exp(z) if type(z) is float and z < 709.0 else np.exp(z)


def sqrt(z: Number) -> Number:
    return math.sqrt(z) if type(z) is float and z >= 0.0 else np.sqrt(z)
