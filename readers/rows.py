"""From a delimited file, a workbook or a DataFrame to rows of cells."""

import csv
import io
import re
import warnings
import zipfile
from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass
from itertools import islice
from numbers import Real
from os import PathLike
from typing import TYPE_CHECKING, NamedTuple, TypeAlias

from ..ecology.errors import InputError, unknown_name
from .cells import Cell, is_value, key, show, tidy
from .text import MAX_BYTES, FilePath, decode, read_bytes

if TYPE_CHECKING:
    import pandas as pd

TableSource: TypeAlias = "FilePath | pd.DataFrame | pd.Series"

SAMPLE_ROWS = 200
_OLD_EXCEL = b"\xd0\xcf\x11\xe0"


class Row(NamedTuple):
    line: int
    cells: list[Cell]

    @property
    def filled(self) -> list[Cell]:
        return [cell for cell in self.cells if cell != ""]


@dataclass(frozen=True)
class Reading:
    """How to read a file. `offered` names the options that the user could give, so messages suggest no other.

    Of several sheets with tables, one that has the column `holding` is taken.
    """

    sheet: str | int | None = None
    encoding: str | None = None
    decimal: str | None = None
    offered: tuple[str, ...] = ("sheet", "encoding", "decimal")
    holding: str | None = None

    def advice(self, option: str, with_it: str, without_it: str = "") -> str:
        return with_it if option in self.offered else without_it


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


def read_sheet(path: TableSource, reading: Reading) -> Sheet:
    """Read a file by its content, whatever its extension."""
    if not isinstance(path, str | PathLike):
        return _from_frame(path)
    content = read_bytes(path)
    if content.startswith(b"PK\x03\x04"):
        return _from_workbook(content, str(path), reading)
    if content.startswith(_OLD_EXCEL):
        raise InputError(f"{path} is an old (.xls) or password-protected workbook. Save it as .xlsx or CSV.")
    text, assumed = decode(content, str(path), reading.encoding)
    notes = []
    if assumed:
        advice = reading.advice("encoding", " (--encoding picks another code page)")
        notes.append(f"The file is not UTF-8; read it as Windows-1252{advice}.")
    if reading.sheet is not None:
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


def _from_frame(frame: "pd.DataFrame | pd.Series") -> Sheet:
    import pandas as pd

    if not isinstance(frame, pd.DataFrame | pd.Series):
        raise InputError(f"A table is a file or a pandas DataFrame, not a {type(frame).__name__}.")
    frame = frame.to_frame("count" if frame.name is None else frame.name) if frame.ndim == 1 else frame
    # An index without a name may still hold the years or the populations; row numbers stay below 1500.
    positions = (
        frame.index.names == [None] and frame.index.dtype.kind in "iu" and not frame.index.min() > 1500
    )
    frame = frame.reset_index(drop=positions, allow_duplicates=True).astype(object)
    records = [frame.columns, *frame.where(frame.notna(), "NA").itertuples(index=False)]
    rows = [Row(line, [_cell(value) for value in record]) for line, record in enumerate(records, 1)]
    return Sheet("The DataFrame (header as line 1)", rows, [])


def _from_workbook(content: bytes, source: str, reading: Reading) -> Sheet:
    sheets, wanted = _load_workbook(content, source), reading.sheet
    if wanted is None:
        names = [name for name, rows in sheets.items() if _holds_table(rows)] or list(sheets)[:1]
        names = [name for name in names if _has_column(sheets[name], reading.holding)] or names
        if len(names) != 1:
            choices = ", ".join(map(repr, names))
            advice = reading.advice("sheet", "Pick one with --sheet.", "Save one as a file of its own.")
            raise InputError(f"{source} has tables on several sheets: {choices}. {advice}")
    else:
        names = [name for name in sheets if name.casefold() == str(wanted).casefold()]
        names = names or [name for number, name in enumerate(sheets, 1) if str(number) == str(wanted)]
        if not names:
            raise InputError(f"{source}: {unknown_name('sheet', str(wanted), sheets)}")
    others = ", ".join(repr(name) for name in sheets if name != names[0])
    advice = reading.advice("sheet", " (--sheet picks another)")
    notes = [f"Read sheet {names[0]!r}, not {others}{advice}."] if others else []
    return Sheet(f"{source}, sheet {names[0]!r}", sheets[names[0]], notes)


def _holds_table(rows: list[Row]) -> bool:
    return sum(len(row.filled) > 1 and any(map(is_value, row.filled)) for row in rows[:SAMPLE_ROWS]) > 1


def _has_column(rows: list[Row], name: str | None) -> bool:
    cells = (cell for row in rows[:SAMPLE_ROWS] for cell in row.filled)
    return name is not None and any(key(show(cell)) == key(name) for cell in cells)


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
    if isinstance(value, Real) and not isinstance(value, bool):
        return float(value)
    return "" if value is None else tidy(str(value))
