"""Parameter sets: the values of some parameters in each of several years, sites or treatments."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np

from .errors import InputError

RANDOM = "random"  # the choice that draws a set each year
DRAWN = "parameter_set"  # the column of the weather that holds each step's set, by its position


@dataclass(frozen=True, eq=False)
class ParameterSets(Mapping[str, Mapping[str, float]]):
    """Each set's values by their full names. `rows` has a row for each set and a column for each parameter.

    `weights` say how often each is drawn; none for equally often. `of_model` marks a model's own sets, which
    a scenario file need not repeat.
    """

    names: tuple[str, ...] = ()
    parameters: tuple[str, ...] = ()
    rows: np.ndarray = field(default_factory=lambda: np.zeros((0, 0)))
    weights: tuple[float, ...] = ()
    of_model: bool = False

    def __getitem__(self, name: str) -> dict[str, float]:
        return self.at(self.positions[name])

    def __iter__(self) -> Iterator[str]:
        return iter(self.names)

    def __len__(self) -> int:
        return len(self.names)

    def __repr__(self) -> str:
        return repr(dict(self))

    def at(self, position: int) -> dict[str, float]:
        return dict(zip(self.parameters, self.rows[position].tolist(), strict=True))

    @cached_property
    def positions(self) -> dict[str, int]:
        return {name: position for position, name in enumerate(self.names)}

    @cached_property
    def probabilities(self) -> np.ndarray:
        weights = np.array(self.weights) / max(self.weights) if self.weights else np.ones(len(self))
        return weights / weights.sum()

    @cached_property
    def means(self) -> dict[str, float]:
        """Weighted as the sets are drawn. Rounding cannot put one outside the sets' own values."""
        means = np.clip(self.probabilities @ self.rows, self.rows.min(axis=0), self.rows.max(axis=0))
        return dict(zip(self.parameters, means.tolist(), strict=True))

    def drawn_by(self, uniform: np.ndarray) -> np.ndarray:
        """The position of the set that each random number in [0, 1) draws."""
        ends = np.cumsum(self.probabilities)
        return np.searchsorted(ends / ends[-1], uniform, side="right")

    def shifted(self, changes: Mapping[str, float]) -> "ParameterSets":
        """With the same amount added to a parameter in every set."""
        if not any(changes.values()):
            return self
        amounts = [changes.get(name, 0.0) for name in self.parameters]
        return replace(self, rows=self.rows + amounts, of_model=False)


def some_of(names: Sequence[str], most: int = 8) -> str:
    """For a message: a list that is cut short if it is long."""
    more = f" and {len(names) - most:,} more" if len(names) > most else ""
    return ", ".join(names[:most]) + more


def unknown_set(name: str, sets: ParameterSets) -> InputError:
    """All are listed: among years, the nearest spelling is no guide to what was meant."""
    if not sets:
        return InputError(
            f"The parameter set is {name!r}, but this model has no sets. Give a table of them with "
            "--parameter-sets FILE."
        )
    return InputError(f"Unknown parameter set {name!r}. Choose from: {some_of(sets.names, 30)}.")
