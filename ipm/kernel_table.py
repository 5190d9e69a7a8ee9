"""A kernel as a tidy table."""

from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse

from .density import Density
from .operators import Factors, Kernel, YearKernel
from .quadrature import Axis

_MOST_BINS = (125, 40)  # with one trait and with two; twice that over all states
_FEWEST_BINS, _MOST_OVER_STATES = 8, 400
_BEYOND_THE_BULK = 1e-3  # of the stable population


def kernel_table(
    density: Density,
    kernel: YearKernel,
    stable: np.ndarray,
    value: np.ndarray | None = None,
    rate: float = 1.0,
) -> pd.DataFrame:
    """The kernel along each trait, as densities, in bins of whole cells.

    Within a bin, sources are weighted by `stable`. With two traits, the other is summed out. A state with no
    traits is one bin of width 1, so a matrix model's table holds the matrix itself.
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


def _groups(trait: int, density: Density, weights: np.ndarray) -> tuple[np.ndarray, pd.DataFrame]:
    """The number of each cell's group, and each group's state, trait value and width."""
    species, mesh = density.species, density.mesh
    measured = ~density.traitless
    bin_of = centres = widths = np.zeros_like(mesh.widths, int)  # for a species with no traits
    if states := int(measured.sum()):
        axis, most = (mesh.first, *mesh.second)[trait], _MOST_BINS[bool(mesh.second)]
        cell_of = np.unravel_index(np.arange(mesh.widths.size), mesh.shape)[trait]
        count = max(min(most, 2 * most // states), min(_FEWEST_BINS, _MOST_OVER_STATES // states), 1)
        by_cell = weights.reshape(density.numbers.shape)[measured].sum(axis=0)
        bin_of = _bins(axis, np.bincount(cell_of, by_cell) + 1e-300, count)
        widths = np.bincount(bin_of, axis.weights)
        centres, bin_of = np.bincount(bin_of, axis.weights * axis.nodes) / widths, bin_of[cell_of]
    counts = np.where(measured, widths.size, 1)
    bins = {"state": np.repeat([*map(str, species.states)], counts)} if species.states else {}
    bins["value"] = np.concatenate([centres if has_traits else [np.nan] for has_traits in measured])
    bins["width"] = np.concatenate([widths if has_traits else [1.0] for has_traits in measured])
    return (np.outer(measured, bin_of) + (counts.cumsum() - counts)[:, None]).ravel(), pd.DataFrame(bins)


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
    species, mesh = density.species, density.mesh
    groups, bins = _groups(trait, density, stable * (1.0 if value is None else 1.0 + value))
    held = np.outer(~density.traitless, mesh.widths)
    held[:, 0] = mesh.widths[0]
    weights = stable + 1e-30 * held.ravel()  # a bin that nobody reaches is weighted evenly

    def by_group(values: np.ndarray) -> sparse.csr_array:
        return sparse.csr_array((values, (groups, np.arange(groups.size))))

    members = by_group(np.ones(groups.size))
    typical = by_group(weights / np.bincount(groups, weights)[groups]).T
    widths = bins["width"].to_numpy()
    area = np.outer(widths, widths)

    parts = dict(zip(("survival_growth", "reproduction"), kernel, strict=True))
    surfaces = {name: _applied(part, typical, members) / widths[:, None] for name, part in parts.items()}
    if value is not None:
        shares = members @ stable
        surfaces["sensitivity"] = np.outer(value @ typical, shares / widths)
        valued = sum(_applied(part, typical, by_group(value)) for part in kernel)
        surfaces["elasticity"] = valued * shares / rate / area
    to, origin = np.indices(area.shape).reshape(2, -1)
    table: dict[str, Any] = {"trait": species.trait_names[trait] if species.traits else None}
    for column in bins:
        table |= {
            f"from_{column}": bins[column].to_numpy()[origin],
            f"to_{column}": bins[column].to_numpy()[to],
        }
    table |= {name: np.maximum(surface, 0.0).ravel() for name, surface in surfaces.items()}
    return pd.DataFrame(table)
