"""The two inner operations of the scatter, on eight numbers at once.

A band is a dozen cells long, too short for the compiler to vectorise by itself. LLVM turns these vectors
into whatever the processor has. Nothing checks bounds: callers pad their arrays by `LANES`.
"""

import math
from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic

_intrinsic: Any = intrinsic  # its type would count the typing context as an argument
LANES = 8
_REALS, _WHOLES = ir.VectorType(ir.DoubleType(), LANES), ir.VectorType(ir.IntType(64), LANES)
_LANE = ir.IntType(32)
_ROUNDER = 1.5 * 2.0**52  # adding it leaves the nearest integer in the low bits
_SERIES = [math.log(2) ** k / math.factorial(k) for k in range(11, -1, -1)]  # of 2 ** x, to 1e-14


def _all(value: float, kind: Any = _REALS) -> Any:
    return ir.Constant(kind, [value] * LANES)


def _spread(builder: Any, value: Any) -> Any:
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
    power = builder.select(builder.fcmp_ordered(">", power, _all(-500.0)), power, _all(-500.0))
    shifted = builder.fadd(power, _all(_ROUNDER))
    rest = builder.fsub(power, builder.fsub(shifted, _all(_ROUNDER)))
    value = _all(_SERIES[0])
    for coefficient in _SERIES[1:]:
        value = _multiply_add(builder, value, rest, _all(coefficient))
    exponent = builder.shl(builder.bitcast(shifted, _WHOLES), _all(52, _WHOLES))
    return builder.bitcast(builder.add(builder.bitcast(value, _WHOLES), exponent), _REALS)


def _sum(builder: Any, values: Any) -> Any:
    for step in (4, 2, 1):
        partners = ir.Constant(ir.VectorType(_LANE, LANES), [lane ^ step for lane in range(LANES)])
        values = builder.fadd(values, builder.shuffle_vector(values, values, partners))
    return builder.extract_element(values, _LANE(0))


@_intrinsic
def bell(
    _: Any, out: Any, at: Any, nodes: Any, weights: Any, start: Any, mean: Any, steep: Any, lift: Any
) -> Any:
    """`out[at:] = weights[start:] * 2 ** (lift + steep * (nodes[start:] - mean) ** 2)`. Returns their sum."""

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        nodes, weights = (
            builder.load(_address(context, builder, signature.args[k], args[k], args[4]), align=8)
            for k in (2, 3)
        )
        mean, steep, lift = (_spread(builder, arg) for arg in args[5:])
        offset = builder.fsub(nodes, mean)
        power = _multiply_add(builder, builder.fmul(offset, steep), offset, lift)
        values = builder.fmul(weights, _two_to_the(builder, power))
        builder.store(values, _address(context, builder, signature.args[0], args[0], args[1]), align=8)
        return _sum(builder, values)

    real = types.float64
    return real(out, types.intp, nodes, weights, types.intp, real, real, real), emit


@_intrinsic
def add_scaled(_: Any, out: Any, at: Any, values: Any, start: Any, factor: Any) -> Any:
    """`out[at:] += factor * values[start:]`."""

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        target = _address(context, builder, signature.args[0], args[0], args[1])
        source = builder.load(_address(context, builder, signature.args[2], args[2], args[3]), align=8)
        total = _multiply_add(builder, source, _spread(builder, args[4]), builder.load(target, align=8))
        builder.store(total, target, align=8)
        return context.get_dummy_value()

    return types.void(out, types.intp, values, types.intp, types.float64), emit
