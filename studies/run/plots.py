"""A run's series through time: a line for one replicate, a band for several, and a user's counts."""

from collections.abc import Sequence

from matplotlib.axes import Axes
from matplotlib.figure import Figure

from ...ecology.model import ENGINES
from ...report.panels import draw_counts, panels_for, plain_numbers, shared_legend, time_axis
from ...report.result import Result
from ...report.style import ENGINE_COLOURS


def _draw_series(axes: Axes, result: Result, column: str) -> None:
    """One replicate is a line. Several are their mean, in a band that holds the middle 95% of them."""
    engine, by_step = result.summary["engine"], result.series.groupby("step")[column]
    mean, name, colour = by_step.mean(), ENGINES[engine], ENGINE_COLOURS[engine]
    years = mean.index.to_numpy() / result.summary["model"]["steps_per_year"]
    if len(mean) < len(result.series):
        low, high = by_step.quantile(0.025), by_step.quantile(0.975)
        axes.fill_between(years, low, high, color=colour, alpha=0.22, lw=0, label=f"{name}: 95% of runs")
        name += ": mean"
    width = 1.5 if len(mean) < 600 else 0.7
    axes.plot(years, mean, color=colour, lw=width, label=name, zorder=3 if engine == "ipm" else 2)
    time_axis(axes)


def series_figure(result: Result, columns: Sequence[str]) -> Figure:
    model, across = result.summary["model"], 1 if len(columns) <= 3 else 2
    figure, panels = panels_for(len(columns), across, height=2.4 if columns[1:] else 3.6)
    for axes, column in zip(panels, columns, strict=True):
        _draw_series(axes, result, column)
        if "counts" in result.tables:
            draw_counts(axes, result.counts, column)
        if column in (*model["species"], *model["stocks"]) and result.series[column].min() >= 0:
            axes.set_ylim(0, axes.get_ylim()[1] * 1.03)
        if 1e4 <= axes.get_ylim()[1] < 1e12:
            plain_numbers(axes)
        axes.set_ylabel(result.label(column))
    figure.align_ylabels()
    shared_legend(figure)
    return figure
