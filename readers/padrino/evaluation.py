"""The value of a formula, as R gives it.

R holds each vital rate as one vector over all n × n pairs of sizes, with size now varying fastest. Here
such a vector is a 2-D array `[size next, size now]`, with an axis of length 1 where it does not vary.
Any other vector is 1-D, and a single number is 0-D. Logical values are 0 and 1, and NA is NaN.
"""

import math
from collections.abc import Callable, Iterable, Mapping
from functools import reduce
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import ArrayLike, NDArray
from scipy import special

from ...ecology.errors import InputError
from .densities import cdf, pdf
from .formulas import DENSITIES, FUNCTIONS, Call, Name, Node, Number, Text, arguments

Value: TypeAlias = NDArray[np.float64]
Names: TypeAlias = Mapping[str, ArrayLike] | Callable[[str], ArrayLike]

MAX_LENGTH = 1_000_000  # of a vector that a formula makes, unless the mesh has more points
_MOST_HELD = 20_000_000


def _logical(test: Callable[..., Any]) -> Callable[..., Any]:
    return lambda a, b: np.where(np.isnan(a) | np.isnan(b), np.nan, test(a, b))


def _and(a: Value, b: Value) -> Value:
    return np.where((a == 0) | (b == 0), 0.0, _logical(np.logical_and)(a, b))


def _not(a: Value) -> Value:
    return np.where(np.isnan(a), np.nan, a == 0)


_ELEMENTWISE: dict[str, Callable[..., Any]] = {
    **{"+": np.add, "-": np.subtract, "*": np.multiply, "/": np.divide, "^": np.power, "neg": np.negative},
    **{"%%": np.mod, "%/%": np.floor_divide, "&": _and, "!": _not},
    "|": lambda a, b: _not(_and(_not(a), _not(b))),
    **{"<": _logical(np.less), ">": _logical(np.greater), "==": _logical(np.equal)},
    **{"<=": _logical(np.less_equal), ">=": _logical(np.greater_equal), "!=": _logical(np.not_equal)},
    **{name: getattr(np, name) for name in ("exp", "expm1", "log10", "log2", "log1p", "sqrt", "abs", "sign")},
    **{name: getattr(np, name) for name in ("floor", "sin", "cos", "tan", "tanh")},
    **{"ceiling": np.ceil, "gamma": special.gamma, "lgamma": special.gammaln},
    **{"is.na": np.isnan, "is.nan": np.isnan, "is.finite": np.isfinite},
    **{"as.numeric": np.positive, "matrix": np.positive},  # `matrix(x)` is x as one column
    "pmax": lambda *values: reduce(np.maximum, values),
    "pmin": lambda *values: reduce(np.minimum, values),
}
# These may have arguments left out, so they are called with R's names.
_WITH_OPTIONS: dict[str, Callable[..., Any]] = {
    "log": lambda x, base=math.e: np.log(x) / np.log(base),
    "round": lambda x, digits=0: np.round(x * 10.0**digits) / 10.0**digits,
    "plogis": lambda q, location=0, scale=1: special.expit((q - location) / scale),
    "qlogis": lambda p, location=0, scale=1: location + scale * special.logit(p),
    "pnorm": lambda q, mean=0.0, sd=1.0: cdf("Norm", q, mean, sd),
    "dnorm": lambda x, mean=0.0, sd=1.0: pdf("Norm", x, mean, sd),
}
_SUMMARIES: dict[str, Callable[..., Any]] = {"prod": np.prod, "max": np.max, "min": np.min}


class Evaluator:
    """Evaluates formulas on a kernel's mesh. Subclasses say what a density means.

    The mesh has `cells` × `cells` points, but only one row or column where the `family` has a discrete state.
    """

    def __init__(self, names: Names, cells: int = 1, family: str = "CC") -> None:
        self.look_up = names if callable(names) else names.__getitem__
        self.shape = (cells if family[1] == "C" else 1, cells if family[0] == "C" else 1)
        self.shortened = False  # whether an `ifelse` with one test kept only the first of many values
        self._held = 0

    def __call__(self, node: Node) -> Value:
        with np.errstate(all="ignore"):
            return self.value(node)

    def value(self, node: Node) -> Value:
        if isinstance(node, Number):
            return np.asarray(node.value, float)
        if isinstance(node, Text):
            raise InputError(f"the text {node.value[:40]!r} stands where a number should be.")
        if isinstance(node, Name):
            try:
                return _tidy(self.look_up(node.name))
            except KeyError:
                raise InputError(f"{node.name[:60]!r} is not defined.") from None
        return _tidy(self.call(node))

    def call(self, call: Call) -> ArrayLike:
        function = call.function
        if function in DENSITIES:
            return self.density(call)
        if function in ("==", "!=") and all(isinstance(part, Text) for part in call.arguments):
            return (call.arguments[0] == call.arguments[1]) == (function == "==")
        given = arguments(call) if function in FUNCTIONS else dict(zip("ab", call.arguments, strict=False))
        values = self.all_values(given.values())
        if function != "c" and not all(value.size for value in values):
            raise InputError(f"{function!r} is given a vector with no values.")
        if function in _ELEMENTWISE:
            return _ELEMENTWISE[function](*self.recycled(*values))
        if function in _WITH_OPTIONS:
            return _WITH_OPTIONS[function](**dict(zip(given, self.recycled(*values), strict=True)))
        if function == "sum":
            # Over the n cells, not the n × n pairs: R's λ for aaaa17 needs that, as does ccccc1's own.
            return sum(value.mean() * max(self.shape) if value.ndim == 2 else value.sum() for value in values)
        if function in _SUMMARIES:
            summary = _SUMMARIES[function]
            return float(summary([summary(self.spread(value)) for value in values]))
        if function == "rep":
            return self.repeated(**dict(zip(given, values, strict=True)))
        return self.vector_function(function, values)

    def all_values(self, nodes: Iterable[Node]) -> list[Value]:
        """A function's arguments. With those that the functions around it hold, they must fit in memory."""
        values, before = [], self._held
        try:
            for node in nodes:
                values.append(self.value(node))
                self._held += values[-1].size
                if self._held > _MOST_HELD + 4 * math.prod(self.shape):
                    raise InputError(f"the formula holds more than {_MOST_HELD:,} values at once.")
        finally:
            self._held = before
        return values

    def vector_function(self, function: str, values: list[Value]) -> ArrayLike:
        first = values[0]
        if function == "ifelse":
            return self.chosen(*values)
        if function == "mean":
            return first.mean()
        if function == "length":
            return self.length(first)
        if function in ("c", "sig_mat"):
            self.check_length(sum(map(self.length, values)), function)
            return np.concatenate([self.flat(value) for value in values])
        if function == "kronecker":
            if not first.ndim or not values[1].ndim:
                return first * values[1]
            self.check_length(self.length(first) * self.length(values[1]), function)
            return np.kron(self.flat(first), self.flat(values[1]))
        if function == ":":
            start, end = (_single(value, "each end of a range") for value in values)
            self.check_length(abs(end - start) + 1, "the range")
            return start + math.copysign(1, end - start) * np.arange(math.floor(abs(end - start) + 1e-10) + 1)
        if function == "[":
            places = self.flat(values[1])
            if not np.all((places >= 1) & (places < self.length(first) + 1)):
                raise InputError(f"an index in [ ] is not between 1 and {self.length(first)}.")
            return self.flat(first)[places.astype(int) - 1]
        raise InputError(f"{function}() is a random draw, which only EnvironmentalVariables may hold.")

    def density(self, call: Call) -> Value:
        raise InputError(f"{call.function}() is a density, which needs a row of the type 'Substituted'.")

    def chosen(self, test: Value, yes: Value, no: Value) -> Value:
        """R's `ifelse`, whose result is as long as its test."""
        if test.ndim < 2:
            self.shortened |= self.length(yes if test.all() else no) > test.size
            yes, no = (np.resize(self.flat(value)[: test.size], test.shape) for value in (yes, no))
        test, yes, no = self.recycled(test, yes, no)
        return np.where(np.isnan(test), np.nan, np.where(test != 0, yes, no))

    def repeated(self, x: Value, times: Value | None = None, each: Value | None = None) -> Value:
        for name, counts in (("each", each), ("times", times)):
            if counts is None:
                continue
            if not np.all(counts >= 0) or self.length(counts) not in (1, self.length(x)):
                raise InputError(f"in rep(), {name} must be one count, or one for each value.")
            self.check_length(counts.mean() * self.length(x), "rep()")
            if name == "times" and not counts.ndim:
                x = np.tile(self.flat(x), int(counts))
            else:
                x = np.repeat(self.flat(x), self.flat(counts).astype(int))
        return x

    def recycled(self, *values: Value) -> tuple[Value, ...]:
        """The values in shapes that broadcast, with short vectors repeated to the length of the longest."""
        if all(value.ndim != 1 for value in values):
            return values
        if any(value.ndim == 2 for value in values):
            return tuple(self.on_mesh(value) for value in values)
        longest = max(value.size for value in values)
        return tuple(np.resize(value, longest) if value.ndim else value for value in values)

    def on_mesh(self, value: Value) -> Value:
        """The value as a 2-D array that broadcasts to `[size next, size now]`."""
        if value.ndim != 1:
            return np.atleast_2d(value)
        if not value.size or math.prod(self.shape) % value.size:
            raise InputError(
                f"a vector of {value.size:,} values does not fit a mesh of {math.prod(self.shape):,}."
            )
        return np.resize(value, self.shape)

    def spread(self, value: Value) -> Value:
        return np.broadcast_to(value, self.shape) if value.ndim == 2 else value

    def flat(self, value: Value) -> Value:
        """The vector that R holds."""
        return self.spread(value).ravel()

    def length(self, value: Value) -> int:
        return self.spread(value).size

    def check_length(self, length: float, maker: str) -> None:
        limit = max(MAX_LENGTH, math.prod(self.shape))
        if not length <= limit:
            raise InputError(f"{maker} would make {length:.3g} values; the limit is {limit:,}.")


def _tidy(value: ArrayLike) -> Value:
    array = np.asarray(value, float)
    return array.reshape(()) if array.shape == (1,) else array


def _single(value: Value, what: str) -> float:
    if value.ndim or not np.isfinite(value):
        raise InputError(f"{what} must be one finite number.")
    return float(value)


def evaluate(node: Node, names: Names, cells: int = 1, family: str = "CC") -> Value:
    """The value of a formula that has no density."""
    return Evaluator(names, cells, family)(node)
