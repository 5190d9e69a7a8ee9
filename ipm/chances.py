"""The chance of each cell along one trait, for any distribution, as a dense table."""

import numpy as np

from ..ecology.distributions import Distribution, Fixed, Normal, Uniform
from ..ecology.limits import check_memory
from .bands import pack, scatter_one
from .grid import Grid
from .lanes import LANES
from .quadrature import Axis

FULL_REACH = 8.0  # standard deviations; the density there is 1e-14 of its peak
_SMOOTH_ENOUGH = 1e-3


def cell_chances(distribution: Distribution, sources: int, axis: Axis, grid: Grid) -> np.ndarray:
    """A row for each cell and a column for each source."""
    shape = (len(axis.nodes), sources)
    check_memory(40.0 * shape[0] * sources, "Use fewer cells.")
    if isinstance(distribution, Normal):
        return _normal_chances(distribution, sources, axis, grid)
    with np.errstate(all="ignore"):
        under, over = (
            distribution.cdf(np.nextafter(axis.edges[0], -np.inf)),
            1 - distribution.cdf(axis.edges[-1]),
        )
        inside = np.broadcast_to(np.maximum(1.0 - under - over, 0.0), sources)
        chances = np.array(np.broadcast_to(_uncorrected(distribution, inside, axis, grid.rule), shape))
    if grid.eviction == "none":
        return chances
    if (missed := chances.sum(axis=0) < 1e-290).any():  # too narrow for the nodes, or wholly outside
        passed = np.broadcast_to(distribution.cdf(axis.edges[1:-1, None]) < 0.5, (shape[0] - 1, sources))
        chances[passed.sum(axis=0)[missed], missed] = 1.0
    chances /= chances.sum(axis=0)
    if grid.eviction == "pile":
        chances *= inside
        chances[0] += under
        chances[-1] += over
    return chances


def _uncorrected(distribution: Distribution, inside: np.ndarray, axis: Axis, rule: str) -> np.ndarray:
    if isinstance(distribution, Fixed):
        # Shared between the two nearest nodes, which keeps the mean.
        cells = np.arange(len(axis.nodes))
        place = np.interp(distribution.value, axis.nodes, cells)
        return np.maximum(1 - np.abs(cells[:, None] - place), 0.0) * inside
    if rule == "bins" or (isinstance(distribution, Uniform) and rule != "nodes"):
        return _integrated(distribution, axis)
    sampled = distribution.pdf(axis.nodes[:, None]) * axis.weights[:, None]
    error = np.abs(sampled.sum(axis=0) - inside)
    # Sampling a density is far more accurate than integrating it, unless it jumps or has a pole.
    usable = error <= _SMOOTH_ENOUGH * inside if rule == "panels" else np.isfinite(error)
    return sampled if usable.all() else np.where(usable, sampled, _integrated(distribution, axis))


def _integrated(distribution: Distribution, axis: Axis) -> np.ndarray:
    return np.maximum(np.diff(distribution.cdf(axis.edges[:, None]), axis=0), 0.0)


def _normal_chances(normal: Normal, sources: int, axis: Axis, grid: Grid) -> np.ndarray:
    packed = pack([axis], grid, FULL_REACH)
    mean, sd = (
        np.full((sources, 1), np.reshape(field, (-1, 1)), float) for field in (normal.mean, normal.sd)
    )
    table, band, one = np.zeros((sources, packed.stride)), np.zeros(packed.stride + LANES), np.ones(1)
    for source in range(sources):
        scatter_one(one, mean[source], sd[source], packed, band, table[source])
    return table[:, : packed.cells].T
