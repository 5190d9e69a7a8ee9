"""What the parts of `analyse` gather."""

from collections import defaultdict
from dataclasses import dataclass, field
from typing import Any

import pandas as pd


@dataclass
class Findings:
    """`measures` is by species. `refusals` gives the reason for each thing that was not worked out."""

    summary: dict[str, Any] = field(default_factory=dict)
    measures: dict[str, dict[str, Any]] = field(default_factory=lambda: defaultdict(dict))
    refusals: dict[str, str] = field(default_factory=dict)
    warnings: list[str] = field(default_factory=list)
    _parts: dict[str, list[pd.DataFrame]] = field(default_factory=lambda: defaultdict(list))

    def add(self, name: str, table: pd.DataFrame, species: str | None = None) -> None:
        if species is not None:
            table.insert(0, "species", species)
        if len(table):
            self._parts[name].append(table)

    def tables(self) -> dict[str, pd.DataFrame]:
        return {name: pd.concat(parts, ignore_index=True) for name, parts in self._parts.items()}
