"""Let `pickle` take a Mesa model whose rules are lambdas, or whose classes come from a model file."""

import io
import pickle
from contextvars import ContextVar
from functools import lru_cache
from types import FunctionType
from typing import Any

import cloudpickle

from ..ecology.scenario import Scenario

_within_cloudpickle = ContextVar("within_cloudpickle", default=False)


def portable(value: Any) -> Any:
    """What to pickle in place of a scenario, a class or a function. Other values are left as they are."""
    if _within_cloudpickle.get():  # a reporter that refers to its own model would never end
        return value
    if isinstance(value, Scenario) or (isinstance(value, type | FunctionType) and not _has_a_name(value)):
        return _stand_in(value)
    return value


def blank(kind: Any) -> Any:
    """An object of a `portable` class, before it has its state."""
    return object.__new__(kind.value if isinstance(kind, _ByValue) else kind)


def _has_a_name(value: Any) -> bool:
    try:
        pickle.dumps(value)
    except (pickle.PicklingError, AttributeError):
        return False
    return True


class _ByValue:
    """It unpickles as the value itself, which cloudpickle has carried."""

    def __init__(self, value: Any) -> None:
        self.value = value

    def __reduce__(self) -> tuple[Any, ...]:
        data, token = io.BytesIO(), _within_cloudpickle.set(True)
        try:
            pickler = _Pickler(data)
            pickler.dump(self.value)
        finally:
            _within_cloudpickle.reset(token)
        return _load, (data.getvalue(), pickler.classes)

    def __deepcopy__(self, memo: dict[int, Any]) -> Any:
        return self.value


_stand_in = lru_cache(maxsize=16)(_ByValue)  # one for all the animals of a class, so that it is pickled once


class _Pickler(cloudpickle.Pickler):
    """Leaves a script's classes to the outer pickle. Loading them by value would rewrite their methods."""

    def __init__(self, file: io.BytesIO) -> None:
        super().__init__(file)
        self.classes: list[type] = []

    def persistent_id(self, value: Any) -> int | None:
        if isinstance(value, type) and value.__module__ == "__main__" and _has_a_name(value):
            self.classes.append(value)
            return len(self.classes) - 1
        return None


def _load(data: bytes, classes: list[type]) -> Any:
    class Unpickler(pickle.Unpickler):
        def persistent_load(self, index: Any) -> type:
            return classes[index]

    return Unpickler(io.BytesIO(data)).load()
