"""Solve (shift − P) x = b, which sums survivors over all later years, each year discounted by `shift`.

While that sum converges, elimination without pivoting only adds terms of one sign. So each entry of x is
accurate by itself, even one that is 1e-100 of the largest. And x is positive only if the sum converges, which
tells whether `shift` is above P's largest eigenvalue.
"""

import math
from functools import cache, cached_property, partial
from itertools import pairwise
from typing import Any

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components
from scipy.sparse.linalg import LinearOperator, gmres, splu

from ...ecology.errors import InputError, RuleError
from ..operators import Kernel

_OWN_BLOCK = 64  # cells that lead back to each other; fewer are factorised with their neighbours
_QUICK_TO_FACTORISE = 1e9  # multiplications
_DENSE_SPEED = 4  # multiplications in a factorisation, for the time of one in a sparse product
_NEAR_THE_DIAGONAL = 4  # a block is banded if its envelope holds at most this many times its entries


class NotApplicable(InputError):
    """A measure that this model does not have. The message says why."""


def no_long_run(error: InputError) -> str:
    """The reason, for a command that can do without the long run.

    A rule may hold only for the years of a run.
    """
    text = str(error)
    if isinstance(error, RuleError):
        return f"a rule fails in the long run. {text}"
    return text[0].lower() + text[1:]


class Unsolved(NotApplicable):
    """A measure that the model may well have, but the solver did not find."""

    def __init__(self, what: str) -> None:
        super().__init__(
            f"the solver did not converge on {what}. That is a numerical failure, and says nothing about the "
            "population. Another --grid may succeed."
        )


class Resolvents:
    """The solvers for one kernel, which share the work of ordering its cells."""

    def __init__(self, kernel: Kernel) -> None:
        self.kernel, self.size = kernel, kernel.shape[0]
        work = self._work() if sparse.issparse(kernel) else math.inf
        self.factorises = work <= _QUICK_TO_FACTORISE  # or else it iterates
        self._products_afforded = work / (_DENSE_SPEED * getattr(kernel, "nnz", 1) + 1)

    def at(self, shift: float) -> LinearOperator | None:
        """(shift − P)⁻¹, or None if the sum does not converge."""
        try:
            inverse = self._factorised(shift) if self.factorises else self._iterated(shift)
            with np.errstate(all="ignore"):
                lives = inverse.T @ np.ones(self.size)
        except RuntimeError:  # a pivot of exactly zero
            return None
        return inverse if np.isfinite(lives).all() and (lives * shift > 0.5).all() else None

    @cached_property
    def _blocks(self) -> tuple[np.ndarray, list[tuple[slice, Any, Any]]]:
        """An order of the cells in which none leads back to an earlier block.

        Each block has its cells, the kernel within it, and what it gets from earlier cells.
        """
        count, labels = connected_components(self.kernel, connection="strong")
        entries = self.kernel.tocoo()
        # SciPy numbers them in order, but does not promise to.
        if (labels[entries.row] < labels[entries.col]).any():
            count, labels = 1, np.zeros_like(labels)
        order, sizes = np.argsort(labels, kind="stable"), np.bincount(labels)
        ends, large = sizes.cumsum(), sizes >= _OWN_BLOCK
        boundaries = np.unique([0, *(ends - sizes)[large], *ends[large], self.size])
        ordered = sparse.csr_array(self.kernel if count == 1 else self.kernel[:, order][order])
        rows = [(slice(start, end), ordered[start:end]) for start, end in pairwise(boundaries)]
        return order, [(cells, row[:, cells].tocsc(), row[:, : cells.start]) for cells, row in rows]

    @cached_property
    def _envelopes(self) -> list[tuple[float, float]]:
        """For each block, how far its entries lie below the diagonal and above it, on average."""
        found = []
        for _, block, _ in self._blocks[1]:
            reaches = []
            for form in (block.tocsr(), block):
                filled = np.flatnonzero(np.diff(form.indptr))
                first = np.minimum.reduceat(form.indices, form.indptr[filled]) if filled.size else filled
                reaches.append(np.maximum(filled - first, 0).sum() / block.shape[0])
            found.append((reaches[0], reaches[1]))
        return found

    def _work(self) -> float:
        blocks = zip(self._blocks[1], self._envelopes, strict=True)
        return sum(block.shape[0] * below * above for (_, block, _), (below, above) in blocks)

    def _factorised(self, shift: float) -> LinearOperator:
        (order, blocks), factors = self._blocks, []
        for (_, block, _), (below, above) in zip(blocks, self._envelopes, strict=True):
            size = block.shape[0]
            # Either form fills in little if its cells keep their order.
            banded, triangular = (below + above) * size <= _NEAR_THE_DIAGONAL * block.nnz, above < 1
            system = (shift * sparse.eye_array(size, format="csc") - block).tocsc()
            options = {"SymmetricMode": True, "Equil": False}
            ordering = "NATURAL" if banded or triangular else "COLAMD"
            factors.append(splu(system, ordering, 0.0, options=options))

        def forward(numbers: np.ndarray) -> np.ndarray:
            x, solution = numbers.ravel()[order].astype(float), np.empty(self.size)
            for (cells, _, earlier), factor in zip(blocks, factors, strict=True):
                x[cells] = factor.solve(x[cells] + earlier @ x[: cells.start])
            solution[order] = x
            return solution

        def backward(values: np.ndarray) -> np.ndarray:
            x, solution = values.ravel()[order].astype(float), np.empty(self.size)
            for (cells, _, earlier), factor in zip(reversed(blocks), reversed(factors), strict=True):
                x[cells] = factor.solve(x[cells], "T")
                x[: cells.start] += earlier.T @ x[cells]
            solution[order] = x
            return solution

        return LinearOperator(self.kernel.shape, forward, backward, dtype=float)

    def _iterated(self, shift: float) -> LinearOperator:
        """By GMRES, until that has cost as much as factorising would."""
        factorised = cache(partial(self._factorised, shift))

        def solve(target: np.ndarray, *, backward: bool) -> np.ndarray:
            if self._products_afforded <= 0:
                self.factorises = True
                return (factorised().T if backward else factorised()) @ target.ravel()
            kernel = self.kernel.T if backward else self.kernel

            def product(x: np.ndarray) -> np.ndarray:
                self._products_afforded -= 1
                return shift * x - kernel @ x

            system = LinearOperator(kernel.shape, product, dtype=float)
            solution, failed = gmres(system, target.ravel(), rtol=1e-12, restart=120, maxiter=rounds)
            if failed and np.abs(system @ solution - target.ravel()).sum() > 1e-10 * np.abs(target).sum():
                if not sparse.issparse(kernel):
                    raise Unsolved("the sum over a lifetime")
                self._products_afforded = 0
                return solve(target, backward=backward)
            return solution

        rounds = 2 if sparse.issparse(self.kernel) else 30
        forward, backward = (partial(solve, backward=way) for way in (False, True))
        return LinearOperator(self.kernel.shape, forward, backward, dtype=float)
