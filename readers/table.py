"""A table's columns: choosing them, and reading them as numbers or names."""

import math
from collections.abc import Collection, Iterable, Sequence
from functools import cached_property
from itertools import compress

import numpy as np

from ..ecology.errors import InputError, unknown_name
from .cells import Cell, is_missing, key, number_readings, show, tidy
from .layout import split_table
from .rows import Reading, Row, TableSource, read_sheet
from .text import require_known_letters

POPULATION_NAMES = frozenset(
    {"population", "pop", "site", "herd", "species", "area", "location", "region", "park", "colony", "name"}
    | {"populationid", "populationname", "siteid", "sitename", "id", "unit", "plot", "series", "replicate"}
)
_DECIMAL_MARKS = {".": ".", "point": ".", "dot": ".", ",": ",", "comma": ","}
TRUTH = {"true": 1.0, "yes": 1.0, "t": 1.0, "y": 1.0, "false": 0.0, "no": 0.0, "f": 0.0, "n": 0.0}


class Table:
    """The data rows of a file. A column is known by its position."""

    def __init__(self, path: TableSource, expected: Iterable[str | None], reading: Reading) -> None:
        decimal, self._advice = reading.decimal, reading.advice
        if decimal is not None and decimal.casefold() not in _DECIMAL_MARKS:
            raise InputError(f"--decimal is 'point' or 'comma', not {decimal!r}.")
        self._decimal = _DECIMAL_MARKS[decimal.casefold()] if decimal else None
        self._sheet = read_sheet(path, reading)
        self.source, self.notes, self.where = self._sheet.source, self._sheet.notes, self._sheet.where
        self._lay_out(*split_table(self._sheet, {key(name) for name in expected if name}))

    def _lay_out(self, header: Row, rows: list[Row]) -> None:
        self.header, self._rows = header, rows
        self.lines = [row.line for row in self._rows]
        self.names = [show(cell) or f"column {at + 1}" for at, cell in enumerate(self.header.cells)]
        self.columns = [
            at
            for at, cell in enumerate(self.header.cells)
            if cell != "" or any(c != "" for c in self.cells(at))
        ]

    def head_with_first_row(self) -> None:
        """For a table in which no header was found, because its columns' names are numbers."""
        self.notes[:] = [note for note in self.notes if not note.startswith("Found no header")]
        self._lay_out(self._rows[0], self._rows[1:])

    def cells(self, column: int) -> list[Cell]:
        return [row.cells[column] for row in self._rows]

    def keep(self, kept: Sequence[bool]) -> None:
        """Leave the other rows unread."""
        self._rows = list(compress(self._rows, kept))
        self.lines = [row.line for row in self._rows]

    def listed(self, columns: Iterable[int]) -> str:
        return ", ".join(repr(self.names[column]) for column in columns)

    def called(self, keys: Collection[str]) -> list[int]:
        """The columns whose name has one of these keys."""
        return [column for column in self.columns if key(self.names[column]) in keys]

    def find(self, name: str) -> int:
        """The one column of this name, in any letter case."""
        found = [column for column in self.columns if self.names[column].casefold() == tidy(name).casefold()]
        found = found or self.called({key(name)})
        if len(found) > 1:
            raise InputError(
                f"{self.where(self.header.line)}: several columns are called {name!r} "
                f"({self.listed(found)}). Rename all but one."
            )
        if not found:
            error = unknown_name("column", name, [self.names[column] for column in self.columns])
            hint = str(error).removeprefix(f"Unknown column {name!r}. ")
            hint = f" {hint}" if hint.startswith("Did") else ""
            raise InputError(
                f"{self.source} has no column {name!r}; it has {self.listed(self.columns)}.{hint}"
            )
        return found[0]

    def only(self, columns: Sequence[int], role: str, option: str, advice: str = "") -> int:
        """The single candidate for a role, or an error that lists the choices."""
        if len(columns) == 1:
            return columns[0]
        problem = "several columns could hold" if columns else "no column seems to hold"
        raise InputError(
            f"{self.where(self.header.line)}: {problem} the {role}. "
            f"Pick one of {self.listed(columns or self.columns)} with {option}{advice}."
        )

    def is_numeric(self, column: int) -> bool:
        """Whether numbers prevail, so that one mistyped cell is reported and not its column passed over."""
        present = [cell for cell in self.cells(column) if not is_missing(cell)]
        return bool(present) and 2 * sum(bool(number_readings(cell)) for cell in present) >= len(present)

    def is_row_number(self, column: int) -> bool:
        """Whether this is the unnamed index that R and pandas write."""
        cells = [show(cell) for cell in self.cells(column)]
        if key(show(self.header.cells[column])) not in {"", "x", "unnamed0", "row", "index"} or column > 0:
            return False
        return any(cells == [str(at + first) for at in range(len(cells))] for first in (0, 1))

    def note_columns(self, roles: dict[str, Sequence[int]]) -> None:
        """Say which columns were taken and which were not."""
        taken = [f"{role} from {self.listed(columns)}" for role, columns in roles.items() if columns]
        self.notes.append(f"Took {'; '.join(taken)}.")
        used = {column for columns in roles.values() for column in columns}
        if unused := [column for column in self.columns if column not in used]:
            self.notes.append(f"Did not use {self.listed(unused)}.")

    def label(self, text: str, line: int) -> str:
        """Text that will name a population, and so has to be spelt right."""
        if self._sheet.assumed_code_page:
            require_known_letters(text, self.where(line), "Pick one with --encoding, or save it as UTF-8.")
        return text

    def labels(self, column: int, of: str = "population") -> list[str]:
        """A column of population names; spellings that differ in letter case alone become the first."""
        first: dict[str, str] = {}
        merged, names = set(), []
        for line, cell in zip(self.lines, self.cells(column), strict=True):
            text = self.label(show(cell), line)
            if not text:
                raise InputError(f"{self.where(line)}: {self.names[column]!r} is empty. Name the {of}.")
            names.append(first.setdefault(text.casefold(), text))
            if names[-1] != text and text not in merged:
                merged.add(text)
                self.notes.append(f"Read {text!r} (line {line}) as {names[-1]!r}.")
        return names

    def numbers(self, column: int, *, required: bool = False, truth: bool = False) -> np.ndarray:
        """A column's values, NaN where missing. With `truth`, yes and no are 1 and 0."""
        readings = []
        for row in self._rows:
            cell = row.cells[column]
            if is_missing(cell) and not required:
                cell = math.nan
            elif truth:
                cell = TRUTH.get(show(cell).casefold(), cell)
            reading = number_readings(cell)
            if is_missing(cell):
                raise InputError(f"{self.where(row.line)}: {self.names[column]!r} has no value. Fill it in.")
            if not reading or any(map(math.isinf, reading.values())):
                advice = "" if required else ", or NA where there is none"
                raise InputError(
                    f"{self._quote(row, column)}, which is not a number. Write one number{advice}."
                )
            readings.append(reading)
        mark = self._decimal or self._decimal_mark(column, readings)
        for row, reading in zip(self._rows, readings, strict=True):
            if mark not in reading:
                raise InputError(
                    f"{self._quote(row, column)}, but the column's decimal mark is {mark!r}. "
                    f"Use one mark throughout{self._advice('decimal', '; --decimal says which')}."
                )
        return np.array([reading[mark] for reading in readings])

    def _quote(self, row: Row, column: int) -> str:
        return f"{self.where(row.line)}: {self.names[column]!r} is {show(row.cells[column])[:60]!r}"

    def _decimal_mark(self, column: int, readings: list[dict[str, float]]) -> str:
        """The mark that the column shows, else the one that the table shows. 1.234 alone shows none."""
        if shown := [mark for reading in readings if len(reading) == 1 for mark in reading]:
            return max(".,", key=shown.count)
        doubtful = [at for at, reading in enumerate(readings) if abs(reading["."] - reading[","]) > 0]
        if not doubtful:
            return "."
        row, reading = self._rows[doubtful[0]], readings[doubtful[0]]
        marks = self._marks_shown
        if not marks and self._sheet.delimiter == ",":
            # Commas between cells imply decimal points, unless that puts 988 beside 1.234 or 2 beside 1,234.
            plain = [abs(other["."]) for other in readings if other["."] == other[","]]
            small = abs(reading["."]) < abs(reading[","])
            if not plain or (max(plain) < 100 * abs(reading["."]) if small else max(plain) >= 10):
                marks = {"."}
        if len(marks) != 1:
            point, comma = show(reading["."]), show(reading[","])
            choice = self._advice(
                "decimal",
                f"{point} (--decimal point) or {comma} (--decimal comma). Pick one.",
                f"{point} or {comma}. Write it with no thousands separator, or with a fourth decimal.",
            )
            raise InputError(f"{self._quote(row, column)}, which could be {choice}")
        (mark,) = marks
        if mark == "," or "," in show(row.cells[column]):
            written, read = row.cells[column], show(reading[mark])
            advice = self._advice("decimal", "; --decimal changes that")
            self.notes.append(f"Read {written!r} (line {row.line}) as {read}{advice}.")
        return mark

    @cached_property
    def _marks_shown(self) -> set[str]:
        cells = (cell for column in self.columns if self.is_numeric(column) for cell in self.cells(column))
        return {mark for reading in map(number_readings, cells) if len(reading) == 1 for mark in reading}
