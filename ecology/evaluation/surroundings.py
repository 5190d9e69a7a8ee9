"""What a rule and its helpers can read besides their arguments: globals, enclosed variables and tables.

A trace holds these as they were. In a Mesa model a user's code may change them between any two calls, so each
becomes a condition for using the trace.
"""

import dis
from collections.abc import Callable, Iterator, Mapping
from copy import deepcopy
from functools import lru_cache, partial
from types import BuiltinFunctionType, CodeType, FunctionType, MethodType, ModuleType, SimpleNamespace
from typing import Any

import numpy as np

from ..distributions import Parametric
from .tracing import Untraceable

Condition = tuple[str, tuple[Any, ...]]  # Python code, and the objects for its {0} and {1}

_LIBRARIES = {
    "builtins",
    "math",
    "operator",
    "_operator",
    "numpy",
    "scipy",
    "pandas",
    __name__.partition(".")[0],
}
_UNWATCHABLE_BUILT_INS = {"open", "print", "input", "eval", "exec", "globals", "vars", "next"}
_UNWATCHABLE_NAMES = {"random", "rvs", "__dict__"}
_IMPLICIT = {"__call__", "__init__", "__getitem__", "__getattr__"}
_IMMUTABLE = (float, int, str, bytes, range, type(None), np.generic)
_MOST_CONDITIONS, _MOST_NUMBERS = 60, 5000  # any more would take longer to check than NumPy takes


class Surroundings:
    """Raises Untraceable if the rule can reach something that cannot be watched, such as random numbers."""

    def __init__(self, rule: Any) -> None:
        self.conditions: list[Condition] = []
        self.names: set[str] = set(_IMPLICIT)  # all that its code mentions
        self._holders: list[Mapping[str, Any]] = []  # the attributes of a user's modules, classes and objects
        self._seen: dict[Any, Any] = {}
        self._visit(rule)
        known = 0
        while known < len(self._seen):  # a helper may name another attribute of an object met earlier
            known = len(self._seen)
            for holder in list(self._holders):
                self._entries(holder, self.names)
        if self.names & _UNWATCHABLE_NAMES or (self._holders and self.names & {"getattr", "attrgetter"}):
            raise Untraceable

    def unchanged(self) -> bool:
        return all(_test(code)(*objects) for code, objects in self.conditions)

    def _watch(self, code: str, *objects: Any) -> None:
        self.conditions.append((code, objects))
        if len(self.conditions) > _MOST_CONDITIONS:
            raise Untraceable

    def _entries(self, holder: Mapping[str, Any], names: set[str] | frozenset[str]) -> None:
        for name in sorted(names & holder.keys()):
            if (id(holder), name) not in self._seen:
                value = self._seen[id(holder), name] = holder[name]
                if not isinstance(value, ModuleType):
                    self._watch(f"{{0}}[{name!r}] is {{1}}", holder, value)
                self._visit(value)

    def _visit(self, value: Any) -> None:
        if isinstance(value, _IMMUTABLE) or id(value) in self._seen:
            return
        self._seen[id(value)] = value
        if isinstance(value, list | tuple | dict | set | frozenset):
            self._container(value)
        elif isinstance(value, np.ndarray) or type(value).__module__.startswith("pandas"):
            self._array(value)
        elif isinstance(value, partial):
            self._visit((value.func, value.args, *value.keywords.values()))
        elif isinstance(value, MethodType):
            self._visit((value.__func__, value.__self__))
        elif isinstance(value, BuiltinFunctionType) and value.__self__ is not None:
            self.names.add(value.__name__)
            self._visit(value.__self__)
        elif isinstance(value, property | staticmethod | classmethod):
            self._visit(value.fget if isinstance(value, property) else value.__func__)
        elif isinstance(value, Parametric) and _is_of_a_library(type(value)):
            for name in value.limits:
                self._watch(f"{{0}}.{name} is {{1}}", value, getattr(value, name))
                self._visit(getattr(value, name))
        elif not _is_of_a_library(value):
            self._users_own(value)

    def _container(self, value: Any) -> None:
        count = _plain_items(value)
        if (count or len(value)) > _MOST_NUMBERS:
            raise Untraceable
        if not isinstance(value, tuple | frozenset):
            self._watch("{0} == {1}", value, deepcopy(value) if count else value.copy())
        if not count or isinstance(value, tuple):
            for item in value.values() if isinstance(value, dict) else value:
                self._visit(item)

    def _array(self, value: Any) -> None:
        numbers = value if isinstance(value, np.ndarray) else getattr(value, "values", None)
        if not isinstance(numbers, np.ndarray) or numbers.dtype.hasobject or numbers.size > _MOST_NUMBERS:
            raise Untraceable
        self._watch(
            f"{{0}}{'' if numbers is value else '.values'}.tobytes() == {{1}}", value, numbers.tobytes()
        )
        if hasattr(value, "index"):
            self._watch("{0}.index is {1}", value, value.index)

    def _users_own(self, value: Any) -> None:
        if isinstance(value, FunctionType):
            self._function(value)
        elif isinstance(value, ModuleType) and str(getattr(value, "__file__", "")).endswith(".py"):
            self._holders.append(vars(value))
        elif isinstance(value, type):
            self._holders.append(vars(value))
            self._visit(value.__bases__)
        elif type(value) is SimpleNamespace or _is_plain_object(value):
            self._holders.append(vars(value))
            self._watch("len({0}) == {1}", vars(value), len(vars(value)))  # a new one may hide the class's
            self._visit(None if type(value) is SimpleNamespace else type(value))
        else:
            raise Untraceable

    def _function(self, function: FunctionType) -> None:
        names, variables, imports = _mentions(function.__code__)
        if imports - _LIBRARIES or variables & _UNWATCHABLE_BUILT_INS:
            raise Untraceable
        self.names |= names
        self._entries(function.__globals__, variables)
        for cell in function.__closure__ or ():
            self._watch("{0}.cell_contents is {1}", cell, cell.cell_contents)
            self._visit(cell.cell_contents)
        self._visit((function.__defaults__, *(function.__kwdefaults__ or {}).values()))
        if vars(function):
            self._holders.append(vars(function))


@lru_cache(maxsize=256)
def _test(code: str) -> Callable[[Any, Any], bool]:
    return eval(f"lambda first, second: {code.format('first', 'second')}")


def _is_of_a_library(value: Any) -> bool:
    """A module, class or function that gives the same answer every time."""
    if isinstance(value, ModuleType):
        origin = value.__name__
    elif isinstance(value, type | FunctionType):
        origin = value.__module__ or ""
    else:
        origin = type(value).__module__ if callable(value) and not isinstance(value, np.vectorize) else ""
    return origin.partition(".")[0] in _LIBRARIES and "random" not in origin


def _is_plain_object(value: Any) -> bool:
    """All that it holds is in its `vars`."""
    layouts = [vars(base) for base in type(value).__mro__[:-1]]
    ordinary = all("__new__" not in own and not own.get("__slots__") for own in layouts)
    return ordinary and hasattr(value, "__dict__") and not _is_of_a_library(type(value))


def _plain_items(value: Any) -> int:
    """How many items a nest of lists, tuples and dicts has, or 0 if any is more than a number or text."""
    if isinstance(value, _IMMUTABLE):
        return 1
    if type(value) not in (list, tuple, dict):
        return 0
    counts = [*map(_plain_items, value.values() if isinstance(value, dict) else value)]
    return 1 + sum(counts) if all(counts) else 0


@lru_cache(maxsize=256)
def _mentions(code: CodeType) -> tuple[frozenset[str], frozenset[str], frozenset[str]]:
    """All the names in some code, the global variables among them, and the packages that it imports."""
    steps = [(step.opname, step.argval) for step in _instructions(code) if step.opcode in dis.hasname]
    return (
        frozenset(part for _, name in steps for part in name.split(".")),
        frozenset(name for operation, name in steps if operation.endswith("_GLOBAL")),
        frozenset(name.partition(".")[0] for operation, name in steps if operation == "IMPORT_NAME"),
    )


def _instructions(code: CodeType) -> Iterator[dis.Instruction]:
    yield from dis.get_instructions(code)
    for inner in code.co_consts:
        if isinstance(inner, CodeType):
            yield from _instructions(inner)
