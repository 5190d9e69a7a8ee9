"""What a user's subclass of `Elk` or `Wolf` has changed, which decides how its month is stepped."""

import dis
import inspect
from collections.abc import Iterator
from functools import lru_cache
from numbers import Real
from types import CodeType, FunctionType
from typing import Any, NamedTuple

from ..ecology.errors import InputError

# After its meal these may change an animal, as a costly birth does, and its appetite with it.
_ACTIONS = {"__init__", "breeds", "breed", "survives", "grow"}


class Month(NamedTuple):
    """plain: it takes the step of any `Animal`, because it has another use for a name such as `graze`, or
    because the meal would be worked out for nothing.

    keeps_budget: growth draws on the meal that `step` took, and not on one worked out when it is asked for.
    """

    plain: bool
    keeps_budget: bool


@lru_cache(maxsize=64)
def month_of(kind: type, meal: str, birth: str, built_in_budget: bool) -> Month:
    own = _own_members(kind)
    if _has_namesakes(kind, {meal, "burn", birth}):
        return Month(plain=True, keeps_budget=False)
    changed = [name for name in (meal, "burn", "balance_energy") if name in own]
    if changed and not built_in_budget:
        raise InputError(
            f"{kind.__name__}.{changed[0]} would have no effect, because the species has a `fed_reserve` of "
            "its own. Override fed_reserve() instead."
        )
    keeps_budget = built_in_budget and bool(changed or not own.keys() & _ACTIONS)
    return Month(plain=not keeps_budget and birth not in own, keeps_budget=keeps_budget)


def check_budget(kind: type, meal: str, eaten_kg: object, burnt_mj: object) -> None:
    for method, value, wanted in ((meal, eaten_kg, "the kg eaten"), ("burn", burnt_mj, "the MJ burnt")):
        if not (isinstance(value, Real) and float(value) >= 0) and method in _own_members(kind):
            raise InputError(
                f"{kind.__name__}.{method}() returned {value!r}. It is called by step(), and must return "
                f"{wanted}: a number, 0 or more."
            )


def _own_classes(kind: type) -> list[type]:
    ours = (f"{__package__}.", "mesa.", "builtins")
    return [base for base in reversed(kind.__mro__) if not base.__module__.startswith(ours)]


def _own_members(kind: type) -> dict[str, Any]:
    return {name: member for base in _own_classes(kind) for name, member in vars(base).items()}


def _has_namesakes(kind: type, names: set[str]) -> bool:
    """These names were free in 0.1.0. A class that calls its own `graze` must not have it called twice."""
    called, stored, extended = set(), set(), set()
    for method, member in (item for base in _own_classes(kind) for item in vars(base).items()):
        for operation, name in _attributes(member.__code__) if isinstance(member, FunctionType) else ():
            if operation == "STORE_ATTR":
                stored.add(name)
            elif name == method:
                extended.add(name)
            elif method not in names:
                called.add(name)
    if "balance_energy" in called or extended & names:
        return False
    own = _own_members(kind)
    defined = names & own.keys()
    return bool(
        stored & names or defined & called or not all(_takes_only_self(own[name]) for name in defined)
    )


def _attributes(code: CodeType) -> Iterator[tuple[str, str]]:
    for step in dis.get_instructions(code):
        if step.opname.endswith(("_ATTR", "_METHOD")):
            yield step.opname, step.argval
        elif isinstance(step.argval, CodeType):
            yield from _attributes(step.argval)


def _takes_only_self(member: Any) -> bool:
    try:
        inspect.signature(member).bind(None)
    except TypeError:
        return False
    return True
