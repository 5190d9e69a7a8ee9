"""Compile a group of traced rules into one vectorised loop, cached on disk."""

import hashlib
import re
import secrets
import sys
import threading
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cache
from operator import itemgetter
from pathlib import Path
from types import ModuleType
from typing import Any

import numpy as np
from numba import njit

from ..distributions import Fixed, Limits, Normal, Parametric, Shifted
from ..draws import NAMED
from ..litters import Litter
from ..mixtures import Mixture
from ..parameters import Namespace
from ..species import Become
from . import simd
from .cache import cache_folder, cached_njit, tell_of_no_cache
from .tracing import Symbol, Trace, Untraceable

Builder = Callable[[np.ndarray], Any]
Require = Callable[[Any, Limits], None]  # notes that a traced number must lie within limits

MOST_AT_ONCE = 32_768  # animals in one call of a loop, whose results should stay in the processor's cache
# Results go to the rows of one table. With rows of a known length the compiler sees that they cannot overlap,
# and vectorises. The few spare cells keep the rows from competing for the same lines of the cache.
_ROW = MOST_AT_ONCE + 72
_NAME = re.compile(r"\bv\d+\b")  # of a traced value
_COSTLY = re.compile(r"\b(?:exp|log|np\.(?:power|fmod|remainder))\(")

_SOURCE = """\
from math import erfc, inf, nan
import numpy as np
from {simd} import choose, exp, log

def kernel(shared, table, first, second{known}):
    faults = 0
{before}
    for i in range(first.size):
{loop}
    return faults
"""


class Workspace(threading.local):
    """A table that each run writes over. It stays in the processor's cache, as fresh memory would not."""

    table = np.empty((0, _ROW))

    def of_height(self, height: int) -> np.ndarray:
        if len(self.table) < height:
            self.table = np.empty((height, _ROW))
        return self.table


@dataclass(slots=True)
class Results:
    """What a program gave: a row for each number in the result, and whether all were within their limits."""

    program: "Program"
    rows: np.ndarray
    valid: bool

    def unpacked(self) -> Any:
        """The nest of numbers and distributions, as validation left it."""
        return self.program.build(self.rows)

    def agree_with(self, plain: Any, stride: int) -> bool:
        """Whether NumPy gave every `stride`-th animal the same, up to rounding."""
        form, numbers = _taken_apart(plain, [], [])
        if form != self.program.form:
            return False
        found = self.rows[self.program.places, ::stride]
        expected = np.empty(found.shape)
        try:
            for index, number in enumerate(numbers):
                expected[index] = number
        except (TypeError, ValueError):
            return False
        with np.errstate(all="ignore"):  # `allclose` is slow, and is needed only for NaN and infinity
            quickly = (np.abs(found - expected) < 1e-12 + 1e-9 * np.abs(expected)).all()
            return bool(quickly or np.allclose(found, expected, rtol=1e-9, atol=1e-12, equal_nan=True))


class Program:
    """`function(traits, p, env)` compiled. It returns the same nest of numbers and distributions.

    `validate(result, require)` is traced too, so the one loop also checks what it works out.
    `known` are other such functions, whose values `run` will be given, and need not work out again.
    """

    def __init__(
        self,
        function: Callable[..., Any],
        p: Namespace,
        env: Namespace,
        trace: Trace | None = None,
        *,
        validate: Callable[[Any, Require], Any] = lambda result, require: result,
        known: Sequence[Callable[..., Any]] = (),
    ) -> None:
        trace = trace or Trace()
        traits = (Symbol(trace, "first[i]", varies=True), Symbol(trace, "second[i]", varies=True))
        arguments, loop = (traits, trace.stand_in(p, "p"), trace.stand_in(env, "env")), _Loop(trace)
        result = function(*arguments)
        self.build = loop.builder(validate(result, loop.require))
        self.form, numbers = _taken_apart(result, [], [])
        self.places = np.array([loop.row(number) for number in numbers], np.intp)
        source = loop.source([one(*arguments) for one in known])
        trace.finish()
        self.saving = loop.saving()
        self._kernel, self._read, self._height = _kernel(source), trace.reader(), len(loop.rows)

    def __call__(self, traits: np.ndarray, p: Namespace, env: Namespace) -> Any:
        return self.run(traits, p, env).unpacked()

    def run(
        self,
        traits: np.ndarray,
        p: Namespace,
        env: Namespace,
        workspace: Workspace | None = None,
        known: Sequence[np.ndarray] = (),
    ) -> Results:
        """Without a workspace, the rows are the caller's to keep."""
        shared, count = self._read(p, env), traits.shape[1]
        if workspace and count <= MOST_AT_ONCE:
            table = workspace.of_height(self._height)
            faults = self._kernel(shared, table.ravel(), traits[0], traits[-1], *known)
            return Results(self, table[:, :count], not faults)
        table, rows, faults = np.empty((self._height, _ROW)), np.empty((self._height, count)), 0
        for start in range(0, count, MOST_AT_ONCE):
            inputs = [values[start : start + MOST_AT_ONCE] for values in (traits[0], traits[-1], *known)]
            faults += self._kernel(shared, table.ravel(), *inputs)
            rows[:, start : start + MOST_AT_ONCE] = table[:, : inputs[0].size]
        return Results(self, rows, not faults)


def _taken_apart(value: Any, form: list[Any], numbers: list[Any]) -> tuple[list[Any], list[Any]]:
    """Add a result's states and kinds of distribution to one list, and its numbers to the other."""
    if type(value) is Shifted:
        _taken_apart((value.inner, value.shift), form, numbers)
    elif isinstance(value, Mixture):
        _taken_apart(value.parts, form, numbers)
    elif isinstance(value, Parametric):
        form.append(type(value))
        numbers += [getattr(value, name) for name in value.limits]
    elif isinstance(value, list | tuple):
        form.append(len(value))
        for part in value:
            _taken_apart(part, form, numbers)
    elif isinstance(value, Become):
        form.append((Become, value.state))
        _taken_apart((value.probability, *value.traits), form, numbers)
    else:
        form.append(None)
        numbers.append(value)
    return form, numbers


class _Loop:
    """What the compiled loop must store and check."""

    def __init__(self, trace: Trace) -> None:
        self.trace = trace
        self.rows: dict[str, int] = {}  # by the code of what they hold
        self._checks: dict[str, bool] = {}  # lines of code, and whether each differs between animals

    def _code(self, value: Any) -> str:
        return self.trace.text(self.trace.number(value))

    def require(self, value: Any, limits: Limits) -> None:
        code, (low, high, _) = self._code(value), limits
        self._checks[f"faults += not (({code} >= {low!r}) & ({code} <= {high!r}))"] = _varies(value)

    def row(self, value: Any) -> int:
        return self.rows.setdefault(self._code(value), len(self.rows))

    def builder(self, value: Any) -> Builder:
        """Give rows to the numbers in a rule's result. Return a function that puts arrays in their places."""
        if isinstance(value, Symbol | int | float | np.generic | np.ndarray):
            return itemgetter(self.row(value))
        if isinstance(value, tuple | list):
            parts, kind = [self.builder(part) for part in value], type(value)
            if kind is list and len(parts) == 1:  # the commonest by far
                return lambda rows: [parts[0](rows)]
            return lambda rows: kind([part(rows) for part in parts])
        if isinstance(value, Become) and not isinstance(value.state, Symbol):
            state, traits, probability = value.state, self.builder(value.traits), value.probability
            if type(probability) is float:
                return lambda rows: Become(state, *traits(rows), probability=probability)
            row = self.row(probability)
            return lambda rows: Become(state, *traits(rows), probability=rows[row])
        if type(value) is Shifted:
            inner, shift = self.builder(value.inner), self.row(value.shift)
            return lambda rows: Shifted(inner(rows), rows[shift])
        if isinstance(value, Normal | Fixed | Litter) or type(value) in NAMED:
            # What all animals share stays one number, where that spares a costly function of it for each.
            cheap = isinstance(value, Normal | Fixed | Litter)
            fields = [getattr(value, name) for name in value.limits]
            places = [self.row(one) if cheap or _varies(one) else (self.row(one), 0) for one in fields]
            return lambda rows: value.with_fields([*map(rows.__getitem__, places)])
        raise Untraceable

    def saving(self) -> float:
        """Roughly the nanoseconds an animal by which the loop beats NumPy."""
        lines = [code for code, symbol in self.trace.symbols.items() if symbol.varies]
        return sum(0.4 + 4.0 * len(_COSTLY.findall(code)) for code in lines)

    def source(self, known: Sequence[Any]) -> str:
        given = {self._code(value): f"known{k}[i]" for k, value in enumerate(known) if _varies(value)}
        lines = [(varies, line) for line, varies in self._checks.items()]
        lines += [(True, f"table[i + {row * _ROW}] = {code}") for code, row in self.rows.items()]
        needed = {name for _, line in lines for name in _NAME.findall(line)}
        for traced, symbol in reversed(self.trace.symbols.items()):
            if symbol.name in needed:
                code = given.get(symbol.name, traced)
                needed.update(_NAME.findall(code))
                lines.insert(0, (symbol.varies, f"{symbol.name} = {code}"))
        return _SOURCE.format(
            simd=simd.__name__,
            known="".join(f", known{k}" for k in range(len(known))),
            before="\n".join("    " + line for varies, line in lines if not varies),
            loop="\n".join("        " + line for varies, line in lines if varies),
        )


def _varies(value: Any) -> bool:
    return isinstance(value, Symbol) and value.varies


@cache
def _kernel(source: str) -> Callable[..., Any]:
    """Numba caches only functions that have a file."""
    digest = hashlib.sha256(source.encode()).hexdigest()[:20]
    jit: Callable[..., Any]
    name = f"ipmtwin_rules_{digest}"
    try:
        file, jit = str(_keep(source.encode(), cache_folder() / f"{name}.py")), cached_njit
    except OSError as error:
        tell_of_no_cache(error)
        file, jit = f"<{name}>", njit
    module = sys.modules[name] = ModuleType(name)
    exec(compile(source, file, "exec"), vars(module))  # never the file's text, which may be damaged
    return jit(**simd.OPTIONS)(module.kernel)


def _keep(content: bytes, path: Path) -> Path:
    def is_kept() -> bool:
        return path.is_file() and path.read_bytes() == content

    if not is_kept():
        path.parent.mkdir(parents=True, exist_ok=True)
        draft = path.with_suffix(f".{secrets.token_hex(4)}")
        try:
            draft.write_bytes(content)
            draft.replace(path)
        except OSError:
            draft.unlink(missing_ok=True)
            if not is_kept():  # Windows cannot replace a file that another process has just made and opened
                raise
    return path
