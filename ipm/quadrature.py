"""Nodes and weights along one trait, under each quadrature rule."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cache
from itertools import accumulate, pairwise
from typing import NamedTuple

import numpy as np
from scipy.special import roots_legendre

_NODES_PER_STRETCH_TERM, _MOST_STRETCH_TERMS = 4, 12
_STEEP_SHARE = 0.08  # of the nodes, for a panel across a steep but smooth threshold


class Threshold(NamedTuple):
    """A rule's answer changes by `jump` at a trait value: at once, or smoothly over `width`."""

    at: float
    rule: str
    jump: float
    width: float = 0.0


@dataclass(frozen=True, eq=False)
class Axis:
    """Each node stands for the cell between two edges. `weights` are the quadrature's."""

    nodes: np.ndarray
    weights: np.ndarray
    edges: np.ndarray


def make_axis(rule: str, cells: int, low: float, high: float, thresholds: Sequence[Threshold] = ()) -> Axis:
    """`thresholds` are for the rule "panels", the most important first."""
    if rule == "nodes":
        nodes = np.linspace(low, high, cells)
        edges = np.concatenate([[low], (nodes[1:] + nodes[:-1]) / 2, [high]])
        return Axis(nodes, np.full(cells, (high - low) / (cells - 1)), edges)
    if rule in ("midpoint", "bins"):
        edges = np.linspace(low, high, cells + 1)
        return Axis((edges[1:] + edges[:-1]) / 2, np.full(cells, (high - low) / cells), edges)
    ends = _panel_ends(cells, low, high, thresholds)
    lengths = [
        end - start + _STEEP_SHARE * (high - low) * any(t.width and start < t.at < end for t in thresholds)
        for start, end in pairwise(ends)
    ]
    nodes_and_weights = []
    for (start, end), count in zip(pairwise(ends), _share_out(cells, lengths), strict=True):
        points, weights = _unit_panel(count, stretched=rule == "panels")
        nodes_and_weights.append((start + (end - start) * points, (end - start) * weights))
    nodes, weights = (np.concatenate(part) for part in zip(*nodes_and_weights, strict=True))
    return Axis(nodes, weights, np.concatenate([[low], low + np.cumsum(weights[:-1]), [high]]))


def _panel_ends(cells: int, low: float, high: float, thresholds: Sequence[Threshold]) -> list[float]:
    """A jump ends a panel, and a steep stretch gets its own, while there are three cells for each."""
    ends = {low, high}
    for threshold in thresholds:
        for wanted in ({threshold.at - threshold.width, threshold.at + threshold.width}, {threshold.at}):
            if 3 * (len(more := ends | {end for end in wanted if low < end < high}) - 1) <= cells:
                ends = more
                break
    return sorted(ends)


def _share_out(cells: int, lengths: Sequence[float]) -> list[int]:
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
