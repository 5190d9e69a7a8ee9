"""A user's parameter sets, from a table with a row for each set or from a mapping, and back."""

import math
import re
from collections import Counter
from collections.abc import Mapping, Sequence
from functools import cache
from numbers import Real
from typing import Any, NamedTuple

import numpy as np

from ..ecology.errors import InputError, unknown_name
from ..ecology.limits import MAX_YEARS
from ..ecology.model import AnyModel
from ..ecology.parameter_sets import RANDOM, ParameterSets
from ..ecology.parameters import Parameter
from .cells import is_missing, key, show, tidy
from .options import flattened
from .rows import Reading
from .table import POPULATION_NAMES, Table

MOST_SETS = MAX_YEARS  # one run can then hold a year of each
WEIGHT = "draw_weight"  # "weight" serves too, unless the model has a parameter of that name
_A_WEIGHT = Parameter(1.0, low=0)
_LABELS = POPULATION_NAMES | {
    "set",
    "parameterset",
    "label",
    "year",
    "yr",
    "treatment",
    "scenario",
    "habitat",
}
_NAME_COLUMNS = frozenset({"parameter", "parameters", "param", "par", "term", "coefficient", "variable"})
_VALUE_COLUMNS = frozenset({"value", "values", "estimate"})
_POSITIONS = "the index"
_LAYOUT = "The table needs a row for each set: its name first, then a column for each parameter."


class _Entry(NamedTuple):
    """One number, and where it was written."""

    where: str
    set_name: str
    parameter: str
    value: float


class _Names:
    """A model's parameters, as people write them: in any letter case, and with or without the species."""

    def __init__(self, model: AnyModel) -> None:
        self.known = model.all_parameters
        self.spellings = [*self.known, *(name.rpartition(".")[2] for name in self.known)]
        self.matching = cache(self._matching)  # a long table repeats each name

    def _matching(self, written: str) -> list[str]:
        if written in self.known:
            return [written]
        for spelling in (str, str.casefold, key):
            for part in (lambda name: name, lambda name: name.rpartition(".")[2]):
                if found := [name for name in self.known if spelling(part(name)) == spelling(written)]:
                    return found
        return [WEIGHT] if key(written) in ("weight", key(WEIGHT)) else []

    def full(self, written: str, where: str) -> str:
        found = self.matching(written)
        if len(found) > 1:
            raise InputError(f"{where}: {written!r} could be {' or '.join(found)}. Write the name in full.")
        if not found:
            raise InputError(f"{where}: {unknown_name('parameter', written, self.known)}")
        return found[0]


def set_name(written: Any) -> str:
    """A site and a year make north_2013. The year 2013.0 is 2013."""
    if isinstance(written, tuple):
        return "_".join(map(set_name, written))
    return re.sub(r"^(\d+)\.0+$", r"\1", tidy(str(written)))


def read_parameter_sets(given: Any, model: AnyModel) -> tuple[ParameterSets, tuple[str, ...]]:
    """The sets in a file, a DataFrame or a mapping, and notes on how they were read."""
    if isinstance(given, Mapping):
        return _from_mapping(given, model), ()
    return _from_table(given, model)


def _from_mapping(given: Mapping[Any, Any], model: AnyModel) -> ParameterSets:
    """A parameter that one set leaves out keeps the model's value there."""
    names, entries, labels = _Names(model), [], [set_name(label) for label in given]
    uses = Counter(label.casefold() for label in labels)
    for label, values in zip(labels, given.values(), strict=True):
        where = f"Parameter set {label!r}"
        if not isinstance(values, Mapping):
            raise InputError(
                f"{where} is {values!r:.60}; it must hold values by name, as in "
                '{"2013": {"growth_sd": 0.3}, "2014": {"growth_sd": 0.2}}.'
            )
        if not label:
            raise InputError("A parameter set has no name. Give each one.")
        if uses[label.casefold()] > 1:
            raise InputError(f"{where} is given twice. Keep one.")
        for written, value in flattened(values).items():
            if isinstance(value, bool) or not isinstance(value, Real):
                raise InputError(f"{where}: {written} is {value!r:.60}; it must be one number.")
            entries.append(_Entry(where, label, names.full(written, where), float(value)))
    defaults = {name: parameter.value for name, parameter in names.known.items()} | {WEIGHT: 1.0}
    return _assembled("parameter_sets", labels, entries, model, defaults) if given else ParameterSets()


def _from_table(source: Any, model: AnyModel) -> tuple[ParameterSets, tuple[str, ...]]:
    names, index_levels = _Names(model), 0
    if hasattr(source, "columns"):  # a DataFrame's index is read as its first columns
        index, index_levels = source.index, source.index.nlevels
        if index.names == [None] and index.dtype.kind in "iu" and not index.min() > 1500:
            source = source.rename_axis(_POSITIONS)
    table = Table(source, [*names.spellings, *_LABELS, *_NAME_COLUMNS], Reading(offered=()))
    if not any(show(cell) for cell in table.header.cells):
        first, *rest = (bool(names.matching(show(cell))) for cell in table.cells(table.columns[0]))
        if first or not any(rest):
            raise InputError(f"{table.source} has no header. {_LAYOUT}")
        table.head_with_first_row()
    holder = _column_of_parameters(table, names)
    if holder is None:
        entries = _row_per_set(table, names, index_levels)
    elif values := table.called(_VALUE_COLUMNS):
        entries = _row_per_value(table, names, holder, values[0])
    else:
        entries = _column_per_set(table, names, holder)
    labels = list(dict.fromkeys(entry.set_name for entry in entries))
    return _assembled(table.source, labels, entries, model, {}), tuple(table.notes)


def _column_of_parameters(table: Table, names: _Names) -> int | None:
    """The column whose cells name parameters, unless the header names them."""
    numeric = [at for at in table.columns if table.is_numeric(at)]
    headings = (table.names[at] for at in numeric if key(table.names[at]) not in {*_VALUE_COLUMNS, "weight"})
    if any(map(names.matching, headings)):
        return None
    for at in (at for at in table.columns if at not in numeric):
        if key(table.names[at]) in _NAME_COLUMNS or any(map(names.matching, map(show, table.cells(at)))):
            return at
    return None


def _counts_rows(table: Table, column: int) -> bool:
    return table.is_row_number(column) or table.names[column] == _POSITIONS


def _label_columns(table: Table, names: _Names, given: Sequence[int], index_levels: int) -> list[int]:
    """Those named like labels, and those before the parameters that hold text or tell the rows apart."""
    others = [at for at in table.columns if at not in given]
    leading = [at for at in others if at < min(given, default=len(table.names))]
    labels = [
        at
        for at in others
        if key(table.names[at]) in _LABELS
        or at < index_levels
        or (at in leading and not table.is_numeric(at))
    ]
    counters = [at for at in others if _counts_rows(table, at)]
    labels = [at for at in labels if at not in counters]
    for at in (at for at in leading if at not in labels and at not in counters):
        distinct = len(set(zip(*map(table.cells, labels), strict=True))) == len(table.lines)
        if not distinct and _could_label(table, at, names):
            labels.append(at)
    return sorted(labels) or counters


def _row_per_set(table: Table, names: _Names, index_levels: int) -> list[_Entry]:
    header = table.where(table.header.line)
    given = [at for at in table.columns if names.matching(table.names[at])]
    labels = _label_columns(table, names, given, index_levels)
    for at in table.columns:
        # A mistyped name must not pass for a remark.
        if at not in (*given, *labels) and table.is_numeric(at) and not _counts_rows(table, at):
            raise InputError(
                f"{header}: {unknown_name('parameter', table.names[at], names.known)} If this column names "
                "the sets, call it 'set'; if it is not needed, delete it."
            )
    if not given:
        raise InputError(f"{header}: no column is named for a parameter of the model. {_LAYOUT}")
    table.columns = [at for at in table.columns if at in labels or not _counts_rows(table, at)]
    table.note_columns({"the sets' names": labels, "the sets' values": given})
    if labels:
        set_names = _set_names(table, labels)
    else:
        set_names = [str(number) for number in range(1, len(table.lines) + 1)]
        table.notes.append("No column names the sets, so they are numbered from 1.")
    first_line: dict[str, int] = {}
    for label, line in zip(set_names, table.lines, strict=True):
        if first_line.setdefault(label.casefold(), line) != line:
            raise InputError(
                f"{table.where(line)}: the set {label!r} is also on line {first_line[label.casefold()]}. "
                "Give each set one row, and a name of its own."
            )
    columns: dict[str, int] = {}
    for at in given:
        if columns.setdefault(full := names.full(table.names[at], header), at) != at:
            both = table.listed([columns[full], at])
            raise InputError(f"{header}: two columns give {full} ({both}). Keep one.")
    return [
        _Entry(table.where(line), label, parameter, value)
        for parameter, at in columns.items()
        for line, label, value in zip(table.lines, set_names, _values(table, at), strict=True)
    ]


def _could_label(table: Table, column: int, names: _Names) -> bool:
    """Whether a column of numbers could name the sets, as years do, and is no mistyped parameter."""
    if not all(set_name(show(cell)).isdecimal() or is_missing(cell) for cell in table.cells(column)):
        return False
    return "Did you mean" not in str(unknown_name("", table.names[column], names.spellings))


def _row_per_value(table: Table, names: _Names, holder: int, values: int) -> list[_Entry]:
    """The long form: a set, a parameter and a value in each row."""
    others = [at for at in table.columns if at not in (holder, values) and not _counts_rows(table, at)]
    labels = [at for at in others if key(table.names[at]) in _LABELS or at < holder]
    labels = labels or [at for at in others if at < values]
    if not labels:
        raise InputError(f"{table.where(table.header.line)}: no column names the sets. {_LAYOUT}")
    table.note_columns({"the sets' names": labels, "parameters": [holder], "their values": [values]})
    rows = zip(
        table.lines, _set_names(table, labels), table.cells(holder), _values(table, values), strict=True
    )
    return [
        _Entry(table.where(line), label, names.full(show(written), table.where(line)), value)
        for line, label, written, value in rows
    ]


def _column_per_set(table: Table, names: _Names, holder: int) -> list[_Entry]:
    header = table.where(table.header.line)
    columns = [at for at in table.columns if at > holder and table.is_numeric(at)]
    if not columns:
        raise InputError(f"{header}: no column of numbers follows {table.names[holder]!r}. {_LAYOUT}")
    for at in columns:
        if not show(table.header.cells[at]):
            raise InputError(f"{header}: {table.names[at]} has no name. Name its set.")
        table.find(table.names[at])
    table.note_columns({"parameters": [holder], "a set each": columns})
    written = zip(table.cells(holder), table.lines, strict=True)
    parameters = [names.full(show(cell), table.where(line)) for cell, line in written]
    return [
        _Entry(f"{table.where(line)}, set {table.names[at]!r}", set_name(table.names[at]), parameter, value)
        for at in columns
        for line, parameter, value in zip(table.lines, parameters, _values(table, at), strict=True)
    ]


def _values(table: Table, column: int) -> list[float]:
    return table.numbers(column, required=True, truth=True).tolist()


def _set_names(table: Table, columns: Sequence[int]) -> list[str]:
    parts = [table.labels(at, "set") for at in columns]
    return [set_name(row) for row in zip(*parts, strict=True)]


def _assembled(
    source: str,
    labels: Sequence[str],
    entries: Sequence[_Entry],
    model: AnyModel,
    defaults: Mapping[str, float],
) -> ParameterSets:
    if len(labels) > MOST_SETS:
        raise InputError(f"{source} has {len(labels):,} sets; the limit is {MOST_SETS:,}.")
    found: dict[tuple[str, str], float] = {}
    for where, label, parameter, value in entries:
        if label.casefold() == RANDOM:
            raise InputError(f"{where}: a set cannot be called {label!r}, which draws one. Rename it.")
        if (label, parameter) in found:
            raise InputError(f"{where}: the set {label!r} is given {parameter} twice. Keep one.")
        model.all_parameters.get(parameter, _A_WEIGHT).check(f"{where}: {parameter}", value)
        found[label, parameter] = value

    def column(parameter: str) -> list[float]:
        values = [found.get((label, parameter), defaults.get(parameter, math.nan)) for label in labels]
        for label, value in zip(labels, values, strict=True):
            if math.isnan(value):
                raise InputError(f"{source}: the set {label!r} has no value for {parameter}. Add one.")
        return values

    given = dict.fromkeys(entry.parameter for entry in entries)
    parameters = tuple(name for name in given if name in model.all_parameters)
    if not parameters:
        raise InputError(f"{source} gives no parameter of the model a value.")
    weights = tuple(column(WEIGHT)) if len(given) > len(parameters) else ()
    if weights and not any(weights):
        raise InputError(f"{source}: every set has the weight 0, so none could be drawn.")
    return ParameterSets(tuple(labels), parameters, np.column_stack(list(map(column, parameters))), weights)


def as_mapping(sets: ParameterSets) -> dict[str, dict[str, float]]:
    """What reads back as these sets."""
    weights = [{WEIGHT: weight} for weight in sets.weights] or [{}] * len(sets)
    return {name: sets[name] | weight for name, weight in zip(sets, weights, strict=True)}
