"""How an entry varies: its parameter sets, and the draws of its environment."""

import itertools
import math
import re
from collections import Counter

from ...ecology.errors import InputError
from .entries import EnvironmentRow
from .evaluation import evaluate
from .formulas import DENSITIES, NAME, Call, Text, names_in, parse
from .tables import Record, located

MAX_LEVELS, _LONGEST_CONSTANT = 1000, 10_000


def read_environment(records: list[Record]) -> tuple[EnvironmentRow, ...]:
    """Constants first. A draw whose arguments are not their names takes its own variable's, in order."""
    rows: dict[str, EnvironmentRow] = {}
    for record in sorted(records, key=lambda record: bool(record["env_function"])):
        name, drawn = record.as_name(record["vr_expr_name"]), bool(record["env_function"])
        if name in rows:
            raise record.error(f"{name!r} is defined twice, here and in {rows[name].where}.")
        text = record["env_function"] or re.sub(r"^([+-]?\d+),(\d+)$", r"\1.\2", record["env_range"])
        constants = {row.name for row in rows.values() if not row.drawn}
        own = [row.name for row in rows.values() if row.variable == record["env_variable"] and not row.drawn]
        with located(record.where):
            expression = parse(text) if not drawn else _draw(text, own, constants)
            if not drawn and evaluate(expression, {}).size > _LONGEST_CONSTANT:
                raise InputError(f"a constant may have at most {_LONGEST_CONSTANT:,} values.")
        rows[name] = EnvironmentRow(name, expression, drawn, record["env_variable"], record.where)
    return tuple(rows.values())


def _draw(text: str, own: list[str], constants: set[str]) -> Call:
    draw = parse(f"{text}({', '.join(own)})" if re.fullmatch(NAME, text) else text)
    if not isinstance(draw, Call) or draw.function not in (*DENSITIES, "MVN", "sample"):
        raise InputError(f"a yearly draw must be one of {', '.join(DENSITIES)}, MVN and sample.")
    if unknown := [name for name in names_in(draw) if name not in constants]:
        if len(own) != len(draw.arguments) + len(draw.keywords):
            raise InputError(f"{unknown[0][:60]!r} is not defined in this table.")
        return _draw(draw.function, own, constants)
    return draw


def _index_values(record: Record, column: str) -> list[str]:
    with located(record.where):
        node = parse(record[column])
        values: list[str] = []
        for part in node.arguments if isinstance(node, Call) and node.function == "c" else (node,):
            numbers = () if isinstance(part, Text) else evaluate(part, {}).ravel()[: MAX_LEVELS + 1]
            values += [part.value] if isinstance(part, Text) else [f"{number:.15g}" for number in numbers]
    return values


def read_levels(records: list[Record]) -> dict[str, dict[str, str]]:
    indices: dict[str, list[str]] = {}
    dropped: set[str] = set()
    for record in records:
        index, values = record.as_name(record["vr_expr_name"]), _index_values(record, "range")
        if indices.setdefault(index, values) != values:
            raise record.error(f"the index {index!r} is defined twice.")
        if math.prod(map(len, indices.values())) > MAX_LEVELS:
            raise record.error(f"an entry may have at most {MAX_LEVELS:,} parameter sets.")
        for value, count in Counter(values).items():
            if count > 1 or not re.fullmatch(r"[\w.+-]{1,100}", value):
                raise record.error(f"each level must be a different word or number, unlike {value[:40]!r}.")
        as_code = record["drop_levels"].startswith(("c(", "'", '"'))
        dropped.update(_index_values(record, "drop_levels") if as_code else record.items("drop_levels"))
    combinations = itertools.product(*indices.values())
    levels = {"_".join(values): dict(zip(indices, values, strict=True)) for values in combinations}
    levels = {name: values for name, values in levels.items() if name not in dropped}
    if not levels:
        raise records[0].error("no parameter set is left.")
    return levels
