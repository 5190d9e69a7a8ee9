"""Which column of a long table tells its populations apart, and which others might."""

from collections import Counter, defaultdict
from collections.abc import Collection, Iterator, Sequence
from itertools import groupby

from ..ecology.scenario import Doubt
from .cells import is_missing, number_readings, show, words
from .table import POPULATION_NAMES, Table

_PLACE_WORDS = {"site", "herd", "colony", "plot", "location", "locality", "region", "species", "population"}
_PLACE_WORDS |= {"lake", "island", "river", "station", "transect", "route", "reserve", "subpopulation", "pop"}
_LABEL_WORDS = {"id", "code", "name", "no", "nr", "study", "survey"}
_ALSO_QUANTITIES = {"area", "unit"}
_ALSO_COUNTS = {"population", "pop", "subpopulation", "herd", "colony", "no", "nr"}
# Columns that describe how a count was made: a change in one is no sign of another population.
_REMARK_WORDS = {
    "source",
    "reference",
    "method",
    "observer",
    "note",
    "notes",
    "comment",
    "comments",
    "remarks",
}
_SHORTEST_SERIES = 3  # rows


def population_column(table: Table, free: list[int], years: list[int], counts_named: bool) -> list[int]:
    """The column that tells populations apart, if there is one, among those that have no other use."""
    named = [at for at in table.called(POPULATION_NAMES) if at in free]
    text = [at for at in free if not table.is_numeric(at)]

    def groups_rows(column: int) -> bool:
        sizes = Counter(show(cell).casefold() for cell in table.cells(column))
        return len(sizes) > 1 and len(years) >= 2 * len(sizes)

    def separates(column: int) -> bool:
        cells = table.cells(column)
        return not any(map(is_missing, cells)) and len(set(zip(cells, years, strict=True))) == len(years)

    def holds_codes(column: int) -> bool:
        """Numbers that name places, and are not the counts themselves or an area in hectares."""
        others = counts_named or len(free) - len(text) > 1
        labels = [show(cell) for cell in table.cells(column)]
        whole = all(number_readings(label).get(".", 0.5) % 1 == 0 for label in labels)
        codes = whole and _in_blocks(labels, years)
        return others and codes and column not in table.called(_ALSO_QUANTITIES)

    places = [at for at in free if at not in named and _names_a_place(table.names[at])]
    if len(set(years)) == len(years):
        labelled = [at for at in named + places if at in text or holds_codes(at)]
        return [at for at in labelled if separates(at) and groups_rows(at)][:1]
    grouping = [at for at in named if groups_rows(at)]
    candidates = [at for at in grouping if separates(at)] or grouping
    candidates = candidates or [at for at in text if separates(at) and groups_rows(at)]
    candidates = candidates or [at for at in places if separates(at) and groups_rows(at)]
    return [table.only(candidates, "populations", "--population")] if candidates else []


def holds_only_codes(table: Table, column: int) -> bool:
    """Whether a column is named for places, and has so few values that it cannot be their counts."""
    name = table.names[column]
    named = _names_a_place(name) and not set(words(name)) <= _ALSO_COUNTS
    labels = [label for label in _filled_down(table, column) if label]
    runs = len(list(groupby(labels)))
    return named and runs == len(set(labels)) and _SHORTEST_SERIES * runs <= len(labels)


def possible_splits(
    table: Table, unused: Collection[int], populations: Sequence[str], years: Sequence[int]
) -> Iterator[str]:
    """A remark on each unused column that would split a population: a doubt, if into unbroken series."""
    rows = defaultdict(list)
    for at, name in enumerate(populations):
        rows[name].append(at)
    for column in unused:
        labels, name = _filled_down(table, column), table.names[column]
        parts = [([labels[at] for at in own], [years[at] for at in own]) for own in rows.values()]
        parts = [(own, when) for own, when in parts if _has_series(own)]
        occasional = not labels[0] and 2 * sum(map(is_missing, table.cells(column))) > len(labels)
        if not parts or occasional:
            continue
        blocks = [own for own, when in parts if _in_blocks(own, when)]
        likely = blocks or _names_a_place(name) or column in table.called(POPULATION_NAMES)
        if not likely and table.is_numeric(column) and len(set(labels)) > _SHORTEST_SERIES:
            continue
        values = list(dict.fromkeys(blocks[0] if blocks else parts[0][0]))
        some = ", ".join([*(repr(value[:30]) for value in values[:3]), *(["…"] if len(values) > 3 else [])])
        remark = (
            f"The column {name!r} splits the rows into {len(values)} series ({some}), which were joined. "
            f'If they are different populations, give census --population "{name}".'
        )
        yield Doubt(remark) if likely and not _REMARK_WORDS & set(words(name)) else remark


def _has_series(labels: Sequence[str]) -> bool:
    """Whether most rows belong to groups that are long enough, and there are several."""
    long = [size for size in Counter(labels).values() if size >= _SHORTEST_SERIES]
    return len(long) > 1 and sum(long) > 0.75 * len(labels)


def _names_a_place(name: str) -> bool:
    own = set(words(name))
    places = _PLACE_WORDS | _ALSO_QUANTITIES if own & _LABEL_WORDS else _PLACE_WORDS
    return bool(own & places) and own <= places | _LABEL_WORDS


def _filled_down(table: Table, column: int) -> list[str]:
    """People write a name only on its first row, or merge its cells."""
    labels: list[str] = []
    for cell in table.cells(column):
        labels.append(show(cell) if not is_missing(cell) else labels[-1] if labels else "")
    return labels


def _in_blocks(labels: Sequence[str], years: Sequence[int]) -> bool:
    """Whether each label's rows lie together, in the file or in time."""
    in_time = [label for _, label in sorted(zip(years, labels, strict=True))]
    return any(len(list(groupby(order))) == len(set(labels)) for order in (labels, in_time))
