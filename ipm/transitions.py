"""Move numbers, or single animals, from their traits to a mesh's cells."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from ..ecology.distributions import Distribution, Normal, per_animal
from . import bands
from .chances import FULL_REACH, cell_chances
from .grid import Grid
from .lanes import LANES
from .mesh import Mesh
from .quadrature import Axis

# Two-trait panels drop tails beyond 5 sd, and cells with a negligible share. The other rules are the
# textbook's, to rounding error.
_PANEL_REACH, _PANEL_NEGLIGIBLE, _NEGLIGIBLE = 5.0, 1e-11, 1e-20


class Transitions:
    """Every method takes a distribution for each trait, whose fields have a value for each source."""

    def __init__(self, mesh: Mesh, grid: Grid | None = None) -> None:
        self.mesh, self.grid = mesh, grid or mesh.grid
        quick = bool(mesh.second) and self.grid.rule == "panels"
        self._negligible = _PANEL_NEGLIGIBLE if quick else _NEGLIGIBLE
        reach = _PANEL_REACH if quick else FULL_REACH
        self._axes = [axes for axes in ((mesh.first,), mesh.second) if axes]
        self._packed = [bands.pack(axes, self.grid, reach) for axes in self._axes]
        self._bands = np.zeros((2, max(mesh.shape) + 2 * LANES))

    def without_loss(self) -> "Transitions":
        """For founders, whose number is given whatever the grid does about eviction."""
        return Transitions(self.mesh, replace(self.grid, eviction="renormalise")) if self.loses else self

    @property
    def loses(self) -> bool:
        return self.grid.eviction == "none"

    def scatter(self, numbers: np.ndarray, traits: Sequence[Distribution]) -> np.ndarray:
        """The numbers that arrive in each cell."""
        normals = [
            per_animal(field, numbers.size)
            for normal in traits
            if isinstance(normal, Normal)
            for field in (normal.mean, normal.sd)
        ]
        if len(normals) < 2 * len(traits):
            return self._scatter_any(numbers, traits)
        last = self._packed[-1]
        out = np.zeros(self.mesh.widths.size // last.cells * last.stride)
        if len(traits) == 1:
            bands.scatter_one(numbers, *normals, last, self._bands[0], out)
        else:
            least = self._negligible * numbers.sum()
            bands.scatter_two(numbers, least, tuple(normals), *self._packed, self._bands, out)
        return out.reshape(-1, last.stride)[:, : last.cells].ravel()

    def _chances(self, distribution: Distribution, sources: int, axis: Axis) -> np.ndarray:
        return cell_chances(distribution, sources, axis, self.grid)

    def _scatter_any(self, numbers: np.ndarray, traits: Sequence[Distribution]) -> np.ndarray:
        rows = self._chances(traits[0], numbers.size, self.mesh.first) * numbers
        second = self.mesh.second
        if not second:
            return rows.sum(axis=1)
        if len(second) == 1:
            return (rows @ self._chances(traits[1], numbers.size, second[0]).T).ravel()
        out = np.zeros(self.mesh.shape)
        for row in np.flatnonzero(rows.any(axis=1)):
            out[row] = self._chances(traits[1], numbers.size, second[row]) @ rows[row]
        return out.ravel()

    def matrix(self, sources: int, traits: Sequence[Distribution]) -> np.ndarray:
        """The chance of each cell (rows) from each source (columns)."""
        rows = self._chances(traits[0], sources, self.mesh.first)
        if not self.mesh.second:
            return rows
        columns = np.array([self._chances(traits[1], sources, axis) for axis in self.mesh.second])
        return (rows[:, None] * columns).reshape(-1, sources)

    def hop(
        self, u: Sequence[np.ndarray], traits: Sequence[Distribution], sources: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        """Each animal's cell, drawn with a uniform number per trait, and the sum of its chances.

        `sources` says which source each animal is at. The sum is 1 unless eviction is left uncorrected.
        """
        cells, kept = np.zeros(sources.size, np.int64), np.ones(sources.size)
        count = int(sources.max(initial=0)) + 1
        for luck, distribution, axes, packed in zip(u, traits, self._axes, self._packed, strict=True):
            rows, drawn = cells if len(axes) > 1 else np.zeros_like(cells), np.empty_like(cells)
            if isinstance(distribution, Normal):
                mean, sd = (
                    per_animal(field, count)[sources] for field in (distribution.mean, distribution.sd)
                )
                bands.hop(luck, mean, sd, packed, rows, self._bands[0], drawn, kept)
            else:
                for row in np.flatnonzero(np.bincount(rows)):
                    here = rows == row
                    chances = self._chances(distribution, count, axes[row])
                    drawn[here] = _draw(chances, sources[here], luck[here])
                    kept[here] *= chances.sum(axis=0)[sources[here]]
            cells = cells * packed.cells + drawn
        return cells, kept


def _draw(chances: np.ndarray, columns: np.ndarray, u: np.ndarray) -> np.ndarray:
    """A row from each of these columns. The columns' distributions are laid end to end, for one search."""
    through = chances.cumsum(axis=0)
    through = through[:-1] / np.maximum(through[-1], 1e-300) + np.arange(chances.shape[1])
    return np.clip(np.searchsorted(through.T.ravel(), columns + u) - columns * len(through), 0, len(through))
