"""One model of the database, and what each name in its formulas stands for."""

import math
import re
from collections.abc import Mapping
from dataclasses import dataclass, replace
from graphlib import CycleError, TopologicalSorter
from typing import NamedTuple

from ...ecology.errors import InputError, unknown_name
from .formulas import Name, Node, Number, Text, children, names_in, replace_names

# For a kernel with every definition written out in full.
MAX_TERMS, MAX_NESTING = 20_000, 150


@dataclass(frozen=True)
class Metadata:
    """`paper` is short, as in "Levin et al. 2019", and differs between papers. Missing text is ""."""

    species: str = ""
    paper: str = ""
    authors: str = ""
    year: str = ""
    citation: str = ""
    doi: str = ""
    kingdom: str = ""
    organism_type: str = ""
    treatment: str = ""
    remark: str = ""
    evict_type: str = ""
    periodicity: float = 1.0  # the step, in years
    has_dd: bool = False


@dataclass(frozen=True)
class Domain:
    """The trait. Formulas call it `NAME_1` now and `NAME_2` next, and its cell width `d_NAME`."""

    name: str
    lower: float
    upper: float
    cells: int

    @property
    def names(self) -> tuple[str, str, str]:
        return f"{self.name}_1", f"{self.name}_2", f"d_{self.name}"


@dataclass(frozen=True)
class Kernel:
    """`family` is CC, CD, DC or DD: continuous or discrete, from and then to."""

    id: str
    expression: Node
    family: str
    start: str
    end: str
    where: str


@dataclass(frozen=True)
class VitalRate:
    """A row that is `substituted` holds a density. `kernels` are the ids of those that see it."""

    name: str
    expression: Node
    substituted: bool
    kernels: tuple[str, ...]
    demographic_parameter: str
    where: str
    formula: str = ""  # as the table has it


@dataclass(frozen=True)
class EnvironmentRow:
    """A constant, or a value that is `drawn` once a step. `variable` groups a draw with its constants."""

    name: str
    expression: Node
    drawn: bool
    variable: str
    where: str


class _Size(NamedTuple):
    terms: int
    nesting: int


@dataclass(frozen=True)
class Entry:
    """One `ipm_id`. `states` has the trait's name for the continuous state, and the discrete ones by name.

    `levels` maps each parameter set's name to its value of each index. Without sets it is `{"": {}}`.
    """

    ipm_id: str
    metadata: Metadata
    trait: Domain
    states: tuple[str, ...]
    kernels: tuple[Kernel, ...]
    rates: tuple[VitalRate, ...]
    parameters: Mapping[str, float]
    environment: tuple[EnvironmentRow, ...]
    levels: Mapping[str, Mapping[str, str]]
    file_stem: str = ""  # the id, made safe as a file's name
    level: str = ""
    notes: tuple[str, ...] = ()  # sentences on slips in the tables

    @property
    def general(self) -> bool:
        """Whether it has discrete states, so that its kernels are taken literally, cell widths and all."""
        return len(self.states) > 1

    def at(self, level: str) -> "Entry":
        """The entry for one parameter set, checked, with each index replaced in names and formulas."""
        if level not in self.levels:
            raise unknown_name("level", level, self.levels)
        values = self.levels[level]

        def renamed(name: str) -> str:
            return re.sub(r"[^_.]+", lambda part: values.get(part[0], part[0]), name)

        def resolved(name: str) -> Node:
            if name not in values:
                return Name(renamed(name))
            numeric = re.fullmatch(r"-?\d+(\.\d*)?(e[+-]?\d+)?", values[name])
            return Number(float(values[name])) if numeric else Text(values[name])

        kernels = tuple(
            replace(kernel, id=renamed(kernel.id), expression=replace_names(kernel.expression, resolved))
            for kernel in self.kernels
        )
        rates = tuple(
            replace(
                rate,
                name=renamed(rate.name),
                expression=replace_names(rate.expression, resolved),
                kernels=tuple(map(renamed, rate.kernels)),
            )
            for rate in self.rates
        )
        entry = replace(self, kernels=kernels, rates=rates, levels={level: {}}, level=level)
        for kernel in entry.kernels:
            entry.rates_of(kernel)
            _refuse_cycles({rate.name: rate for rate in rates if kernel.id in rate.kernels})
        return entry

    def rates_of(self, kernel: Kernel) -> dict[str, VitalRate]:
        """The vital rates that a kernel needs, by name, each after those that it needs. Call `at` first.

        Every other name in them is a parameter, an environment row, one of the trait's names, or `pi`.
        As in R, a row that nothing needs may hold undefined names.
        """
        given = {*self.parameters, *self.trait.names, *(row.name for row in self.environment)}
        needed: dict[str, VitalRate] = {}
        sizes: dict[str, _Size] = {}

        def visit(user: Kernel | VitalRate, path: tuple[str, ...]) -> _Size:
            for name in names_in(user.expression):
                if name in path:
                    raise _cycle(user.where, [*path[path.index(name) :], name])
                if name in needed:
                    continue
                if rate := self._definition(name, kernel, name in given):
                    if len(path) >= MAX_NESTING:
                        raise _too_large(rate.where)
                    sizes[name] = visit(rate, (*path, name))
                    needed[name] = rate
                elif name not in given and name != "pi":
                    raise InputError(f"{user.where}: {name[:60]!r} is not defined in any table, or is NA.")
            size = _size(user.expression, sizes)
            if size.terms > MAX_TERMS or size.nesting > MAX_NESTING:
                raise _too_large(user.where)
            return size

        visit(kernel, ())
        return needed

    def constants(self) -> dict[str, float]:
        """The parameters, and R's own `pi` unless one has that name."""
        return {"pi": math.pi, **self.parameters}

    def _definition(self, name: str, kernel: Kernel, is_given: bool) -> VitalRate | None:
        """A row for this kernel comes before a parameter, and that before a row for another kernel."""
        rows = [rate for rate in self.rates if rate.name == name]
        rows = [rate for rate in rows if kernel.id in rate.kernels] or ([] if is_given else rows)
        for other in rows[1:]:
            if other.expression != rows[0].expression:
                raise InputError(f"{other.where}: {name!r} is defined twice, here and in {rows[0].where}.")
        return rows[0] if rows else None


def _refuse_cycles(rates: Mapping[str, VitalRate]) -> None:
    """Even among rows that no kernel needs."""
    try:
        TopologicalSorter({name: names_in(rate.expression) for name, rate in rates.items()}).prepare()
    except CycleError as error:
        raise _cycle(rates[error.args[1][0]].where, error.args[1][::-1]) from None


def _cycle(where: str, names: list[str]) -> InputError:
    return InputError(f"{where}: the definitions form a cycle: {' → '.join(names)}.")


def _size(node: Node, sizes: Mapping[str, _Size]) -> _Size:
    if isinstance(node, Name) and node.name in sizes:
        return _Size(sizes[node.name].terms, sizes[node.name].nesting + 1)
    parts = [_size(child, sizes) for child in children(node)]
    return _Size(1 + sum(part.terms for part in parts), 1 + max((part.nesting for part in parts), default=0))


def _too_large(where: str) -> InputError:
    return InputError(
        f"{where}: with its definitions written out, the formula has more than {MAX_TERMS:,} terms "
        f"or is nested more than {MAX_NESTING} deep."
    )
