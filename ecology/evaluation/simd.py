"""exp, log and the normal quantile without branches or library calls, so compiled loops vectorise.

Each is accurate to a few units in the last place.
"""

import math
from typing import Any

import numpy as np
from numba import njit

from .cache import cached_njit

# Fusing multiply and add is the only liberty taken: NaN and infinity must survive, to be reported.
OPTIONS: dict[str, Any] = {"fastmath": {"contract"}, "error_model": "numpy", "nogil": True}
compiled = cached_njit(**OPTIONS)
inlined = njit(forceinline=True, **OPTIONS)

_LN2_HIGH = 6.93147180369123816490e-01
_LN2_LOW = 1.90821492927058770002e-10
ROUNDER = 1.5 * 2.0**52  # adding it leaves the nearest integer in the low bits
_EXP_SERIES = tuple(1 / math.factorial(k) for k in range(13, -1, -1))
_ATANH_SERIES = tuple(2 / k for k in range(21, 0, -2))

# Wichura (1988), algorithm AS 241: numerator and denominator for the centre, the tail and the far tail.
_CENTRE_TOP = (
    2.5090809287301226727e3, 3.3430575583588128105e4, 6.7265770927008700853e4, 4.5921953931549871457e4,
    1.3731693765509461125e4, 1.9715909503065514427e3, 1.3314166789178437745e2, 3.3871328727963666080,
)  # fmt: skip
_CENTRE_BOTTOM = (
    5.2264952788528545610e3, 2.8729085735721942674e4, 3.9307895800092710610e4, 2.1213794301586595867e4,
    5.3941960214247511077e3, 6.8718700749205790830e2, 4.2313330701600911252e1, 1.0,
)  # fmt: skip
_TAIL_TOP = (
    7.7454501427834140764e-4, 2.2723844989269184583e-2, 2.4178072517745061177e-1, 1.2704582524523683826,
    3.6478483247632046050, 5.7694972214606914055, 4.6303378461565452959, 1.4234371107496835773,
)  # fmt: skip
_TAIL_BOTTOM = (
    1.0507500716444168432e-9, 5.4759380849953449460e-4, 1.5198666563616457197e-2, 1.4810397642748007459e-1,
    6.8976733498510000455e-1, 1.6763848301838038494, 2.0531916266377588219, 1.0,
)  # fmt: skip
_FAR_TOP = (
    2.0103343992922881327e-7, 2.7115555687434875782e-5, 1.2426609473880784386e-3, 2.6532189526576123093e-2,
    2.9656057182850489123e-1, 1.7848265399172913358, 5.4637849111641143699, 6.6579046435011037772,
)  # fmt: skip
_FAR_BOTTOM = (
    2.0442631033899397856e-15, 1.4215117583164458887e-7, 1.8463183175100546818e-5, 7.8686913114561329059e-4,
    1.4875361290850614853e-2, 1.3692988092273580531e-1, 5.9983220655588793769e-1, 1.0,
)  # fmt: skip


@inlined
def choose(condition: bool, yes: float, no: float) -> float:
    return yes if condition else no


@inlined
def _polynomial(coefficients: tuple[float, ...], x: float) -> float:
    value = coefficients[0]
    for index in range(1, len(coefficients)):
        value = value * x + coefficients[index]
    return value


@inlined
def exp(x: float) -> float:
    shifted = x * (1 / math.log(2)) + ROUNDER
    power = shifted - ROUNDER
    rest = x - power * _LN2_HIGH - power * _LN2_LOW
    two_to_power = np.int64((np.float64(shifted).view(np.int64) + 1023) << 52).view(np.float64)
    value = _polynomial(_EXP_SERIES, rest) * two_to_power
    return choose(x < -708.0, 0.0, choose(x > 709.0, math.inf, value))


@inlined
def _log_of_positive(x: float) -> float:
    bits = np.float64(x).view(np.int64)
    power = (bits - 0x3FE6A09E667F3BCD) >> 52  # leaves a mantissa between sqrt(1/2) and sqrt(2)
    mantissa = np.int64(bits - (power << 52)).view(np.float64)
    ratio = (mantissa - 1.0) / (mantissa + 1.0)
    return ratio * _polynomial(_ATANH_SERIES, ratio * ratio) + np.int32(power) * math.log(2)


@inlined
def log(x: float) -> float:
    subnormal = x < 1e-300
    value = _log_of_positive(choose(subnormal, x * 2.0**100, x)) - choose(subnormal, 100 * math.log(2), 0.0)
    return choose(x > 0.0, choose(x < math.inf, value, x), choose(x == 0.0, -math.inf, math.nan))


@inlined
def common_normal_quantile(u: float) -> float:
    """The standard normal quantile; NaN within 1e-11 of either end, where `normal_quantile` is needed."""
    offset = u - 0.5
    central = abs(offset) <= 0.425
    near = 0.180625 - offset * offset
    far = math.sqrt(-_log_of_positive(choose(offset < 0.0, u, 1.0 - u))) - 1.6
    tail_top = math.copysign(_polynomial(_TAIL_TOP, far), offset)
    top = choose(central, offset * _polynomial(_CENTRE_TOP, near), tail_top)
    bottom = choose(central, _polynomial(_CENTRE_BOTTOM, near), _polynomial(_TAIL_BOTTOM, far))
    return choose(far > 3.4, math.nan, top / bottom)


@compiled
def normal_quantile(u: float) -> float:
    value = common_normal_quantile(u)
    if value == value:
        return value
    far = math.sqrt(-math.log(max(min(u, 1.0 - u), 1e-300))) - 5.0
    return math.copysign(_polynomial(_FAR_TOP, far) / _polynomial(_FAR_BOTTOM, far), u - 0.5)
