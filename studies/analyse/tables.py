"""What the parts of `analyse` gather, and a density and its kernel as tidy tables."""

import math
from collections import defaultdict
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse

from ...ipm.density import Density
from ...ipm.operators import Factors, Kernel, YearKernel
from ...ipm.quadrature import Axis

_MOST_BINS = (125, 40)  # with one trait and with two; twice that over all states
_FEWEST_BINS, _MOST_OVER_STATES = 8, 400
_MOST_ROWS = 100_000  # of an adaptive grid, which can have a million cells
_BEYOND_THE_BULK = 1e-3  # of the stable population


@dataclass
class Findings:
    """`measures` and their `errors` are by species.

    `refusals` gives the reason for each thing that is left out.
    """

    summary: dict[str, Any] = field(default_factory=dict)
    measures: dict[str, dict[str, Any]] = field(default_factory=lambda: defaultdict(dict))
    errors: dict[str, dict[str, float | None]] = field(default_factory=lambda: defaultdict(dict))
    refusals: dict[str, str] = field(default_factory=dict)
    warnings: list[str] = field(default_factory=list)
    _parts: dict[str, list[pd.DataFrame]] = field(default_factory=lambda: defaultdict(list))

    def measure(self, species: str, name: str, value: float, error: float) -> None:
        """An error that has no bound is None."""
        self.measures[species][name] = value
        self.errors[species][name] = error if math.isfinite(error) else None

    def add(self, name: str, table: pd.DataFrame, species: str | None = None) -> None:
        if species is not None:
            table.insert(0, "species", species)
        if len(table):
            self._parts[name].append(table)

    def tables(self) -> dict[str, pd.DataFrame]:
        return {name: pd.concat(parts, ignore_index=True) for name, parts in self._parts.items()}


def cell_table(density: Density, **columns: np.ndarray) -> pd.DataFrame:
    """A row for each state and cell. `cell_size` turns a share into a density."""
    species, mesh = density.species, density.mesh
    states, cells = density.numbers.shape
    table: dict[str, Any] = {"state": np.repeat([*map(str, species.states)], cells)} if species.states else {}
    # A trait may bear a column's name, so its own is prefixed.
    table |= {
        f"at_{name}": np.tile(row, states) for name, row in zip(species.trait_names, mesh.traits, strict=True)
    }
    whole = pd.DataFrame(table | {"cell_size": np.tile(mesh.widths, states)} | columns)
    too_long = mesh.grid.quadrature == "adaptive" and len(whole) > _MOST_ROWS
    return _joined(whole, density) if too_long else whole


def _joined(table: pd.DataFrame, density: Density) -> pd.DataFrame:
    """Neighbouring cells as one, along the trait that has most.

    Other columns are means over their individuals.
    """
    shape = [len(density.numbers), *density.mesh.shape]
    places, longest = np.indices(shape).reshape(len(shape), -1), 1 + int(np.argmax(shape[1:]))
    places[longest] //= -(-len(table) // _MOST_ROWS)
    _, first, group = np.unique(
        np.ravel_multi_index(tuple(places), shape), return_index=True, return_inverse=True
    )
    joined = table.iloc[first].reset_index(drop=True)
    for column in table.columns.drop("state", errors="ignore"):
        if column in ("cell_size", "share"):
            joined[column] = np.bincount(group, table[column])
        elif column == f"at_{density.species.trait_names[longest - 1]}":
            joined[column] = np.bincount(group, table[column]) / np.bincount(group)
        elif not column.startswith("at_"):
            weights = table["share"] + 1e-200
            joined[column] = np.bincount(group, weights * table[column]) / np.bincount(group, weights)
    return joined


def kernel_table(
    density: Density,
    kernel: YearKernel,
    stable: np.ndarray,
    value: np.ndarray | None = None,
    rate: float = 1.0,
) -> pd.DataFrame:
    """The kernel along each trait, as densities, in bins of whole cells.

    Within a bin, sources are weighted by `stable`. With two traits, the other is summed out.
    """
    traits = range(2 if len(density.mesh.second) == 1 else 1)  # rows that differ share no bins
    return pd.concat(
        [_along(trait, density, kernel, stable, value, rate) for trait in traits], ignore_index=True
    )


def _bins(axis: Axis, weights: np.ndarray, count: int) -> np.ndarray:
    """Each cell's bin.

    Where there are many cells, the far tails get a bin each, and the bulk gets the rest.
    """
    cells = np.arange(len(axis.nodes))
    first, last = np.searchsorted(weights.cumsum() / weights.sum(), [_BEYOND_THE_BULK, 1 - _BEYOND_THE_BULK])
    if cells.size <= count or count < _FEWEST_BINS or last - first > cells.size / 3:
        return cells // -(-cells.size // count)
    first, last = max(first - (last - first) // 10 - 2, 0), last + (last - first) // 10 + 2
    per_bin = -(-(min(last + 1, cells.size) - first) // (count - 2))
    return np.unique((cells.clip(first - 1, last + per_bin) - first) // per_bin, return_inverse=True)[1]


def _applied(kernel: Kernel, columns: sparse.csc_array, rows: sparse.csr_array) -> np.ndarray:
    """`rows @ kernel @ columns`, which is small."""
    if sparse.issparse(kernel):
        return (rows @ kernel @ columns).toarray()
    if isinstance(kernel, Factors):
        return ((rows @ kernel.into) @ (kernel.out_of @ columns)).toarray()
    return np.column_stack(
        [rows @ (kernel @ columns[:, [at]].toarray().ravel()) for at in range(columns.shape[1])]
    )


def _along(
    trait: int,
    density: Density,
    kernel: YearKernel,
    stable: np.ndarray,
    value: np.ndarray | None,
    rate: float,
) -> pd.DataFrame:
    species, mesh, states = density.species, density.mesh, len(density.numbers)
    axis, most = (mesh.first, *mesh.second)[trait], _MOST_BINS[bool(mesh.second)]
    cell_of = np.tile(np.unravel_index(np.arange(mesh.widths.size), mesh.shape)[trait], states)
    count = max(min(most, 2 * most // states), min(_FEWEST_BINS, _MOST_OVER_STATES // states), 1)
    bin_of = _bins(axis, np.bincount(cell_of, stable * (1.0 if value is None else 1.0 + value)), count)
    widths = np.bincount(bin_of, axis.weights)
    centres = np.bincount(bin_of, axis.weights * axis.nodes) / widths
    groups = bin_of[cell_of] + widths.size * np.repeat(np.arange(states), mesh.widths.size)
    weights = stable + 1e-30 * np.tile(mesh.widths, states)  # a bin that nobody reaches is weighted evenly

    def by_group(values: np.ndarray) -> sparse.csr_array:
        return sparse.csr_array((values, (groups, np.arange(groups.size))))

    members = by_group(np.ones(groups.size))
    typical = by_group(weights / np.bincount(groups, weights)[groups]).T
    widths = np.tile(widths, states)
    area = np.outer(widths, widths)

    parts = dict(zip(("survival_growth", "reproduction"), kernel, strict=True))
    surfaces = {name: _applied(part, typical, members) / widths[:, None] for name, part in parts.items()}
    if value is not None:
        shares = members @ stable
        surfaces["sensitivity"] = np.outer(value @ typical, shares / widths)
        valued = sum(_applied(part, typical, by_group(value)) for part in kernel)
        surfaces["elasticity"] = valued * shares / rate / area
    to, origin = np.indices(area.shape).reshape(2, -1)
    table: dict[str, Any] = {"trait": species.trait_names[trait]}
    if species.states:
        names = np.repeat([*map(str, species.states)], centres.size)
        table |= {"from_state": names[origin], "to_state": names[to]}
    table |= {"from_value": centres[origin % centres.size], "to_value": centres[to % centres.size]}
    table |= {"from_width": widths[origin], "to_width": widths[to]}
    table |= {name: np.maximum(surface, 0.0).ravel() for name, surface in surfaces.items()}
    return pd.DataFrame(table)
