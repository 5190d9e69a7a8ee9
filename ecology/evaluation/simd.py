"""exp and log without branches or library calls, so compiled loops vectorise.

Each is accurate to a few units in the last place.
"""

import math
from typing import Any

import numpy as np
from numba import njit

from .cache import cached_njit

# Fusing multiply and add is the only liberty taken: NaN and infinity must survive, to be reported.
OPTIONS: dict[str, Any] = {"fastmath": {"contract"}, "error_model": "numpy", "nogil": True}
OPTIONS["no_cfunc_wrapper"] = True  # nothing calls these from C, and it takes time to compile
compiled = cached_njit(**OPTIONS)
inlined = njit(forceinline=True, **OPTIONS)

_LN2_HIGH = 6.93147180369123816490e-01
_LN2_LOW = 1.90821492927058770002e-10
ROUNDER = 1.5 * 2.0**52  # adding it leaves the nearest integer in the low bits
_EXP_TERMS_13_TO_6 = tuple(1 / math.factorial(k) for k in range(13, 5, -1))
_ATANH_TERMS_21_TO_7 = tuple(2 / k for k in range(21, 5, -2))


@inlined
def choose(condition: bool, yes: float, no: float) -> float:
    return yes if condition else no


@inlined
def _polynomial(c: tuple[float, ...], x: float) -> float:
    """Of degree 7, highest power first. In Estrin's order, few operations wait for one another."""
    square = x * x
    upper = (c[0] * x + c[1]) * square + (c[2] * x + c[3])
    lower = (c[4] * x + c[5]) * square + (c[6] * x + c[7])
    return upper * (square * square) + lower


@inlined
def exp(x: float) -> float:
    shifted = x * (1 / math.log(2)) + ROUNDER
    power = shifted - ROUNDER
    rest = x - power * _LN2_HIGH - power * _LN2_LOW
    two_to_power = np.int64((np.float64(shifted).view(np.int64) + 1023) << 52).view(np.float64)
    square = rest * rest
    curve = 1 / 2 + rest * (1 / 6) + square * (1 / 24 + rest * (1 / 120))
    curve += square * square * _polynomial(_EXP_TERMS_13_TO_6, rest)
    value = (1.0 + (rest + square * curve)) * two_to_power
    return choose(x < -708.0, 0.0, choose(x > 709.0, math.inf, value))


@inlined
def log(x: float) -> float:
    subnormal = x < 1e-300
    bits = np.float64(choose(subnormal, x * 2.0**100, x)).view(np.int64)
    power = (bits - 0x3FE6A09E667F3BCD) >> 52  # leaves a mantissa between sqrt(1/2) and sqrt(2)
    mantissa = np.int64(bits - (power << 52)).view(np.float64)
    ratio = (mantissa - 1.0) / (mantissa + 1.0)
    square = ratio * ratio
    curve = 2 / 3 + square * (2 / 5) + square * square * _polynomial(_ATANH_TERMS_21_TO_7, square)
    value = ratio * (2.0 + square * curve) + (np.int32(power) - choose(subnormal, 100.0, 0.0)) * math.log(2)
    return choose(x > 0.0, choose(x < math.inf, value, x), choose(x == 0.0, -math.inf, math.nan))
