"""Counts that were saved as logarithms."""

import math
from collections.abc import Sequence

from ..ecology.errors import InputError
from .cells import words

_BASES = {"e": math.e, "ln": math.e, "natural": math.e, "10": 10.0, "2": 2.0}
_LOG_WORDS = {"log", "ln", "log10", "log2", "loge", "logn", "lnn", "logcount", "lncount", "logged"}
_SMALL_BY_NATURE = {"density", "index", "per", "rate", "cover", "biomass", "cpue", "thousands", "millions"}
_LARGEST_LIKELY = 20  # as a natural logarithm, 500 million
LARGEST_COUNT = 1e30
# The back quotes keep this from passing for an option of whichever command reads the file.
ADVICE = "give census `--log-base e` or `--log-base 10`; other commands need the counts themselves"


def read_base(log_base: str | float | None) -> float | None:
    """The base as a number; None for counts as they are."""
    text = str(log_base).casefold()
    if text == "none":
        return None
    if text in _BASES:
        return _BASES[text]
    if isinstance(log_base, float) and log_base in _BASES.values():
        return log_base
    raise InputError(f"--log-base is e, 10 or 2, or none for plain counts; not {log_base!r}.")


def look_logged(name: str, values: Sequence[float]) -> bool:
    """Whether a column's name says so, or its values are small and mostly not whole."""
    present = [value for value in values if not math.isnan(value)]
    if not present or max(present) > 2 * _LARGEST_LIKELY:
        return False
    own = set(words(name.replace("(", " ").replace(")", " ")))
    if own & _LOG_WORDS:
        return True
    fractions = sum(value % 1 != 0 for value in present)
    small = max(present) < _LARGEST_LIKELY and (min(present) < 0 or not own & _SMALL_BY_NATURE)
    return small and 2 * fractions > len(present)
