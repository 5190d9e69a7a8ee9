"""What `census` is given, from files, DataFrames and results, as one table of counts and a covariate."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from numbers import Real
from os import PathLike
from pathlib import Path
from typing import Any, TypeAlias

import pandas as pd

from ...ecology.errors import InputError, unknown_name
from ...ecology.scenario import Doubt
from ...readers.counts import read_counts
from ...readers.covariates import Covariates, read_covariates
from ...readers.options import check_whole
from ...readers.scenario_files import FilePath
from ...report.loading import load
from ...report.result import Result
from ...runs.destination import PAGE, SUMMARY
from ..statistics import month_number
from .selection import Selection, without_zeros
from .series import FEWEST_COUNTS, by_population, check_enough, covariate_values, log_series, yearly_counts

CountSource: TypeAlias = FilePath | pd.DataFrame | pd.Series | Result


@dataclass
class Gathered:
    """`table` has population, year and count."""

    table: pd.DataFrame
    notes: list[str]
    warnings: list[str] = field(default_factory=list)


def source_name(source: CountSource) -> str:
    if isinstance(source, str | PathLike):
        path = Path(source).expanduser().absolute()
        return path.parent.name if path.name in (SUMMARY, PAGE) else path.stem
    if isinstance(source, Result):
        return source.summary.get("model", {}).get("name", source.command)
    return "table"


def _is_result(source: CountSource) -> bool:
    if isinstance(source, str | PathLike):
        return Path(source).expanduser().is_dir() or Path(source).name in (SUMMARY, PAGE)
    return isinstance(source, Result)


def gather_counts(
    sources: Sequence[CountSource],
    selection: Selection,
    *,
    month: str | int | None,
    burn_in: int | None,
    **reading: Any,
) -> Gathered:
    """Every population that can be fitted. With several sources, a population's name starts with its own."""
    if not sources:
        raise InputError("Give at least one file of counts, or a result folder.")
    if not any(map(_is_result, sources)) and (month, burn_in) != (None, None):
        raise InputError("--month and --burn-in are for result folders. For a table, use --from-year.")
    if all(map(_is_result, sources)) and reading["log_base"] is not None:
        raise InputError("--log-base is for tables of counts. A result folder holds the numbers themselves.")
    names = [source_name(source) for source in sources]
    parts = []
    for at, (source, name) in enumerate(zip(sources, names, strict=True), 1):
        if _is_result(source):
            result = source if isinstance(source, Result) else load(source)
            part = _simulated(result, name, reading["count"], month, burn_in)
        else:
            counts = read_counts(source, **reading)
            doubts: list[str] = [note for note in counts.notes if isinstance(note, Doubt)]
            part = Gathered(counts.table, [note for note in counts.notes if note not in doubts], doubts)
        if len(sources) > 1:
            name = f"{name} {at}" if names.count(name) > 1 else name
            own = part.table["population"]
            part.table["population"] = name if own.nunique() == 1 else f"{name}: " + own
            part.notes = [f"{name}: {note}" for note in part.notes]
            part.warnings = [
                f"{name}: {doubt}" if isinstance(doubt, Doubt) else doubt for doubt in part.warnings
            ]
        parts.append(part)
    table, picked = selection.apply(pd.concat([part.table for part in parts], ignore_index=True))
    table, zeros = without_zeros(table)
    notes = [*(note for part in parts for note in part.notes), *picked]
    return _drop_unusable(table, notes, [*(warning for part in parts for warning in part.warnings), *zeros])


def _drop_unusable(table: pd.DataFrame, notes: list[str], warnings: list[str]) -> Gathered:
    problems = {}
    for name, (years, counts) in by_population(table).items():
        try:
            log_series(years, counts, name)
        except InputError as error:
            problems[name] = str(error)
    kept = table[~table["population"].isin(problems)]
    if kept.empty:
        apart = " To join them as one population, give --population none." if _could_join(table) else ""
        raise InputError(" ".join([next(iter(problems.values())), *warnings]) + apart)
    return Gathered(
        kept, notes, [*warnings, *(f"{problem} It was left out." for problem in problems.values())]
    )


def _could_join(table: pd.DataFrame) -> bool:
    return table["population"].nunique() > 1 and table["year"].is_unique


def _simulated(
    result: Result, name: str, count: str | Sequence[str] | None, month: str | int | None, burn_in: int | None
) -> Gathered:
    """A count a year from a result's series: a population for each chosen column and replicate."""
    series = result.tables.get("series")
    if series is None or "replicate" not in series or "model" not in result.summary:
        raise InputError(f"{name} holds no series to count. Give a result of `run` or `compare`.")
    model = result.summary["model"]
    per_year = model["steps_per_year"]
    years = int(series["step"].max()) // per_year
    month = month_number(month or 0, model["step_names"], per_year)
    burn_in = years // 2 if burn_in is None else burn_in
    check_whole(f"For {name}, burn_in", burn_in, 0, years)
    columns = [count] if isinstance(count, str) else list(count or model["species"])
    columns = model["species"] if columns == ["all"] else list(dict.fromkeys(columns))
    for column in columns:
        if column not in series.columns[2:]:
            raise unknown_name("column", column, series.columns[2:])
    table = yearly_counts(series, columns, per_year, month, int(burn_in))
    if (length := table["year"].nunique()) < FEWEST_COUNTS:
        raise InputError(
            f"{name} has {length} yearly counts after a burn-in of {burn_in} years; the models need at least "
            f"{FEWEST_COUNTS}. Run more --years, or give a shorter --burn-in."
        )
    warnings = []
    if gone := table.loc[table["count"].isna(), "population"].nunique():
        warnings.append(f"In {name}, {gone:,} of the series reach zero; their counts end the year before.")
    when = f", at the start of {model['step_names'][month]}" if model["step_names"] else ""
    note = (
        f"Counted {', '.join(columns)} once a year{when}, after a burn-in of {burn_in} years "
        "(--count, --month and --burn-in change that)."
    )
    return Gathered(table, [note], warnings)


def gather_covariate(
    covariate: str | Mapping[str, float] | pd.Series | None,
    file: FilePath | pd.DataFrame | None,
    sources: Sequence[CountSource],
    populations: Sequence[str],
    **reading: Any,
) -> Covariates | None:
    """The covariate: values by population, or a column of `file` or else of the table of counts."""
    if covariate is None and file is None:
        return None
    check_enough(populations)
    if isinstance(covariate, Mapping | pd.Series):
        if file is not None:
            raise InputError("With covariate_file, covariate names a column; it cannot hold values as well.")
        values = {str(name): value for name, value in covariate.items()}
        for name, value in values.items():
            if not (isinstance(value, Real) and math.isfinite(value)):
                raise InputError(f"The covariate of {name!r} is {value!r}; it must be a finite number.")
        found = Covariates(str(getattr(covariate, "name", None) or "the covariate"), values, ())
    elif file is None and (len(sources) > 1 or _is_result(sources[0])):
        raise InputError(
            f"Give --covariate-file a table with the columns population and {covariate}. "
            f"The populations are called {', '.join(map(repr, populations))}."
        )
    else:
        table: Any = sources[0] if file is None else file
        found = read_covariates(table, covariate=covariate, populations=populations, **reading)
    covariate_values(populations, found.values)
    return found
