"""A field study of one species: who is marked, what is measured, and the rows that each year gives."""

from typing import NamedTuple

import numpy as np
from scipy.special import ndtri

from ..ecology.species import Species
from . import random_streams
from .histories import Columns
from .sightings import Living, Sightings

MISSING = -1  # in a column of whole numbers, and for a place that was not found
_PRIORITY, _ERROR = range(2)
# Each column's type, and what stands in it for no value.
COLUMNS: dict[str, tuple[type, float]] = {
    "id": (np.int64, MISSING),
    "year": (np.int32, MISSING),
    "size": (np.float64, np.nan),
    "size_next": (np.float64, np.nan),
    "survival": (np.int8, MISSING),
    "bred": (np.int8, MISSING),
    "young": (np.int32, MISSING),
    "parent_size": (np.float64, np.nan),
    "state": (np.int32, MISSING),
    "state_next": (np.int32, MISSING),
}


class Survey(NamedTuple):
    """`sample` is the number marked each year, or None for all. `most_rows` is one replicate's limit."""

    sample: int | None
    measurement_error: float
    most_rows: int


def can_be_surveyed(species: Species) -> bool:
    return len(species.traits) == 1


class Register:
    """One species in one replicate. It keeps only the last census, and gives a year's rows at the next."""

    def __init__(self, species: Species, survey: Survey, seed: int, first: Living) -> None:
        self._survey, self._seed = survey, seed
        self._can_be_seen = np.array([species.has_traits(state) for state in species.state_list])
        self._year = self._last_id = 0
        self._living = self._measured(first, 0)
        self._ever_seen = self._can_be_seen[first.states]
        self._ids = np.zeros(first.tags.size, np.int64)  # 0 until it has a row

    def close_year(self, seen: Sightings) -> Columns:
        """The rows of the marked, then those of the recruits, each in order of id."""
        before, after = self._living, self._measured(seen.living, self._year + 1)
        was_visible, is_visible = self._can_be_seen[before.states], self._can_be_seen[after.states]
        marked = self._mark(np.flatnonzero(was_visible))
        self._give_ids(self._ids, marked)
        marked = marked[np.argsort(self._ids[marked])]

        ancestors = _ancestors(seen, before.tags)
        earlier, birth = _places(after.tags, before.tags), _places(after.tags, seen.young)
        ids, known = _take(self._ids, earlier, 0), _take(self._ever_seen, earlier, False)
        introduced = (earlier == MISSING) & (birth == MISSING)
        recruits = np.flatnonzero(is_visible & ~known & ~introduced)
        parents = _take(ancestors, birth[recruits], MISSING)
        listed = self._are_listed(after.tags[recruits], parents, marked, was_visible)
        recruits, parents = recruits[listed], parents[listed]
        self._give_ids(ids, recruits)

        later = _places(before.tags[marked], after.tags)
        young = np.bincount(ancestors[ancestors != MISSING], minlength=before.tags.size)[marked]
        rows_of_marked = _rows(
            id=self._ids[marked],
            year=self._year,
            size=before.sizes[marked],
            size_next=_take(after.sizes, later, np.nan),
            survival=later != MISSING,
            bred=np.isin(before.tags[marked], seen.breeders) | (young > 0),  # a subclass can make its own
            young=young,
            state=before.states[marked],
            state_next=_take(after.states, later, MISSING),
        )
        rows_of_recruits = _rows(
            id=ids[recruits],
            year=self._year,
            size_next=after.sizes[recruits],
            parent_size=_take(before.sizes, parents, np.nan),
            state_next=after.states[recruits],
        )
        self._year += 1
        self._living, self._ids, self._ever_seen = after, ids, known | is_visible
        return stacked([rows_of_marked, rows_of_recruits])

    def _uniforms(self, tags: np.ndarray, *purpose: int) -> np.ndarray:
        """From streams of the survey's own, so that the simulation's are not touched."""
        state = np.random.SeedSequence(self._seed, spawn_key=purpose).generate_state(1, np.uint64)
        return random_streams.uniforms(tags, int(state[0]) >> 1, 0)

    def _measured(self, living: Living, year: int) -> Living:
        sizes = np.where(self._can_be_seen[living.states], living.sizes, np.nan)
        if sd := self._survey.measurement_error:
            sizes += sd * ndtri(self._uniforms(living.tags, _ERROR, year))
        return living._replace(sizes=sizes)

    def _mark(self, visible: np.ndarray) -> np.ndarray:
        """A priority lasts for life, so the marked mostly stay marked, and yet are a random sample."""
        sample = self._survey.sample
        if sample is None or visible.size <= sample:
            return visible
        priorities = self._uniforms(self._living.tags[visible], _PRIORITY)
        return np.sort(visible[np.argpartition(priorities, sample)[:sample]])

    def _are_listed(
        self, recruits: np.ndarray, parents: np.ndarray, marked: np.ndarray, was_visible: np.ndarray
    ) -> np.ndarray:
        """The young of the marked; and of those with no parent in sight, the same share as was marked."""
        share = marked.size / np.count_nonzero(was_visible) if marked.size else 1.0
        by_chance = self._uniforms(recruits, _PRIORITY) < share
        return np.where(_take(was_visible, parents, False), np.isin(parents, marked), by_chance)

    def _give_ids(self, ids: np.ndarray, places: np.ndarray) -> None:
        new = places[ids[places] == 0]
        ids[new] = self._last_id + 1 + np.arange(new.size)
        self._last_id += new.size


def _places(wanted: np.ndarray, tags: np.ndarray) -> np.ndarray:
    """Where each wanted tag is among `tags`, or MISSING."""
    if not tags.size:
        return np.full(wanted.size, MISSING)
    order = np.argsort(tags, kind="stable")  # quick for a census, which is in order already
    nearest = order[np.searchsorted(tags[order], wanted).clip(max=tags.size - 1)]
    return np.where(tags[nearest] == wanted, nearest, MISSING)


def _take(values: np.ndarray, places: np.ndarray, otherwise: float) -> np.ndarray:
    """MISSING is -1, so it picks the value that is put last."""
    return np.append(values, np.array(otherwise, values.dtype))[places]


def _ancestors(seen: Sightings, census: np.ndarray) -> np.ndarray:
    """For each of the year's young, the place in the last census of its parent, or of that one's parent…"""
    ancestors = _places(seen.parents, census)
    waiting = np.flatnonzero(ancestors == MISSING)
    parents = _places(seen.parents[waiting], seen.young) if waiting.size else waiting
    while (found := _take(ancestors, parents, MISSING) != MISSING).any():  # a generation at a time
        ancestors[waiting[found]] = ancestors[parents[found]]
        waiting, parents = waiting[~found], parents[~found]
    return ancestors


def _rows(id: np.ndarray, **given: np.ndarray | int) -> Columns:
    given["id"] = id
    return {name: np.full(id.size, given.get(name, blank), kind) for name, (kind, blank) in COLUMNS.items()}


def stacked(parts: list[Columns]) -> Columns:
    return {
        name: np.concatenate([np.empty(0, kind), *(part[name] for part in parts)])
        for name, (kind, _) in COLUMNS.items()
    }
