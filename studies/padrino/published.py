"""λ as published: that of the entry's own kernel, on its own mesh."""

from typing import NamedTuple

from ...readers.padrino.entries import Entry
from ...wording import listed
from .published_eigenvalue import leading_eigenvalue
from .published_environment import stochastic_growth
from .published_kernel import KernelBuilder

_NEGLIGIBLE = 1e-6  # of the largest entry. `discrete_extrema` leaves rounding errors of either sign


class Published(NamedTuple):
    """`error` is half the width of a 95% interval, or 0 if nothing is random. `notes` are sentences."""

    value: float
    error: float
    notes: tuple[str, ...]


def published_growth(entry: Entry, cells: int | None = None, seed: int = 0) -> Published:
    """For an entry at one level. If it has no λ, an InputError gives the reason."""
    builder, notes = KernelBuilder(entry, cells), []
    if any(row.drawn for row in entry.environment):
        value, error, steps = stochastic_growth(builder, seed)
        notes.append(
            f"Its environment is drawn at each step, so λ as published is a stochastic growth rate: "
            f"{value:.5g} ± {error:.2g} (95% interval, from {steps:,} steps)."
        )
    else:
        matrix = builder.matrix()
        value, error = leading_eigenvalue(matrix), 0.0
        if matrix.min() < -_NEGLIGIBLE * matrix.max():
            notes.append(f"As published, its kernel has negative entries, down to {matrix.min():.2g}.")
    if builder.shortened:
        notes.append(
            f"In the kernel {listed(sorted(builder.shortened))}, an ifelse() has a single test, so R keeps "
            "only the first value of what it chooses, and uses that for every size. λ as published does too."
        )
    return Published(value, error, tuple(notes))


def published_lambda(entry: Entry, cells: int | None = None, seed: int = 0) -> float:
    return published_growth(entry, cells, seed).value
