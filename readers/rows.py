"""From a delimited file, a workbook or a DataFrame to rows of cells."""

import csv
import io
import re
from collections import Counter
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from itertools import islice
from os import PathLike
from typing import TYPE_CHECKING, NamedTuple, TypeAlias

from ..ecology.errors import InputError, unknown_name
from .cells import Cell, as_cell, is_value, key, show, tidy
from .text import FilePath, decode, drop_controls, read_bytes
from .workbook import Filled, read_workbook, rectangle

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
    omits_empty_rows: bool = False

    def where(self, line: int) -> str:
        return f"{self.source}, line {line}"

    def empty_lines(self, first: int, last: int) -> list[int]:
        """Those between two lines."""
        if self.omits_empty_rows:
            return sorted(set(range(first, last)).difference(row.line for row in self.rows))
        return [row.line for row in self.rows if not row.filled and first < row.line < last]


def name_lines(lines: Iterable[int]) -> str:
    """'line 4', or 'lines 4, 9' with a long list cut short."""
    numbers = sorted(set(lines))
    more = f" and {len(numbers) - 10} more" if len(numbers) > 10 else ""
    return f"line{'s' * (len(numbers) > 1)} {', '.join(map(str, numbers[:10]))}{more}"


def read_sheet(path: TableSource, reading: Reading) -> Sheet:
    """Read a file by its content, whatever its extension."""
    if not isinstance(path, str | PathLike):
        return _from_frame(path)
    return sheet_in(read_bytes(path), path, reading)


def sheet_in(content: bytes, path: FilePath, reading: Reading, delimiter: str | None = None) -> Sheet:
    """Without a `delimiter`, it is the one that fits best."""
    if content.startswith(b"PK\x03\x04"):
        return _from_workbook(content, str(path), reading)
    if content.startswith(_OLD_EXCEL):
        raise InputError(f"{path} is an old (.xls) or password-protected workbook. Save it as .xlsx or CSV.")
    text, assumed = decode(content, str(path), reading.encoding)
    text, stray = drop_controls(text, str(path), assumed)
    notes = [f"Ignored a control character on {name_lines(stray)}."] if stray else []
    if assumed:
        advice = reading.advice("encoding", " (--encoding picks another code page)")
        notes.append(f"The file is not UTF-8; read it as Windows-1252{advice}.")
    if reading.sheet is not None:
        notes.append("Ignored --sheet: the file is not a workbook.")
    if declared := re.match(r'"?sep=(.)"?.*', text, re.IGNORECASE):
        delimiter, text = declared[1], text[declared.end() :]
    elif delimiter is None:
        delimiter = max("\t;,|", key=lambda mark: _fit(text, mark))
        delimiter = delimiter if _fit(text, delimiter)[0] else " "
    if delimiter == " ":
        text = "\n".join(line.strip(" ") for line in text.split("\n"))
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
    rows = [Row(line, [as_cell(value) for value in record]) for line, record in enumerate(records, 1)]
    return Sheet("The DataFrame (header as line 1)", rows, [])


def _from_workbook(content: bytes, source: str, reading: Reading) -> Sheet:
    sheets, wanted = read_workbook(content, source), reading.sheet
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
    source = f"{source}, sheet {names[0]!r}"
    rows = [Row(line, cells) for line, cells in rectangle(sheets[names[0]], source).items()]
    return Sheet(source, rows, notes, omits_empty_rows=True)


def _holds_table(filled: Filled) -> bool:
    rows = islice(filled.values(), SAMPLE_ROWS)
    return sum(len(cells) > 1 and any(map(is_value, cells.values())) for cells in rows) > 1


def _has_column(filled: Filled, name: str | None) -> bool:
    cells = (cell for row in islice(filled.values(), SAMPLE_ROWS) for cell in row.values())
    return name is not None and any(key(show(cell)) == key(name) for cell in cells)
