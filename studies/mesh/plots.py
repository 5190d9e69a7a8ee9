"""The plots of `mesh`."""

from functools import partial

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import NullFormatter

from ...ipm.choosing.long_run_grid import NAMES
from ...report.panels import panels, panels_for, plain_numbers, shared_legend
from ...report.result import Chart, Result
from ...report.style import BLUE, GREEN, GREY, INK, ORANGE, PURPLE, SKY, VERMILION
from .text import heading

_QUADRATURES = {
    "nodes": ("End-to-end nodes", ORANGE, "s"),
    "midpoint": ("Midpoints", SKY, "o"),
    "bins": ("Bin-integrated", PURPLE, "^"),
    "gauss": ("Gauss-Legendre", GREEN, "v"),
    "panels": ("Panels on thresholds", BLUE, "D"),
    "adaptive": ("Adaptive", GREY, "P"),
}
_LEAST_SHOWN, _MOST_SHOWN = 1e-9, 100.0


def charts(result: Result) -> list[Chart]:
    ladder = (
        "Each grid's largest error against the reference. A grid counts only if every finer one under its "
        "quadrature is also within the tolerance. Errors in the grey band cannot be told from the "
        "reference's."
    )
    long_run = "Each grid's error in the long-run measures. One that gives no value is shown as 100% off."
    found = [
        Chart("ladder", ladder, partial(ladder_figure, result)),
        Chart("long-run", long_run, partial(long_run_figure, result)),
        Chart("errors", "Signed errors against the reference, through time.", partial(errors_figure, result)),
    ]
    return [chart for chart in found if chart.name != "long-run" or "measures" in result.tables]


def ladder_figure(result: Result) -> Figure:
    summary = result.summary
    figure, axes = panels(1, 2, height=4.0, sharey=True)
    for ax, cost, label in zip(axes, ("cells", "seconds"), ("Cells (number)", "Run time (s)"), strict=True):
        _draw_ladder(ax, result, cost, "error", summary["tolerance"])
        ax.set_xlabel(label)
    floor = 100 * max(summary["reference_error"], _LEAST_SHOWN)
    bottom = min(axes[0].get_ylim()[0], floor / 2)
    for ax in axes:
        ax.axhspan(bottom, floor, color=GREY, alpha=0.18, linewidth=0, label="The reference's own error")
    axes[0].set(ylabel="Largest error (%)", ylim=(bottom, None))
    if floor > 1e-4:
        plain_numbers(axes[0])
    shared_legend(figure)
    return figure


def long_run_figure(result: Result) -> Figure:
    tolerances = result.measures.groupby("measure", sort=False)["tolerance"].first()
    figure, axes = panels_for(len(tolerances), height=2.8)
    for ax, (measure, tolerance) in zip(axes, tolerances.items(), strict=True):
        _draw_ladder(ax, result, "cells", f"{measure}_error", tolerance)
        title = heading(NAMES[str(measure)].removeprefix("the "))
        ax.set(title=title, xlabel="Cells (number)", ylabel="Error (%)")
    shared_legend(figure, 5)
    return figure


def _draw_ladder(ax: Axes, result: Result, cost: str, error: str, tolerance: float) -> None:
    summary = result.summary
    for quadrature, rows in result.ladder.groupby("rule", sort=False):
        name, colour, marker = _QUADRATURES[str(quadrature)]
        errors = 100 * np.clip(rows[error], _LEAST_SHOWN, _MOST_SHOWN)
        ax.plot(rows[cost], errors, color=colour, marker=marker, markersize=4, linewidth=1.2, label=name)
    marks = (("examined", summary["examined_as"], "X", VERMILION), ("recommended", "Recommended", "*", INK))
    for role, name, marker, colour in marks:
        if row := summary[role]:
            shown = 100 * np.clip(row[error], _LEAST_SHOWN, _MOST_SHOWN)
            ax.plot(row[cost], shown, marker, color=colour, markersize=12, label=name, zorder=3)
    ax.axhline(100 * tolerance, color=INK, linestyle="--", linewidth=1, label="Tolerance")
    ax.set(xscale="log", yscale="log")
    plain_numbers(ax, "x")
    ax.xaxis.set_minor_formatter(NullFormatter())


def errors_figure(result: Result) -> Figure:
    summary, errors = result.summary, result.errors
    quantities = list(errors["quantity"].unique())[:12]
    figure, axes = panels_for(len(quantities), height=2.1)
    roles = {"examined": (summary["examined_as"], VERMILION), "recommended": ("Recommended grid", INK)}
    limit = 100 * summary["tolerance"]
    for ax, quantity in zip(axes, quantities, strict=True):
        ax.axhspan(-limit, limit, color=GREY, alpha=0.18, linewidth=0, label="Tolerance")
        for role, rows in errors[errors["quantity"] == quantity].groupby("grid"):
            name, colour = roles[str(role)]
            years = rows["step"] / summary["model"]["steps_per_year"]
            ax.plot(years, 100 * rows["error"], color=colour, label=name)
        ax.set(title=result.label(quantity), xlabel="Time (years)", ylabel="Error (%)")
    shared_legend(figure)
    return figure
