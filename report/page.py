"""report.html, which needs no other file, and a result's display in a notebook."""

import base64
from collections import Counter
from collections.abc import Mapping
from functools import cache
from typing import TYPE_CHECKING, Any

import jinja2
import pandas as pd

from .csv_files import column_kinds
from .words import capitalised, number

if TYPE_CHECKING:
    from .pictures import Picture
    from .result import Result

MOST_ROWS = 200
_TONE_COLOURS = {"good": "#00785a", "bad": "#b84a00", "unsure": "#946200", "plain": "#0072B2"}


@cache
def _templates() -> jinja2.Environment:
    environment = jinja2.Environment(
        loader=jinja2.PackageLoader(__package__),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    environment.filters |= {"capitalised": capitalised, "number": number}
    return environment


def _cell(value: Any, kind: str) -> str:
    if pd.isna(value):
        return ""
    if kind == "logical":
        return "yes" if value else "no"
    return number(value) if kind == "number" else str(value)


def _table(name: str, caption: str, table: pd.DataFrame, most: int = MOST_ROWS) -> dict[str, Any]:
    kinds = column_kinds(table)
    return {
        "name": name,
        "caption": caption,
        "columns": kinds,
        "rows": [
            [(_cell(value, kind), kind) for value, kind in zip(row, kinds.values(), strict=True)]
            for row in table.head(most).itertuples(index=False)
        ],
        "length": len(table),
    }


def _folded(name: str, caption: str, table: pd.DataFrame) -> dict[str, Any]:
    remarks = list(table["remark"]) if "remark" in table else [""] * len(table)
    return _table(name, caption, table.drop(columns="remark", errors="ignore"), len(table)) | {
        "remarks": remarks
    }


def _shared(result: "Result") -> dict[str, Any]:
    return {
        "title": result.title(),
        "lines": [line for line in result.lines() if line.strip()],
        "colour": _TONE_COLOURS[result.tone()],
        "summary": result.summary,
        "table_names": list(result.tables),
    }


def report_page(result: "Result", pictures: Mapping[str, "Picture"]) -> str:
    parameters = result.summary.get("model", {}).get("parameters", {})
    charts = [
        (chart, base64.b64encode(pictures[chart.name].for_page).decode("ascii")) for chart in result.charts()
    ]
    return (
        _templates()
        .get_template("report.html")
        .render(
            _shared(result),
            charts=charts,
            leading_tables=[_table(*entry) for entry in result.page_tables()],
            tables=[_table(name, text, result.tables[name]) for name, text in result.shown_tables().items()],
            folded_tables=[_folded(*entry) for entry in result.folded_tables()],
            parameters=parameters,
            origins=Counter(row["origin"] for row in parameters.values()),
            texts=result.texts(),
        )
    )


def notebook_card(result: "Result") -> str:
    names = [chart.name for chart in result.charts()]
    return _templates().get_template("card.html").render(_shared(result), chart_names=names)
