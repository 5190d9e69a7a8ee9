"""`lanes` as LLVM vectors, and all else that rests on numba's private parts. Only `fallback` imports this.

A band is a dozen cells long, too short for the compiler to vectorise by itself. LLVM turns these vectors
into whatever the processor has.
"""

import math
from functools import cache
from types import FunctionType
from typing import Any

from llvmlite import ir
from numba import njit, types
from numba.core import cgutils
from numba.extending import intrinsic, is_jitted

from ..ecology.evaluation.cache import cached_njit
from ..ecology.evaluation.simd import OPTIONS, ROUNDER
from . import lanes
from .lanes import LANES, LEAST_POWER

_intrinsic: Any = intrinsic  # its type would count the typing context as an argument
_REALS, _INTEGERS = ir.VectorType(ir.DoubleType(), LANES), ir.VectorType(ir.IntType(64), LANES)
_LANE = ir.IntType(32)
_MANTISSA_BITS = 52
_SERIES = [math.log(2) ** k / math.factorial(k) for k in range(11, -1, -1)]  # of 2 ** x, to 1e-14


def _all(value: float, kind: Any = _REALS) -> Any:
    return ir.Constant(kind, [value] * LANES)


def _broadcast(builder: Any, value: Any) -> Any:
    one = builder.insert_element(_all(0.0), value, _LANE(0))
    return builder.shuffle_vector(one, one, _all(0, ir.VectorType(_LANE, LANES)))


def _address(context: Any, builder: Any, kind: Any, array: Any, index: Any) -> Any:
    data = context.make_array(kind)(context, builder, array).data
    return builder.bitcast(builder.gep(data, [index]), _REALS.as_pointer())


def _multiply_add(builder: Any, one: Any, other: Any, addend: Any) -> Any:
    kind = ir.FunctionType(_REALS, [_REALS] * 3)
    function = cgutils.get_or_insert_function(builder.module, kind, f"llvm.fmuladd.v{LANES}f64")
    return builder.call(function, [one, other, addend])


def _two_to_the(builder: Any, power: Any) -> Any:
    """A series gives 2 to the power's fraction. Its whole part is then added to the exponent's bits."""
    least = _all(LEAST_POWER)
    power = builder.select(builder.fcmp_ordered(">", power, least), power, least)
    shifted = builder.fadd(power, _all(ROUNDER))
    rest = builder.fsub(power, builder.fsub(shifted, _all(ROUNDER)))
    value = _all(_SERIES[0])
    for coefficient in _SERIES[1:]:
        value = _multiply_add(builder, value, rest, _all(coefficient))
    exponent = builder.shl(builder.bitcast(shifted, _INTEGERS), _all(_MANTISSA_BITS, _INTEGERS))
    return builder.bitcast(builder.add(builder.bitcast(value, _INTEGERS), exponent), _REALS)


def _sum(builder: Any, values: Any) -> Any:
    for step in (4, 2, 1):  # add halves, then quarters, then neighbours
        partners = ir.Constant(ir.VectorType(_LANE, LANES), [lane ^ step for lane in range(LANES)])
        values = builder.fadd(values, builder.shuffle_vector(values, values, partners))
    return builder.extract_element(values, _LANE(0))


@_intrinsic
def bell(
    _: Any, out: Any, at: Any, nodes: Any, weights: Any, start: Any, mean: Any, curvature: Any, log2_peak: Any
) -> Any:
    """An intrinsic is called with its arguments' types. It returns a signature, and what emits the code."""

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        out_array, at, node_array, weight_array, start, *scalars = arguments
        mean, curvature, log2_peak = (_broadcast(builder, scalar) for scalar in scalars)
        places = builder.load(_address(context, builder, nodes, node_array, start), align=8)
        widths = builder.load(_address(context, builder, weights, weight_array, start), align=8)
        offset = builder.fsub(places, mean)
        power = _multiply_add(builder, builder.fmul(offset, curvature), offset, log2_peak)
        values = builder.fmul(widths, _two_to_the(builder, power))
        builder.store(values, _address(context, builder, out, out_array, at), align=8)
        return _sum(builder, values)

    real = types.float64
    return real(out, types.intp, nodes, weights, types.intp, real, real, real), emit


@_intrinsic
def add_scaled(_: Any, out: Any, at: Any, values: Any, start: Any, factor: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        out_array, at, value_array, start, factor = arguments
        target = _address(context, builder, out, out_array, at)
        source = builder.load(_address(context, builder, values, value_array, start), align=8)
        total = _multiply_add(builder, source, _broadcast(builder, factor), builder.load(target, align=8))
        builder.store(total, target, align=8)
        return context.get_dummy_value()

    return types.void(out, types.intp, values, types.intp, types.float64), emit


@cache
def recompiled(plain: Any) -> Any:
    """A copy of a compiled function, and of those that it calls, with these two in place of `lanes`' own."""
    if vectorised := {lanes.bell: bell, lanes.add_scaled: add_scaled}.get(plain):
        return vectorised
    code, scope = plain.py_func.__code__, plain.py_func.__globals__
    called = {name: recompiled(scope[name]) for name in code.co_names if is_jitted(scope.get(name))}
    copy = FunctionType(code, scope | called)
    copy.__qualname__ += "_llvm"  # numba names its cache files by this, so the two versions never mix
    # Without numba's runtime: counting references to the arrays would take longer than the arithmetic.
    options: dict[str, Any] = {"_nrt": False, **OPTIONS}
    if plain.targetoptions.get("forceinline"):
        return njit(forceinline=True, **options)(copy)
    return cached_njit(**options)(copy)
