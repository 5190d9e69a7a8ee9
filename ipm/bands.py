"""Normal transitions, compiled: each source touches only the band of cells within reach of its mean."""

import math
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from numba import njit

from ..ecology.evaluation.cache import cached_njit
from ..ecology.evaluation.simd import OPTIONS
from .grid import EVICTIONS, Grid
from .lanes import LANES, add_scaled, bell
from .quadrature import Axis

_NONE, _RENORMALISE, _PILE = range(len(EVICTIONS))
_MARKS_PER_CELL = 4
_LOG2_E = 1 / math.log(2)
# Nothing here allocates, and counting references to the arrays would take longer than the arithmetic.
_UNCOUNTED: dict[str, Any] = {"_nrt": False, **OPTIONS}
_compiled: Any = cached_njit(**_UNCOUNTED)
_inlined: Any = njit(forceinline=True, **_UNCOUNTED)


class Rows(NamedTuple):
    """One trait's axes laid end to end, `stride` apart, with how transitions are put on them."""

    nodes: np.ndarray
    weights: np.ndarray
    edges: np.ndarray
    nodes_below: np.ndarray  # at evenly spaced marks, to find a band without a search
    rows: int
    cells: int
    stride: int
    low: float
    high: float
    marks_per_unit: float
    widest: float
    reach: float  # in standard deviations
    integrate: bool
    eviction: int


def pack(axes: Sequence[Axis], grid: Grid, reach: float) -> Rows:
    cells, low, high = len(axes[0].nodes), float(axes[0].edges[0]), float(axes[0].edges[-1])
    nodes, weights, edges = np.zeros((3, len(axes), cells + LANES))
    nodes[:, :cells] = [axis.nodes for axis in axes]
    nodes[:, cells:] = nodes[:, cells - 1 : cells]
    weights[:, :cells] = [axis.weights for axis in axes]
    edges[:, : cells + 1] = [axis.edges for axis in axes]
    per_unit = _MARKS_PER_CELL * cells / (high - low)
    marks = low + np.arange(_MARKS_PER_CELL * cells + 2) / per_unit
    below = np.array([np.searchsorted(axis.nodes, marks) for axis in axes], np.int32)
    tables = (table.ravel() for table in (nodes, weights, edges, below.T))
    sizes = (len(axes), cells, cells + LANES, low, high, per_unit, float(weights.max()), reach)
    return Rows._make((*tables, *sizes, grid.rule == "bins", EVICTIONS.index(grid.eviction)))


@_inlined
def _above(x: float, mean: float, sd: float) -> float:
    return 0.5 * math.erfc((x - mean) / (sd * math.sqrt(2.0)))


@_inlined
def _marks(axis: Rows, mean: float, half_width: float) -> tuple[int, int]:
    first = (min(max(mean - half_width, axis.low), axis.high) - axis.low) * axis.marks_per_unit
    last = (min(max(mean + half_width, axis.low), axis.high) - axis.low) * axis.marks_per_unit
    return int(first) * axis.rows, (int(last + 1e-9) + 1) * axis.rows  # past a node on the edge


@_inlined
def _is_plain(axis: Rows, mean: float, sd: float) -> bool:
    """Whether some node is near enough to the mean for `_plain_band`."""
    near = axis.low - sd < mean < axis.high + sd and axis.widest < 5.0 * sd
    return near and axis.eviction == _RENORMALISE and not axis.integrate


@_inlined
def _plain_band(
    axis: Rows, row: int, marks: tuple[int, int], mean: float, steep: float, lift: float, band: np.ndarray
) -> tuple[int, int, float]:
    start = axis.nodes_below[np.uintp(marks[0] + row)]
    length = axis.nodes_below[np.uintp(marks[1] + row)] - start
    total, at = 0.0, 0
    while at < length:
        total += bell(band, at, axis.nodes, axis.weights, row * axis.stride + start + at, mean, steep, lift)
        at += LANES
    return start, length, total


@_compiled
def _careful_band(axis: Rows, row: int, mean: float, sd: float, band: np.ndarray) -> tuple[int, int, float]:
    """A band for any rule, however narrow the normal or far out its mean."""
    base = row * axis.stride
    nearest = min(axis.nodes_below[_marks(axis, mean, 0.0)[1] + row], axis.cells - 1)
    while nearest > 0 and axis.nodes[base + nearest - 1] + axis.nodes[base + nearest] > 2.0 * mean:
        nearest -= 1
    distance = abs(axis.nodes[base + nearest] - mean)
    steep, lift, total = -0.5 * _LOG2_E / (sd * sd), 0.0, 0.0
    start, length = nearest, 1
    if distance < 1e5 * sd:  # beyond that, rounding swamps the exponents
        marks = _marks(axis, mean, math.hypot(distance, axis.reach * sd) + axis.integrate * axis.widest)
        lift = 0.0 if axis.integrate else -steep * distance * distance
        start, length, total = _plain_band(axis, row, marks, mean, steep, lift, band)
    if axis.integrate:
        total, side = 0.0, 1.0 if mean < axis.edges[base + start] else -1.0  # take the accurate tail
        before = _above(side * axis.edges[base + start], side * mean, sd)
        for at in range(length):
            after = _above(side * axis.edges[base + start + at + 1], side * mean, sd)
            band[at] = abs(before - after)
            total, before = total + band[at], after
        for at in range(length, length + LANES):
            band[at] = 0.0
    factor = 1.0 if axis.integrate else 2.0**-lift / (sd * math.sqrt(2.0 * math.pi))
    if total < 1e-290:
        start, length, total, factor = nearest, 1, 1.0, 0.0
        for at in range(LANES):
            band[at] = 1.0 * (at == 0)
    if axis.eviction != _PILE:
        return start, length, factor if axis.eviction == _NONE else 1.0 / total
    under, over = _above(-axis.low, -mean, sd), _above(axis.high, mean, sd)
    for at in range(length + LANES):
        band[at] *= max(1.0 - under - over, 0.0) / total * (at < length)
    band[0] += under  # a band reaches any edge that the normal crosses
    band[length - 1] += over
    return start, length, 1.0


@_inlined
def _band(axis: Rows, row: int, mean: float, sd: float, band: np.ndarray) -> tuple[int, int, float]:
    """Fill `band`. Times the factor returned, it is the chance of each cell from the start returned."""
    if not _is_plain(axis, mean, sd):
        return _careful_band(axis, row, mean, sd, band)
    marks = _marks(axis, mean, axis.reach * sd)
    start, length, total = _plain_band(axis, row, marks, mean, -0.5 * _LOG2_E / (sd * sd), 0.0, band)
    return start, length, 1.0 / total


@_inlined
def _add(out: np.ndarray, start: int, band: np.ndarray, length: int, factor: float) -> None:
    at = 0
    while at < length:
        add_scaled(out, start + at, band, at, factor)
        at += LANES


@_compiled
def scatter_one(
    numbers: np.ndarray, mean: np.ndarray, sd: np.ndarray, axis: Rows, band: np.ndarray, out: np.ndarray
) -> None:
    for source in range(numbers.size):
        if numbers[source] > 0.0:
            start, length, factor = _band(axis, 0, mean[source], sd[source], band)
            _add(out, start, band, length, factor * numbers[source])


@_compiled
def tabulate(
    mean: np.ndarray, sd: np.ndarray, axis: Rows, band: np.ndarray, first: np.ndarray, rows: np.ndarray
) -> int:
    """Write each source's first cell, and as many of its chances as `rows` holds. Return the most needed."""
    widest = 0
    for source in range(mean.size):
        start, length, factor = _band(axis, 0, mean[source], sd[source], band)
        length = min((length + LANES - 1) // LANES * LANES, axis.cells - start)  # as `_add` takes whole lanes
        first[source], widest = start, max(widest, length)
        for at in range(min(length, rows.shape[1])):
            rows[source, at] = factor * band[at]
    return widest


@_compiled
def scatter_two(
    numbers: np.ndarray,
    least: float,
    normals: tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray],
    first: Rows,
    second: Rows,
    bands: np.ndarray,
    out: np.ndarray,
) -> None:
    """`normals` holds each trait's means and sds. Sources with no more than `least` are skipped."""
    down, across = bands[0], bands[1]
    for source in range(numbers.size):
        if not numbers[source] > least:
            continue
        top, rows, factor = _band(first, 0, normals[0][source], normals[1][source], down)
        if first.eviction == _RENORMALISE:  # the factor counts the lanes past the band, which get no row
            factor = 0.0
            for k in range(rows):
                factor += down[k]
            factor = 1.0 / factor
        number, mean, sd = factor * numbers[source], normals[2][source], normals[3][source]
        if second.rows == 1:
            start, length, factor = _band(second, 0, mean, sd, across)
            for at in range(0, length, LANES):
                for k in range(rows):
                    add_scaled(
                        out, (top + k) * second.stride + start + at, across, at, number * factor * down[k]
                    )
        elif _is_plain(second, mean, sd):
            marks, steep = _marks(second, mean, second.reach * sd), -0.5 * _LOG2_E / (sd * sd)
            for k in range(rows):
                start, length, total = _plain_band(second, top + k, marks, mean, steep, 0.0, across)
                _add(out, (top + k) * second.stride + start, across, length, number * down[k] / total)
        else:
            for k in range(rows):
                start, length, factor = _careful_band(second, top + k, mean, sd, across)
                _add(out, (top + k) * second.stride + start, across, length, number * factor * down[k])


@_compiled
def hop(
    u: np.ndarray,
    mean: np.ndarray,
    sd: np.ndarray,
    axis: Rows,
    rows: np.ndarray,
    band: np.ndarray,
    cells: np.ndarray,
    kept: np.ndarray,
) -> None:
    """Draw a cell for each source, and multiply `kept` by the sum of its chances."""
    for source in range(u.size):
        start, length, factor = _band(axis, rows[source], mean[source], sd[source], band)
        total, passed = 0.0, 0
        for at in range(length):
            total += band[at]
            band[at] = total
        for at in range(length - 1):
            passed += band[at] < u[source] * total
        cells[source] = start + passed
        if axis.eviction == _NONE:
            kept[source] *= factor * total
