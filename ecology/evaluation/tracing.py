"""Record what a NumPy rule computes, by calling it once with symbols in place of numbers."""

import math
from collections.abc import Callable
from functools import partial
from operator import attrgetter
from types import SimpleNamespace
from typing import Any, ClassVar, NoReturn

import numpy as np
from numpy.lib.mixins import NDArrayOperatorsMixin

from ..parameters import Namespace
from .operations import ARITHMETIC, COMPARISONS, FUNCTIONS, LOGIC

_QUICK_POWERS = {2.0: "{0} * {0}", 0.5: "np.sqrt({0})", 0.75: "np.sqrt({0}) * np.sqrt(np.sqrt({0}))"}
_OF_NUMPY = (np.generic, np.ndarray)
_METHODS: dict[str, Callable[..., Any]] = {"clip": np.clip, "round": np.round}


class Untraceable(Exception):
    """The rule does something that only NumPy itself can do. It then runs uncompiled."""


class Trace:
    """The lines of code recorded so far. An expression met twice is computed once."""

    arithmetic: ClassVar[dict[str, str]] = ARITHMETIC

    def __init__(self) -> None:
        self.symbols: dict[str, Symbol] = {}
        self.inputs: list[str | float] = []  # the code's `shared`: dotted paths in p and env, and numbers
        self._places: dict[float, int] = {}
        self.refused = False

    def stand_in(self, values: Namespace, path: str) -> Namespace:
        """What the rule is given as `p` or `env`."""
        members: dict[str, Any] = {}
        for name, value in vars(values).items():
            if isinstance(value, Namespace):
                members[name] = self.stand_in(value, f"{path}.{name}")
            elif isinstance(value, int | float):
                members[name] = Symbol(self, path=f"{path}.{name}")
        return Namespace("name", members)

    def reader(self) -> Callable[[Namespace, Namespace], np.ndarray]:
        """A function of `p` and `env` that gives `shared`."""
        numbers = np.array([0.0 if isinstance(one, str) else one for one in self.inputs])
        paths = {place: one for place, one in enumerate(self.inputs) if isinstance(one, str)}
        if not paths:
            return lambda p, env: numbers
        places, look_up = np.array(list(paths)), attrgetter(*paths.values())

        def read(p: Namespace, env: Namespace) -> np.ndarray:
            shared = numbers.copy()
            shared[places] = look_up(SimpleNamespace(p=p, env=env))
            return shared

        return read

    def refuse(self) -> NoReturn:
        """The refusal is remembered, because a rule may catch the exception and go on with a default."""
        self.refused = True
        raise Untraceable

    def finish(self) -> None:
        if self.refused:
            raise Untraceable

    def record(self, code: str, operands: tuple[Any, ...] = (), *, truth: bool = False) -> "Symbol":
        texts, varies = [], False
        for operand in operands:
            texts.append(self.text(operand))
            varies |= type(operand) is Symbol and operand.varies
        if (code := code.format(*texts)) not in self.symbols:
            self.symbols[code] = Symbol(self, f"v{len(self.symbols)}", varies=varies, truth=truth)
        return self.symbols[code].copy()  # its own, for `+=`

    def apply(self, operation: str, operands: tuple[Any, ...], *, truth: bool = False) -> "Symbol":
        return self.record(self.arithmetic[operation], operands, truth=truth)

    def power(self, base: Any, exponent: Any) -> "Symbol":
        if isinstance(exponent, int | float) and math.isfinite(exponent):
            if exponent in _QUICK_POWERS:
                return self.record(_QUICK_POWERS[exponent], (base,))
            if exponent != round(exponent):
                return self.record("exp({1} * log({0}))", (base, exponent))
        return self.apply("power", (base, exponent))

    def text(self, operand: Any) -> str:
        if type(operand) is Symbol:
            return operand.name or self._read(operand.path)
        if not isinstance(operand, (float, int)):
            if not isinstance(operand, _OF_NUMPY) or operand.ndim:
                self.refuse()
            if not isinstance(operand := operand.item(), float | int):
                self.refuse()
        return self.constant(operand if isinstance(operand, bool) else float(operand))

    def constant(self, value: float) -> str:
        """All but the simplest are data, so that models which differ in a coefficient share compiled code."""
        if value in (0, 1, 2, -1):
            return f"({value!r})"
        if value not in self._places:
            self._places[value] = self.table([value])
        return self.record(f"shared[{self._places[value]}]").name

    def table(self, numbers: list[float]) -> int:
        """Put numbers in `shared`, and return the place of the first."""
        self.inputs += numbers
        return len(self.inputs) - len(numbers)

    def _read(self, path: str) -> str:
        if path not in self.inputs:
            self.inputs.append(path)
        return self.record(f"shared[{self.inputs.index(path)}]").name

    @staticmethod
    def is_truth(operand: Any) -> bool:
        if type(operand) is Symbol:
            return operand.truth
        return type(operand) is bool or (isinstance(operand, _OF_NUMPY) and operand.dtype == bool)

    def number(self, operand: Any) -> Any:
        if not self.is_truth(operand):
            return operand
        return self.record("1.0 * {0}", (operand,)) if type(operand) is Symbol else 1.0 * operand

    def truth(self, operand: Any) -> Any:
        return operand if self.is_truth(operand) else operand != 0


class Symbol(NDArrayOperatorsMixin):
    """Stands for a number. `varies` says that it differs between animals, and so stands for an array."""

    def __init__(
        self, trace: Trace, name: str = "", *, path: str = "", varies: bool = False, truth: bool = False
    ) -> None:
        self.trace, self.name, self.path, self.varies, self.truth = trace, name, path, varies, truth

    def _refuse(self, *args: Any, **kwargs: Any) -> NoReturn:
        self.trace.refuse()

    # Each of these would turn the symbol into one fixed value: a branch, a text, a key, an index or a number.
    __bool__ = __str__ = __repr__ = __format__ = __hash__ = __index__ = __int__ = __float__ = _refuse
    __complex__ = __round__ = __trunc__ = __floor__ = __ceil__ = _refuse
    __array__ = __len__ = __iter__ = __getitem__ = __setitem__ = _refuse

    def __getattr__(self, name: str) -> Any:
        if name.startswith("_"):  # NumPy and Python look for optional hooks
            raise AttributeError(name)
        if name not in _METHODS or not self.varies:
            self.trace.refuse()
        return partial(FUNCTIONS[_METHODS[name]], self.trace, self)

    def copy(self) -> "Symbol":
        return Symbol(self.trace, self.name, path=self.path, varies=self.varies, truth=self.truth)

    def astype(self, kind: Any) -> "Symbol":
        if not self.varies or np.dtype(kind) not in (np.float64, np.bool_):
            self.trace.refuse()
        return (self.trace.truth(self) if np.dtype(kind) == bool else self.trace.number(self)).copy()

    def __array_ufunc__(self, ufunc: np.ufunc, method: str, *operands: Any, **options: Any) -> "Symbol":
        out = options.pop("out", (None,))[0]
        if method != "__call__" or options or not (out is None or out is self):
            self.trace.refuse()
        result = self._operate(ufunc.__name__, operands)
        if out is None or not self.varies:
            return result
        if result.truth != self.truth:
            self.trace.refuse()
        self.name = result.name  # `rate *= 2` changes an array under all its names
        return self

    def _operate(self, name: str, operands: tuple[Any, ...]) -> "Symbol":
        trace = self.trace
        truths = [*map(trace.is_truth, operands)]
        all_truths = all(truths)
        if name == "invert" and not self.varies:  # Python's ~True is -2
            trace.refuse()
        if name in LOGIC and (all_truths or name.startswith("logical")):
            return trace.record(LOGIC[name], tuple(map(trace.truth, operands)), truth=True)
        numbers = tuple(map(trace.number, operands)) if any(truths) else operands
        if name in COMPARISONS:
            return trace.record(COMPARISONS[name], numbers, truth=True)
        if name not in trace.arithmetic or all_truths:  # NumPy's arithmetic on truths alone is logic
            trace.refuse()
        return trace.power(*numbers) if name == "power" else trace.apply(name, numbers)

    def __array_function__(self, function: Any, types: Any, args: Any, options: Any) -> Any:
        try:
            return FUNCTIONS[function](self.trace, *args, **options)
        except Exception:
            self.trace.refuse()
