"""A user's weather: a table with one row for each step of a run."""

from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from ..ecology.errors import InputError
from ..ecology.model import AnyModel
from ..ecology.parameter_sets import DRAWN, ParameterSets, unknown_set
from ..ecology.parameters import parameter_view
from ..ecology.weather import Weather, draw_weather
from .cells import key
from .parameter_sets import set_name
from .rows import Reading, TableSource
from .table import Table


@dataclass(frozen=True, eq=False)
class StepTable:
    """Each column's values in step order, the file's line for each step, and what the reader did."""

    values: dict[str, np.ndarray]
    rows: tuple[int, ...]
    notes: tuple[str, ...]
    labels: tuple[str, ...] = ()


def read_steps(path: TableSource, columns: Sequence[str], label: str | None = None) -> StepTable:
    """Read `columns` from a table whose `step` column holds 0, 1, 2 and so on, in any order.

    `label` is a column of names, which is read if it is there.
    """
    table = Table(path, ["step", *columns, label], Reading(offered=(), holding="step"))
    found = {name: table.find(name) for name in ["step", *columns]}
    steps = table.numbers(found["step"], required=True)
    order = np.argsort(steps, kind="stable")
    rows = tuple(table.lines[at] for at in order)
    for due, (step, line) in enumerate(zip(steps[order], rows, strict=True)):
        if step == due:
            continue
        if step < 0 or step % 1:
            problem = f"{step:.15g} is not a step"
        elif step < due:
            problem = f"step {step:.0f} is also on line {rows[due - 1]}"
        else:
            problem = f"step {due} is missing before step {step:.0f}"
        raise InputError(f"{table.where(line)}: {problem}. Steps run 0, 1, 2 and so on, each once.")
    values = {name: table.numbers(found[name], required=True, truth=True)[order] for name in columns}
    labels: tuple[str, ...] = ()
    if label and (table.called({key(label)}) or not columns):
        found[label] = table.find(label)
        written = table.labels(found[label], "set")
        labels = tuple(set_name(written[at]) for at in order)
    table.note_columns({name: [column] for name, column in found.items()})
    return StepTable(values, rows, tuple(table.notes), labels)


def read_weather(
    path: Path, model: AnyModel, drawn: ParameterSets | None = None
) -> tuple[Weather, tuple[str, ...]]:
    """The file's columns for this model, and notes on how the file was read.

    Where sets are `drawn`, the file may name each year's.
    """
    p = parameter_view({name: parameter.value for name, parameter in model.all_parameters.items()})
    names = list(draw_weather(model, 1, np.random.default_rng(0), lambda year: p))
    if not names and not drawn:
        raise InputError(f"{path}: the model {model.name} has no weather, so it cannot use a weather file.")
    table = read_steps(path, names, DRAWN if drawn else None)
    for name, limits in model.weather_limits.items():
        for row, value in zip(table.rows, table.values[name], strict=True):
            limits.check(f"{path}, line {row}: {name}", float(value))
    if drawn and table.labels:
        return table.values | {DRAWN: _positions(path, table, drawn, model.steps_per_year)}, table.notes
    return table.values, table.notes


def _positions(path: Path, table: StepTable, sets: ParameterSets, steps_per_year: int) -> np.ndarray:
    known = {name.casefold(): position for name, position in sets.positions.items()}
    known |= {f"'{name}": position for name, position in known.items()}  # as a result's CSV guards +N
    for step, (row, label) in enumerate(zip(table.rows, table.labels, strict=True)):
        if label.casefold() not in known:
            raise InputError(f"{path}, line {row}: {unknown_set(label, sets)}")
        if label != (first := table.labels[step - step % steps_per_year]):
            raise InputError(
                f"{path}, line {row}: the set is {label!r}, but this year began with {first!r}. "
                f"One set holds for all {steps_per_year} steps of a year."
            )
    return np.array([known[label.casefold()] for label in table.labels], float)
