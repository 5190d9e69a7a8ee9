"""Checks of the numbers that commands take as options."""

import math
from numbers import Integral, Real

from ..ecology.errors import InputError


def check_whole(name: str, value: object, least: int, most: float = math.inf) -> None:
    if not (isinstance(value, Integral) and least <= int(value) <= most):
        limits = f" from {least} to {most:,}" if most < math.inf else f", at least {least}"
        raise InputError(f"{name} is {value!r}; it must be a whole number{limits}.")


def check_share(name: str, value: object, example: float) -> None:
    if not (isinstance(value, Real) and 0 < float(value) < 1):
        advice = f"such as {example:g} for {example:.0%}"
        raise InputError(f"{name} is {value!r}; it must be a share between 0 and 1, {advice}.")
