"""Years written with two digits. Which field is the year, and its century, show only in a whole column."""

import datetime
import re
from collections.abc import Sequence
from itertools import pairwise
from statistics import median

# How months and seasons begin in western European languages. Any word would make a year of "Plot 12".
_NAME = (
    r"(?:jan|jän|gen|ene|f[eé][bv]|m[aä]r|mrz|mrt|a[pbv]r|ma[yijg]|mei|ju[nli]|giu|lug|aug|ago|ao[uû]|se[pt]|o[ck]t"
    r"|ott|out|nov|d[eéi][cz]|spring|summer|autumn|fall|winter)[^\W\d]{0,7}\.?"
)
_DAY = r"(?:0?[1-9]|[12]\d|3[01])(?:st|nd|rd|th)?"
_MONTH = r"(?:0?[1-9]|1[0-2])"
_TIME = r"(?:[T ]\d\d?:\d\d.*)?"
_YEAR_LAST = re.compile(
    rf"(?:(?:{_DAY}[-/. ]+{_MONTH}|{_MONTH}[-/. ]+{_DAY}|{_NAME}[-/. ]+{_DAY})[-/., ]+"
    rf"|(?:{_DAY}[-/. ]*)?{_NAME}[-/., ]*|{_MONTH}[-/]|(?='))'?(\d\d){_TIME}",
    re.IGNORECASE,
)
_YEAR_FIRST = re.compile(rf"(\d\d)[-/.](?:(?:{_MONTH}|{_NAME})[-/.]{_DAY}{_TIME})", re.IGNORECASE)
_WINTER = re.compile(r"(?:winter )?'?(\d\d) ?[-/_] ?'?(\d\d)", re.IGNORECASE)
_BARE = re.compile(r"(\d\d?)")
_SHORTEST_WRAP = 10  # bare numbers with a smaller gap than this just count the years


def is_short_winter(text: str) -> bool:
    match = _WINTER.fullmatch(text)
    return match is not None and (int(match[1]) + 1) % 100 == int(match[2])


def short_year_readings(texts: Sequence[str]) -> list[list[int | None]]:
    """The two-digit year of each text, None where it has none. Two such lists if that is in doubt."""
    winters = [int(re.findall(r"\d\d", text)[0]) if is_short_winter(text) else None for text in texts]
    last, first = (_digits(form, texts) for form in (_YEAR_LAST, _YEAR_FIRST))
    best = min(winters, last, first, key=lambda years: years.count(None))
    # The year comes last by custom. That is in doubt only if it is the first field that steps by one.
    if best is last and first.count(None) == last.count(None) and _steps(first) > _steps(last):
        return [last, first] if 2 * _steps(first) >= len(texts) else [last]
    return [best]


def bare_short_years(texts: Sequence[str]) -> list[int] | None:
    """A column such as 98, 99, 00 or 04, 05, 06; None for any other, such as 1, 2, 3."""
    years = [year for year in _digits(_BARE, texts) if year is not None]
    if len(years) < len(texts):
        return None
    gap = max((later - earlier for earlier, later in pairwise(sorted(years))), default=0)
    wraps = gap > max(100 + min(years) - max(years), _SHORTEST_WRAP)
    return years if wraps or any(re.fullmatch(r"0\d", text) for text in texts) else None


def with_century(short: Sequence[int], full: Sequence[int] = ()) -> dict[int, int]:
    """Each short year in full: near the `full` years, or else in the latest unbroken run that is now past."""
    years = sorted(set(short))
    if full:
        return {year: year + 100 * round((median(full) - year) / 100) for year in years}
    last, _ = max(pairwise([*years, years[0] + 100]), key=lambda pair: pair[1] - pair[0])
    now = datetime.date.today().year
    end = now - (now - last) % 100
    return {year: end - (last - year) % 100 for year in years}


def _digits(form: re.Pattern[str], texts: Sequence[str]) -> list[int | None]:
    return [int(match[1]) if (match := form.fullmatch(text)) else None for text in texts]


def _steps(years: Sequence[int | None]) -> int:
    pairs = pairwise(year for year in years if year is not None)
    return sum((later - earlier) % 100 in (1, 99) for earlier, later in pairs)
