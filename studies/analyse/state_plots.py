"""Plots for states that have no traits, and what they share with the rest: a matrix, and bars by state."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.colors import PowerNorm
from matplotlib.figure import Figure

from ...report.panels import panels_for
from ...report.style import DENSITY_COLOURS, ENGINE_COLOURS, INK

IN_SIGHT = 1e-3  # of the population, and of its reproductive value, is left out at each end
_MOST_NUMBERED, _MOST_NAMED, _LETTERS_ACROSS = 8, 25, 45


def in_sight(table: pd.DataFrame, trait: str) -> tuple[float, float]:
    """A range that was widened for a long tail is cut to where nearly everybody is."""
    value = table.get("reproductive_value", pd.Series(0.0, table.index)).fillna(0.0)
    weights = (table["share"] * (1 + value)).groupby(table[f"at_{trait}"]).sum()
    if not weights.any():
        return -np.inf, np.inf
    values, below = weights.index.to_numpy(), weights.cumsum().to_numpy() / weights.sum()
    first, last = np.searchsorted(below, [IN_SIGHT, 1 - IN_SIGHT])
    low, high = values[max(first - 2, 0)], values[min(last + 2, values.size - 1)]
    if high - low > np.ptp(values) / 3:
        return -np.inf, np.inf
    return low - (high - low) / 10, high + (high - low) / 10


def _ticks(states: list[str]) -> tuple[np.ndarray, list[str]]:
    every = -(-len(states) // _MOST_NAMED)
    return np.arange(len(states))[::every], states[::every]


def _name_states(ax: Axes, states: list[str]) -> None:
    places, names = _ticks(states)
    crowded = len(names) * max(map(len, names)) > _LETTERS_ACROSS
    ax.set_xticks(places, names, rotation=90 if crowded else 0)


def bars(ax: Axes, states: Any, values: Any) -> None:
    ax.bar(np.arange(len(states)), values, color=ENGINE_COLOURS["ipm"])
    _name_states(ax, [*map(str, states)])
    ax.grid(False, axis="x")


def by_state(table: pd.DataFrame, titles: Mapping[str, str]) -> Figure:
    """Of `distribution`. A state that has traits gets the mean over its individuals."""
    states, weights = table["state"], table["share"] + 1e-200
    columns = [column for column in titles if column in table and table[column].notna().any()]
    figure, axes = panels_for(len(columns))
    for ax, column in zip(axes, columns, strict=True):
        values = weights.groupby(states, sort=False).sum()
        if column != "share":
            values = (weights * table[column]).groupby(states, sort=False).sum(min_count=1) / values
        bars(ax, values.index, values)
        ax.set_title("Share of the population" if column == "share" else titles[column])
    return figure


def matrix(table: pd.DataFrame, titles: Mapping[str, str]) -> Figure:
    """Of `kernel`, with a row and a column for each state."""
    states = list(dict.fromkeys(table["from_state"]))
    columns = [column for column in titles if column in table]
    figure, axes = panels_for(len(columns), height=3.6)
    for ax, column in zip(axes, columns, strict=True):
        values = table[column].to_numpy().reshape(len(states), -1)
        norm = PowerNorm(0.5, 0.0, values.max() or 1.0)
        image = ax.imshow(values, cmap=DENSITY_COLOURS, norm=norm, aspect="auto", interpolation="nearest")
        if len(states) > _MOST_NUMBERED:
            figure.colorbar(image, ax=ax)
        for (to, origin), value in np.ndenumerate(values) if len(states) <= _MOST_NUMBERED else ():
            if value > 1e-12:
                colour = "white" if norm(value) > 0.65 else INK
                ax.text(origin, to, f"{value:.3g}", ha="center", va="center", color=colour, fontsize="small")
        _name_states(ax, states)
        ax.set_yticks(*_ticks(states))
        ax.set(title=titles[column], xlabel="This year", ylabel="Next year")
        ax.grid(False)
    return figure


def between_states(kernel: pd.DataFrame, distribution: pd.DataFrame, trait: str) -> pd.DataFrame:
    """The kernel along one trait as a matrix, with each state's individuals as in `distribution`."""
    sources = kernel.drop_duplicates(["from_state", "from_value"])
    shares = np.zeros(len(sources))
    for state, cells in distribution.groupby("state"):
        places = np.flatnonzero(sources["from_state"] == state)
        bins = sources.iloc[places]
        edges = (bins["from_value"] + bins["from_width"] / 2).to_numpy()[:-1]
        own = np.bincount(np.searchsorted(edges, cells[f"at_{trait}"]), cells["share"] + 1e-200, places.size)
        shares[places] = own / own.sum()
    table = kernel[["to_state", "from_state"]].copy()
    for column in ("survival_growth", "reproduction"):
        table[column] = kernel[column] * kernel["to_width"] * np.tile(shares, len(sources))
    if "elasticity" in kernel:
        table["elasticity"] = kernel["elasticity"] * kernel["to_width"] * kernel["from_width"]
    return table.groupby(["to_state", "from_state"], sort=False, as_index=False).sum()
