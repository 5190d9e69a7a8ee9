"""Finding PADRINO's tables in a folder, and reading their rows.

The other readers refuse a file for one bad quotation mark or one huge cell. Here that may cost only the
entry whose row it is, and R's way of writing a quotation mark, `\\"`, must be understood.
"""

import os
import re
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, replace
from functools import lru_cache
from pathlib import Path

from ...ecology.errors import InputError
from ..cells import key, number_readings, show, tidy
from ..rows import Reading, read_sheet
from ..text import FilePath, decode, drop_controls, read_bytes
from .formulas import NAME

# The columns that each table must have.
COLUMNS = {
    "Metadata": "ipm_id",
    "StateVectors": "ipm_id expression n_bins",
    "ContinuousDomains": "ipm_id state_variable lower upper",
    "IpmKernels": "ipm_id kernel_id formula model_family domain_start domain_end",
    "VitalRateExpr": "ipm_id formula model_type kernel_id",
    "ParameterValues": "ipm_id parameter_name parameter_value",
    "ParSetIndices": "ipm_id vr_expr_name range",
    "EnvironmentalVariables": "ipm_id env_variable vr_expr_name env_range env_function model_type",
    "IntegrationRules": "ipm_id integration_rule",
    "TestTargets": "ipm_id target_name target_value",
}
OPTIONAL = ("ParSetIndices", "EnvironmentalVariables", "IntegrationRules", "TestTargets")
_SUFFIXES = (".txt", ".tsv", ".csv", ".xlsx")  # in order of preference
_EMPTY = ("", "NA", "NULL", "#N/A")
_key = lru_cache(key)
_SEARCH_DEPTH, _SEARCH_FOLDERS = 4, 2000
_NUMERIC = ("parameter_value", "lower", "upper", "n_bins", "periodicity", "target_value")


@dataclass(frozen=True)
class Record:
    """One row. `where` names its table and row, and `fault` says why it cannot be trusted."""

    where: str
    cells: dict[str, str]
    fault: str = ""
    decimal: str = "."

    def __getitem__(self, column: str) -> str:
        """A cell's text; "" for NA, or for a column that the table lacks."""
        text = self.cells.get(_key(column), "")
        return "" if text in _EMPTY else text

    def number(self, column: str) -> float:
        if self[column] in ("Inf", "-Inf"):
            return float(self[column])
        readings = number_readings(self[column])
        if not readings:
            raise self.error(f"{column} must be a number, not {self[column][:40] or 'NA'!r}.")
        return readings.get(self.decimal, next(iter(readings.values())))

    def items(self, column: str) -> tuple[str, ...]:
        return tuple(re.findall(r"[^;,\s]+", self[column]))

    def as_name(self, text: str) -> str:
        if not re.fullmatch(NAME, text) or len(text) > 200:
            raise self.error(f"{text[:40]!r} is not a name.")
        return text

    def error(self, message: str) -> InputError:
        return InputError(f"{self.where}: {message}")


@contextmanager
def located(where: str) -> Iterator[None]:
    """Put a table and row before the message of an InputError."""
    try:
        yield
    except InputError as error:
        raise InputError(f"{where}: {error}") from None


def find_tables(folder: FilePath) -> dict[str, Path]:
    """Each table's file, in the folder or in one below it, as in a copy of PADRINO's repository."""
    top = Path(folder).expanduser()
    if not top.exists():
        raise InputError(f"{folder}: no such folder. Give the folder that holds PADRINO's tables.")
    if not top.is_dir():
        advice = "Unpack it, and give" if top.suffix.lower() in (".zip", ".gz") else "Give"
        raise InputError(f"{folder} is a file. {advice} the folder that holds PADRINO's tables.")
    needed = [name for name in COLUMNS if name not in OPTIONAL]
    best: dict[str, Path] = {}
    whole = []
    for place, tables in _folders(top):
        if all(name in tables for name in needed):
            if place == top:
                return tables
            whole.append((place, tables))
        best = max(best, tables, key=len)
    whole = [found for found in whole if found[0].name.casefold() == "clean"] or whole
    if len(whole) == 1:
        return whole[0][1]
    if whole:
        places = ", ".join(str(place) for place, _ in whole)
        raise InputError(f"{folder} holds several copies of PADRINO: {places}. Give one of them.")
    missing = ", ".join(f"{name}.txt" for name in needed if name not in best)
    raise InputError(
        f"{next(iter(best.values())).parent if best else folder} lacks PADRINO's {missing}. "
        "The tables are in padrino-database/clean of https://github.com/padrinoDB/Padrino, "
        "and Rpadrino's pdb_save() writes them."
    )


def _folders(top: Path) -> Iterator[tuple[Path, dict[str, Path]]]:
    names = {key(name): name for name in COLUMNS}
    for _, (place, below, files) in zip(range(_SEARCH_FOLDERS), os.walk(top), strict=False):
        deep = len(Path(place).relative_to(top).parts) >= _SEARCH_DEPTH
        below[:] = [] if deep else sorted(name for name in below if not name.startswith((".", "__")))
        paths = [Path(place, file) for file in sorted(files) if not file.startswith((".", "~"))]
        tables: dict[str, Path] = {}
        for suffix in _SUFFIXES:
            for path in paths:
                if path.suffix.lower() == suffix and key(path.stem) in names:
                    tables.setdefault(names[key(path.stem)], path)
        yield Path(place), tables


def read_records(path: Path, table: str) -> list[Record]:
    """A table's rows. They are counted as R counts them, from the first below the header."""
    rows = [(line, cells) for line, cells in _rows(path) if any(cells) and not cells[0].startswith("#")]
    if not rows and table in OPTIONAL:
        return []
    start = next((place for place, (_, cells) in enumerate(rows) if "ipmid" in map(key, cells)), 0)
    header = [key(cell) for cell in rows[start][1]] if rows else []
    if missing := [column for column in COLUMNS[table].split() if key(column) not in header]:
        raise InputError(f"{path} lacks the column {', '.join(missing)} of PADRINO's {table} table.")
    for column in COLUMNS[table].split():
        if header.count(key(column)) > 1:
            raise InputError(f"{path} has two columns named {column}. Keep one.")
    while not header[-1]:
        header.pop()
    body = rows[start + 1 :]
    if body and all(len(cells) == len(header) + 1 and cells[0].isdecimal() for _, cells in body):
        header.insert(0, "")  # R's row names
    needed = 1 + max(header.index(key(column)) for column in COLUMNS[table].split())
    records = []
    for row, (line, cells) in enumerate(body, 1):
        fits = len(cells) >= needed and not any(cells[len(header) :])
        fault = "" if fits else f"the row has {len(cells)} cells, and the header has {len(header)}."
        where = f"{path.name}, row {row} (line {line})"
        records.append(Record(where, dict(zip(header, cells, strict=False)), fault))
    decimal = _decimal_mark(records)
    return [replace(record, decimal=decimal) for record in records if _key(record["ipm_id"]) != "ipmid"]


def _decimal_mark(records: list[Record]) -> str:
    """A spreadsheet may have saved decimal commas. PADRINO itself never separates thousands."""
    texts = {record[column] for record in records for column in _NUMERIC}
    if not any("," in text for text in texts):
        return "."
    marks = [mark for text in texts for mark in number_readings(text)]
    return max(",.", key=marks.count)


def _rows(path: Path) -> Iterator[tuple[int, list[str]]]:
    content = read_bytes(path)
    if content.startswith((b"PK\x03\x04", b"\xd0\xcf")):
        for row in read_sheet(path, Reading(offered=(), holding="ipm_id")).rows:
            yield row.line, [cell if isinstance(cell, str) else show(cell) for cell in row.cells]
        return
    text, assumed = decode(content, str(path), None)
    text, _ = drop_controls(text, str(path), assumed)
    header = re.search(r"(?im)^(?!#).*ipm.?id.*$", text)
    mark = re.escape(max("\t,;| ", key=lambda mark: _delimits(mark, header[0] if header else "")))
    end = rf"[ ]*+(?:{mark}|\n|\Z)" if mark != r"\ " else r"(?:[ ]++\n?|\n|\Z)"
    # A quoted cell ends at a quotation mark before a delimiter. It never runs past a line that ends in one.
    cell = re.compile(rf'[ ]*+(?:"((?:[^"\\]++|\\"(?!{end})|""|\\|"(?!{end}))*+)"|([^{mark}\n]*+))({end})')
    position, line, first_line, cells = 0, 1, 1, []
    while match := cell.match(text, position):
        quoted, bare, ending = match.groups()
        cells.append(tidy(bare if quoted is None else re.sub(r'["\\]"', '"', quoted)))
        line += match[0].count("\n")
        position = match.end()
        last = position == len(text) and not re.search(mark, ending)
        if ending.endswith("\n") or last:
            yield first_line, cells
            first_line, cells = line, []
        if last:
            return


def _delimits(mark: str, header: str) -> float:
    """How well a mark cuts the header. Spaces do only if nothing else does."""
    return min(header.count(mark), 0.5) if mark == " " else header.count(mark)
