"""What one cell says: nothing, a number, a year or a name."""

import re
import unicodedata
from collections.abc import Sequence
from numbers import Real

from .short_years import short_year_readings, with_century

# A workbook's numbers stay numbers, so that no decimal mark is ever in doubt.
Cell = str | float

_MISSING = {"", "na", "n/a", "n.a.", "#n/a", "<na>", "nan", "null", "nd", "n.d.", "-", "--", "—", ".", "?"}
_FULL_WIDTH = {code + 0xFEE0: code for code in range(0x21, 0x7F)}
_PLAIN = str.maketrans("−–‐’", "---'", "\ufeff\u200b") | _FULL_WIDTH


def _number_pattern(decimal: str, thousands: str) -> re.Pattern[str]:
    whole = rf"[1-9]\d{{0,2}}([{thousands} '])\d{{3}}(?:\1\d{{3}})*|\d+"
    return re.compile(rf"[+-]?(?:(?:{whole})(?:[{decimal}]\d*)?|[{decimal}]\d+)(?:[eE][+-]?\d+)?", re.ASCII)


_NUMBERS = {".": _number_pattern(".", ","), ",": _number_pattern(",", ".")}
_WINTER = re.compile(r"(?:winter )?(\d{4}) ?[-/_] ?(\d{4}|\d\d?)", re.IGNORECASE)
_MONTH = r"(?:\d\d?|[^\W\d]{3,10}\.?)"
_DAY = r"\d\d?(?:st|nd|rd|th)?"
_TIME = r"(?:[T ]\d\d?:\d\d.*)?"
_YEAR_FORMS = [
    re.compile(form, re.IGNORECASE)
    for form in (
        r"(\d{1,4})(?:[.,]0+)?",
        r"(?:x|y|yr|year)[ _]?(\d{4})",  # R writes X1995 for a column named 1995
        rf"(\d{{4}})[-/.]{_MONTH}(?:[-/.]\d\d?)?{_TIME}(?<!^\d{{4}}\.\d)(?<!^\d{{4}}\.\d\d)",
        rf"(?:{_DAY}[-/. ]+{_MONTH}|{_MONTH}[-/. ]+{_DAY})[-/., ]+(\d{{4}}){_TIME}",
        r"(?:[^\W\d]{3,10}\.?[- ]|\d\d?/)(\d{4})",
        r"\d\d?[^\W\d]{3}(\d{4})",  # 01JAN1995, from SAS and Stata
        r"((?:19|20)\d\d)(?:0[1-9]|1[0-2])[0-3]\d",
    )
]


def tidy(text: str) -> str:
    """Text with ordinary spaces, digits and dashes, and none around it."""
    if not text.isascii():
        text = unicodedata.normalize("NFC", text).translate(_PLAIN)
    return " ".join(text.split())


def as_cell(value: object) -> Cell:
    """A value from a workbook or a DataFrame."""
    if isinstance(value, Real) and not isinstance(value, bool):
        return float(value)
    return "" if value is None else tidy(str(value))


def show(cell: Cell) -> str:
    """A cell as its author would write it."""
    return cell if isinstance(cell, str) else f"{cell:.15g}"


def words(name: str) -> list[str]:
    """The lower-case words of a column's name, however they are joined, without a unit in brackets."""
    name = re.sub(r"(?<=\S) ?[(\[].*[)\]]$", "", tidy(name))
    return re.findall(r"[^\W_]+", re.sub(r"(?<=[a-z])(?=[A-Z])", " ", name).casefold())


def key(name: str) -> str:
    """What `Regrowth A` and `regrowth_a` have in common."""
    return "".join(words(name))


def is_missing(cell: Cell) -> bool:
    return isinstance(cell, str) and cell.casefold() in _MISSING


def number_readings(cell: Cell) -> dict[str, float]:
    """The cell's value under each decimal mark that makes it a number."""
    if not isinstance(cell, str):
        return dict.fromkeys(_NUMBERS, cell)
    return {
        mark: float(re.sub(rf"[^\deE+\-{mark}]", "", cell).replace(",", "."))
        for mark, pattern in _NUMBERS.items()
        if pattern.fullmatch(cell)
    }


def winter_of(cell: Cell) -> int | None:
    """The year in which a winter such as 1994-95 begins."""
    match = _WINTER.fullmatch(show(cell))
    return int(match[1]) if match and str(int(match[1]) + 1).endswith(match[2]) else None


def year_of(cell: Cell) -> int | None:
    """The year of a year, a winter or a date. Day and month are not read, so their order cannot matter."""
    text = show(cell)
    if (winter := winter_of(cell)) is not None:
        return winter
    if (span := _WINTER.fullmatch(text)) and int(span[2]) > 12:
        return None
    return next((int(match[1]) for form in _YEAR_FORMS if (match := form.fullmatch(text))), None)


def years_of(cells: Sequence[Cell]) -> list[int | None]:
    """The year of each cell of a column or a header, where dates may have two-digit years."""
    years = [year_of(cell) for cell in cells]
    others = [at for at, year in enumerate(years) if year is None]
    reading = short_year_readings([show(cells[at]) for at in others])[0]
    if short := {at: year for at, year in zip(others, reading, strict=True) if year is not None}:
        full = with_century(list(short.values()), [year for year in years if year and year > 1500])
        return [full[short[at]] if at in short else year for at, year in enumerate(years)]
    return years


def is_value(cell: Cell) -> bool:
    """Whether the cell is a number or a date, as opposed to a label."""
    text = show(cell)
    return bool(number_readings(cell)) or (text[:1].isdigit() and year_of(cell) is not None)


def year_columns(cells: Sequence[Cell]) -> dict[int, int]:
    """The year at each position of a header that has years across it; empty for any other row."""
    years = {at: year for at, year in enumerate(years_of(cells)) if year and 1500 < year < 2500}
    distinct = set(years.values())
    if len(distinct) < 3 or max(distinct) - min(distinct) > 5 * len(distinct):
        return {}
    return {} if any(is_value(cell) for at, cell in enumerate(cells) if at not in years) else years
