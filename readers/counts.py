"""Yearly counts of one or several populations."""

from __future__ import annotations

import math
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import pairwise
from typing import TYPE_CHECKING, NamedTuple

from ..ecology.errors import InputError
from ..ecology.scenario import Doubt
from .cells import Cell, key, number_readings, show, winter_of, words, year_columns, year_of, years_of
from .logarithms import ADVICE, LARGEST_COUNT, look_logged, read_base
from .populations import holds_only_codes, population_column, possible_splits
from .rows import Reading, TableSource, name_lines
from .short_years import bare_short_years, is_short_winter, short_year_readings, with_century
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
_LONGEST_GAP = 80  # years; a longer one is a typing slip


@dataclass(frozen=True, eq=False)
class Counts:
    """A tidy table (population, year, count; NaN where missing), and what the reader did or doubts."""

    table: pd.DataFrame
    notes: tuple[str, ...]


class _Record(NamedTuple):
    population: str
    year: int
    value: float
    line: int
    column: str  # its name; empty if the years run across


def read_counts(
    path: TableSource,
    *,
    year: str | None = None,
    count: str | Sequence[str] | None = None,
    population: str | None = None,
    sheet: str | int | None = None,
    encoding: str | None = None,
    decimal: str | None = None,
    log_base: str | float | None = None,
    ignore: str | None = None,
) -> Counts:
    """Read counts laid out long, with a column for each population, or with years across the header.

    `year`, `count` and `population` name columns; `count` may name several, or be "all".
    `population` may be "none", to join all rows. `log_base` says that the table holds logarithms, or with
    "none" that it does not. `ignore` names a column that has another use, such as a covariate.
    """
    import pandas as pd

    base = read_base(log_base)
    wanted = [count] if isinstance(count, str) else list(count or ())
    expected = [*_YEAR_NAMES, *_TIME_NAMES, *_COUNT_WORDS, *POPULATION_NAMES, year, population, *wanted]
    table = Table(path, expected, Reading(sheet, encoding, decimal))
    for column in table.called({key(ignore)}) if ignore else ():
        table.columns.remove(column)
    if year is None and not wanted and (across := year_columns(table.header.cells)):
        records = _years_across(table, across, population)
    else:
        records = _years_down(table, year, wanted, population)
    if base:
        records = _from_logarithms(table, records, base)
    elif log_base is None:
        _doubt_logarithms(table, records)
    _check(table, records)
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
    _note_year_form(table, [table.header.cells[at] for at in years], list(years.values()))
    return [
        _Record(name, year, value, line, "")
        for column, year in years.items()
        for name, value, line in zip(names, table.numbers(column), table.lines, strict=True)
    ]


def _years_down(table: Table, year: str | None, wanted: list[str], population: str | None) -> list[_Record]:
    years_at = table.find(year) if year else _year_column(table)
    years = _years(table, years_at)
    joined = population is not None and key(population) == "none" and not table.called({"none"})
    if population:
        names_at = [] if joined else [table.find(population)]
    else:
        taken = {years_at, *(table.find(name) for name in wanted if name.casefold() != "all")}
        free = [at for at in table.columns if at not in taken and not table.is_row_number(at)]
        names_at = population_column(table, free, years, counts_named=len(taken) > 1)
    counts_at = _count_columns(table, wanted, {years_at, *names_at})
    table.note_columns({"years": [years_at], "populations": names_at, "counts": counts_at})
    groups = table.labels(names_at[0]) if names_at else [""] * len(years)
    if not population:
        unused = [at for at in table.columns if at not in {years_at, *names_at, *counts_at}]
        unused = [at for at in unused if not _ERROR_WORDS & set(words(table.names[at]))]
        table.notes.extend(possible_splits(table, unused, groups, years))
    records = []
    for column in counts_at:
        titled = len(counts_at) > 1 or not names_at
        title = table.label(table.names[column], table.header.line) if titled else ""
        for group, when, value, line in zip(groups, years, table.numbers(column), table.lines, strict=True):
            name = ": ".join(filter(None, (group, title)))
            records.append(_Record(name, when, value, line, table.names[column]))
    return records


def _year_column(table: Table) -> int:
    def looks_like_years(column: int) -> bool:
        years = [year for year in years_of(table.cells(column)) if year and 1500 < year < 2500]
        return len(years) > 0.8 * len(table.lines) and max(years) - min(years) < 3 * len(years)

    likely = [at for at in table.columns if looks_like_years(at)]
    mentioned = [at for at in likely if (_YEAR_NAMES | _TIME_NAMES) & set(words(table.names[at]))]
    named = table.called(_YEAR_NAMES)
    named = [at for at in named if at in likely] or named
    return table.only(named or mentioned or table.called(_TIME_NAMES) or likely, "years", "--year")


def _years(table: Table, column: int) -> list[int]:
    cells, name = table.cells(column), table.names[column]
    texts = [show(cell) for cell in cells]
    if bare := bare_short_years(texts):
        years = list(map(with_century(bare).__getitem__, bare))
        _note_century(table, texts[0], years[0], years)
        return years
    short = [text for text in texts if year_of(text) is None]
    if len(short_year_readings(short)) > 1:
        raise InputError(
            f"{table.source}: in dates such as {short[0]!r} in {name!r}, the year could come first or last. "
            "Write the years with four digits."
        )
    years = []
    for line, text, year in zip(table.lines, texts, years_of(cells), strict=True):
        if year is None:
            serial = " If it is a spreadsheet's day number, format it as a date." if text.isdigit() else ""
            raise InputError(
                f"{table.where(line)}: {name!r} is {text[:60]!r}, which gives no year. "
                f"Write a year (1995), a winter (1994-95) or a date (1995-02-01).{serial}"
            )
        years.append(year)
    _note_year_form(table, cells, years)
    return years


def _note_year_form(table: Table, cells: list[Cell], years: list[int]) -> None:
    written = {show(cell): year for cell, year in zip(cells, years, strict=True) if not number_readings(cell)}
    short = [text for text in written if year_of(text) is None]
    winters = [text for text in written if winter_of(text)]
    if winter := next(iter(short if short and all(map(is_short_winter, short)) else winters), None):
        table.notes.append(
            f"A winter counts as the year in which it begins: {winter!r} is {written[winter]}."
        )
    elif date := next(iter(written), None):
        table.notes.append(f"A date counts as its calendar year: {date!r} is {written[date]}.")
    if short:
        _note_century(table, short[0], written[short[0]], years)


def _note_century(table: Table, text: str, year: int, years: list[int]) -> None:
    table.notes.append(
        f"The years have two digits, so their century is a guess: took {text!r} as {year}, and all as "
        f"{min(years)} to {max(years)}. If that is wrong, write them with four."
    )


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
    if len(numeric) == 1 and holds_only_codes(table, numeric[0]):
        raise InputError(
            f"{table.source}: the only numbers beside the years are in {table.listed(numeric)}, and look "
            "like the codes of places. Add the counts or, if these are counts, name the column with --count."
        )
    if everything and numeric:
        return numeric
    named = [
        at for at in free if name_words[at] & _COUNT_WORDS and name_words[at] <= _COUNT_WORDS | _FILLER_WORDS
    ]
    # A column named as counts is never passed over for a neighbour because its cells are unreadable.
    digits = [at for at in named if any(show(cell)[:1].isdigit() for cell in table.cells(at))]
    advice = "; for several populations, repeat it or give --count all"
    return [table.only(digits if len(digits) == 1 else numeric, "counts", "--count", advice)]


def _from_logarithms(table: Table, records: list[_Record], base: float) -> list[_Record]:
    for record in records:
        if abs(record.value) > math.log(LARGEST_COUNT, base):
            raise InputError(
                f"{table.where(record.line)}: {record.value:g} cannot be the logarithm of a count. "
                "If the file holds the counts themselves, leave out --log-base. Write NA where there is none."
            )
    counts = [record._replace(value=base**record.value) for record in records]
    if present := [at for at, record in enumerate(records) if not math.isnan(record.value)]:
        kind = "natural logarithms" if base == math.e else f"logarithms to base {base:g}"
        written, read = records[present[0]].value, counts[present[0]].value
        table.notes.append(f"Read the counts as {kind}: {written:g} is {read:,.5g}.")
    return counts


def _doubt_logarithms(table: Table, records: list[_Record]) -> None:
    columns = defaultdict(list)
    for record in records:
        columns[record.column].append(record.value)
    logged = [name for name, values in columns.items() if look_logged(name, values)]
    if negative := next((record for record in records if record.value < 0 and record.column in logged), None):
        raise InputError(
            f"{table.where(negative.line)}: the count of {negative.population!r} in {negative.year} is "
            f"{negative.value:g}, and a count cannot be negative. If these are logarithms, {ADVICE}."
        )
    if logged:
        where = f" in {', '.join(map(repr, logged))}" if logged[0] else ""
        table.notes.append(
            Doubt(
                f"The counts{where} look like logarithms, but were taken as they are. If they are, {ADVICE}."
            )
        )


def _check(table: Table, records: list[_Record]) -> None:
    lines: dict[tuple[str, int], int] = {}
    for name, year, value, line, _ in records:
        if (name, year) in lines:
            raise InputError(
                f"{table.where(line)}: the year {year} of {name!r} is also on line {lines[name, year]}. "
                "Keep one count a year, or name the column that tells populations apart with --population."
            )
        lines[name, year] = line
        if value < 0:
            raise InputError(
                f"{table.where(line)}: the count of {name!r} in {year} is {value:g}, and a count cannot be "
                "negative. Write NA if no count was made."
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
