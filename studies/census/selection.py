"""The counts to fit: the populations and years that the user picks, less the zeros."""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from itertools import groupby
from typing import Self

import pandas as pd

from ...ecology.errors import InputError, unknown_name
from ...readers.cells import tidy
from ...readers.options import check_whole
from ...wording import listed

_MOST_NAMED = 10  # populations or runs of years in one sentence
_ZEROS = {
    "before": ("before the first animals were counted", ""),
    "between": (
        "between other counts, as missing years",
        " Without its lowest years a population looks steadier than it is. If it died out and came back, fit "
        "each period apart with --from-year and --to-year.",
    ),
    "after": ("after the last animals were counted", " The fit says nothing of the fall to zero."),
    "only": ("where no animal was ever counted", ""),
}


@dataclass(frozen=True)
class Selection:
    """No names means every population, and no year means no limit."""

    names: tuple[str, ...]
    from_year: int | None
    to_year: int | None

    @classmethod
    def of(cls, only: str | Sequence[str] | None, from_year: int | None, to_year: int | None) -> Self:
        for name, year in ("from_year", from_year), ("to_year", to_year):
            if year is not None:
                check_whole(name, year, 0)
        if from_year is not None and to_year is not None and from_year > to_year:
            raise InputError(f"--from-year {from_year} is after --to-year {to_year}. Exchange them.")
        names = (
            ()
            if only is None
            else only
            if isinstance(only, Iterable) and not isinstance(only, str)
            else [only]
        )
        return cls(tuple(map(str, names)), from_year, to_year)

    def apply(self, table: pd.DataFrame) -> tuple[pd.DataFrame, list[str]]:
        """The chosen rows of a tidy table, and notes on what that left out."""
        notes = []
        if self.names:
            known = list(table["population"].unique())
            chosen = {match for name in self.names for match in _matches(name, known)}
            table = table[table["population"].isin(chosen)]
            if others := [repr(name) for name in known if name not in chosen]:
                notes.append(f"Left out {_some(others)}, as --only asks.")
        years = table["year"]
        within = years.between(self.from_year or 0, years.max() if self.to_year is None else self.to_year)
        if not within.any():
            raise InputError(
                f"--from-year and --to-year leave no counts: they run from {years.min()} to {years.max()}."
            )
        if not within.all():
            notes.append(f"Left out {_spans(years[~within])}, as --from-year or --to-year asks.")
        # A population with no year left keeps its rows, so that it is reported as having no counts.
        return table.assign(count=table["count"].where(within)), notes


def _matches(name: str, known: Sequence[str]) -> list[str]:
    """The population of this name in any letter case, or else all with it as a part ("file: site")."""
    wanted = tidy(name).casefold()
    found = [own for own in known if own.casefold() == wanted]
    found = found or [own for own in known if wanted in own.casefold().split(": ")]
    if not found:
        raise unknown_name("population", name, known)
    return found


def without_zeros(table: pd.DataFrame) -> tuple[pd.DataFrame, list[str]]:
    """A tidy table with its zeros missing, since they have no logarithm, and a warning for each kind."""
    found: dict[str, list[str]] = {kind: [] for kind in _ZEROS}
    zero = table["count"] == 0
    affected = table[table["population"].isin(table.loc[zero, "population"])]
    for name, rows in affected.groupby("population", sort=False):
        for kind, years in _kinds_of_zero(rows):
            if len(years):
                found[kind].append(f"{name!r} in {_spans(years)}")
    warnings = [
        f"Zero has no logarithm, so zeros were left out {when}: {_some(found[kind], '; ')}.{advice}"
        for kind, (when, advice) in _ZEROS.items()
        if found[kind]
    ]
    return table.assign(count=table["count"].mask(zero)), warnings


def _kinds_of_zero(rows: pd.DataFrame) -> Iterator[tuple[str, pd.Series]]:
    zeros, present = rows.loc[rows["count"] == 0, "year"], rows.loc[rows["count"] > 0, "year"]
    if present.empty:
        yield "only", zeros
    else:
        yield "before", zeros[zeros < present.min()]
        yield "between", zeros[zeros.between(present.min(), present.max())]
        yield "after", zeros[zeros > present.max()]


def _spans(years: Iterable[int]) -> str:
    """Such as "1990 to 1993 and 1997"."""
    runs = groupby(enumerate(sorted(set(years))), lambda pair: pair[1] - pair[0])
    spans = ([year for _, year in run] for _, run in runs)
    return _some([f"{span[0]} to {span[-1]}" if len(span) > 1 else str(span[0]) for span in spans])


def _some(items: Sequence[str], separator: str | None = None) -> str:
    if len(items) > _MOST_NAMED:
        items = [*items[:_MOST_NAMED], f"{len(items) - _MOST_NAMED:,} more"]
    return separator.join(items) if separator else listed(items)
