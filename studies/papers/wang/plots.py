"""Figs. 1 and 2b of Wang et al. (2006), for simulated elk."""

from collections.abc import Mapping
from functools import partial

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from ....report.panels import panels, plain_numbers, shared_legend
from ....report.result import Chart
from ....report.style import ENGINE_COLOURS, GREY, INK, ORANGE, SKY
from .study import GRADIENTS

_METHODS = {"b": "Model-averaged |b|", "exact_b": "|b| with no observation error"}
_LARGEST_PUBLISHED = 0.31  # Table 2


def _strength(herds: pd.DataFrame) -> Figure:
    figure, axes = panels(2, 2, height=2.8, sharex="col", sharey=True)
    for (column, words), row in zip(_METHODS.items(), axes.reshape(2, 2), strict=True):
        for (name, gradient), ax in zip(GRADIENTS.items(), row, strict=True):
            own = herds[herds["gradient"] == name]
            x, strength = own["covariate"], own[column].abs()
            ends = [x.min(), x.max()]
            ax.axhspan(0, _LARGEST_PUBLISHED, color=GREY, alpha=0.2, lw=0, label="The paper's five herds")
            ax.plot(x, strength, "o", color=ENGINE_COLOURS["agents"], ms=4, label="A herd of agents")
            ax.plot(ends, np.polyval(np.polyfit(x, strength, 1), ends), color=INK, label="Least squares")
            ax.set(title=f"More variable {name}s", xlabel=gradient.covariate, ylabel=words)
    for ax in axes[:2]:
        ax.set_xlabel("")
    for ax in axes[2:]:
        ax.set_title("")
    axes[0].set_ylim(0, None)
    shared_legend(figure)
    return figure


def _counts(counts: pd.DataFrame) -> Figure:
    figure, axes = panels(len(GRADIENTS), 1, height=2.4, sharex=True, sharey=True)
    for name, ax in zip(GRADIENTS, axes, strict=True):
        own = counts[counts["gradient"] == name]
        order = own.sort_values("covariate", kind="stable")["population"]
        for at, label, colour in ((0, "Steadiest weather", SKY), (-1, "Most variable weather", ORANGE)):
            herd = own[own["population"] == order.iloc[at]]
            ax.plot(herd["year"], herd["count"], ".-", color=colour, lw=1.1, label=label)
        ax.set(title=f"{name.capitalize()}s", ylabel="Elk in April (number)")
        plain_numbers(ax)
    axes[-1].set_xlabel("Time (years)")
    shared_legend(figure)
    return figure


def charts(tables: Mapping[str, pd.DataFrame]) -> list[Chart]:
    return [
        Chart(
            "strength",
            "As Fig. 2b: the strength of density dependence against the weather's variability. The paper's "
            "claim is a rising line.",
            partial(_strength, tables["herds"]),
        ),
        Chart(
            "counts",
            "As Fig. 1: the herds at the ends of each gradient. Numbers are divided by the scale.",
            partial(_counts, tables["counts"]),
        ),
    ]
