"""Series through time: a line for one run, a band for an ensemble, and a user's counts over either."""

from collections.abc import Mapping, Sequence

import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from ..ecology.model import ENGINES
from .result import Result
from .style import ENGINE_COLOURS, INK, panels_for, plain_numbers, shared_legend

_MARKERS = "os^Dv<>"


def draw_series(
    axes: Axes,
    series: pd.DataFrame,
    column: str,
    engine: str,
    steps_per_year: int,
    *,
    label: str | None = None,
    colour: str | None = None,
) -> None:
    """One replicate is a line. Several are their mean, in a band that holds the middle 95% of them."""
    by_step = series.groupby("step")[column]
    mean, name = by_step.mean(), label or ENGINES[engine]
    years, colour = mean.index.to_numpy() / steps_per_year, colour or ENGINE_COLOURS[engine]
    if len(mean) < len(series):
        low, high = by_step.quantile(0.025), by_step.quantile(0.975)
        axes.fill_between(years, low, high, color=colour, alpha=0.22, lw=0, label=f"{name}: 95% of runs")
        name += ": mean"
    width = 1.5 if len(mean) < 600 else 0.7
    axes.plot(years, mean, color=colour, lw=width, label=name, zorder=3 if engine == "ipm" else 2)
    axes.set_xlabel("Time (years)")
    axes.xaxis.set_major_locator(MaxNLocator("auto", integer=years[-1] >= 3, steps=[1, 2, 5, 10]))
    axes.margins(x=0.01)


def draw_counts(axes: Axes, counts: pd.DataFrame, species: str) -> None:
    """The rows of `report.counts.read_overlay`'s table that belong to this species."""
    for at, (name, rows) in enumerate(counts[counts["species"] == species].groupby("population", sort=False)):
        label = f"Counts: {name} (year 0 is {counts['year'].min()})"
        marker = _MARKERS[at % len(_MARKERS)]
        axes.plot(rows["time"], rows["count"], marker, ms=4, color=INK, mfc="white", label=label, zorder=4)


def series_figure(result: Result, series: Mapping[str, pd.DataFrame], columns: Sequence[str]) -> Figure:
    """A panel for each column, with each engine's series, and the result's `counts` table if it has one."""
    model = result.summary["model"]
    amounts = {*model["species"], *model["stocks"]}
    figure, panels = panels_for(
        len(columns), 1 if len(columns) <= 3 else 2, height=2.4 if columns[1:] else 3.6
    )
    for axes, column in zip(panels, columns, strict=True):
        for engine, table in series.items():
            draw_series(axes, table, column, engine, model["steps_per_year"])
        if "counts" in result.tables and column in model["species"]:
            draw_counts(axes, result.tables["counts"], column)
        if column in amounts and all(table[column].min() >= 0 for table in series.values()):
            axes.set_ylim(0, axes.get_ylim()[1] * 1.03)
        if 1e4 <= axes.get_ylim()[1] < 1e12:
            plain_numbers(axes)
        axes.set_ylabel(result.label(column))
    figure.align_ylabels()
    shared_legend(figure)
    return figure
