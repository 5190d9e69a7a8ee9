"""From PADRINO's tables to its entries. One that cannot be read is refused alone."""

import hashlib
import itertools
import math
import re
from collections import defaultdict
from collections.abc import Mapping
from dataclasses import dataclass, replace
from pathlib import Path
from typing import TypeAlias

from ...ecology.errors import InputError
from ..text import FilePath
from .entries import Domain, Entry, Kernel, Metadata, VitalRate
from .evaluation import evaluate
from .formulas import DENSITIES, Call, Node, names_in, parse, walk
from .labels import file_stems, read_metadata
from .tables import COLUMNS, Record, find_tables, located, read_records
from .variation import read_environment, read_levels

MAX_CELLS = 5000
MAX_ROWS = {"IpmKernels": 100, "VitalRateExpr": 500, "StateVectors": 100, "EnvironmentalVariables": 200}
EVICTION_TYPES = ("", "truncated_distributions", "discrete_extrema", "stretched_domain")
_UNSUPPORTED = {"has_time_lag": "a time lag", "has_age": "age classes", "is_periodic": "seasons"}

Rows: TypeAlias = Mapping[str, list[Record]]  # one entry's, by table


@dataclass(frozen=True)
class Database:
    """Each id of `metadata` is in `entries`, or in `refused` with the reason.

    `targets` has the papers' own λ by id and level, and `digest` changes whenever a table's content does.
    """

    folder: Path
    metadata: dict[str, Metadata]
    entries: dict[str, Entry]
    refused: dict[str, str]
    targets: dict[tuple[str, str], float]
    digest: str
    notes: list[str]


def read_database(folder: FilePath) -> Database:
    """Read the tables in a folder, or in one below it."""
    paths = find_tables(folder)
    by_id: dict[str, dict[str, list[Record]]] = defaultdict(lambda: {table: [] for table in COLUMNS})
    targets = {}
    digest = hashlib.sha256()
    for table in filter(paths.__contains__, COLUMNS):
        for record in read_records(paths[table], table):
            digest.update(repr(record).encode(errors="replace"))
            if table == "TestTargets":
                targets.update(_target(record))
            elif record["ipm_id"]:
                by_id[record["ipm_id"]][table].append(record)
            elif any(map(record.__getitem__, record.cells)):
                raise InputError(f"{paths[table].parent}: {record.where} has no ipm_id.")
    strays = [ipm_id for ipm_id, rows in by_id.items() if not rows["Metadata"] and not rows["IpmKernels"]]
    places = [next(itertools.chain(*by_id.pop(ipm_id).values())).where for ipm_id in strays]
    notes = [
        f"Ignored the rows of ids that have neither metadata nor kernels, such as {at}." for at in places[:1]
    ]
    if not by_id:
        raise InputError(f"{paths['Metadata']} lists no models.")
    metadata = read_metadata({ipm_id: rows["Metadata"] for ipm_id, rows in by_id.items()})
    stems = file_stems(by_id)
    entries, refused = {}, {}
    for ipm_id, rows in by_id.items():
        try:
            entries[ipm_id] = replace(_entry(ipm_id, metadata[ipm_id], rows), file_stem=stems[ipm_id])
        except InputError as error:
            refused[ipm_id] = str(error)
    return Database(paths["Metadata"].parent, metadata, entries, refused, targets, digest.hexdigest(), notes)


def _target(record: Record) -> dict[tuple[str, str], float]:
    named = re.fullmatch(r"lambda(?:_(.+))?", record["target_name"])
    try:
        return {(record["ipm_id"], named[1] or ""): record.number("target_value")} if named else {}
    except InputError:  # a target is only for comparison
        return {}


def _entry(ipm_id: str, metadata: Metadata, rows: Rows) -> Entry:
    _check_rows(rows, metadata)
    trait, states = _states(rows)
    dead_ends = _dead_ends(rows["IpmKernels"], states)
    states += tuple(dead_ends)
    entry = Entry(
        ipm_id,
        metadata,
        trait,
        states,
        _kernels(rows["IpmKernels"], trait, states),
        tuple(_rate(record) for record in rows["VitalRateExpr"] if record["formula"]),
        _parameters(rows["ParameterValues"]),
        read_environment(rows["EnvironmentalVariables"]),
        read_levels(rows["ParSetIndices"]),
        notes=tuple(dead_ends.values()),
    )
    _check_constant_vectors(entry)
    # A parameter that only some sets lack costs only those sets.
    errors = []
    for level in entry.levels:
        try:
            entry.at(level)
        except InputError as error:
            errors.append(error)
        else:
            return entry
    raise errors[0]


def _check_rows(rows: Rows, metadata: Metadata) -> None:
    records = list(itertools.chain(*rows.values()))
    for record in records:
        if record.fault:
            raise record.error(record.fault)
    for table in ("Metadata", "StateVectors", "ContinuousDomains", "IpmKernels"):
        if not rows[table]:
            raise records[0].error(f"this id has no row in the table {table}.")
    for table, limit in MAX_ROWS.items():
        if len(rows[table]) > limit:
            raise rows[table][limit].error(f"an entry may have at most {limit} rows in this table.")
    first, *others = rows["Metadata"]
    for other in others:
        if other.cells != first.cells:
            raise other.error(f"this id is also in {first.where}.")
    for column, feature in _UNSUPPORTED.items():
        if first[column].upper() in ("TRUE", "T"):
            raise first.error(f"{column} is TRUE, and entries with {feature} cannot be read.")
    if metadata.evict_type not in EVICTION_TYPES:
        known = ", ".join(EVICTION_TYPES[1:])
        raise first.error(f"unknown evict_type {metadata.evict_type[:40]!r}. The known ones are {known}.")
    if first["periodicity"] and not 0 < first.number("periodicity") < math.inf:
        raise first.error("periodicity, the step in years, must be above 0.")
    for record in rows["IntegrationRules"]:
        if record["integration_rule"].casefold() not in ("midpoint", ""):
            raise record.error(
                f"only the midpoint rule can be read, not {record['integration_rule'][:40]!r}."
            )


def _states(rows: Rows) -> tuple[Domain, tuple[str, ...]]:
    domain, *others = rows["ContinuousDomains"]
    for other in others:
        if any(other[column] != domain[column] for column in ("state_variable", "lower", "upper")):
            raise other.error("this is a second trait or range, and only entries with one can be read.")
    name, lower, upper = (
        domain.as_name(domain["state_variable"]),
        domain.number("lower"),
        domain.number("upper"),
    )
    if not 0 < upper - lower < math.inf:
        raise domain.error(f"lower ({lower:g}) must be below upper ({upper:g}), and both finite.")
    cells: dict[str, int] = {}
    for record in rows["StateVectors"]:
        state, bins = record.as_name(record["expression"].removeprefix("n_")), record.number("n_bins")
        if state in cells:
            raise record.error(f"the state {state!r} is listed twice.")
        if state == name and not (2 <= bins <= MAX_CELLS and bins.is_integer()):
            raise record.error(f"n_bins must be a whole number from 2 to {MAX_CELLS:,}, not {bins:g}.")
        if state != name and bins != 1:
            raise record.error(f"{state!r} has no range in ContinuousDomains, so its n_bins must be 1.")
        cells[state] = int(bins)
    if name not in cells:
        raise domain.error(f"StateVectors has no row for n_{name}.")
    return Domain(name, lower, upper, cells[name]), tuple(cells)


def _dead_ends(records: list[Record], states: tuple[str, ...]) -> dict[str, str]:
    """Discrete states that a general model's kernels enter but StateVectors lacks, each with a sentence."""
    starts = {record["domain_start"] for record in records}
    return {
        record.as_name(end): f"{record.where} sends individuals to {end!r}, which StateVectors does not list "
        "and no kernel leaves. That may be a slip for another state; as written, they are lost."
        for record in records
        if len(states) > 1 and (end := record["domain_end"]) not in (*states, *starts)
    }


def _sides(record: Record) -> tuple[str, Node]:
    name, equals, text = record["formula"].partition("=")
    if not equals:
        raise record.error("a formula must read 'name = expression'.")
    with located(record.where):
        return name.strip(), parse(text)


def _kernels(records: list[Record], trait: Domain, states: tuple[str, ...]) -> tuple[Kernel, ...]:
    kernels: dict[str, Kernel] = {}
    for record in records:
        name, start, end = record.as_name(record["kernel_id"]), record["domain_start"], record["domain_end"]
        for state in (start, end):
            if state not in states:
                raise record.error(f"{state[:40] or 'NA'!r} is not a state. They are {', '.join(states)}.")
        family = "".join("C" if state == trait.name else "D" for state in (start, end))
        if record["model_family"].upper() != family:
            raise record.error(f"a kernel from {start} to {end} must have the model_family {family}.")
        if name in kernels:
            raise record.error(f"the kernel {name!r} is defined twice, here and in {kernels[name].where}.")
        kernels[name] = Kernel(name, _sides(record)[1], family, start, end, record.where)
    return tuple(kernels.values())


def _rate(record: Record) -> VitalRate:
    name, expression = _sides(record)
    kind = record["model_type"].casefold()
    if kind not in ("evaluated", "substituted"):
        raise record.error(f"model_type must be Evaluated or Substituted, not {record['model_type'][:40]!r}.")
    density = any(isinstance(part, Call) and part.function in DENSITIES for part in walk(expression))
    if density and kind == "evaluated":
        raise record.error("the formula holds a density, so its model_type must be Substituted.")
    kernels, process = record.items("kernel_id"), record["demographic_parameter"]
    return VitalRate(
        record.as_name(name), expression, density, kernels, process, record.where, record["formula"]
    )


def _parameters(records: list[Record]) -> dict[str, float]:
    values: dict[str, float] = {}
    for record in records:
        # One without a value is as good as absent: the formula that needs it is refused.
        if record["parameter_value"]:
            name, value = record["parameter_name"], record.number("parameter_value")
            if not name:
                raise record.error("the parameter has no name.")
            if values.setdefault(name, value) != value:
                raise record.error(f"{name[:60]!r} is defined twice, as {values[name]:g} and {value:g}.")
    return values


def _check_constant_vectors(entry: Entry) -> None:
    """Refuse a vector of absurd length now, if that takes no mesh. Evaluation refuses the others."""
    constants = entry.constants()
    rows: tuple[Kernel | VitalRate, ...] = (*entry.kernels, *entry.rates)
    for row in rows:
        for part in walk(row.expression):
            makes_vector = isinstance(part, Call) and part.function in ("rep", ":")
            if makes_vector and set(names_in(part)) <= set(constants):
                with located(row.where):
                    evaluate(part, constants, entry.trait.cells)
