"""The cells of an .xlsx workbook, at a cost set by the cells that it stores and not by where they lie."""

import io
import warnings
import zipfile
from typing import Any

from ..ecology.errors import InputError
from .cells import Cell, as_cell
from .text import MAX_BYTES

_MOST_ROWS = 1_048_576  # Excel's limit
_MOST_CELLS = 20_000_000  # of a sheet's table, with its blanks
_NEAR_COLUMNS = 64  # these keep their places, by which a table without a header names them

Filled = dict[int, dict[int, Cell]]  # by row and column, both from 1


def read_workbook(content: bytes, source: str) -> dict[str, Filled]:
    """The cells of each sheet that hold something."""
    import openpyxl

    try:
        with zipfile.ZipFile(io.BytesIO(content)) as archive:
            if sum(member.file_size for member in archive.infolist()) > 10 * MAX_BYTES:
                raise ValueError(f"it unpacks to more than {10 * MAX_BYTES // 1_000_000} MB")
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # about styles and extensions, which hold no data
            # Read-only, a merged range is not expanded into its cells.
            book = openpyxl.load_workbook(io.BytesIO(content), read_only=True, data_only=True)
            return {page.title: _filled(page) for page in book.worksheets}
    except Exception as error:  # openpyxl has no error class of its own for a damaged file
        raise InputError(
            f"{source} cannot be read as an .xlsx workbook ({error}). Save it as .xlsx or CSV."
        ) from error


def _filled(page: Any) -> Filled:
    page.reset_dimensions()  # some programs record the wrong size
    # openpyxl pads each row out to its last formatted cell, perhaps the 16,384th. No option stops that.
    page._get_row = lambda stored, *_: stored
    rows = {}
    for line, stored in enumerate(page.iter_rows(values_only=True), 1):
        if line > _MOST_ROWS:
            raise ValueError(f"sheet {page.title!r} has more than {_MOST_ROWS:,} rows")
        if stored and (
            cells := {at["column"]: cell for at in stored if (cell := as_cell(at["value"])) != ""}
        ):
            rows[line] = cells
    return rows


def rectangle(filled: Filled, source: str) -> dict[int, list[Cell]]:
    """The rows by their numbers, all of one width. Empty columns at the far right are closed up."""
    used = {column for cells in filled.values() for column in cells}
    near = max((column for column in used if column <= _NEAR_COLUMNS), default=0)
    columns = sorted(used.union(range(1, near + 1)))
    if len(columns) * len(filled) > _MOST_CELLS:
        raise InputError(
            f"{source} spreads over {len(filled):,} rows and {len(columns):,} columns; the limit is "
            f"{_MOST_CELLS:,} cells. Copy the columns that you need to a new workbook."
        )
    return {line: [cells.get(column, "") for column in columns] for line, cells in filled.items()}
