"""From a delimited file or a workbook to rows of cells."""

import csv
import io
import re
import warnings
import zipfile
from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass
from itertools import islice
from typing import NamedTuple

from ..errors import InputError, unknown_name
from .cells import Cell, is_value, tidy
from .text import MAX_BYTES, FilePath, decode, read_bytes

SAMPLE_ROWS = 200
_OLD_EXCEL = b"\xd0\xcf\x11\xe0"


class Row(NamedTuple):
    line: int
    cells: list[Cell]

    @property
    def filled(self) -> list[Cell]:
        return [cell for cell in self.cells if cell != ""]


@dataclass
class Sheet:
    """Every row of a file, and what was learnt in reading them."""

    source: str
    rows: list[Row]
    notes: list[str]
    delimiter: str | None = None
    assumed_code_page: bool = False

    def where(self, line: int) -> str:
        return f"{self.source}, line {line}"


def read_sheet(path: FilePath, sheet: str | int | None, encoding: str | None) -> Sheet:
    """Read a file by its content, whatever its extension."""
    content = read_bytes(path)
    if content.startswith(b"PK\x03\x04"):
        return _from_workbook(content, str(path), sheet)
    if content.startswith(_OLD_EXCEL):
        raise InputError(f"{path} is an old (.xls) or password-protected workbook. Save it as .xlsx or CSV.")
    text, assumed = decode(content, str(path), encoding)
    notes = []
    if assumed:
        notes.append("The file is not UTF-8; read it as Windows-1252 (--encoding picks another code page).")
    if sheet is not None:
        notes.append("Ignored --sheet: the file is not a workbook.")
    if declared := re.match(r'"?sep=(.)"?.*', text, re.IGNORECASE):
        delimiter, text = declared[1], text[declared.end() :]
    else:
        delimiter = max("\t;,|", key=lambda mark: _fit(text, mark))
        if _fit(text, delimiter)[0] == 0:
            delimiter, text = " ", re.sub(r"(?m)^ +| +$", "", text)
    rows: list[Row] = []
    try:
        rows.extend(_split(text, delimiter))
    except csv.Error as error:
        line = rows[-1].line + 1 if rows else 1
        raise InputError(f"{path}, line {line}: a quotation mark is not closed ({error}).") from None
    return Sheet(str(path), rows, notes, delimiter, assumed)


def _split(text: str, delimiter: str, strict: bool = True) -> Iterator[Row]:
    # Strict quoting, or one stray quotation mark would swallow the rest of the file.
    text = re.sub(rf'(?m)" +(?={re.escape(delimiter)}|$)', '"', text) if delimiter != " " else text
    reader = csv.reader(io.StringIO(text), delimiter=delimiter, skipinitialspace=True, strict=strict)
    line = 1
    for cells in reader:
        yield Row(line, [tidy(cell) for cell in cells])
        line = reader.line_num + 1


def _fit(text: str, delimiter: str) -> tuple[int, int]:
    """How many of the first rows the delimiter cuts into equally many cells, then how many it cuts."""
    rows: list[Row] = []
    try:
        rows.extend(islice(_split(text[:1_000_000], delimiter, strict=False), SAMPLE_ROWS))
    except csv.Error:
        rows.append(Row(0, []))
    cut = [row for row in rows if len(row.cells) > 1 and any(map(is_value, row.cells))]
    widths = Counter(len(row.cells) for row in cut)
    # Commas also occur inside numbers, so a rarer delimiter that cuts most rows wins.
    rare = delimiter != "," and 2 * len(cut) > sum(bool(row.filled) for row in rows)
    return max(widths.values(), default=0) + SAMPLE_ROWS * rare, len(cut)


def _from_workbook(content: bytes, source: str, wanted: str | int | None) -> Sheet:
    sheets = _load_workbook(content, source)
    if wanted is None:
        names = [name for name, rows in sheets.items() if _holds_table(rows)] or list(sheets)[:1]
        if len(names) != 1:
            choices = ", ".join(map(repr, names))
            raise InputError(f"{source} has tables on several sheets: {choices}. Pick one with --sheet.")
    else:
        names = [name for name in sheets if name.casefold() == str(wanted).casefold()]
        names = names or [name for number, name in enumerate(sheets, 1) if str(number) == str(wanted)]
        if not names:
            raise InputError(f"{source}: {unknown_name('sheet', str(wanted), sheets)}")
    others = ", ".join(repr(name) for name in sheets if name != names[0])
    notes = [f"Read sheet {names[0]!r}, not {others} (--sheet picks another)."] if others else []
    return Sheet(f"{source}, sheet {names[0]!r}", sheets[names[0]], notes)


def _holds_table(rows: list[Row]) -> bool:
    return sum(len(row.filled) > 1 and any(map(is_value, row.filled)) for row in rows[:SAMPLE_ROWS]) > 1


def _load_workbook(content: bytes, source: str) -> dict[str, list[Row]]:
    import openpyxl

    try:
        with zipfile.ZipFile(io.BytesIO(content)) as archive:
            if sum(member.file_size for member in archive.infolist()) > 10 * MAX_BYTES:
                raise ValueError(f"it unpacks to more than {10 * MAX_BYTES // 1_000_000} MB")
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # about styles and extensions, which hold no data
            book = openpyxl.load_workbook(io.BytesIO(content), read_only=True, data_only=True)
            sheets = {}
            for page in book.worksheets:
                page.reset_dimensions()  # some programs record the wrong size
                rows = enumerate(page.iter_rows(values_only=True), 1)
                sheets[page.title] = [Row(line, [_cell(value) for value in row]) for line, row in rows]
            return sheets
    except Exception as error:  # openpyxl has no error class of its own for a damaged file
        raise InputError(
            f"{source} cannot be read as an .xlsx workbook ({error}). Save it as .xlsx or CSV."
        ) from error


def _cell(value: object) -> Cell:
    if isinstance(value, int | float) and not isinstance(value, bool):
        return float(value)
    return "" if value is None else tidy(str(value))
