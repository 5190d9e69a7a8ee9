"""Tables with one value for each population."""

from collections.abc import Iterable
from dataclasses import dataclass

from ..ecology.errors import InputError
from .cells import key, tidy
from .rows import Reading, TableSource
from .table import POPULATION_NAMES, Table


@dataclass(frozen=True)
class Covariates:
    """The covariate's name, its value for each population, and what the reader did."""

    name: str
    values: dict[str, float]
    notes: tuple[str, ...]


def read_covariates(
    path: TableSource,
    *,
    covariate: str | None = None,
    population: str | None = None,
    populations: Iterable[str] | None = None,
    encoding: str | None = None,
    decimal: str | None = None,
) -> Covariates:
    """Read one number for each population. A population's rows, if it has several, must agree.

    `covariate` and `population` name columns. With `populations`, the result has exactly those names,
    matched in any letter case.
    """
    reading = Reading(None, encoding, decimal, offered=("encoding", "decimal"), holding=covariate)
    table = Table(path, [*POPULATION_NAMES, covariate, population], reading)
    numeric = [at for at in table.columns if table.is_numeric(at) and not table.is_row_number(at)]
    if population and table.called({key(population)}):  # the counts' name for it need not be this table's
        names_at = table.find(population)
    else:
        text = [at for at in table.columns if not table.is_numeric(at)]
        named = table.called(POPULATION_NAMES)
        candidates = table.called({"population"}) or named
        names_at = table.only(
            [at for at in candidates if at in text] or named or text, "populations", "--population"
        )
    numeric = [at for at in numeric if at != names_at]
    values_at = table.find(covariate) if covariate else table.only(numeric, "covariate", "--covariate")
    name = table.names[values_at]
    table.note_columns({"populations": [names_at], "the covariate": [values_at]})

    labels = table.labels(names_at)
    matched = (
        {label: label for label in labels} if populations is None else _match(table, labels, populations)
    )
    used = set(matched.values())
    table.keep([label in used for label in labels])
    labels = [label for label in labels if label in used]

    found: dict[str, tuple[float, int]] = {}
    numbers = table.numbers(values_at, required=True, truth=True).tolist()
    for label, value, line in zip(labels, numbers, table.lines, strict=True):
        first, first_line = found.setdefault(label, (value, line))
        if value != first:
            raise InputError(
                f"{table.where(line)}: {name!r} is {value:g} for {label!r}, but {first:g} on line "
                f"{first_line}. Give one value for each population."
            )
    return Covariates(name, {own: found[label][0] for own, label in matched.items()}, tuple(table.notes))


def _match(table: Table, labels: list[str], populations: Iterable[str]) -> dict[str, str]:
    """The table's spelling of each population."""
    known = {label.casefold(): label for label in labels}
    matched = {name: known.get(tidy(name).casefold(), "") for name in populations}
    if absent := [name for name, label in matched.items() if not label]:
        lacks, has = (", ".join(map(repr, names)) for names in (absent, known.values()))
        raise InputError(f"{table.source} has no value for {lacks}; it has values for {has}.")
    if unused := [label for label in known.values() if label not in matched.values()]:
        table.notes.append(f"Did not use {', '.join(map(repr, unused))}, for which no counts were fitted.")
    return matched
