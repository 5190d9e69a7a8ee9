"""Checks of the values that commands take as options."""

import math
from collections.abc import Iterable, Mapping
from numbers import Integral, Real
from typing import Any

from ..ecology.errors import InputError

MOST_NESTING = 20
NESTED = f"Lists or tables are nested more than {MOST_NESTING} deep. Look for stray brackets or dots."


def check_nesting(*values: object) -> None:
    """Python cannot even print a value that is nested a thousand deep."""
    level = list(values)
    for _depth in range(MOST_NESTING + 1):
        groups = {id(one): one for one in level if isinstance(one, Mapping | list | tuple)}.values()
        level = [item for one in groups for item in (one.values() if isinstance(one, Mapping) else one)]
    if level:
        raise InputError(NESTED)


def check_whole(name: str, value: object, least: int, most: float = math.inf) -> None:
    check_nesting(value)
    if not (isinstance(value, Integral) and least <= int(value) <= most):
        limits = f" from {least} to {most:,}" if most < math.inf else f", at least {least}"
        raise InputError(f"{name} is {value!r}; it must be a whole number{limits}.")


def check_share(name: str, value: object, example: float) -> None:
    check_nesting(value)
    if not (isinstance(value, Real) and 0 < float(value) < 1):
        advice = f"such as {example:g} for {example:.0%}"
        raise InputError(f"{name} is {value!r}; it must be a share between 0 and 1, {advice}.")


def flattened(table: Any, prefix: str = "") -> Any:
    """TOML reads `elk.metabolic_slope = 1` as a table within a table."""
    if not isinstance(table, Mapping):
        return table
    flat: list[tuple[str, Any]] = []
    for name, value in table.items():
        full = f"{prefix}{name}"
        flat += flattened(value, f"{full}.").items() if isinstance(value, Mapping) else [(full, value)]
    return each_once(flat)


def each_once(pairs: Iterable[tuple[str, Any]]) -> dict[str, Any]:
    """Two spellings of one name must not hide one of its values."""
    found: dict[str, Any] = {}
    for name, value in pairs:
        if name in found:
            raise InputError(f"{name} is given twice. Keep one.")
        found[name] = value
    return found
