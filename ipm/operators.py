"""The forms that a kernel takes. Each acts on numbers by state and cell, as [to, from].

Survival and growth are a sparse matrix, and births are a product of two. Where two traits with wide noise
would make those too large, each is an operator that works from the traits' own tables.
"""

from collections.abc import Sequence
from functools import reduce
from operator import add
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import LinearOperator, aslinearoperator

from .cell_probabilities import Table
from .transitions import quickest_form, spread

Kernel = Any  # a sparse matrix, `Factors` or another LinearOperator


class Factors(LinearOperator):
    """`into @ out_of`.

    Each kind of young has a column of `into`, its cells, and a row of `out_of`, its parents.
    """

    def __init__(self, into: Any, out_of: Any) -> None:
        super().__init__(float, (into.shape[0], out_of.shape[1]))
        self.into, self.out_of = sparse.csc_array(into), sparse.csr_array(out_of)

    def _matmat(self, numbers: Any) -> Any:
        return self.into @ (self.out_of @ numbers)

    _matvec = _matmat

    def _adjoint(self) -> "Factors":
        return Factors(self.out_of.T, self.into.T)

    _transpose = _adjoint

    def matrix(self) -> sparse.csc_array:
        return _product(self.into, self.out_of)

    @property
    def entries(self) -> float:
        """At most this many are in `matrix()`."""
        return float(np.diff(self.into.indptr) @ np.diff(self.out_of.indptr).astype(float))


class Move(NamedTuple):
    """A `share` of those in cells `sources` of one state go into another, with a table for each trait."""

    origin: int
    sources: np.ndarray
    share: np.ndarray
    target: int
    tables: list[Table]


class ByTrait(LinearOperator):
    """Traits are drawn independently, so a source's column of the kernel is an outer product."""

    def __init__(self, moves: Sequence[Move], states: int, cells: int) -> None:
        super().__init__(float, (states * cells, states * cells))
        self.moves, self.states = moves, states
        self._forms = [[quickest_form(table.probabilities) for table in move.tables] for move in moves]

    def _matvec(self, numbers: np.ndarray) -> np.ndarray:
        before = numbers.reshape(self.states, -1)
        after = np.zeros(before.shape)
        for move, forms in zip(self.moves, self._forms, strict=True):
            after[move.target] += spread(before[move.origin, move.sources] * move.share, move.tables, forms)
        return after.ravel()

    def _rmatvec(self, values: np.ndarray) -> np.ndarray:
        after = values.reshape(self.states, -1)
        before = np.zeros(after.shape)
        for move, (rows, columns) in zip(self.moves, self._forms, strict=True):
            down, across = (table.column_of for table in move.tables)
            by_row = (rows.T @ after[move.target].reshape(rows.shape[0], -1))[down]
            before[move.origin, move.sources] += move.share * (columns[:, across].T * by_row).sum(axis=1)
        return before.ravel()


class YearKernel(NamedTuple):
    """From one census to the next. `fertility` counts the young, and their young, alive at the second."""

    survival: Kernel
    fertility: Kernel

    @classmethod
    def of(cls, survival: Kernel, fertility: Kernel | None = None) -> "YearKernel":
        """From matrices or operators of any kind."""
        size = survival.shape[0]
        fertility = sparse.csr_array((size, size)) if fertility is None else fertility
        if not isinstance(fertility, LinearOperator):
            fertility = _by_cell_of_birth(fertility)
        if not isinstance(survival, LinearOperator):
            survival = sparse.csc_array(survival)
        return cls(survival, fertility)

    @property
    def size(self) -> int:
        return self.survival.shape[0]

    @property
    def is_explicit(self) -> bool:
        return sparse.issparse(self.survival) and isinstance(self.fertility, Factors)

    @property
    def entries(self) -> float:
        """Roughly the multiplications that a year takes."""
        if not self.is_explicit:
            return 1000.0 * self.size
        return 20.0 * self.size + self.survival.nnz + self.fertility.into.nnz + self.fertility.out_of.nnz

    def forward(self, numbers: np.ndarray) -> np.ndarray:
        return self.survival @ numbers + self.fertility @ numbers

    def transposed(self) -> "YearKernel":
        return YearKernel(self.survival.T, self.fertility.T)

    def within(self, cells: np.ndarray) -> "YearKernel":
        """The kernel among these cells alone."""
        if cells.size == self.size:
            return self
        if not self.is_explicit:
            pick = aslinearoperator(sparse.eye_array(self.size, format="csr")[cells])
            return YearKernel(*(pick @ aslinearoperator(part) @ pick.T for part in self))
        into, out_of = self.fertility.into[cells], self.fertility.out_of[:, cells]
        kinds = np.flatnonzero(np.diff(into.indptr) * np.diff(out_of.indptr).astype(float))
        return YearKernel(self.survival[:, cells][cells], Factors(into[:, kinds], out_of[kinds]))

    def then(self, later: "YearKernel") -> "YearKernel":
        """This step and a later one, as one. Born are those born in either, and the young of those."""
        if not (self.is_explicit and later.is_explicit):
            (lives, born), (lives_on, born_later) = (map(aslinearoperator, step) for step in (self, later))
            return YearKernel(lives_on @ lives, (lives_on + born_later) @ born + born_later @ lives)
        first, second = self.fertility, later.fertility
        their_young = _product(second.into, _product(second.out_of, first.into))
        born_first = _product(later.survival, first.into) + their_young, first.out_of
        born_second = second.into, _product(second.out_of, self.survival)
        return YearKernel(_product(later.survival, self.survival), _side_by_side([born_first, born_second]))

    def weighted(self, weight: float, plus: "YearKernel | None" = None) -> "YearKernel":
        """A term of a mean kernel, added to the terms so far. Both must be explicit."""
        survival, into, out_of = weight * self.survival, self.fertility.into, weight * self.fertility.out_of
        if plus is None:
            return YearKernel(survival, Factors(into, out_of))
        so_far = plus.fertility
        if so_far.into.shape == into.shape and not (so_far.into != into).nnz:
            births = Factors(into, so_far.out_of + out_of)
        else:
            births = _side_by_side([(so_far.into, so_far.out_of), (into, out_of)])
        return YearKernel(plus.survival + survival, births)


def with_columns_scaled(kernel: Kernel, factors: np.ndarray) -> Kernel:
    scaling = sparse.diags_array(np.asarray(factors, float), format="csc")
    if isinstance(kernel, Factors):
        return Factors(kernel.into, kernel.out_of @ scaling)
    return kernel @ (scaling if sparse.issparse(kernel) else aslinearoperator(scaling))


def summed(kernels: Sequence[Kernel], size: int) -> Kernel:
    """Of several ways to reproduce."""
    if len(kernels) == 1:
        return kernels[0]
    if all(isinstance(kernel, Factors) for kernel in kernels):
        nothing = sparse.csc_array((size, 0)), sparse.csr_array((0, size))
        return _side_by_side([nothing, *((kernel.into, kernel.out_of) for kernel in kernels)])
    return reduce(add, kernels)


def _product(left: Any, right: Any) -> sparse.csc_array:
    forms = quickest_form(left), quickest_form(right)
    dense = not any(map(sparse.issparse, forms))
    return sparse.csc_array(forms[0] @ forms[1] if dense else left @ right)


def _side_by_side(pairs: Sequence[tuple[Any, Any]]) -> Factors:
    """A sum of products as one product, with no more kinds of young than there are cells."""
    into, out_of = zip(*pairs, strict=True)
    joined = Factors(sparse.hstack(into, format="csc"), sparse.vstack(out_of, format="csr"))
    return joined if joined.into.shape[1] <= joined.shape[0] else _by_cell_of_birth(joined.matrix())


def _by_cell_of_birth(fertility: Any) -> Factors:
    by_row = sparse.csr_array(fertility)
    cells = np.flatnonzero(np.diff(by_row.indptr))
    return Factors(sparse.eye_array(by_row.shape[0], format="csc")[:, cells], by_row[cells])
