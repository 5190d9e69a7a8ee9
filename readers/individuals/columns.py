"""Which column of a table of individuals holds what, judged by names and contents."""

import math
import re
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

from ...ecology.errors import InputError
from ...ecology.scenario import Doubt
from ..cells import words
from ..table import Table
from .values import is_yes_or_no

_SIZE = re.compile(
    r"(log|ln|sqrt)?(size|mass|weight|length|height|diam(eter)?|dbh|area|width|volume|biomass|leaves|svl|z)"
)
_SURVIVAL = re.compile(r"surv(?!ey)\w*|alive|live[ds]?|fate|status")
_DEATH = re.compile(r"dead|die[ds]?|death|mort\w*")
_FLOWERING = re.compile(r"flower\w*|fl|repr\w*|bred|breed\w*|bolt\w*|fec\w*|fertile|pregnant")
_YOUNG = re.compile(
    r"n?(seeds?|young|offspring|fec\w*|flowers?|fruits?|eggs?|lambs?|calves|pups|chicks|litter|clutch|births"
    r"|inflorescences?|stalks?|cones|heads)"
)
_PARENT = {"parent", "parents", "mother", "mothers", "maternal", "dam", "mum", "mom"}
_INDIVIDUAL = {"individual", "indiv", "ind", "tag", "ring", "mark", "plant", "animal", "tree", "unique"}
_NUMBERED = {"id", "no", "number", "nr", "code"}
_YEAR = {"year", "yr", "census", "date", "time", "t", "censusyear", "censusdate", "yeart", "startyear"}
_LATER = {"next", "later", "after", "following", "end", "final", "new", "second"}
_EARLIER = {"previous", "prev", "before", "start", "initial", "first", "this", "now", "old", "current"}
_IDLE = {"year", "yr", "t", "time", "at", "in", "of", "s", "cm", "mm", "m", "kg", "g", "mg"}
_SQUARE_UNIT = re.compile(r"(?<![^\W_])[cm]?m\^?[23²³](?![^\W_])")

EXPECTED = ("size", "size next", "surv", "survival", "id", "year", "young", "seeds", "flowering", "z")
NONE = "none"


@dataclass(frozen=True)
class Chosen:
    """The columns that the user named. "none" says that the table has no such column."""

    size: str | None = None
    size_next: str | None = None
    survival: str | None = None
    flowering: str | None = None
    young: Sequence[str] = ()
    parent_size: str | None = None
    id: Sequence[str] = ()
    year: str | None = None

    @property
    def names(self) -> list[str]:
        single = (self.size, self.size_next, self.survival, self.flowering, self.parent_size, self.year)
        return [name for name in (*single, *self.young, *self.id) if name]


@dataclass
class Columns:
    """Positions. Without `size_next` the table has a record for each census."""

    size: int
    size_next: int | None = None
    survival: int | None = None
    flowering: int | None = None
    young: list[int] = field(default_factory=list)
    parent_size: int | None = None
    id: list[int] = field(default_factory=list)
    year: int | None = None

    def by_role(self) -> dict[str, list[int]]:
        return {
            role: held if isinstance(held, list) else [held]
            for role, held in vars(self).items()
            if held not in (None, [])
        }


class _Name(NamedTuple):
    """`size_t1` has the stem ("size",) and the time 1. A name that gives no time comes before that."""

    stem: tuple[str, ...]
    time: float

    @classmethod
    def of(cls, name: str) -> "_Name":
        text = re.sub(r"(?i)t ?- ?1|last[ _.]?year", " previous ", _SQUARE_UNIT.sub(" ", name))
        text = re.sub(r"(?i)(?<=[a-z]{3})next", " next", re.sub(r"[()\[\]]", " ", text))
        parts = [part for word in words(text) for part in re.findall(r"\d+|\D+", word)]
        time = float(parts.pop()) if parts and parts[-1].isdecimal() else -1.0
        time = math.inf if _LATER.intersection(parts) else -math.inf if _EARLIER.intersection(parts) else time
        return cls(tuple(part for part in parts if part not in _LATER | _EARLIER | _IDLE), time)

    def has(self, pattern: re.Pattern[str]) -> bool:
        return any(map(pattern.fullmatch, self.stem))

    @property
    def is_of_parent(self) -> bool:
        return bool(_PARENT.intersection(self.stem))

    @property
    def is_of_reproduction(self) -> bool:
        return self.has(_YOUNG) or self.has(_FLOWERING)


def counts_deaths(name: str) -> bool:
    """Whether 1 means dead in a column of this name."""
    return _Name.of(name).has(_DEATH) and not _Name.of(name).has(_SURVIVAL)


class _Picker:
    def __init__(self, table: Table, chosen: Chosen) -> None:
        self.table, self.chosen = table, chosen
        self.names = {column: _Name.of(table.names[column]) for column in table.columns}
        named = [self.find(name) for name in chosen.names]
        taken = [column for column in named if column is not None]
        for column in taken:
            if taken.count(column) > 1:
                raise InputError(f"The column {table.names[column]!r} is given for two things. Keep one.")
        self.free = [one for one in table.columns if one not in taken and not table.is_row_number(one)]

    def find(self, name: str) -> int | None:
        is_none = name.casefold() == NONE and not self.table.called({NONE})
        return None if is_none else self.table.find(name)

    def take(self, column: int) -> int:
        self.free = [one for one in self.free if one != column]
        return column

    def one(self, given: str | None, candidates: list[int], role: str, option: str) -> int | None:
        if given is not None:
            return self.find(given)
        if not candidates:
            return None
        return self.take(self.table.only(candidates, role, option, f", or give {option} none"))

    def alike(self, column: int, later: bool) -> list[int]:
        """The same measure at later times, or at earlier ones."""
        own = self.names[column]
        same = (one for one in self.free if self.names[one].stem == own.stem and own.stem)
        times = {one: self.names[one].time for one in same}
        return [one for one, time in times.items() if (time > own.time if later else time < own.time)]

    def sizes(self) -> tuple[int, int | None]:
        table, chosen = self.table, self.chosen
        first, second = (
            None if name is None else self.find(name) for name in (chosen.size, chosen.size_next)
        )
        if first is None:
            candidates = self.alike(second, later=False) if second is not None else []
            first = self.take(table.only(candidates or self._size_candidates(), "size", "--size"))
        if chosen.size_next is None and (others := self.alike(first, later=True)):
            second = self.take(table.only(others, "next size", "--size-next"))
        elif chosen.size_next is None and (
            others := [one for one in self._sized() if self.names[one].time == math.inf]
        ):
            raise InputError(
                f"{table.where(table.header.line)}: no column seems to hold {table.names[first]!r} a year "
                f"later. If one of {table.listed(others)} does, name it with --size-next. If a row is one "
                "census, give --size-next none."
            )
        return first, second

    def _sized(self) -> list[int]:
        own = ((one, self.names[one]) for one in self.free)
        return [
            one for one, name in own if name.has(_SIZE) and not (name.is_of_parent or name.is_of_reproduction)
        ]

    def _size_candidates(self) -> list[int]:
        """A measure that is taken twice comes first. Age and weather may be too, so the name must fit."""
        by_stem = defaultdict(list)
        for one in self._sized():
            by_stem[self.names[one].stem].append(one)
        repeated = [one for group in by_stem.values() for one in group if self.alike(one, later=True)]
        return repeated or [one for one in self._sized() if self.names[one].time < math.inf]

    def of_this_year(self, pattern: re.Pattern[str]) -> list[int]:
        return [
            one
            for one in self.free
            if (name := self.names[one]).has(pattern) and name.time < math.inf and not name.has(_SIZE)
            if name.stem == ("fec",) or not self.alike(one, later=False)  # IPMpack numbers its factors
        ]

    def identity(self) -> list[int]:
        if self.chosen.id:
            return [one for one in map(self.find, self.chosen.id) if one is not None]
        known = _INDIVIDUAL | _NUMBERED
        stems = {one: set(words(self.table.names[one])) for one in self.free}
        candidates = [
            one for one, stem in stems.items() if stem and stem <= known and stem & (_INDIVIDUAL | {"id"})
        ]
        candidates = [one for one in candidates if "id" in stems[one]] or candidates
        found = self.one(None, candidates, "individual's id", "--id")
        return [] if found is None else [found]

    def columns(self) -> Columns:
        table, chosen = self.table, self.chosen
        found = Columns(*self.sizes(), id=self.identity())
        years = [one for one in table.called({"year"}) or table.called(_YEAR) if one in self.free]
        years = [one for one in years if all(self.names[one].time <= self.names[two].time for two in years)]
        found.year = self.one(chosen.year, years, "year", "--year")
        fates = [one for one in self.free if self.names[one].has(_SURVIVAL) or self.names[one].has(_DEATH)]
        fates = [one for one in fates if not self.alike(one, later=True)]
        plain = [one for one in fates if is_yes_or_no(table, one, of_life=True)]
        meant = [one for one in fates if self.names[one].stem[0].startswith("surv")]
        found.survival = self.one(chosen.survival, plain or meant, "survival", "--survival")
        parents = [one for one in self.free if self.names[one].is_of_parent and self.names[one].has(_SIZE)]
        found.parent_size = self.one(chosen.parent_size, parents, "parent's size", "--parent-size")
        flags = [one for one in self.of_this_year(_FLOWERING) if is_yes_or_no(table, one)]
        found.flowering = self.one(chosen.flowering, flags, "flowering or breeding", "--flowering")
        if chosen.young:
            found.young = [one for one in map(self.find, chosen.young) if one is not None]
        elif counts := [
            one for one in self.of_this_year(_YOUNG) if one not in flags and table.is_numeric(one)
        ]:
            advice = "; repeat it to multiply several, as stems by heads"
            found.young = [table.only(counts, "number of young, seeds or flowers", "--young", advice)]
        self.note_late_breeding(found)
        return found

    def note_late_breeding(self, found: Columns) -> None:
        """As with `seeds_t1` beside `size_t` and `size_t1`."""
        if found.size_next is None or self.names[found.size].time == (
            later := self.names[found.size_next].time
        ):
            return
        taken = [
            one
            for one in (found.flowering, *found.young)
            if one is not None and self.names[one].stem != ("fec",)
        ]
        if late := [one for one in taken if self.names[one].time == later]:
            self.table.notes.append(
                Doubt(
                    f"By its name, {self.table.listed(late)} belongs to the second census. It is taken as "
                    "the breeding that gave that census its recruits."
                )
            )


def pick_columns(table: Table, chosen: Chosen) -> Columns:
    found = _Picker(table, chosen).columns()
    if found.size_next is None and (not found.id or found.year is None):
        lacking = " and ".join(["--id"] * (not found.id) + ["--year"] * (found.year is None))
        others = table.listed(column for column in table.columns if column != found.size)
        raise InputError(
            f"{table.where(table.header.line)}: no column seems to hold next year's size. Pick one of "
            f"{others} with --size-next. If a row is one census of one individual, give {lacking} instead."
        )
    return found
