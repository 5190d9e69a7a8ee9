"""Yearly counts of one or several populations."""

from __future__ import annotations

import math
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import pairwise
from typing import TYPE_CHECKING, NamedTuple

from ..ecology.errors import InputError
from .cells import Cell, is_missing, key, number_readings, show, winter_of, words, year_columns, year_of
from .layout import name_lines
from .rows import Reading, TableSource
from .table import POPULATION_NAMES, Table

if TYPE_CHECKING:
    import pandas as pd

_YEAR_NAMES = {
    "year",
    "years",
    "yr",
    "winter",
    "jahr",
    "année",
    "annee",
    "año",
    "ano",
    "anno",
    "jaar",
    "år",
    "rok",
}
_TIME_NAMES = {"date", "season", "time", "t", "datum", "fecha"}
_COUNT_WORDS = {"count", "counts", "abundance", "n", "number", "population", "pop", "estimate", "census"}
_FILLER_WORDS = {"mean", "total", "size", "of", "animals", "individuals", "observed", "estimated"}
_ERROR_WORDS = {"se", "sd", "cv", "ci", "stderr", "stdev", "error", "variance", "lcl", "ucl", "lci", "uci"}
_LONGEST_GAP = 80  # years; a longer one is a typing slip, or 99 followed by 00


@dataclass(frozen=True, eq=False)
class Counts:
    """A tidy table (population, year, count; NaN where missing), and what the reader did."""

    table: pd.DataFrame
    notes: tuple[str, ...]


class _Record(NamedTuple):
    population: str
    year: int
    value: float
    line: int


def read_counts(
    path: TableSource,
    *,
    year: str | None = None,
    count: str | Sequence[str] | None = None,
    population: str | None = None,
    sheet: str | int | None = None,
    encoding: str | None = None,
    decimal: str | None = None,
    allow_zero: bool = False,
    ignore: str | None = None,
) -> Counts:
    """Read counts laid out long, with a column for each population, or with years across the header.

    `year`, `count` and `population` name columns; `count` may name several, or be "all".
    A zero has no logarithm, so it is refused unless `allow_zero` is set. `ignore` names a column
    that has another use, such as a covariate.
    """
    import pandas as pd

    wanted = [count] if isinstance(count, str) else list(count or ())
    expected = [*_YEAR_NAMES, *_TIME_NAMES, *_COUNT_WORDS, *POPULATION_NAMES, year, population, *wanted]
    table = Table(path, expected, Reading(sheet, encoding, decimal))
    for column in table.called({key(ignore)}) if ignore else ():
        table.columns.remove(column)
    if year is None and not wanted and (across := year_columns(table.header.cells)):
        records = _years_across(table, across, population)
    else:
        records = _years_down(table, year, wanted, population)
    _check(table, records, allow_zero)
    rank = {name: at for at, name in enumerate(dict.fromkeys(record.population for record in records))}
    records.sort(key=lambda record: (rank[record.population], record.year))
    frame = pd.DataFrame([record[:3] for record in records], columns=["population", "year", "count"])
    return Counts(frame, tuple(table.notes))


def _years_across(table: Table, years: dict[int, int], population: str | None) -> list[_Record]:
    others = [at for at in table.columns if at not in years and not table.is_row_number(at)]
    names_at = []
    if population:
        names_at = [table.find(population)]
    elif others or len(table.lines) > 1:
        names_at = [table.only(table.called(POPULATION_NAMES) or others, "populations", "--population")]
    names = table.labels(names_at[0]) if names_at else ["count"]
    table.note_columns({"populations": names_at, "one year's counts each": list(years)})
    _note_year_form(table, [table.header.cells[at] for at in years])
    return [
        _Record(name, year, value, line)
        for column, year in years.items()
        for name, value, line in zip(names, table.numbers(column), table.lines, strict=True)
    ]


def _years_down(table: Table, year: str | None, wanted: list[str], population: str | None) -> list[_Record]:
    years_at = table.find(year) if year else _year_column(table)
    years = _years(table, years_at)
    names_at = [table.find(population)] if population else _population_column(table, years_at, years, wanted)
    counts_at = _count_columns(table, wanted, {years_at, *names_at})
    table.note_columns({"years": [years_at], "populations": names_at, "counts": counts_at})
    groups = table.labels(names_at[0]) if names_at else [""] * len(years)
    records = []
    for column in counts_at:
        titled = len(counts_at) > 1 or not names_at
        title = table.label(table.names[column], table.header.line) if titled else ""
        for group, when, value, line in zip(groups, years, table.numbers(column), table.lines, strict=True):
            records.append(_Record(": ".join(filter(None, (group, title))), when, value, line))
    return records


def _year_column(table: Table) -> int:
    def looks_like_years(column: int) -> bool:
        years = [year for cell in table.cells(column) if (year := year_of(cell)) and 1500 < year < 2500]
        return len(years) > 0.8 * len(table.lines) and max(years) - min(years) < 3 * len(years)

    likely = [at for at in table.columns if looks_like_years(at)]
    mentioned = [at for at in likely if (_YEAR_NAMES | _TIME_NAMES) & set(words(table.names[at]))]
    named = table.called(_YEAR_NAMES)
    named = [at for at in named if at in likely] or named
    return table.only(named or mentioned or table.called(_TIME_NAMES) or likely, "years", "--year")


def _years(table: Table, column: int) -> list[int]:
    years = []
    for line, cell in zip(table.lines, table.cells(column), strict=True):
        if (year := year_of(cell)) is None:
            serial = (
                " If it is a spreadsheet's day number, format it as a date." if show(cell).isdigit() else ""
            )
            raise InputError(
                f"{table.where(line)}: {table.names[column]!r} is {show(cell)[:60]!r}, which gives no year. "
                "Write a year (1995), a winter (1994-95) or a date with a four-digit year (1995-02-01)."
                + serial
            )
        years.append(year)
    _note_year_form(table, table.cells(column))
    return years


def _note_year_form(table: Table, cells: list[Cell]) -> None:
    written = [cell for cell in cells if not number_readings(cell)]
    if winter := next((cell for cell in written if winter_of(cell)), None):
        table.notes.append(
            f"A winter counts as the year in which it begins: {winter!r} is {year_of(winter)}."
        )
    elif written:
        table.notes.append(f"A date counts as its calendar year: {written[0]!r} is {year_of(written[0])}.")


def _population_column(table: Table, years_at: int, years: list[int], wanted: list[str]) -> list[int]:
    """The column that tells populations apart, if there is one."""
    taken = {years_at, *(table.find(name) for name in wanted if name.casefold() != "all")}
    free = [at for at in table.columns if at not in taken]
    named = [at for at in table.called(POPULATION_NAMES) if at in free]
    text = [at for at in free if not table.is_numeric(at)]

    def groups_rows(column: int) -> bool:
        sizes = Counter(show(cell).casefold() for cell in table.cells(column))
        return len(sizes) > 1 and len(years) >= 2 * len(sizes)

    def separates(column: int) -> bool:
        cells = table.cells(column)
        return not any(map(is_missing, cells)) and len(set(zip(cells, years, strict=True))) == len(years)

    if len(set(years)) == len(years):
        return [at for at in named if at in text and separates(at) and groups_rows(at)][:1]
    grouping = [at for at in named if groups_rows(at)]
    candidates = [at for at in grouping if separates(at)] or grouping
    candidates = candidates or [at for at in text if separates(at) and groups_rows(at)]
    return [table.only(candidates, "populations", "--population")] if candidates else []


def _count_columns(table: Table, wanted: list[str], taken: set[int]) -> list[int]:
    everything = [name.casefold() for name in wanted] == ["all"] and not table.called({"all"})
    if wanted and not everything:
        columns = list(dict.fromkeys(map(table.find, wanted)))
        if clash := taken.intersection(columns):
            raise InputError(
                f"{table.source}: {table.listed(clash)} holds the years or populations, not counts."
            )
        return columns
    free = [at for at in table.columns if at not in taken and not table.is_row_number(at)]
    name_words = {at: set(words(table.names[at])) for at in free}
    numeric = [at for at in free if table.is_numeric(at) and not name_words[at] & _ERROR_WORDS]
    if everything and numeric:
        return numeric
    named = [
        at for at in free if name_words[at] & _COUNT_WORDS and name_words[at] <= _COUNT_WORDS | _FILLER_WORDS
    ]
    # A column named as counts is never passed over for a neighbour because its cells are unreadable.
    digits = [at for at in named if any(show(cell)[:1].isdigit() for cell in table.cells(at))]
    advice = "; for several populations, repeat it or give --count all"
    return [table.only(digits if len(digits) == 1 else numeric, "counts", "--count", advice)]


def _check(table: Table, records: list[_Record], allow_zero: bool) -> None:
    lines: dict[tuple[str, int], int] = {}
    for name, year, value, line in records:
        if (name, year) in lines:
            raise InputError(
                f"{table.where(line)}: the year {year} of {name!r} is also on line {lines[name, year]}. "
                "Keep one count a year, or name the column that tells populations apart with --population."
            )
        lines[name, year] = line
        if value < 0 or (value == 0 and not allow_zero):
            problem = "a count cannot be negative" if value else "zero has no logarithm"
            raise InputError(
                f"{table.where(line)}: the count of {name!r} in {year} is {value:g}, and {problem}. "
                "Write NA if no count was made."
            )
    year_lines = {record.year: record.line for record in records}
    for earlier, later in pairwise(sorted(year_lines)):
        if later - earlier > _LONGEST_GAP:
            raise InputError(
                f"{table.source}: the years jump from {earlier} (line {year_lines[earlier]}) to {later} "
                f"(line {year_lines[later]}). Check both, and write years with four digits."
            )
    missing = [record.line for record in records if math.isnan(record.value)]
    if len(missing) == len(records):
        raise InputError(f"{table.source}: every count is missing.")
    if missing:
        table.notes.append(f"Counts are missing on {name_lines(missing)}.")
