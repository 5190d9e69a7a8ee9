"""Normal transitions, compiled: each source touches only the band of cells within reach of its mean.

A source is a cell, or an animal, that moves to Normal(mean, sd). Its column of the kernel is all but zero
beyond a few sd, so the kernel is never built. With a reach of 5 sd:

    density                        .  :  |  :  .
    cells      |  0  |  1  |  2  |  3  |  4  |  5  |  6  |  7  |  8  |
                          ^              ^              ^
                     mean - 5 sd        mean       mean + 5 sd           start = 2, length = 5

1. Find the band. Nodes may be uneven, so a table holds the number of nodes below each of many even marks.
2. Fill a scratch array, `band`, with the density at each node times its weight. That is done `LANES` cells at
   a time, so it runs on a little past the band's end.
3. Find the `factor` that makes these probabilities: one over their sum, if eviction is renormalised.
4. Use them: add the source's number to those cells (`scatter_one`, `scatter_two`), keep them as a column of a
   table (`tabulate`), or draw one of the cells (`draw_cells`).

`_band` takes steps 1 to 3. The density is written 2 ** (log2_peak + curvature * (node - mean) ** 2), since
powers of two are the cheapest.
"""

import math
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from ..ecology.distributions import per_animal
from ..ecology.evaluation.simd import compiled, inlined
from .fallback import Accelerated
from .grid import EVICTIONS, Grid
from .lanes import LANES, add_scaled, bell
from .quadrature import Axis

UNDERFLOW = 1e-290  # a smaller sum of probabilities cannot safely be divided by
_NONE, _RENORMALISE, _PILE = range(len(EVICTIONS))
_MARKS_PER_CELL = 4  # a band is rounded outwards to marks, so more of them waste fewer cells
_PAST_THE_MARK = 1e-9  # so that rounding cannot leave out a node that is exactly on a mark
_UNIT_CURVATURE = -0.5 * (1 / math.log(2))  # of a normal whose sd is 1
_WIDEST_CELL_SDS = 5.0  # among narrower cells, some node is sure to be within the reach
_FURTHEST_NODE_SDS = 1e5  # beyond that, rounding swamps the exponents


class Normals(NamedTuple):
    """A value for each source."""

    mean: np.ndarray
    sd: np.ndarray

    @classmethod
    def of(cls, normal: Any, sources: int) -> "Normals":
        return cls(per_animal(normal.mean, sources), per_animal(normal.sd, sources))


class PackedAxes(NamedTuple):
    """One trait's axes laid end to end. A second trait may have an axis for each row of the mesh."""

    nodes: np.ndarray  # at [row * stride + cell], as are the weights and edges
    weights: np.ndarray
    edges: np.ndarray
    nodes_below: np.ndarray  # at [mark * rows + row]
    rows: int
    cells: int
    stride: int  # the cells, and padding of zero weight for lanes that run past the last
    low: float
    high: float
    marks_per_unit: float
    widest_cell: float
    reach: float  # in standard deviations
    integrate: bool  # over each cell, in place of the density at its node
    eviction: int

    def empty_band(self) -> np.ndarray:
        return np.zeros(self.stride + LANES)


def pack(axes: Sequence[Axis], grid: Grid, reach: float) -> PackedAxes:
    cells, low, high = len(axes[0].nodes), float(axes[0].edges[0]), float(axes[0].edges[-1])
    nodes, weights, edges = np.zeros((3, len(axes), cells + LANES))
    nodes[:, :cells] = [axis.nodes for axis in axes]
    nodes[:, cells:] = nodes[:, cells - 1 : cells]
    weights[:, :cells] = [axis.weights for axis in axes]
    edges[:, : cells + 1] = [axis.edges for axis in axes]
    marks_per_unit = _MARKS_PER_CELL * cells / (high - low)
    marks = low + np.arange(_MARKS_PER_CELL * cells + 2) / marks_per_unit
    return PackedAxes(
        nodes=nodes.ravel(),
        weights=weights.ravel(),
        edges=edges.ravel(),
        nodes_below=np.array([np.searchsorted(axis.nodes, marks) for axis in axes], np.int32).T.ravel(),
        rows=len(axes),
        cells=cells,
        stride=cells + LANES,
        low=low,
        high=high,
        marks_per_unit=marks_per_unit,
        widest_cell=float(weights.max()),
        reach=reach,
        integrate=grid.quadrature == "bins",
        eviction=EVICTIONS.index(grid.eviction) if grid.eviction in EVICTIONS else _NONE,
    )


@inlined
def _upper_tail(x: float, mean: float, sd: float) -> float:
    return 0.5 * math.erfc((x - mean) / (sd * math.sqrt(2.0)))


@inlined
def _marks_around(axis: PackedAxes, mean: float, half_width: float) -> tuple[int, int]:
    """The marks just outside mean ± half_width, as the places in `nodes_below` of their first row."""
    lower = (min(max(mean - half_width, axis.low), axis.high) - axis.low) * axis.marks_per_unit
    upper = (min(max(mean + half_width, axis.low), axis.high) - axis.low) * axis.marks_per_unit
    return int(lower) * axis.rows, (int(upper + _PAST_THE_MARK) + 1) * axis.rows


@inlined
def _is_usual(axis: PackedAxes, mean: float, sd: float) -> bool:
    """Whether it will do to sample the density and divide by the sum."""
    near_a_node = axis.low - sd < mean < axis.high + sd and axis.widest_cell < _WIDEST_CELL_SDS * sd
    return near_a_node and axis.eviction == _RENORMALISE and not axis.integrate


@inlined
def _sample(
    axis: PackedAxes,
    row: int,
    marks: tuple[int, int],
    mean: float,
    curvature: float,
    log2_peak: float,
    band: np.ndarray,
) -> tuple[int, int, float]:
    """Fill `band` with the weighted density between two marks. Return its start, length and sum."""
    lower, upper = marks
    start = axis.nodes_below[np.uintp(lower + row)]  # unsigned, which spares a test for a negative index
    length = axis.nodes_below[np.uintp(upper + row)] - start
    total, at, first = 0.0, 0, row * axis.stride + start
    while at < length:
        total += bell(band, at, axis.nodes, axis.weights, first + at, mean, curvature, log2_peak)
        at += LANES
    return start, length, total


@compiled
def _general_band(
    axis: PackedAxes, row: int, mean: float, sd: float, band: np.ndarray
) -> tuple[int, int, float]:
    """`_band` for any quadrature and eviction, however narrow the normal or far out its mean."""
    # Find the nearest node, by walking down from the first one above the mean.
    base, (_, mark_above) = row * axis.stride, _marks_around(axis, mean, 0.0)
    nearest = min(axis.nodes_below[mark_above + row], axis.cells - 1)
    while nearest > 0 and axis.nodes[base + nearest - 1] + axis.nodes[base + nearest] > 2.0 * mean:
        nearest -= 1
    distance = abs(axis.nodes[base + nearest] - mean)

    # Sample the density, scaled to be 1 at that node so that it cannot underflow.
    curvature, log2_peak, total = _UNIT_CURVATURE / (sd * sd), 0.0, 0.0
    start, length = nearest, 1
    if distance < _FURTHEST_NODE_SDS * sd:
        half_width = math.hypot(distance, axis.reach * sd) + (axis.widest_cell if axis.integrate else 0.0)
        marks = _marks_around(axis, mean, half_width)
        log2_peak = 0.0 if axis.integrate else -curvature * distance * distance
        start, length, total = _sample(axis, row, marks, mean, curvature, log2_peak, band)
    factor = 1.0 if axis.integrate else 2.0**-log2_peak / (sd * math.sqrt(2.0 * math.pi))

    # Or integrate it over the same cells, from whichever tail is small there, and so accurate.
    if axis.integrate:
        total, side = 0.0, 1.0 if mean < axis.edges[base + start] else -1.0
        before = _upper_tail(side * axis.edges[base + start], side * mean, sd)
        for at in range(length):
            after = _upper_tail(side * axis.edges[base + start + at + 1], side * mean, sd)
            band[at] = abs(before - after)
            total, before = total + band[at], after
        for at in range(length, length + LANES):
            band[at] = 0.0

    # If nothing reaches any cell, all go to the nearest; or are lost, where eviction is not corrected.
    if total < UNDERFLOW:
        start, length, total, factor = nearest, 1, 1.0, 0.0
        for at in range(LANES):
            band[at] = 1.0 if at == 0 else 0.0

    # Treat eviction. A band reaches any edge that the normal crosses, so its ends take the piles.
    if axis.eviction != _PILE:
        return start, length, factor if axis.eviction == _NONE else 1.0 / total
    under, over = _upper_tail(-axis.low, -mean, sd), _upper_tail(axis.high, mean, sd)
    for at in range(length + LANES):
        band[at] *= max(1.0 - under - over, 0.0) / total if at < length else 0.0
    band[0] += under
    band[length - 1] += over
    return start, length, 1.0


@inlined
def _band(axis: PackedAxes, row: int, mean: float, sd: float, band: np.ndarray) -> tuple[int, int, float]:
    """Fill `band`, and return start, length and factor: cell start + k has probability factor * band[k]."""
    if not _is_usual(axis, mean, sd):
        return _general_band(axis, row, mean, sd, band)
    marks = _marks_around(axis, mean, axis.reach * sd)
    start, length, total = _sample(axis, row, marks, mean, _UNIT_CURVATURE / (sd * sd), 0.0, band)
    return start, length, 1.0 / total


@inlined
def _add(out: np.ndarray, start: int, band: np.ndarray, length: int, factor: float) -> None:
    at = 0
    while at < length:
        add_scaled(out, start + at, band, at, factor)
        at += LANES


@Accelerated
@compiled
def scatter_one(
    numbers: np.ndarray, normals: Normals, axis: PackedAxes, band: np.ndarray, out: np.ndarray
) -> None:
    """Add each source's number to the cells of `out`, which is `stride` long."""
    for source in range(numbers.size):
        if numbers[source] > 0.0:
            start, length, factor = _band(axis, 0, normals.mean[source], normals.sd[source], band)
            _add(out, start, band, length, factor * numbers[source])


@Accelerated
@compiled
def scatter_two(
    numbers: np.ndarray,
    negligible: float,
    first_normals: Normals,
    second_normals: Normals,
    first: PackedAxes,
    second: PackedAxes,
    down: np.ndarray,
    across: np.ndarray,
    out: np.ndarray,
) -> None:
    """The first trait's band, `down`, shares a source among rows; the second's, `across`, within each row."""
    for source in range(numbers.size):
        if not numbers[source] > negligible:
            continue
        top, rows, factor = _band(first, 0, first_normals.mean[source], first_normals.sd[source], down)
        if first.eviction == _RENORMALISE:  # the factor counts the lanes past the band, which get no row
            total = 0.0
            for k in range(rows):
                total += down[k]
            factor = 1.0 / total
        number, mean, sd = factor * numbers[source], second_normals.mean[source], second_normals.sd[source]
        if second.rows == 1:  # all rows have one axis, so one band serves them all
            start, length, factor = _band(second, 0, mean, sd, across)
            for at in range(0, length, LANES):
                for k in range(rows):
                    place = (top + k) * second.stride + start + at
                    add_scaled(out, place, across, at, number * factor * down[k])
        elif _is_usual(second, mean, sd):  # `_band` for each row, with what they share taken out of the loop
            marks, curvature = _marks_around(second, mean, second.reach * sd), _UNIT_CURVATURE / (sd * sd)
            for k in range(rows):
                start, length, total = _sample(second, top + k, marks, mean, curvature, 0.0, across)
                _add(out, (top + k) * second.stride + start, across, length, number * down[k] / total)
        else:
            for k in range(rows):
                start, length, factor = _general_band(second, top + k, mean, sd, across)
                _add(out, (top + k) * second.stride + start, across, length, number * factor * down[k])


@Accelerated
@compiled
def tabulate(
    normals: Normals, axis: PackedAxes, band: np.ndarray, first: np.ndarray, rows: np.ndarray
) -> int:
    """Write each source's first cell, and as much of its band as `rows` holds. Return the longest band."""
    longest = 0
    for source in range(first.size):
        start, length, factor = _band(axis, 0, normals.mean[source], normals.sd[source], band)
        length = min((length + LANES - 1) // LANES * LANES, axis.cells - start)  # as `_add` takes whole lanes
        first[source], longest = start, max(longest, length)
        for at in range(min(length, rows.shape[1])):
            rows[source, at] = factor * band[at]
    return longest


@Accelerated
@compiled
def draw_cells(
    u: np.ndarray,
    normals: Normals,
    axis: PackedAxes,
    rows: np.ndarray,
    band: np.ndarray,
    cells: np.ndarray,
    kept: np.ndarray,
) -> None:
    """Draw each source's cell with its uniform `u`, and multiply `kept` by the sum of its probabilities."""
    for source in range(u.size):
        start, length, factor = _band(axis, rows[source], normals.mean[source], normals.sd[source], band)
        total, passed = 0.0, 0
        for at in range(length):
            total += band[at]
            band[at] = total
        for at in range(length - 1):
            passed += band[at] < u[source] * total
        cells[source] = start + passed
        if axis.eviction == _NONE:
            kept[source] *= factor * total
