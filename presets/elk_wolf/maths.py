"""NumPy's functions, with a short cut for one animal's numbers that keeps Mesa agents quick."""

import math
from typing import Any

import numpy as np

Number = Any  # one animal's float, or an array of them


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
