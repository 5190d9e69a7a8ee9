"""The probability of each cell along one trait, for any distribution and quadrature, as a sparse table."""

import zlib
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy import sparse

from ..ecology.distributions import Distribution, Fixed, Foreign, Normal, Uniform, Wrapped, per_animal
from ..ecology.limits import check_memory
from ..ecology.whole_numbers import Rounded
from .bands import UNDERFLOW, Normals, pack, tabulate
from .grid import IPMR_EVICTIONS, Grid
from .moments import SMOOTH_ENOUGH, beyond, matched_bands
from .quadrature import Axis

FULL_REACH = 8.0  # standard deviations; the density there is 1e-14 of its peak
_ROUNDING = 1e-12  # in a column's sum


class Table(NamedTuple):
    """`probabilities` has a row for each cell. Sources with the same distribution share a column."""

    probabilities: sparse.csc_array
    column_of: np.ndarray


class FromHalf(Wrapped):
    """For "discrete_extrema": a distribution, and whether each of its sources is in the mesh's upper half."""

    __slots__ = ("upper",)

    def __init__(self, inner: Distribution, upper: np.ndarray) -> None:
        self.inner, self.upper = inner, upper

    def own_values(self) -> tuple[np.ndarray]:
        return (self.upper,)


def defining_values(distribution: Distribution) -> list[np.ndarray]:
    """Arrays that tell one distribution from another of its kind. SciPy's are known by their quantiles."""
    if isinstance(distribution, Wrapped):
        kind = zlib.crc32(type(distribution.inner).__name__.encode())
        own = (np.asarray(value, float) for value in (kind, *distribution.own_values()))
        return [*own, *defining_values(distribution.inner)]
    if isinstance(distribution, Foreign):
        with np.errstate(all="ignore"):
            return [np.asarray(distribution.quantile(u), float) for u in (1e-4, 0.2, 0.5, 0.9, 1 - 1e-4)]
    return [np.asarray(getattr(distribution, name), float) for name in distribution.limits]


def of_sources(distribution: Distribution, sources: np.ndarray) -> Distribution:
    """One of our own distributions, for some of its sources."""
    fields = defining_values(distribution)
    return distribution.with_fields([field[sources] if field.size > 1 else field.item() for field in fields])


def distinct_rows(columns: list[np.ndarray], count: int) -> tuple[np.ndarray, np.ndarray]:
    """One row of each kind, and each row's kind."""
    first, kind = np.zeros(1, np.int64), np.zeros(count, np.int64)
    for column in columns:
        if first.size < count and column.size > 1 and column.min() < column.max():
            if first.size > 1:
                column = kind * count + np.unique(column, return_inverse=True)[1]
            _, first, kind = np.unique(column, return_index=True, return_inverse=True)
    return first, kind


def probability_table(distribution: Distribution, sources: int, axis: Axis, grid: Grid) -> Table:
    upper = np.zeros(sources, bool)
    if type(distribution) is FromHalf:
        distribution, upper = distribution.inner, distribution.upper
    if grid.eviction in IPMR_EVICTIONS:
        return _corrected_as_in_ipmr(distribution, upper, axis, grid)
    if isinstance(distribution, Foreign):
        shared = np.size(distribution.quantile(0.5)) == 1
        count, column_of = (1, np.zeros(sources, np.int64)) if shared else (sources, np.arange(sources))
    else:
        first, column_of = distinct_rows(defining_values(distribution), sources)
        count, distribution = first.size, of_sources(distribution, first)
    if grid.quadrature == "adaptive" and not axis.whole:
        return Table(_matched_probabilities(distribution, count, axis, grid.eviction), column_of)
    if isinstance(distribution, Normal):
        return Table(_normal_probabilities(distribution, count, axis, grid), column_of)
    return Table(sparse.csc_array(_any_probabilities(distribution, count, axis, grid)), column_of)


def probability_column(distribution: Distribution, axis: Axis, grid: Grid) -> np.ndarray:
    """For one source. A sparse table would take longer to make than the probabilities do."""
    if grid.quadrature == "adaptive" or isinstance(distribution, Normal) or grid.eviction in IPMR_EVICTIONS:
        return probability_table(distribution, 1, axis, grid).probabilities.toarray().ravel()
    return _any_probabilities(distribution, 1, axis, grid).ravel()


def _corrected_as_in_ipmr(distribution: Distribution, upper: np.ndarray, axis: Axis, grid: Grid) -> Table:
    sampled, column_of = probability_table(distribution, upper.size, axis, replace(grid, eviction="none"))
    first, column_of_kind = distinct_rows([column_of, upper], upper.size)
    sampled, columns = sampled[:, column_of[first]], np.arange(first.size)
    if grid.eviction == "truncated_distributions":
        inside = per_animal(distribution.cdf(axis.edges[-1]) - distribution.cdf(axis.edges[0]), upper.size)[
            first
        ]
        factors = np.divide(1.0, inside, out=np.zeros(first.size), where=inside > UNDERFLOW)
        return Table(sparse.csc_array(sampled @ sparse.diags_array(factors)), column_of_kind)
    missing = 1 - sampled.sum(axis=0)
    missing[np.abs(missing) < _ROUNDING] = 0.0
    outer = sparse.csc_array((missing, (upper[first] * (len(axis.nodes) - 1), columns)), shape=sampled.shape)
    return Table(sparse.csc_array(sampled + outer), column_of_kind)


def _from_bands(first: np.ndarray, rows: np.ndarray, cells: int) -> sparse.csc_array:
    kept = rows > 0
    places = (first.astype(np.int32)[:, None] + np.arange(rows.shape[1], dtype=np.int32))[kept]
    ends = np.concatenate([[0], kept.sum(axis=1).cumsum()]).astype(np.int32)
    return sparse.csc_array((rows[kept], places, ends), shape=(cells, first.size))


def _matched_probabilities(
    distribution: Distribution, sources: int, axis: Axis, eviction: str
) -> sparse.csc_array:
    (first, rows), cells = matched_bands(distribution, sources, axis), len(axis.nodes)
    if eviction == "renormalise":
        return _from_bands(first, rows, cells)
    outside = beyond(distribution, sources, axis.edges[0], axis.edges[-1])
    probabilities = _from_bands(first, rows * np.maximum(1 - outside.sum(axis=0), 0.0)[:, None], cells)
    for edge, share in zip((0, cells - 1), outside, strict=True) if eviction == "pile" else ():
        probabilities += _from_bands(np.full(sources, edge), share[:, None], cells)
    return probabilities


def _normal_probabilities(normal: Normal, sources: int, axis: Axis, grid: Grid) -> sparse.csc_array:
    packed = pack([axis], grid, FULL_REACH)
    normals, band, first = Normals.of(normal, sources), packed.empty_band(), np.zeros(sources, np.int64)
    width = tabulate(normals, packed, band, first, np.zeros((sources, 0)))
    check_memory(32.0 * sources * width, "Use fewer cells.")
    rows = np.zeros((sources, width))
    tabulate(normals, packed, band, first, rows)
    return _from_bands(first, rows, packed.cells)


def _any_probabilities(distribution: Distribution, sources: int, axis: Axis, grid: Grid) -> np.ndarray:
    shape = (len(axis.nodes), sources)
    check_memory(40.0 * shape[0] * sources, "Use fewer cells.")
    under, over = beyond(distribution, sources, axis.edges[0], axis.edges[-1])
    inside = np.maximum(1.0 - under - over, 0.0)
    with np.errstate(all="ignore"):
        probabilities = _uncorrected(distribution, inside, axis, grid.quadrature)
    probabilities = np.array(np.broadcast_to(probabilities, shape))
    if grid.eviction == "none":
        return probabilities
    if (missed := probabilities.sum(axis=0) < UNDERFLOW).any():  # too narrow for the nodes, or wholly outside
        passed = np.broadcast_to(distribution.cdf(axis.edges[1:-1, None]) < 0.5, (shape[0] - 1, sources))
        probabilities[passed.sum(axis=0)[missed], missed] = 1.0
    probabilities /= probabilities.sum(axis=0)
    if grid.eviction == "pile":
        probabilities *= inside
        probabilities[0] += under
        probabilities[-1] += over
    return probabilities


def _uncorrected(distribution: Distribution, inside: np.ndarray, axis: Axis, quadrature: str) -> np.ndarray:
    if isinstance(distribution, Fixed):
        # Shared between the two nearest nodes, which keeps the mean.
        cells = np.arange(len(axis.nodes))
        place = np.interp(distribution.value, axis.nodes, cells)
        return np.maximum(1 - np.abs(cells[:, None] - place), 0.0) * inside
    if isinstance(distribution, Rounded) and axis.whole:
        return distribution.probabilities(axis.nodes)
    if quadrature == "bins" or axis.whole or (isinstance(distribution, Uniform) and quadrature != "nodes"):
        return _integrated(distribution, axis)
    sampled = distribution.pdf(axis.nodes[:, None]) * axis.weights[:, None]
    error = np.abs(sampled.sum(axis=0) - inside)
    # Sampling a density is far more accurate than integrating it, unless it jumps or has a pole.
    usable = error <= SMOOTH_ENOUGH * inside if quadrature == "panels" else np.isfinite(error)
    return sampled if usable.all() else np.where(usable, sampled, _integrated(distribution, axis))


def _integrated(distribution: Distribution, axis: Axis) -> np.ndarray:
    return np.maximum(np.diff(distribution.cdf(axis.edges[:, None]), axis=0), 0.0)
