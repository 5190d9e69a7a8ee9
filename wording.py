"""Wording that messages in every layer share."""

from collections.abc import Iterable

import numpy as np


def listed(items: Iterable[str]) -> str:
    """Such as "a, b and c"."""
    *others, last = items
    return f"{', '.join(others)} and {last}" if others else last


def percent(share: float, sign: str = "", *, three_from: float = 0.1, decimals: int | None = None) -> str:
    """Two figures, or three from the share `three_from`. Never rounded to 0% or 100% unless it is that.

    `decimals` is for a noisy share that may be negative, and may round to 0%.
    """
    if decimals is not None:
        return f"{round(100 * share, decimals) + 0.0:{sign},.{decimals}f}%"
    if 0 < share < 1e-8:
        return "under 0.000001%"
    if 1 - 1e-4 < share < 1:
        return "over 99.99%"
    figures = 2 if share < three_from else 4 if 0.99 < share < 1 else 3
    return np.format_float_positional(100 * share, figures, fractional=False, trim="-") + "%"
