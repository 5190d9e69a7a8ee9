"""The NumPy operations that a trace can record: as Numba code, or in terms of simpler ones."""

from collections.abc import Callable
from typing import Any

import numpy as np

from ..distributions import Number

_AS_IN_NUMPY = "log1p expm1 log2 log10 sqrt sin cos tan arctan tanh floor ceil trunc rint".split()  # noqa: SIM905
# NumPy's own way, by which 1 // 0.1 is 9. Numba's floor_divide treats infinities differently.
_FLOORED = "np.rint(({0} - np.fmod({0}, {1})) / {1}) - (np.fmod({0}, {1}) * np.sign({1}) < 0.0)"
_FEW_KNOTS = 12
COMPARISONS = {
    "less": "{0} < {1}",
    "less_equal": "{0} <= {1}",
    "greater": "{0} > {1}",
    "greater_equal": "{0} >= {1}",
    "equal": "{0} == {1}",
    "not_equal": "{0} != {1}",
    "isnan": "{0} != {0}",
    "isfinite": "abs({0}) < inf",
}
LOGIC = {
    **dict.fromkeys(("bitwise_and", "logical_and"), "{0} & {1}"),
    **dict.fromkeys(("bitwise_or", "logical_or"), "{0} | {1}"),
    **dict.fromkeys(("bitwise_xor", "logical_xor"), "{0} != {1}"),
    **dict.fromkeys(("invert", "logical_not"), "not {0}"),
}
ARITHMETIC = {
    "add": "{0} + {1}",
    "subtract": "{0} - {1}",
    "multiply": "{0} * {1}",
    "divide": "{0} / {1}",
    "remainder": "np.copysign(np.remainder({0}, {1}), {1})",  # Numba gives a zero another sign
    "floor_divide": f"choose({{1}} == 0.0, {{0}} / {{1}}, np.copysign({_FLOORED}, {{0}} / {{1}}))",
    "negative": "-{0}",
    "positive": "{0}",
    **dict.fromkeys(("absolute", "fabs"), "abs({0})"),
    "sign": "choose({0} > 0.0, 1.0, choose({0} < 0.0, -1.0, abs({0})))",
    "square": "{0} * {0}",
    "power": "np.power({0}, {1})",
    "exp": "exp({0})",
    "log": "log({0})",
    "expit": "1.0 / (1.0 + exp(-{0}))",
    "logit": "log({0} / (1.0 - {0}))",
    "ndtr": "0.5 * erfc(-0.7071067811865476 * {0})",
    "minimum": "choose(({0} < {1}) | ({0} != {0}), {0}, {1})",
    "maximum": "choose(({0} > {1}) | ({0} != {0}), {0}, {1})",
    "where": "choose({0}, {1}, {2})",
    **{name: f"np.{name}({{0}})" for name in _AS_IN_NUMPY},
}


def _where(trace: Any, condition: Number, yes: Number, no: Number) -> Number:
    truth = trace.is_truth(yes) and trace.is_truth(no)
    branches = (yes, no) if truth else (trace.number(yes), trace.number(no))
    return trace.apply("where", (trace.truth(condition), *branches), truth=truth)


def _select(trace: Any, condlist: Any, choicelist: Any, default: Number = 0) -> Number:
    for condition, choice in reversed(list(zip(condlist, choicelist, strict=True))):
        default = _where(trace, condition, choice, default)
    return default


def _clip(trace: Any, a: Number, a_min: Number = None, a_max: Number = None, **named: Number) -> Number:
    low, high = named.pop("min", a_min), named.pop("max", a_max)
    if named:
        trace.refuse()
    raised = +a if low is None else np.maximum(a, low)
    return raised if high is None else np.minimum(raised, high)


def _round(trace: Any, a: Number, decimals: int = 0) -> Number:
    factor = 10.0 ** abs(decimals.__index__())
    return np.rint(a * factor) / factor if decimals >= 0 else np.rint(a / factor) * factor


def _full_like(trace: Any, a: Number, fill_value: Number, dtype: Any = None) -> Number:
    if not (a.varies and np.dtype(bool if dtype is None and a.truth else dtype) == np.float64):
        trace.refuse()
    return _where(trace, a, *[trace.number(fill_value)] * 2)  # one value for each animal


def _polyval(trace: Any, p: Any, x: Number) -> Number:
    value = 0.0
    for coefficient in p:
        value = value * x + coefficient
    return value


def _interp(trace: Any, x: Number, xp: Any, fp: Any, left: Number = None, right: Number = None) -> Number:
    knots, heights = np.asarray(xp, float), np.asarray(fp, float)
    widths, x = np.diff(knots), trace.number(x)
    slopes = np.append(np.diff(heights) / np.where(widths > 0, widths, np.inf), 0.0)
    if knots.ndim != 1 or knots.size < 2 or widths.min() < 0 or not np.isfinite(knots + slopes).all():
        trace.refuse()
    lines = np.array([knots, slopes, heights])
    on_a_line = _by_trying_each if knots.size <= _FEW_KNOTS else _by_binary_search
    within = on_a_line(trace, _clip(trace, x, knots[0], knots[-1]), lines)
    ends = [heights[0] if left is None else left, heights[-1] if right is None else right]
    return _select(trace, [x < knots[0], x > knots[-1]], ends, within)


def _by_trying_each(trace: Any, x: Number, lines: np.ndarray) -> Number:
    """This vectorises, as a look-up does not."""
    values = [slope * (x - knot) + height for knot, slope, height in lines.T.tolist()]
    return _select(trace, [x < knot for knot in lines[0, 1:].tolist()], values[:-1], values[-1])


def _by_binary_search(trace: Any, x: Number, lines: np.ndarray) -> Number:
    size = 1 << (lines.shape[1] - 1).bit_length()
    table = np.pad(lines, [(0, 0), (0, size - lines.shape[1])], constant_values=np.inf)
    at = trace.record(str(trace.table(table.ravel().tolist())))
    for stride in (size >> power for power in range(1, size.bit_length())):
        at = trace.record(f"{{0}} + {stride} * ({{1}} >= shared[{{0}} + {stride}])", (at, x))
    line = f"shared[{{0}} + {size}] * ({{1}} - shared[{{0}}]) + shared[{{0}} + {2 * size}]"
    return trace.record(line, (at, x))


FUNCTIONS: dict[Any, Callable[..., Number]] = {
    np.where: _where,
    np.select: _select,
    np.clip: _clip,
    np.round: _round,
    np.around: _round,
    np.full_like: _full_like,
    np.ones_like: lambda trace, a, dtype=None: _full_like(trace, a, 1.0, dtype),
    np.zeros_like: lambda trace, a, dtype=None: _full_like(trace, a, 0.0, dtype),
    np.polyval: _polyval,
    np.interp: _interp,
}
