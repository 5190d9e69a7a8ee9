"""Tables as CSV files that are safe in a spreadsheet and load back unchanged."""

import csv
import re
from collections.abc import Mapping
from pathlib import Path

import pandas as pd

MISSING = "NA"
# A spreadsheet would run these as formulas. A leading apostrophe makes them text, and is dropped on loading.
_NEEDS_QUOTE = re.compile(r"\s*[=@]|\s*[+-](?![\d.]+%?\Z)|['\t\r]|NA\Z")
_DTYPES = {"integer": "int64", "number": "float64", "logical": "bool", "text": "object"}
_WITH_GAPS = {"integer": "Int64", "logical": "boolean"}


def _kind(column: pd.Series) -> str:
    found = pd.api.types.infer_dtype(column.astype(object) if column.dtype == "category" else column)
    kinds = {"integer": "integer", "boolean": "logical", "floating": "number"}
    return (kinds | {"mixed-integer-float": "number", "integer-na": "number"}).get(found, "text")


def _typed(column: pd.Series, kind: str) -> pd.Series:
    if kind == "text":
        cells = [None if pd.isna(cell) else str(cell) for cell in column]
        return pd.Series(cells, dtype=object if None in cells or not cells else None)
    return column.astype(_WITH_GAPS[kind] if kind in _WITH_GAPS and column.hasnans else _DTYPES[kind])


def tidy(table: pd.DataFrame) -> pd.DataFrame:
    """The table with only what a CSV file keeps: no index, and integers, numbers, logicals or text."""
    table = table.reset_index(drop=table.index.names == [None])
    return pd.DataFrame({str(name): _typed(column, _kind(column)) for name, column in table.items()})


def column_kinds(table: pd.DataFrame) -> dict[str, str]:
    return {str(name): _kind(column) for name, column in table.items()}


def _guarded(text: str) -> str:
    return "'" + text if _NEEDS_QUOTE.match(text) else text


def write_csv(table: pd.DataFrame, path: Path) -> None:
    text = [name for name, kind in column_kinds(table).items() if kind == "text"]
    safe = table.assign(**{name: table[name].map(_guarded, na_action="ignore") for name in text})
    # With this line end, which is the standard's, a cell that holds either character is quoted.
    safe.rename(columns=_guarded).to_csv(
        path, index=False, na_rep=MISSING, encoding="utf-8", errors="replace", lineterminator="\r\n"
    )


def read_csv(path: Path, kinds: Mapping[str, str]) -> pd.DataFrame:
    if not kinds:
        return pd.DataFrame({})
    with path.open(encoding="utf-8-sig", newline="") as file:
        header = [name.removeprefix("'") for name in next(csv.reader(file), [])]
    if header != list(kinds):
        raise ValueError(f"its columns should be {', '.join(kinds)}")
    table = pd.read_csv(
        path,
        header=0,
        names=header,
        # Python's own reading of a number is exact; that of some versions of pandas is not.
        dtype={name: _WITH_GAPS.get(kind, object) for name, kind in kinds.items()},
        na_values=[MISSING],
        keep_default_na=False,
        skip_blank_lines=False,
        encoding="utf-8-sig",
    )
    for name, kind in kinds.items():
        if kind == "text":
            table[name] = table[name].map(lambda cell: cell.removeprefix("'"), na_action="ignore")
    return pd.DataFrame({name: _typed(table[name], kind) for name, kind in kinds.items()})
