"""A digest of what a value is made of, equal from one process to the next. (A pickle is not.)"""

import dataclasses
import hashlib
import site
import sys
from collections.abc import Iterator, Mapping
from functools import cache, cached_property, partial
from pathlib import Path, PurePath
from types import CodeType, FunctionType, MethodType, ModuleType
from typing import Any
from weakref import WeakKeyDictionary

import numpy as np

from ..ecology.model import AnyModel
from ..ecology.scenario import Scenario

PACKAGE = __name__.partition(".")[0]
_REMARKS = ("source", "code", "notes")  # a scenario's fields that change no result


@cache
def _is_installed(file: str) -> bool:
    path = Path(file).resolve()
    libraries = (Path(site.__file__).parent, Path(hashlib.__file__).parent)
    return (
        path.suffix != ".py"
        or bool({"site-packages", "dist-packages"} & set(path.parts))
        or any(path.is_relative_to(library.resolve()) for library in libraries)
    )


def is_users_own(module_name: str | None) -> bool:
    """Whether this is a script, a notebook or a module beside one, and not an installed library."""
    module = sys.modules.get(module_name or "")
    if module is None or module_name == "__main__":
        return True
    file = vars(module).get("__file__") if isinstance(module, ModuleType) else None
    return str(module_name).partition(".")[0] != PACKAGE and isinstance(file, str) and not _is_installed(file)


class Fingerprints:
    """Call it on a value. A user's functions count by their code and by the values that they refer to."""

    def __init__(self) -> None:
        self._known: WeakKeyDictionary[Any, bytes] = WeakKeyDictionary()
        self._open: set[int] = set()

    def __call__(self, value: Any) -> bytes:
        if isinstance(value, np.generic):
            value = value.item()
        if value is None or isinstance(value, int | float | complex | str | bytes | range | PurePath):
            return _digest(repr(value).encode())
        remembered = isinstance(value, AnyModel | Scenario)
        if remembered and value in self._known:
            return self._known[value]
        if id(value) in self._open:
            return _digest(b"cycle")
        self._open.add(id(value))
        try:
            digest = _digest(b"".join([type(value).__name__.encode(), *self._parts(value)]))
        finally:
            self._open.remove(id(value))
        if remembered:
            self._known[value] = digest
        return digest

    def _parts(self, value: Any) -> list[bytes]:
        if isinstance(value, np.ndarray) and not value.dtype.hasobject:
            return [self((value.dtype.str, value.shape)), value.tobytes()]
        if isinstance(value, Mapping):
            return sorted(self(name) + self(item) for name, item in value.items())
        if isinstance(value, set | frozenset):
            return sorted(map(self, value))
        return [self(part) for part in _contents(value)]


def _digest(data: bytes) -> bytes:
    return hashlib.blake2b(data, digest_size=16).digest()


def _contents(value: Any) -> Any:
    if isinstance(value, list | tuple):
        return value
    if isinstance(value, FunctionType):
        return _function_contents(value)
    if isinstance(value, CodeType):  # without its file's name and line numbers: a comment changes nothing
        return value.co_code, value.co_consts, value.co_names
    if isinstance(value, partial):
        return value.func, value.args, value.keywords
    if isinstance(value, MethodType):
        return value.__func__, value.__self__
    if isinstance(value, property):
        return (value.fget,)
    if isinstance(value, cached_property):
        return (value.func,)
    if isinstance(value, ModuleType | type):
        module = value.__name__ if isinstance(value, ModuleType) else value.__module__
        if not is_users_own(module):
            return module, value.__name__
        members = {name: member for name, member in vars(value).items() if not _is_bookkeeping(name, member)}
        return getattr(value, "__bases__", ()), members
    if hasattr(value, "__wrapped__"):  # a cached or compiled function
        return (value.__wrapped__,)
    if isinstance(value, np.random.RandomState):  # SciPy's distributions hold NumPy's global, unseeded one
        return ()
    if isinstance(value, Scenario):
        return [
            getattr(value, field.name) for field in dataclasses.fields(value) if field.name not in _REMARKS
        ]
    if dataclasses.is_dataclass(value):
        return type(value), *(getattr(value, field.name, None) for field in dataclasses.fields(value))
    if hasattr(value, "to_numpy") and hasattr(value, "axes"):  # pandas
        return value.to_numpy(), *(axis.tolist() for axis in value.axes)
    try:
        recipe = value.__reduce_ex__(4)
    except Exception:  # it cannot be copied, like an open file, so only its kind is known
        return (type(value),)
    if isinstance(recipe, str):
        return (recipe,)
    return type(value), *(list(part) if isinstance(part, Iterator) else part for part in recipe[1:])


def _is_bookkeeping(name: str, member: Any) -> bool:
    return name.startswith(("__", "_abc_")) and not isinstance(member, FunctionType)


def _function_contents(function: FunctionType) -> tuple[Any, ...]:
    enclosed = [function.__defaults__, function.__kwdefaults__]
    for cell in function.__closure__ or ():
        try:
            enclosed.append(cell.cell_contents)
        except ValueError:  # not assigned yet
            enclosed.append(None)
    if not is_users_own(function.__module__):
        return function.__module__, function.__qualname__, function.__code__, enclosed
    known = function.__globals__
    return (
        function.__code__,
        enclosed,
        {name: known[name] for name in _names(function.__code__) if name in known},
    )


def _names(code: CodeType) -> Iterator[str]:
    yield from code.co_names
    for constant in code.co_consts:
        if isinstance(constant, CodeType):
            yield from _names(constant)
