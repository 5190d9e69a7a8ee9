"""The cells that hold one species' density."""

from collections.abc import Sequence
from functools import cached_property

import numpy as np

from .grid import Grid
from .quadrature import INSET, Axis


class Mesh:
    """Cells in rows, a row for each node of the first trait.

    `second` is empty for one trait. It has one axis if all rows are alike, and otherwise one for each row,
    so that cell edges can follow a slanting threshold. A species with no traits has one cell, and no shape.
    """

    def __init__(self, grid: Grid, first: Axis, second: Sequence[Axis] = ()) -> None:
        self.grid, self.first, self.second = grid, first, tuple(second)
        self.axes = (first, *second[:1])[: len(grid.cells)]
        self.shape = tuple(len(axis.nodes) for axis in self.axes)
        self.ranges = [(float(axis.edges[0]), float(axis.edges[-1])) for axis in self.axes]
        self.traits = self._per_cell("nodes")
        self.widths = self.widths_by_trait.prod(axis=0)

    def _per_cell(self, field: str, part: slice = slice(None)) -> np.ndarray:
        """A field of the axes, with a row per trait and a column per cell."""
        first = getattr(self.first, field)[part]
        if not self.second:
            return first[None][: len(self.axes)].copy()
        second = np.array([getattr(axis, field)[part] for axis in self.second])
        return np.array([np.repeat(first, self.shape[1]), np.broadcast_to(second, self.shape).ravel()])

    @property
    def widths_by_trait(self) -> np.ndarray:
        return self._per_cell("weights")

    @cached_property
    def lower(self) -> np.ndarray:
        return self._per_cell("edges", slice(None, -1))

    @cached_property
    def upper(self) -> np.ndarray:
        return self._per_cell("edges", slice(1, None))

    @cached_property
    def traits_at_the_edges(self) -> np.ndarray:
        """`traits`, but with the outermost nodes moved out to the ends of their ranges."""
        traits = self.traits.copy()
        for row, (low, high), axis in zip(traits, self.ranges, self.axes, strict=True):
            if axis.whole:
                continue
            first, last, inset = row == row.min(), row == row.max(), INSET * (high - low)
            row[first], row[last] = np.minimum(row[first], low + inset), np.maximum(row[last], high - inset)
        return traits

    def share_within(self, trait: int, low: float, high: float) -> np.ndarray:
        """The share of each cell that lies in a range of one trait."""
        if self.axes[trait].whole:
            low, high = np.ceil(low) - 0.5, np.floor(high) + 0.5
        lower, upper = self.lower[trait], self.upper[trait]
        return (np.clip(high, lower, upper) - np.clip(low, lower, upper)) / (upper - lower)

    def cells_at(self, traits: np.ndarray) -> np.ndarray:
        """The cell that holds each column of trait values. Those with none are in the first."""
        if not self.axes or np.isnan(traits[0, :1]).any():
            return np.zeros(traits.shape[1], np.int64)
        rows = np.searchsorted(self.first.edges[1:-1], traits[0])
        if not self.second:
            return rows
        low, high = self.ranges[1]
        period = 2 * (high - low)  # lays the rows end to end, for a single search
        starts = self.lower[1] + period * np.repeat(np.arange(self.shape[0]), self.shape[1])
        return np.searchsorted(starts, np.clip(traits[1], low, high) + period * rows, side="right") - 1

    def bin_edges(self, bins: int, spans: Sequence[tuple[float, float]]) -> list[np.ndarray]:
        """By trait, the inner edges of about `bins` even bins: on cell edges, if rows share them."""
        bin_edges = [np.linspace(low, high, bins + 1)[1:-1] for low, high in spans]
        for index, axis in enumerate(self.axes if len(self.second) == 1 else self.axes[:1]):
            inner = axis.edges[(spans[index][0] < axis.edges) & (axis.edges < spans[index][1])]
            nearest = np.searchsorted((inner[1:] + inner[:-1]) / 2, bin_edges[index])
            bin_edges[index] = np.unique(inner[nearest])
        return bin_edges

    def span(self, trait: int, low: float, high: float) -> tuple[float, float]:
        """The cells between two values and one more each side; or the range, if they are most of it."""
        edges = (self.first, *self.second)[trait].edges
        first, last = (np.searchsorted(edges, [low, high]) + np.array([-2, 1])).clip(0, edges.size - 1)
        narrow = edges[last] - edges[first] < (edges[-1] - edges[0]) / 2 and last - first > 1
        return (float(edges[first]), float(edges[last])) if narrow else self.ranges[trait]

    def histogram(
        self,
        numbers: np.ndarray,
        bin_edges: Sequence[np.ndarray],
        traitless: Sequence[bool] | np.ndarray = (),
    ) -> np.ndarray:
        """Numbers by state and cell, gathered into the bins of each trait. The `traitless` take the first."""
        table = numbers.reshape(len(numbers), *self.shape)
        if not self.axes:
            return table.copy()
        if self.second:
            table = _rebin(table, np.array([axis.edges for axis in self.second]), bin_edges[1])
        table = _rebin(table.swapaxes(1, -1), self.first.edges, bin_edges[0]).swapaxes(1, -1)
        for state in np.flatnonzero(traitless):
            table[state] = 0.0
            table[state].flat[0] = numbers[state].sum()
        return table


def _rebin(numbers: np.ndarray, edges: np.ndarray, bin_edges: np.ndarray) -> np.ndarray:
    """Along the last dimension. Within a cell the density slopes as it does between its neighbours."""
    widths = np.diff(edges)
    density, centres = numbers / widths, edges[..., :-1] + widths / 2
    slope = np.gradient(density, axis=-1) / np.gradient(centres, axis=-1)
    tilt = np.clip(slope * widths**2, -2 * numbers, 2 * numbers)  # any steeper would go below zero
    cell = (edges[..., None, 1:-1] <= np.asarray(bin_edges)[:, None]).sum(axis=-1)
    cell = np.broadcast_to(cell, (*numbers.shape[:-1], len(bin_edges)))

    def at_bin_edges(values: np.ndarray) -> np.ndarray:
        return np.take_along_axis(np.broadcast_to(values, numbers.shape), cell, axis=-1)

    part = np.clip((bin_edges - at_bin_edges(edges[..., :-1])) / at_bin_edges(widths), 0.0, 1.0)
    through = numbers.cumsum(axis=-1)
    below = at_bin_edges(through) - (1 - part) * (at_bin_edges(numbers) + at_bin_edges(tilt) * part / 2)
    return np.maximum(np.diff(below, prepend=0.0, append=through[..., -1:]), 0.0)
