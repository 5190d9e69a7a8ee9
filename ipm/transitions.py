"""Move numbers, or single animals, from their traits to a mesh's cells."""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
from scipy import sparse

from ..ecology.correlation import is_correlated, once_drawn
from ..ecology.distributions import Distribution, Foreign, Normal
from ..ecology.errors import InputError
from ..ecology.species import Become
from . import bands
from .cell_probabilities import (
    FULL_REACH,
    FromHalf,
    Table,
    defining_values,
    distinct_rows,
    of_sources,
    probability_column,
    probability_table,
)
from .grid import EVICTIONS, Grid
from .mesh import Mesh

# Two-trait panels drop tails beyond 5 sd, and cells with a negligible share. The other quadratures are the
# textbook's, to rounding error.
_PANEL_REACH, _PANEL_NEGLIGIBLE, _NEGLIGIBLE = 5.0, 1e-11, 1e-20
_TABLES_KEPT = 6  # for each state
_MOST_SMALL_TABLES = 500
_DENSE_FROM = 0.15  # the share of a table that is not zero


class Transitions:
    """Every method takes a distribution for each trait, whose fields have a value for each source.

    With no distribution, everyone goes to the first cell, which holds a state that has no traits.
    """

    def __init__(self, mesh: Mesh, grid: Grid | None = None, states: int = 1) -> None:
        self.mesh, self.grid = mesh, grid or mesh.grid
        self._tables: dict[tuple[Any, ...], Table] = {}  # the latest used is last
        self._most_tables = _TABLES_KEPT * (states + 1)
        quick = bool(mesh.second) and self.grid.quadrature == "panels"
        self._negligible = _PANEL_NEGLIGIBLE if quick else _NEGLIGIBLE
        reach = _PANEL_REACH if quick else FULL_REACH
        self._axes = [axes for axes in ((mesh.first,), mesh.second) if axes]
        self._small_tables: dict[tuple[Any, ...], Table] = {}
        self._packed = [bands.pack(axes, self.grid, reach) for axes in self._axes]
        self._bands = [packed.empty_band() for packed in self._packed]

    def without_loss(self) -> "Transitions":
        """For founders, whose number is given whatever the grid does about eviction."""
        exact = self.grid.eviction in ("renormalise", "pile")
        return self if exact else Transitions(self.mesh, self.grid.renormalised())

    @property
    def loses(self) -> bool:
        """Whether probabilities may not sum to 1."""
        return self.grid.eviction in ("none", "truncated_distributions")

    def with_sources(self, branches: list[Become], traits: np.ndarray) -> list[Become]:
        """Under "discrete_extrema", where the evicted go depends on the `traits` that they came from."""
        if self.grid.eviction != "discrete_extrema":
            return branches
        if any(is_correlated(branch.traits) for branch in branches):
            raise InputError("discrete_extrema cannot take correlated traits. Use the eviction choice pile.")
        upper = [row >= (low + high) / 2 for row, (low, high) in zip(traits, self.mesh.ranges, strict=True)]
        return [
            Become(one.state, *map(FromHalf, one.traits, upper), probability=one.probability)
            for one in branches
        ]

    def is_compiled(self, traits: Sequence[Distribution]) -> bool:
        """Whether these probabilities are worked out as they are needed, and not read from tables."""
        plain = self.grid.quadrature != "adaptive" and self.grid.eviction in EVICTIONS
        return plain and all(isinstance(trait, Normal) for trait in traits)

    def hops_without_tables(self, traits: Sequence[Distribution]) -> bool:
        """Integrating over the many cells of one trait is too slow to repeat for each animal."""
        return self.is_compiled(traits) and (self.grid.quadrature != "bins" or bool(self.mesh.second))

    def table(self, distribution: Distribution, sources: int, trait: int = 0, row: int = 0) -> Table:
        """Along one trait. Most rules give the same distribution at every step, so the table is kept."""
        key = (trait, row, sources, *_identity(distribution))
        return self._kept(
            key, lambda: probability_table(distribution, sources, self._axes[trait][row], self.grid)
        )

    def _kept(self, key: tuple[Any, ...], make: Callable[[], Table]) -> Table:
        """The least recently used is dropped first. Those of one column, as for a histogram, are cheap."""
        table = self._tables.pop(key, None) or self._small_tables.get(key) or make()
        if table.probabilities.shape[1] == 1:
            if len(self._small_tables) > _MOST_SMALL_TABLES:
                self._small_tables.clear()
            self._small_tables[key] = table
            return table
        self._tables[key] = table
        if len(self._tables) > self._most_tables:
            del self._tables[next(iter(self._tables))]
        return table

    def tables(self, sources: int, traits: Sequence[Distribution]) -> list[Table]:
        """For a mesh whose rows are all alike, and traits that are not correlated."""
        if not traits:
            return [_to_first_cell(sources, cells) for cells in self.mesh.shape]
        return [self.table(distribution, sources, trait) for trait, distribution in enumerate(traits)]

    def scatter(self, numbers: np.ndarray, traits: Sequence[Distribution]) -> np.ndarray:
        """The numbers that arrive in each cell."""
        if not traits:
            return np.bincount([0], [numbers.sum()], self.mesh.widths.size)
        if not self.is_compiled(traits):
            if len(self.mesh.second) <= 1 and not is_correlated(traits):
                return spread(numbers, self.tables(numbers.size, traits))
            if numbers.size == 1 and not is_correlated(traits):  # as founders are
                down = numbers * probability_column(traits[0], self.mesh.first, self.grid)
                across = [probability_column(traits[1], axis, self.grid) for axis in self.mesh.second]
                return (down[:, None] * across).ravel()
            probabilities, column_of = self.joint_table(numbers.size, traits)
            return probabilities @ np.bincount(column_of, numbers)
        normals = [bands.Normals.of(trait, numbers.size) for trait in traits]
        last = self._packed[-1]
        if len(traits) == 1:
            out = np.zeros(last.stride)
            bands.scatter_one(numbers, *normals, last, *self._bands, out)
            return out[: last.cells]
        out, negligible = np.zeros(self.mesh.shape[0] * last.stride), self._negligible * numbers.sum()
        bands.scatter_two(numbers, negligible, *normals, *self._packed, *self._bands, out)
        return out.reshape(-1, last.stride)[:, : last.cells].ravel()

    def joint_table(self, sources: int, traits: Sequence[Distribution]) -> Table:
        """The probability of each of the mesh's cells."""
        if not traits:
            return _to_first_cell(sources, self.mesh.widths.size)
        rows = self.table(traits[0], sources)
        if not self.mesh.second:
            return rows
        if is_correlated(traits):
            key = (sources, *_identity(traits[0]), *_identity(traits[1]))
            return self._kept(key, lambda: self._row_by_row(rows, sources, traits[1]))
        if len(self.mesh.second) > 1:
            return self._row_by_row(rows, sources, traits[1])
        columns = self.table(traits[1], sources, 1)
        first, column_of = distinct_rows([rows.column_of, columns.column_of], sources)
        down, across = (table.probabilities[:, table.column_of[first]] for table in (rows, columns))
        return Table(_outer_by_column(down, across), column_of)

    def _row_by_row(self, rows: Table, sources: int, second: Distribution) -> Table:
        first, column_of = distinct_rows([rows.column_of, *defining_values(second)], sources)
        down, blocks = rows.probabilities[:, rows.column_of[first]].tocsr(), []
        for row, node in enumerate(self.mesh.first.nodes):
            axis = self.mesh.second[row % len(self.mesh.second)]
            span = slice(down.indptr[row], down.indptr[row + 1])
            columns, block = down.indices[span], sparse.csc_array((len(axis.nodes), first.size))
            if columns.size:
                if isinstance(second, Foreign):
                    probabilities, picked = probability_table(second, sources, axis, self.grid)
                    picked = picked[first[columns]]
                else:
                    own = once_drawn(of_sources(second, first[columns]), node)
                    probabilities, picked = probability_table(own, columns.size, axis, self.grid)
                shape = (probabilities.shape[1], first.size)
                block = probabilities @ sparse.csc_array((down.data[span], (picked, columns)), shape=shape)
            blocks.append(block)
        return Table(sparse.vstack(blocks, format="csc"), column_of)

    def hop(
        self, u: Sequence[np.ndarray], traits: Sequence[Distribution], sources: np.ndarray | None
    ) -> tuple[np.ndarray, np.ndarray]:
        """Each animal's cell, drawn with a uniform number per trait, and the sum of its probabilities.

        `sources` says which source each animal is at. Where no tables are needed, None gives each its own.
        The sum is 1 unless eviction is left uncorrected.
        """
        if is_correlated(traits):
            assert sources is not None
            probabilities, column_of = self.joint_table(int(sources.max(initial=0)) + 1, traits)
            return _draw(probabilities, column_of[sources], u[0])
        first_row, kept = np.zeros(u[0].size, np.int64), np.ones(u[0].size)
        cells, count = first_row, u[0].size if sources is None else int(sources.max(initial=0)) + 1
        for trait, (uniform, distribution, packed) in enumerate(zip(u, traits, self._packed, strict=True)):
            rows, drawn = cells if packed.rows > 1 else first_row, np.empty_like(cells)
            if sources is None or self.hops_without_tables([distribution]):
                normals = bands.Normals.of(distribution, count)
                if sources is not None:
                    normals = bands.Normals(*(field.take(sources) for field in normals))
                bands.draw_cells(uniform, normals, packed, rows, self._bands[trait], drawn, kept)
            else:
                for row in np.flatnonzero(np.bincount(rows)):
                    here = rows == row
                    if count == 1 and type(distribution) is not FromHalf:  # as founders are
                        column = probability_column(distribution, self._axes[trait][row], self.grid)
                        drawn[here], total = _draw_from_one(column, uniform[here])
                    else:
                        probabilities, column_of = self.table(distribution, count, trait, int(row))
                        drawn[here], total = _draw(probabilities, column_of[sources[here]], uniform[here])
                    kept[here] *= total
            cells = cells * packed.cells + drawn if trait else drawn
        return cells, kept


def _identity(distribution: Distribution) -> tuple[Any, ...]:
    return type(distribution), *(values.tobytes() for values in defining_values(distribution))


def _to_first_cell(sources: int, cells: int) -> Table:
    return Table(sparse.csc_array(([1.0], ([0], [0])), shape=(cells, 1)), np.zeros(sources, np.int64))


def quickest_form(probabilities: sparse.csc_array) -> Any:
    dense = probabilities.nnz > _DENSE_FROM * np.prod(probabilities.shape)
    return probabilities.toarray() if dense else probabilities


def spread(numbers: np.ndarray, tables: Sequence[Table], forms: Sequence[Any] = ()) -> np.ndarray:
    """The numbers that arrive in each cell. `forms` spares finding each table's `quickest_form` again."""
    if len(tables) == 1:
        return tables[0].probabilities @ np.bincount(tables[0].column_of, numbers)
    rows, columns = forms or [quickest_form(table.probabilities) for table in tables]
    pairs = sparse.csr_array((numbers, (tables[0].column_of, tables[1].column_of)))
    if sparse.issparse(rows) and not sparse.issparse(columns) and rows.nnz < columns.size:
        arrivals = (rows @ pairs) @ columns.T
    else:
        arrivals = rows @ (pairs @ columns.T)
    return (arrivals.toarray() if sparse.issparse(arrivals) else arrivals).ravel()


def _outer_by_column(down: sparse.csc_array, across: sparse.csc_array) -> sparse.csc_array:
    """Each column is the outer product of the two tables' columns, row after row."""
    column = np.repeat(np.arange(down.shape[1]), np.diff(down.indptr))
    pieces = across[:, column]
    lengths = np.diff(pieces.indptr)
    probabilities = pieces.data * np.repeat(down.data, lengths)
    cells = pieces.indices + np.repeat(down.indices * across.shape[0], lengths)
    shape = (down.shape[0] * across.shape[0], down.shape[1])
    return sparse.csc_array((probabilities, cells, pieces.indptr[down.indptr]), shape=shape)


def _draw_from_one(column: np.ndarray, u: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    through = column.cumsum()
    return np.searchsorted(through, u * through[-1]), through[-1:]


def _draw(
    probabilities: sparse.csc_array, columns: np.ndarray, u: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """A row from each of these columns, and the column's sum. They are laid end to end, for one search."""
    through = np.concatenate([[0.0], probabilities.data.cumsum()])
    start, end = probabilities.indptr[columns], probabilities.indptr[columns + 1]
    total = through[end] - through[start]
    entry = np.searchsorted(through, through[start] + u * total) - 1
    entry = np.clip(entry, start, np.maximum(end - 1, start))
    return np.append(probabilities.indices, 0)[entry], total
