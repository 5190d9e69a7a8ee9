"""Record what a NumPy rule computes, by calling it once with symbols in place of numbers."""

import math
from typing import Any, NoReturn

import numpy as np
from numpy.lib.mixins import NDArrayOperatorsMixin


class Untraceable(Exception):
    """The rule does something that only NumPy itself can do. It then runs uncompiled."""


_ARITHMETIC = {
    "add": "{0} + {1}",
    "subtract": "{0} - {1}",
    "multiply": "{0} * {1}",
    "divide": "{0} / {1}",
    "negative": "-{0}",
    "positive": "{0}",
    "absolute": "abs({0})",
    "square": "{0} * {0}",
    "sqrt": "np.sqrt({0})",
    "exp": "exp({0})",
    "log": "log({0})",
    "expit": "1.0 / (1.0 + exp(-{0}))",
    "minimum": "choose(({0} < {1}) | ({0} != {0}), {0}, {1})",
    "maximum": "choose(({0} > {1}) | ({0} != {0}), {0}, {1})",
    "power": "np.power({0}, {1})",
    **{name: f"np.{name}({{0}})" for name in ("log1p", "expm1", "log10", "tanh", "sin", "cos", "floor")},
}
_COMPARISONS = {
    "less": "<",
    "less_equal": "<=",
    "greater": ">",
    "greater_equal": ">=",
    "equal": "==",
    "not_equal": "!=",
}
_LOGIC = {
    **dict.fromkeys(("bitwise_and", "logical_and"), "{0} & {1}"),
    **dict.fromkeys(("bitwise_or", "logical_or"), "{0} | {1}"),
    **dict.fromkeys(("invert", "logical_not"), "not {0}"),
}
_QUICK_POWERS = {2.0: "{0} * {0}", 0.5: "np.sqrt({0})", 0.75: "np.sqrt({0}) * np.sqrt(np.sqrt({0}))"}


class Trace:
    """The lines of code recorded so far. An expression met twice is computed once."""

    def __init__(self) -> None:
        self.symbols: dict[str, Symbol] = {}
        self.inputs: list[str] = []  # the dotted paths of the parameters and context that were read
        self.refused = False

    def refuse(self) -> NoReturn:
        """The refusal is remembered, because a rule may catch the exception and go on with a default."""
        self.refused = True
        raise Untraceable

    def record(self, code: str, operands: tuple[Any, ...] = (), *, truth: bool = False) -> "Symbol":
        code = code.format(*(self.text(operand) for operand in operands))
        if code not in self.symbols:
            varies = any(isinstance(operand, Symbol) and operand.varies for operand in operands)
            self.symbols[code] = Symbol(self, f"v{len(self.symbols)}", varies=varies, truth=truth)
        return self.symbols[code]

    def text(self, operand: Any) -> str:
        if isinstance(operand, Symbol):
            return operand.name or self._read(operand.path)
        if isinstance(operand, bool | np.bool_):
            return str(bool(operand))
        if np.ndim(operand) != 0 or isinstance(operand, str):
            self.refuse()
        return f"({float(operand)!r})"

    def _read(self, path: str) -> str:
        if path not in self.inputs:
            self.inputs.append(path)
        return self.record(f"shared[{self.inputs.index(path)}]").name

    def number(self, operand: Any) -> Any:
        if isinstance(operand, Symbol):
            return self.record("choose({0}, 1.0, 0.0)", (operand,)) if operand.truth else operand
        return float(operand) if isinstance(operand, bool | np.bool_) else operand


def _is_truth(operand: Any) -> bool:
    return operand.truth if isinstance(operand, Symbol) else isinstance(operand, bool | np.bool_)


class Symbol(NDArrayOperatorsMixin):
    """Stands for a number. `varies` says that it differs between animals."""

    def __init__(
        self, trace: Trace, name: str = "", *, path: str = "", varies: bool = False, truth: bool = False
    ) -> None:
        self.trace, self.name, self.path, self.varies, self.truth = trace, name, path, varies, truth

    def _refuse(self, *args: Any, **kwargs: Any) -> NoReturn:
        self.trace.refuse()

    # Each of these would turn the symbol into one fixed value: a branch, a text, a key, an index or a number.
    __bool__ = __str__ = __repr__ = __format__ = __hash__ = __index__ = __int__ = __float__ = _refuse
    __complex__ = __round__ = __trunc__ = __floor__ = __ceil__ = _refuse
    __array__ = __len__ = __iter__ = __getitem__ = _refuse

    def __getattr__(self, name: str) -> NoReturn:
        if name.startswith("_"):  # NumPy and Python look for optional hooks
            raise AttributeError(name)
        self.trace.refuse()

    def __array_ufunc__(self, ufunc: np.ufunc, method: str, *operands: Any, **options: Any) -> "Symbol":
        name, trace = ufunc.__name__, self.trace
        all_truths = all(map(_is_truth, operands))
        if method != "__call__" or options:
            trace.refuse()
        if name in _LOGIC and all_truths:
            return trace.record(_LOGIC[name], operands, truth=True)
        numbers = tuple(trace.number(operand) for operand in operands)
        if name in _COMPARISONS:
            return trace.record(f"{{0}} {_COMPARISONS[name]} {{1}}", numbers, truth=True)
        if name not in _ARITHMETIC or all_truths:  # NumPy's arithmetic on truths alone is logic
            trace.refuse()
        exponent = numbers[-1]
        if name == "power" and isinstance(exponent, int | float) and math.isfinite(exponent):
            if exponent in _QUICK_POWERS:
                return trace.record(_QUICK_POWERS[exponent], numbers)
            if exponent != round(exponent):
                return trace.record("exp({1} * log({0}))", numbers)
        return trace.record(_ARITHMETIC[name], numbers)

    def __array_function__(self, function: Any, types: Any, args: Any, options: Any) -> Any:
        if options:
            self.trace.refuse()
        if function is np.where and _is_truth(args[0]) and not (_is_truth(args[1]) and _is_truth(args[2])):
            return self.trace.record("choose({0}, {1}, {2})", (args[0], *map(self.trace.number, args[1:])))
        if function is np.clip and all(arg is not None for arg in args):
            return np.minimum(np.maximum(args[0], args[1]), args[2])
        self.trace.refuse()
