"""Nodes and weights along one trait, under each quadrature."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cache
from itertools import accumulate, pairwise
from typing import NamedTuple

import numpy as np
from scipy.special import roots_legendre

INSET = 1e-9  # of a range: rules are evaluated this far inside its ends, at which they may fail
_NODES_PER_STRETCH_TERM, _MOST_STRETCH_TERMS = 4, 12
_STEEP_SHARE = 0.08  # of the nodes, for a panel across a steep but smooth threshold
_ASIDE = 0.1 * math.sqrt(2)  # of its cell, for a node that makes way; no round value is there
# These weights at an end of the midpoint rule cancel its error there, which is of order width².
_END_CORRECTION = np.array([26, 21, 25]) / 24


class Threshold(NamedTuple):
    """A rule's output changes by `jump` at a trait value: at once, or smoothly over `width`."""

    at: float
    rule: str
    jump: float
    width: float = 0.0


@dataclass(frozen=True, eq=False)
class Axis:
    """Each node stands for the cell between two edges. `weights` are the quadrature's.

    A `whole` axis has a node on each whole number.
    """

    nodes: np.ndarray
    weights: np.ndarray
    edges: np.ndarray
    whole: bool = False


def whole_axis(low: float, high: float) -> Axis:
    nodes = np.arange(low, high + 1)
    return Axis(nodes, np.ones(nodes.size), np.append(nodes, high + 1) - 0.5, whole=True)


def make_axis(
    quadrature: str, cells: int, low: float, high: float, thresholds: Sequence[Threshold] = ()
) -> Axis:
    """`thresholds` are for "panels", the most important first."""
    if quadrature == "nodes":
        nodes = np.linspace(low, high, cells)
        edges = np.concatenate([[low], (nodes[1:] + nodes[:-1]) / 2, [high]])
        return Axis(nodes, np.full(cells, (high - low) / (cells - 1)), edges)
    if quadrature in ("midpoint", "bins"):
        edges = np.linspace(low, high, cells + 1)
        return Axis((edges[1:] + edges[:-1]) / 2, np.full(cells, (high - low) / cells), edges)
    ends, extra = _panel_ends(cells, low, high, thresholds), _STEEP_SHARE * (high - low)
    lengths = [
        end - start + (extra if any(t.width and start < t.at < end for t in thresholds) else 0.0)
        for start, end in pairwise(ends)
    ]
    nodes_and_weights = []
    for (start, end), count in zip(pairwise(ends), _apportion(cells, lengths), strict=True):
        points, weights = _unit_panel(count, stretched=quadrature == "panels")
        nodes_and_weights.append((start + (end - start) * points, (end - start) * weights))
    nodes, weights = (np.concatenate(part) for part in zip(*nodes_and_weights, strict=True))
    return Axis(nodes, weights, np.concatenate([[low], low + np.cumsum(weights[:-1]), [high]]))


def adaptive_axis(cells: int, points: np.ndarray, needed: np.ndarray, jumps: Sequence[Threshold]) -> Axis:
    """Midpoints, in a coordinate that counts the cells `needed` up to each point. An edge is on each jump."""
    ends = _panel_ends(cells, points[0], points[-1], jumps)
    places = np.interp(ends, points, needed)
    nodes, weights, edges = [], [], [points[:1]]
    counts = _apportion(cells, np.diff(places).tolist())
    for (start, end), count in zip(pairwise(places), counts, strict=True):
        halves = np.interp(np.linspace(start, end, 2 * count + 1), needed, points)
        widths = np.diff(halves[::2])
        if count >= 2 * _END_CORRECTION.size:
            widths[: _END_CORRECTION.size] *= _END_CORRECTION
            widths[-_END_CORRECTION.size :] *= _END_CORRECTION[::-1]
        nodes.append(halves[1::2])
        weights.append(widths)
        edges.append(halves[2::2])
    return Axis(np.concatenate(nodes), np.concatenate(weights), np.concatenate(edges))


def with_nodes_at(axis: Axis, values: np.ndarray) -> Axis:
    """One more cell for each value. A cell that gets several nodes is split halfway between them."""
    if not values.size:
        return axis
    own, widths = axis.nodes.copy(), np.diff(axis.edges)
    cells = np.searchsorted(axis.edges[1:-1], values)
    taken = cells[np.abs(own[cells] - values) < 1e-6 * widths[cells]]
    own[taken] += _ASIDE * widths[taken]
    nodes = np.sort(np.concatenate([own, values]))
    cells = np.searchsorted(axis.edges[1:-1], nodes)
    inner = np.where(np.diff(cells) > 0, axis.edges[cells[1:]], (nodes[1:] + nodes[:-1]) / 2)
    edges = np.concatenate([axis.edges[:1], inner, axis.edges[-1:]])
    return Axis(nodes, np.diff(edges) * (axis.weights / widths)[cells], edges)


def _panel_ends(cells: int, low: float, high: float, thresholds: Sequence[Threshold]) -> list[float]:
    """A jump ends a panel, and a steep stretch gets its own, while there are three cells for each."""
    ends = {low, high}
    for threshold in thresholds:
        for wanted in ({threshold.at - threshold.width, threshold.at + threshold.width}, {threshold.at}):
            if 3 * (len(more := ends | {end for end in wanted if low < end < high}) - 1) <= cells:
                ends = more
                break
    return sorted(ends)


def _apportion(cells: int, lengths: Sequence[float]) -> list[int]:
    """Two nodes for each panel, however short, and the rest by length."""
    spare = (cells - 2 * len(lengths)) / sum(lengths)
    marks = [round(spare * end) for end in accumulate(lengths, initial=0.0)]
    return [2 + after - before for before, after in pairwise(marks)]


@cache
def _unit_panel(count: int, *, stretched: bool) -> tuple[np.ndarray, np.ndarray]:
    """Gauss-Legendre on [0, 1].

    Its nodes crowd at the ends, and lie π/2 times the mean spacing apart in the middle. Mapping them by
    the first terms of the arcsine's series evens them out and keeps the fast convergence.
    """
    points, weights = roots_legendre(count)
    if stretched:
        terms = 1 + min(count // _NODES_PER_STRETCH_TERM, _MOST_STRETCH_TERMS)
        series = np.zeros(2 * terms)
        series[1::2] = [math.comb(2 * k, k) / 4**k / (2 * k + 1) for k in range(terms)]
        stretch = np.polynomial.Polynomial(series / series.sum())
        points, weights = stretch(points), weights * stretch.deriv()(points)
    return (points + 1) / 2, weights / 2
