"""Nodes and weights along one trait, under each quadrature rule."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cache

import numpy as np
from scipy.special import roots_legendre

_NODES_PER_STRETCH_TERM, _MOST_STRETCH_TERMS = 4, 12


@dataclass(frozen=True, eq=False)
class Axis:
    """Each node stands for the cell between two edges. `weights` are the quadrature's."""

    nodes: np.ndarray
    weights: np.ndarray
    edges: np.ndarray


def make_axis(rule: str, cells: int, low: float, high: float, thresholds: Sequence[float] = ()) -> Axis:
    """`thresholds` are for the rule "panels", the most important first."""
    if rule == "nodes":
        nodes = np.linspace(low, high, cells)
        edges = np.concatenate([[low], (nodes[1:] + nodes[:-1]) / 2, [high]])
        return Axis(nodes, np.full(cells, (high - low) / (cells - 1)), edges)
    if rule in ("midpoint", "bins"):
        edges = np.linspace(low, high, cells + 1)
        return Axis((edges[1:] + edges[:-1]) / 2, np.full(cells, (high - low) / cells), edges)
    ends = [low, *sorted(thresholds[: max(cells // 3 - 1, 0)]), high]
    nodes_and_weights = []
    for start, end, count in zip(ends, ends[1:], _share_out(cells, ends), strict=False):
        points, weights = _unit_panel(count, stretched=rule == "panels")
        nodes_and_weights.append((start + (end - start) * points, (end - start) * weights))
    nodes, weights = (np.concatenate(part) for part in zip(*nodes_and_weights, strict=True))
    return Axis(nodes, weights, np.concatenate([[low], low + np.cumsum(weights[:-1]), [high]]))


def _share_out(cells: int, ends: Sequence[float]) -> list[int]:
    """Two nodes for each panel, however short, and the rest by length."""
    spare = cells - 2 * (len(ends) - 1)
    marks = [round(spare * (end - ends[0]) / (ends[-1] - ends[0])) for end in ends]
    return [2 + after - before for before, after in zip(marks, marks[1:], strict=False)]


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
