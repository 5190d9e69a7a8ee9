"""What plots are built from: a figure's panels, their axes and legend, and a user's counts."""

from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import FuncFormatter, MaxNLocator

from .style import INK, Plot

WIDTH_INCHES = 9.6
_MARKERS = "os^Dv<>"


def panels(rows: int = 1, columns: int = 1, *, height: float = 2.9, **options: Any) -> tuple[Plot, Any]:
    """A figure of the page's width, and a flat array of its axes. `height` is in inches a row."""
    figure = Plot(figsize=(WIDTH_INCHES, rows * height + 0.4), layout="constrained")
    return figure, np.ravel(figure.subplots(rows, columns, squeeze=False, **options))


def panels_for(count: int, columns: int = 2, *, height: float = 2.5, **options: Any) -> tuple[Plot, Any]:
    """`count` panels, in as many rows as they need."""
    columns = min(count, columns)
    figure, axes = panels(-(-count // columns), columns, height=height, **options)
    for spare in axes[count:]:
        spare.remove()
    return figure, axes[:count]


def shared_legend(figure: Figure, columns: int = 4) -> None:
    """One legend above all panels, with each label once."""
    entries: dict[str, Any] = {}
    for axes in figure.axes:
        handles, labels = axes.get_legend_handles_labels()
        entries.update(zip(labels, handles, strict=True))
    if entries:
        figure.legend(list(entries.values()), list(entries), loc="outside upper center", ncols=columns)


def plain_numbers(axes: Axes, which: str = "y") -> None:
    """Ticks such as 0.01 and 20,000, on linear or log axes."""
    for name in which:
        getattr(axes, f"{name}axis").set_major_formatter(FuncFormatter(lambda value, _: f"{value:,.10g}"))


def time_axis(axes: Axes, labelled: bool = True) -> None:
    """Years since the start, with whole ticks unless the run is short. Call it after drawing."""
    axes.xaxis.set_major_locator(MaxNLocator("auto", steps=[1, 2, 5, 10], integer=axes.get_xlim()[1] >= 3))
    axes.set_xlabel("Time (years)" if labelled else "")
    axes.margins(x=0.01)


def draw_counts(axes: Axes, counts: pd.DataFrame, species: str) -> None:
    """The rows of `read_overlay`'s table that belong to this species."""
    for at, (name, rows) in enumerate(counts[counts["species"] == species].groupby("population", sort=False)):
        label = f"Counts: {name} (year 0 is {counts['year'].min()})"
        marker = _MARKERS[at % len(_MARKERS)]
        axes.plot(rows["time"], rows["count"], marker, ms=4, color=INK, mfc="white", label=label, zorder=4)
