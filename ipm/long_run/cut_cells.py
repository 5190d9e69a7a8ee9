"""How much of each cell lies above a value that falls inside one.

Giving the cut cell its share by width takes the density to be flat there. That errs by about 1% on a grid
that has λ to seven digits. So on Gauss's nodes, the cells around the cut get weights that are exact for a
polynomial density. Some are a little below 0 or above 1.
"""

import numpy as np

from ..mesh import Mesh
from ..quadrature import Axis

_PLACES = np.arange(6) - 2.5  # of the nodes that take part, in cells from the middle of them
_POWERS = np.arange(_PLACES.size)
# Euler and Maclaurin: what a sum of midpoints that ends at 0 misses of each power's integral.
_MISSED = np.array([0, 1 / 24, 0, -7 / 960, 0, 31 / 8064])
_EVEN_ENOUGH = 0.03  # of a weight; its second difference is larger near the end of a panel


def share_above(mesh: Mesh, trait: int, value: float) -> np.ndarray:
    share = mesh.share_within(trait, value, np.inf)
    if mesh.grid.quadrature not in ("panels", "gauss") or mesh.axes[trait].whole:
        return share
    lines = np.moveaxis(share.reshape(mesh.shape), trait, -1).reshape(-1, mesh.shape[trait])  # a view
    axes = mesh.second if trait else (mesh.first,)
    for axis, own in zip(axes, np.array_split(lines, len(axes)), strict=True):
        if found := _around(axis, value):
            own[:, found[0]] = found[1]
    return share


def _around(axis: Axis, value: float) -> tuple[slice, np.ndarray] | None:
    """The cells around the value, and their shares. None where the density may not be smooth."""
    first = int(np.searchsorted(axis.nodes, value)) - _PLACES.size // 2
    cells, weights = slice(first, first + _PLACES.size), axis.weights[first - 1 : first + _PLACES.size + 1]
    if first < 1 or weights.size < _PLACES.size + 2:
        return None
    if np.abs(np.diff(weights, 2)).max() > _EVEN_ENOUGH * weights.min():
        return None
    cut = np.polyfit((axis.nodes[cells] - value) / weights.mean(), _PLACES, _POWERS[-1])[-1]
    below = np.linalg.solve(_PLACES ** _POWERS[:, None], cut ** (_POWERS + 1) / (_POWERS + 1) + _MISSED)
    return cells, (_PLACES > 0) - below
