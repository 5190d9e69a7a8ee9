"""The cells of a table of individuals as arrays. NaN is a missing value."""

import math
from collections.abc import Sequence

import numpy as np

from ...ecology.errors import InputError
from ...ecology.scenario import Doubt
from ..cells import Cell, is_missing, number_readings, show, years_of
from ..rows import name_lines
from ..table import TRUTH, Table

_LIFE = dict.fromkeys(("alive", "live", "living", "survived", "a"), 1.0) | {
    "dead": 0.0,
    "died": 0.0,
    "d": 0.0,
}
_BREEDING = dict.fromkeys(("flowering", "flowered", "reproductive", "bred", "breeder"), 1.0)
_BREEDING |= dict.fromkeys(("vegetative", "non-flowering", "nonflowering", "non-breeder"), 0.0)
_CODES = (-9999.0, -999.0, -99.0, 999.0, 9999.0)  # that stand for no value, in older files
_FAR = 3  # times the largest other value


def _flag(cell: Cell, of_life: bool) -> float | None:
    if is_missing(cell):
        return math.nan
    said = (TRUTH | (_LIFE if of_life else _BREEDING)).get(show(cell).casefold())
    value = next(iter(number_readings(cell).values()), said)
    return value if value in (0.0, 1.0) else None


def is_yes_or_no(table: Table, column: int, *, of_life: bool = False) -> bool:
    """A stray word does not count against it, so that it is reported. A number such as 2 does."""
    cells = [cell for cell in table.cells(column) if not is_missing(cell)]
    odd = {cell for cell in set(cells) if _flag(cell, of_life) is None}
    strays = sum(cell in odd for cell in cells)
    return 2 * strays < len(cells) and (of_life or not any(map(number_readings, odd)))


def flags(table: Table, column: int, *, of_life: bool = False, of_death: bool = False) -> np.ndarray:
    """1 or 0. In a column `of_death`, yes is 0; but "alive" is 1 whatever the column is called."""
    cells = table.cells(column)
    value_of = {cell: _flag(cell, of_life) for cell in dict.fromkeys(cells)}
    for cell, value in value_of.items():
        if value is None:
            example = "alive or dead" if of_life else "TRUE or FALSE"
            raise InputError(
                f"{table.where(table.lines[cells.index(cell)])}: {table.names[column]!r} is "
                f"{show(cell)[:60]!r}. Write 1 or 0, yes or no, {example}; or NA if it is not known."
            )
        if of_death and show(cell).casefold() not in _LIFE:
            value_of[cell] = 1 - value
    return np.array([value_of[cell] for cell in cells], float)


def measures(table: Table, column: int) -> np.ndarray:
    """Numbers, less any code for a missing value that lies far from all the others."""
    values = table.numbers(column)
    others = values[np.isfinite(values) & ~np.isin(values, _CODES)]
    for code in _CODES if others.size else ():
        far = abs(code) > _FAR * np.abs(others).max() or (code < 0 <= others.min())
        if far and (coded := values == code).any():
            lines = name_lines(np.array(table.lines)[coded].tolist())
            table.notes.append(
                Doubt(f"Took {code:g} in {table.names[column]!r} as a missing value: {lines}.")
            )
            values[coded] = math.nan
    return values


def refuse_where(table: Table, column: int, wrong: np.ndarray, advice: str) -> None:
    if wrong.any():
        at, more = int(wrong.argmax()), int(wrong.sum()) - 1
        others = f" So it is on {more:,} more." if more else ""
        cell = show(table.cells(column)[at])[:60]
        raise InputError(
            f"{table.where(table.lines[at])}: {table.names[column]!r} is {cell!r}, {advice}{others}"
        )


def counts(table: Table, columns: Sequence[int]) -> np.ndarray:
    """The product of these columns. One factor of 0 makes it 0, whatever is missing."""
    factors = []
    for column in columns:
        factors.append(flags(table, column) if is_yes_or_no(table, column) else measures(table, column))
        refuse_where(table, column, factors[-1] < 0, "but a number of young cannot be negative.")
    return np.where(np.any(np.equal(factors, 0), axis=0), 0.0, np.prod(factors, axis=0))


def years(table: Table, column: int) -> np.ndarray:
    cells = table.cells(column)
    distinct = [cell for cell in dict.fromkeys(cells) if not is_missing(cell)]
    year_of = dict(zip(distinct, years_of(distinct), strict=True))
    unread = np.array([year_of.get(cell, 0) is None for cell in cells])
    refuse_where(table, column, unread, "which is no year or date. Write one such as 2004, or number them.")
    return np.array([year_of.get(cell, math.nan) for cell in cells], float)


def labels(table: Table, columns: Sequence[int]) -> list[str | None]:
    """Several columns are joined. Spellings that differ in letter case alone become the first."""
    first: dict[str, str] = {}
    rows = zip(*map(table.cells, columns), strict=True)
    texts = (None if any(map(is_missing, row)) else " / ".join(map(show, row)) for row in rows)
    return [text and first.setdefault(text.casefold(), text) for text in texts]
