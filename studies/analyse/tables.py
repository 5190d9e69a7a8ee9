"""What the parts of `analyse` gather, and values by cell as a tidy table."""

import math
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd

from ...ipm.density import Density

_MOST_ROWS = 100_000  # of an adaptive grid, which can have a million cells


@dataclass
class Findings:
    """`measures` and their `errors` are by species.

    `refusals` gives the reason for each thing that is left out. `answered` has the species whose passage
    times were given, or refused with a reason of their own.
    """

    summary: dict[str, Any] = field(default_factory=dict)
    measures: dict[str, dict[str, Any]] = field(default_factory=lambda: defaultdict(dict))
    errors: dict[str, dict[str, float | None]] = field(default_factory=lambda: defaultdict(dict))
    refusals: dict[str, str] = field(default_factory=dict)
    warnings: list[str] = field(default_factory=list)
    answered: set[str] = field(default_factory=set)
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


def grids_fault(reason: object) -> str:
    """For what is refused on the user's grid alone."""
    return f"on this grid {reason} That is the grid's fault: the default grid gives an answer."


def cell_table(
    density: Density, columns: dict[str, np.ndarray], sums: Sequence[str] = ("share",)
) -> pd.DataFrame:
    """A row for each state and cell, and one for a state with no traits.

    `cell_size` turns into a density the columns that are `sums` over a cell.
    """
    species, mesh = density.species, density.mesh
    states, cells = density.numbers.shape
    table: dict[str, Any] = {"state": np.repeat([*map(str, species.states)], cells)} if species.states else {}
    # A trait may bear a column's name, so its own is prefixed.
    table |= {
        f"at_{name}": np.tile(row, states) for name, row in zip(species.trait_names, mesh.traits, strict=True)
    }
    whole = pd.DataFrame(table | {"cell_size": np.tile(mesh.widths, states)} | columns)
    if mesh.grid.quadrature == "adaptive" and len(whole) > _MOST_ROWS and species.traits:
        whole = _joined(whole, density, sums)
    if not species.traitless:
        return whole
    # Such a state is held in its first cell, whose traits are not its own.
    bare = whole["state"].isin([*map(str, species.traitless)])
    whole.loc[bare, [f"at_{name}" for name in species.trait_names]] = np.nan
    whole.loc[bare, "cell_size"] = 1.0
    return whole[~(bare & whole["state"].duplicated())].reset_index(drop=True)


def _joined(table: pd.DataFrame, density: Density, sums: Sequence[str]) -> pd.DataFrame:
    """Neighbouring cells as one, along the trait that has most.

    Other columns are means over their individuals.
    """
    shape = [len(density.numbers), *density.mesh.shape]
    places, longest = np.indices(shape).reshape(len(shape), -1), 1 + int(np.argmax(shape[1:]))
    measured = ~density.traitless[places[0]]
    places[longest, measured] //= -(-len(table) // _MOST_ROWS)
    _, first, group = np.unique(
        np.ravel_multi_index(tuple(places), shape), return_index=True, return_inverse=True
    )
    joined = table.iloc[first].reset_index(drop=True)
    for column in table.columns.drop("state", errors="ignore"):
        if column in ("cell_size", *sums):
            joined[column] = np.bincount(group, table[column])
        elif column == f"at_{density.species.trait_names[longest - 1]}":
            joined[column] = np.bincount(group, table[column]) / np.bincount(group)
        elif not column.startswith("at_"):
            weights = table.get("share", table["cell_size"]) + 1e-200
            joined[column] = np.bincount(group, weights * table[column]) / np.bincount(group, weights)
    return joined
