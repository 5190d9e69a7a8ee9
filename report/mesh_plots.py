"""The plots of `mesh`."""

from typing import TYPE_CHECKING

import numpy as np
from matplotlib.figure import Figure
from matplotlib.ticker import NullFormatter

from .style import (
    BLUE,
    GREEN,
    GREY,
    INK,
    ORANGE,
    PURPLE,
    SKY,
    VERMILION,
    panels,
    panels_for,
    plain_numbers,
    shared_legend,
)

if TYPE_CHECKING:
    from .mesh import MeshAdvice

_RULES = {
    "nodes": ("End-to-end nodes", ORANGE, "s"),
    "midpoint": ("Midpoints", SKY, "o"),
    "bins": ("Bin-integrated", PURPLE, "^"),
    "gauss": ("Gauss-Legendre", GREEN, "v"),
    "panels": ("Panels on thresholds", BLUE, "D"),
}
_LEAST_SHOWN = 1e-9


def ladder_figure(result: "MeshAdvice") -> Figure:
    summary = result.summary
    figure, axes = panels(1, 2, height=4.0, sharey=True)
    for ax, cost, label in zip(axes, ("cells", "seconds"), ("Cells (number)", "Run time (s)"), strict=True):
        for rule, rows in result.ladder.groupby("rule", sort=False):
            name, colour, marker = _RULES[str(rule)]
            errors = 100 * np.maximum(rows["error"], _LEAST_SHOWN)
            ax.plot(rows[cost], errors, color=colour, marker=marker, markersize=4, linewidth=1.2, label=name)
        marks = (
            ("examined", summary["examined_as"], "X", VERMILION),
            ("recommended", "Recommended", "*", INK),
        )
        for role, name, marker, colour in marks:
            if row := summary[role]:
                error = 100 * max(row["error"], _LEAST_SHOWN)
                ax.plot(row[cost], error, marker, color=colour, markersize=12, label=name, zorder=3)
        ax.axhline(100 * summary["tolerance"], color=INK, linestyle="--", linewidth=1, label="Tolerance")
        ax.set(xscale="log", yscale="log", xlabel=label)
        plain_numbers(ax, "x")
        ax.xaxis.set_minor_formatter(NullFormatter())
    floor = 100 * max(summary["reference_error"], _LEAST_SHOWN)
    bottom = min(axes[0].get_ylim()[0], floor / 2)
    for ax in axes:
        ax.axhspan(bottom, floor, color=GREY, alpha=0.18, linewidth=0, label="The reference's own error")
    axes[0].set(ylabel="Largest error (%)", ylim=(bottom, None))
    if floor > 1e-4:
        plain_numbers(axes[0])
    shared_legend(figure, 5)
    return figure


def errors_figure(result: "MeshAdvice") -> Figure:
    summary, errors = result.summary, result.errors
    quantities = list(errors["quantity"].unique())[:12]
    figure, axes = panels_for(len(quantities), height=2.1)
    roles = {"examined": (summary["examined_as"], VERMILION), "recommended": ("Recommended grid", INK)}
    limit = 100 * summary["tolerance"]
    for ax, quantity in zip(axes, quantities, strict=True):
        ax.axhspan(-limit, limit, color=GREY, alpha=0.18, linewidth=0, label="Tolerance")
        for role, rows in errors[errors["quantity"] == quantity].groupby("grid"):
            name, colour = roles[str(role)]
            ax.plot(
                rows["step"] / summary["model"]["steps_per_year"],
                100 * rows["error"],
                color=colour,
                label=name,
            )
        ax.set(title=result.label(quantity), xlabel="Time (years)", ylabel="Error (%)")
    shared_legend(figure)
    return figure
