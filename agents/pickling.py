"""Let `pickle` take a Mesa model whose rules are lambdas, or whose classes come from a model file."""

import pickle
from contextlib import suppress
from contextvars import ContextVar
from functools import lru_cache
from types import FunctionType
from typing import Any

import cloudpickle

from ..ecology.scenario import Scenario

_within_cloudpickle = ContextVar("within_cloudpickle", default=False)


class _ByValue:
    """It unpickles as the value itself, which cloudpickle has carried."""

    def __init__(self, value: Any) -> None:
        self.value = value

    def __reduce__(self) -> tuple[Any, ...]:
        token = _within_cloudpickle.set(True)
        try:
            return pickle.loads, (cloudpickle.dumps(self.value),)
        finally:
            _within_cloudpickle.reset(token)

    def __deepcopy__(self, memo: dict[int, Any]) -> Any:
        return self.value


def portable(value: Any) -> Any:
    """What to pickle in place of a scenario, a class or a function. Other values are left as they are."""
    if _within_cloudpickle.get() or not isinstance(value, Scenario | type | FunctionType):
        return value  # the first is a reporter that refers to its own model, which would never end
    if not isinstance(value, Scenario):
        with suppress(pickle.PicklingError, AttributeError):
            pickle.dumps(value)
            return value  # it can be imported by name
    return _by_value(value)


@lru_cache(maxsize=16)  # one stand-in for all the animals of a class, so that the class is pickled once
def _by_value(value: Any) -> _ByValue:
    return _ByValue(value)


def blank(kind: type) -> Any:
    return object.__new__(kind)
