"""What the parts of `analyse` gather."""

import math
from collections import defaultdict
from dataclasses import dataclass, field
from typing import Any

import pandas as pd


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
