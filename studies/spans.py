"""Read the values and ranges that users give to `sweep` and `calibrate`."""

import math
from collections.abc import Iterable
from numbers import Real
from typing import Any, NamedTuple

from ..ecology.errors import InputError
from ..readers.options import check_nesting


class Span(NamedTuple):
    low: float
    high: float


def read_number(subject: str, given: Any, base: float | None = None) -> float:
    """A number; or, where there is a `base`, a change from it such as "-5%"."""
    text = str(given).strip().replace("−", "-")
    relative = base is not None and text.endswith("%")
    try:
        number = float(text[:-1] if relative else text)
    except ValueError:
        number = math.nan
    if math.isnan(number):
        raise InputError(f"{subject}: {given!r} is not a number. Decimals take a point, as in 0.45.")
    if base is None or not relative:
        return number
    return float(f"{base + abs(base) * number / 100:.15g}")  # so that 10% of 0.45 is not 0.49500000000000005


def read_values(subject: str, given: Any, base: float | None = None) -> list[float] | Span:
    """Values as a list or as "1,2,3"; a range as a pair in a tuple or as "1..3".

    With a `base`, percentages are changes from it, and a lone "5%" is the range "-5%..5%".
    """
    check_nesting(given)
    if isinstance(given, str):
        text = given.strip().removeprefix("±")
        if ".." in text:
            given = tuple(text.split("..", 1))
        elif base is not None and text.endswith("%") and "," not in text and text[0] not in "+-−":
            given = (f"-{text}", text)
        else:
            given = text.split(",")
    if isinstance(given, Real):
        given = [given]
    if not isinstance(given, Iterable):
        raise InputError(
            f"{subject}: give values such as [1, 2, 3] or a range such as (1, 3), not {given!r}."
        )
    numbers = [read_number(subject, one, base) for one in given]
    if not numbers:
        raise InputError(f"{subject}: the list of values is empty.")
    if not (isinstance(given, tuple) and len(numbers) == 2):
        return numbers
    if not numbers[0] < numbers[1]:
        why = " A percentage of 0 is 0: give the ends as numbers." if base == 0 == numbers[0] else ""
        raise InputError(
            f"{subject}: a range goes from low to high, not {numbers[0]:g}..{numbers[1]:g}.{why}"
        )
    return Span(*numbers)


def read_span(subject: str, given: Any, base: float | None = None) -> Span:
    """A finite range. A list of two numbers counts as one."""
    found = read_values(subject, tuple(given) if isinstance(given, list) else given, base)
    if not isinstance(found, Span) or not math.isfinite(found.high - found.low):
        raise InputError(f"{subject}: give a finite range, such as 0.4..0.5 or 10%, not {given!r}.")
    return found
