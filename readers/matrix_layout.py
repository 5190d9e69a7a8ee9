"""Find a matrix's numbers among its titles and the names of its rows and columns."""

import re
from collections import Counter
from collections.abc import Callable, Sequence
from contextlib import suppress
from typing import NamedTuple

import numpy as np

from ..ecology.errors import InputError
from .cells import Cell, is_missing, number_readings, show
from .rows import Row, Sheet, name_lines

_CELLS_SAMPLED = 20  # of a row or column, to tell names from numbers
_ROUNDED_STEP = 0.2  # the most that rounding may change the step between mesh points that serve as names


class Found(NamedTuple):
    """`place` names an entry, from its row and column, as its author would look for it."""

    values: np.ndarray
    names: list[str]
    place: Callable[[int, int], str]


def matrix_in(sheet: Sheet) -> Found:
    """An entry that is missing is NaN. What is left out goes into the sheet's notes."""
    rows = _without_empty_columns(_between_titles(sheet))
    header, rows = _split_header(rows)
    width = Counter(len(row.cells) for row in rows).most_common(1)[0][0]
    for row in rows:
        if len(row.cells) != width:
            raise InputError(
                f"{sheet.where(row.line)} has {len(row.cells):,} cells, and most lines have {width:,}. "
                "Every row of a matrix needs the same number."
            )
    header = [""] * (width - len(header)) + header[-width:] if header else []
    labels = _label_columns(header, rows)
    columns = [at for at in range(width) if at not in labels]
    leading = [at for at in labels if columns and at < columns[0]]
    down = [show(row.cells[(leading or labels)[-1]]) for row in rows] if labels else []
    across = [show(header[at]) for at in columns] if header else []
    if len(columns) == len(rows) and (down or across):
        row_order, column_order = _in_order_of_names(sheet, down, across)
        rows, columns = [rows[at] for at in row_order], [columns[at] for at in column_order]
        down, across = [down[at] for at in row_order if down], [across[at] for at in column_order if across]

    def place(row: int, column: int) -> str:
        return f"{sheet.where(rows[row].line)}: row {row + 1}, column {column + 1}"

    body = [[row.cells[at] for at in columns] for row in rows]
    mark, names = _decimal_mark(body), across if not down or (across and _counts_up(down)) else down
    return Found(np.array([_numbers(cells, mark, at, place) for at, cells in enumerate(body)]), names, place)


def _ranks(names: list[str]) -> list[int] | None:
    """The places that names such as V2, V1 and V3 give, if they number the rows or columns."""
    found = [re.fullmatch(r"(\D*)(\d{1,6})", name) for name in names]
    if len({one and one[1] for one in found}) != 1 or not all(found):
        return None
    numbers = [int(one[2]) for one in found if one]
    first = min(numbers)
    return (
        [one - first for one in numbers] if sorted(numbers) == [*range(first, first + len(names))] else None
    )


def _in_order_of_names(
    sheet: Sheet, down: list[str], across: list[str]
) -> tuple[Sequence[int], Sequence[int]]:
    """Rows and columns that were moved alike were moved on purpose, as to put blocks in another order."""
    given = [*range(max(len(down), len(across)))]
    rows, columns = _ranks(down), _ranks(across)
    if rows and columns and rows != columns:
        sheet.notes.append(f"Put the rows and columns of {sheet.source} in the order of their numbers.")
        return np.argsort(rows).tolist(), np.argsort(columns).tolist()
    if down != across and sorted(down) == sorted(across) and len(set(down)) == len(down):
        sheet.notes.append(f"Put the columns of {sheet.source} in the order of its rows, by their names.")
        return given, [across.index(name) for name in down]
    if not (down and across) and (rows or columns or given) != given:
        side, names = ("rows", down) if down else ("columns", across)
        raise InputError(
            f"The {side} of {sheet.source} are numbered out of order ({', '.join(names[:4])}, …), so they "
            "may have been moved by mistake. Put them in order, or save the matrix with no names."
        )
    return given, given


def _sample(cells: Sequence[Cell]) -> Sequence[Cell]:
    return cells[:: max(len(cells) // _CELLS_SAMPLED, 1)]


def _is_entry(cell: Cell) -> bool:
    return bool(number_readings(cell)) or is_missing(cell) or show(cell).lstrip("+-").casefold() == "inf"


def _are_words(cells: Sequence[Cell]) -> bool:
    sample = [cell for cell in _sample(cells) if cell != ""]
    return 2 * sum(not _is_entry(cell) for cell in sample) > len(sample)


def _between_titles(sheet: Sheet) -> list[Row]:
    """The rows from the header, if there is one, to the last row of numbers."""
    rows = [row for row in sheet.rows if any(cell != "" for cell in row.cells)]
    if not rows:
        raise InputError(f"{sheet.source} is empty.")
    remarks = {at for at, row in enumerate(rows) if show(row.cells[0]).startswith(("# ", "##"))}
    remarks |= {at for at, row in enumerate(rows) if row.cells[0] == "#"}
    filled = [len(row.cells) - row.cells.count("") for row in rows]
    usual = max(int(np.median(filled)), 2)
    wide = [at for at in range(len(rows)) if at not in remarks and filled[at] >= max(usual // 2, 2)]
    numeric = [at for at in wide if not _are_words(rows[at].filled[1:])]
    if not numeric:
        raise InputError(f"{sheet.source} holds no matrix: it needs rows of 2 or more numbers.")
    first, last = numeric[0], numeric[-1]
    while last + 1 < len(rows) and all(map(_is_entry, rows[last + 1].filled)):  # a row that was cut short
        last += 1
    first -= first - 1 in wide and filled[first - 1] >= filled[first] - 2
    kept = [at for at in range(first, last + 1) if at not in remarks]
    if others := [row.line for at, row in enumerate(rows) if at in remarks or not first <= at <= last]:
        sheet.notes.append(f"Skipped {name_lines(others)} of {sheet.source}, outside the matrix.")
    return [rows[at] for at in kept]


def _without_empty_columns(rows: list[Row]) -> list[Row]:
    width = max(len(row.cells) for row in rows)
    used = [at for at in range(width) if any(at < len(row.cells) and row.cells[at] != "" for row in rows)]
    if len(used) == width:
        return rows
    return [Row(row.line, row.cells[used[0] : used[-1] + 1]) for row in rows]


def _as_numbers(cells: Sequence[Cell]) -> np.ndarray:
    readings = (number_readings(cell) for cell in cells)
    return np.array([min(reading.values(), key=abs, default=np.nan) for reading in readings])


def _counts_up(cells: Sequence[Cell]) -> bool:
    return any([*map(show, cells)] == [str(at + first) for at in range(len(cells))] for first in (0, 1))


def _rises_evenly(cells: Sequence[Cell]) -> bool:
    """As mesh points do, and no row or column of a kernel."""
    steps = np.diff(_as_numbers(cells))
    return steps.size > 1 and bool((np.abs(steps - steps.mean()) < _ROUNDED_STEP * steps.mean()).all())


def _split_header(rows: list[Row]) -> tuple[list[Cell], list[Row]]:
    top, below = rows[0].cells, rows[1:]
    if not below:
        return [], rows
    width, down = len(below[0].cells), [row.cells[0] for row in below]
    has_corner = len(top) == width and (top[0] == "" or not _is_entry(top[0]))
    across = top[1:] if has_corner else top
    # write.table gives the column of row names no name, and so writes a header that is one cell short.
    short = len(top) == width - 1 and len(below) == len(top)
    numbered = _counts_up(across) or _rises_evenly(across) or [*map(show, across)] == [*map(show, down)]
    if _are_words(across) or short or (numbered and (len(across) < len(rows) or top[0] == "")):
        return top, below
    return [], rows


def _label_columns(header: list[Cell], rows: list[Row]) -> list[int]:
    """Those that hold the rows' names, or remarks. A table that was saved twice has two of names."""
    width, found = len(rows[0].cells), list[int]()
    sample = rows[:: max(len(rows) // _CELLS_SAMPLED, 1)]
    for at in range(width):
        is_label = bool(header and header[at] == "") or _are_words([row.cells[at] for row in sample])
        if not is_label and at == len(found) and width - at > len(rows):
            down = [show(row.cells[at]) for row in rows]
            is_label = _counts_up(down) or _rises_evenly(down) or [*map(show, header[at + 1 :])] == down
        if is_label:
            found.append(at)
    return found if len(found) < width else found[:1]


def _decimal_mark(body: list[list[Cell]]) -> str:
    sample = body[:: max(len(body) // _CELLS_SAMPLED, 1)]
    return max(".,", key="".join(cell for cells in sample for cell in cells if isinstance(cell, str)).count)


def _numbers(cells: list[Cell], mark: str, row: int, place: Callable[[int, int], str]) -> np.ndarray:
    with suppress(TypeError, ValueError):  # a row at a time is far quicker
        text = ";".join(cells)  # type: ignore[arg-type]
        parts = text.replace(mark, ".").split(";")
        if "_" not in text and (mark == "." or "." not in text) and len(parts) == len(cells):
            return np.array(parts, float)
    values = np.empty(len(cells))
    for column, cell in enumerate(cells):
        readings = number_readings(cell)
        other_mark = isinstance(cell, str) and ("." in cell) != ("," in cell) and mark not in cell
        if is_missing(cell):
            values[column] = np.nan
        elif mark in readings and not other_mark:
            values[column] = readings[mark]
        elif readings:
            raise InputError(
                f"{place(row, column)} is {show(cell)!r}, but the matrix's decimal mark is {mark!r}. "
                "Use one mark throughout, and no thousands separator."
            )
        else:
            raise InputError(f"{place(row, column)} is {show(cell)[:60]!r}, which is not a finite number.")
    return values
