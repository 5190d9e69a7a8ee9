"""A density and its kernel as tidy tables."""

from typing import Any

import numpy as np
import pandas as pd

from ..ipm.density import Density
from ..ipm.life_table import Growth
from ..ipm.operators import YearKernel

_MOST_BINS = (125, 40)  # with one trait and with two; twice that over all states


def cell_table(density: Density, **columns: np.ndarray) -> pd.DataFrame:
    """A row for each state and cell. `cell_size` turns a share into a density."""
    species, mesh = density.species, density.mesh
    states, cells = density.numbers.shape
    table: dict[str, Any] = {"state": np.repeat([*map(str, species.states)], cells)} if species.states else {}
    # A trait may bear a column's name, so its own is prefixed.
    table |= {
        f"at_{name}": np.tile(row, states) for name, row in zip(species.trait_names, mesh.traits, strict=True)
    }
    return pd.DataFrame(table | {"cell_size": np.tile(mesh.widths, states)} | columns)


def kernel_table(
    density: Density, kernel: YearKernel, stable: np.ndarray, growth: Growth | None
) -> pd.DataFrame:
    """The kernel along each trait, as densities, in bins of whole cells.

    Within a bin, sources are weighted by `stable`. With two traits, the other is summed out.
    """
    traits = range(2 if len(density.mesh.second) == 1 else 1)  # rows that differ share no bins
    return pd.concat([_along(trait, density, kernel, stable, growth) for trait in traits], ignore_index=True)


def _along(
    trait: int, density: Density, kernel: YearKernel, stable: np.ndarray, growth: Growth | None
) -> pd.DataFrame:
    species, mesh, states = density.species, density.mesh, len(density.numbers)
    axis = (mesh.first, *mesh.second)[trait]
    cells = len(axis.nodes)
    most = _MOST_BINS[bool(mesh.second)]
    per_bin = -(-cells // max(min(most, 2 * most // states), 8))
    bin_of = np.arange(cells) // per_bin
    widths = np.bincount(bin_of, axis.weights)
    centres = np.bincount(bin_of, axis.weights * axis.nodes) / widths
    in_state = bin_of[np.unravel_index(np.arange(mesh.widths.size), mesh.shape)[trait]]
    groups = (in_state + widths.size * np.arange(states)[:, None]).ravel()
    members = 1.0 * (groups[:, None] == np.arange(states * widths.size))
    weights = stable + 1e-30 * np.tile(mesh.widths, states)  # a bin that nobody reaches is weighted evenly
    typical = members * weights[:, None] / (weights @ members)
    widths = np.tile(widths, states)
    area = np.outer(widths, widths)

    flows = {"survival_growth": kernel.survival @ typical, "reproduction": kernel.fertility @ typical}
    surfaces = {name: members.T @ flow / widths[:, None] for name, flow in flows.items()}
    if growth is not None:
        shares = stable @ members
        surfaces["sensitivity"] = np.outer(growth.value @ typical, shares / widths)
        surfaces["elasticity"] = (
            (members.T * growth.value) @ sum(flows.values()) * shares / growth.rate / area
        )
    to, origin = np.indices(area.shape).reshape(2, -1)
    table: dict[str, Any] = {"trait": species.trait_names[trait]}
    if species.states:
        names = np.repeat([*map(str, species.states)], centres.size)
        table |= {"from_state": names[origin], "to_state": names[to]}
    table |= {"from_value": centres[origin % centres.size], "to_value": centres[to % centres.size]}
    table |= {"from_width": widths[origin], "to_width": widths[to]}
    return pd.DataFrame(
        table | {name: np.maximum(surface, 0.0).ravel() for name, surface in surfaces.items()}
    )
