"""The leading eigenvalue and its two vectors, for cells that all lead to each other.

No one method suits every kernel, so they are tried in turn, and a result counts only if its residual is
small.
"""

import math
from collections.abc import Callable
from contextlib import suppress
from functools import partial
from typing import NamedTuple

import numpy as np
from scipy import linalg
from scipy.sparse.linalg import ArpackError, LinearOperator, aslinearoperator, eigs

from ..operators import Factors, YearKernel
from .resolvent import Resolvents, Unsolved

MOST_RESIDUAL = 1e-8
_SOUGHT = 1e-11
_POWER_STEPS, _MOST_SHIFTS = 60, 120
_MOST_FOR_LAPACK, _KRYLOV_VECTORS = 80, 60
_MOST_BIRTH_ENTRIES = 3e7

Step = Callable[[np.ndarray], np.ndarray]


class Mode(NamedTuple):
    """`right` sums to 1, and `left @ right` is 1."""

    rate: float
    right: np.ndarray
    left: np.ndarray

    @classmethod
    def of(cls, rate: float, right: np.ndarray, left: np.ndarray) -> "Mode":
        right, left = right / right.sum(), left / left.max()
        return cls(float(rate), right, left / (left @ right))

    def residual(self, forward: Step, backward: Step) -> float:
        """Relative to the rate. It is weighted so that it also bounds the rate's error, to first order.

        A rare giant counts by its reproductive value, and a value must hold in every cell, however rare.
        """
        weight = np.maximum(self.left, 1.0)
        right = weight @ np.abs(forward(self.right) - self.rate * self.right)
        left = (np.abs(backward(self.left) - self.rate * self.left) / weight).max()
        found = float(np.maximum(right, left) / self.rate)
        return found if math.isfinite(found) else math.inf


def leading_mode(kernel: YearKernel, guess: float = 1.0, *, breeds: bool) -> Mode:
    resolvents, backward = Resolvents(kernel.survival), kernel.transposed().forward
    methods = [] if resolvents.factorises else [partial(by_krylov, kernel.forward, backward, kernel.size)]
    if breeds:
        methods.append(partial(_by_renewal, kernel, resolvents, guess))
    if kernel.is_explicit and kernel.fertility.entries <= _MOST_BIRTH_ENTRIES:
        methods.append(partial(_by_inverse_iteration, kernel))
    for method in methods:
        with suppress(Unsolved), np.errstate(all="ignore"):
            if (mode := method()).residual(kernel.forward, backward) <= MOST_RESIDUAL:
                return mode
    raise Unsolved("the kernel's leading eigenvalue")


def generation_mode(kernel: YearKernel, lifetime: LinearOperator, start: Mode | None = None) -> Mode:
    """Of the young that young go on to have. Its vectors are over the kinds of young, if births have such."""
    into, out_of = birth_factors(kernel)
    generation = aslinearoperator(out_of) @ lifetime @ aslinearoperator(into)
    return by_krylov(generation.matvec, generation.rmatvec, generation.shape[0], start)


def birth_factors(kernel: YearKernel) -> tuple[LinearOperator, LinearOperator]:
    births = kernel.fertility
    if isinstance(births, Factors):
        return births.into, births.out_of
    return LinearOperator(births.shape, np.copy, np.copy, dtype=float), births


def _by_renewal(kernel: YearKernel, resolvents: Resolvents, shift: float) -> Mode:
    """Euler and Lotka's equation: discounted at λ a year, one generation just replaces itself.

    It takes long lives, slow growth and fixed life cycles in its stride, since a whole life is one solve.
    """
    (into, out_of), low, high = birth_factors(kernel), 0.0, math.inf
    young, fallback = None, math.nan
    for _ in range(_MOST_SHIFTS):
        lifetime, proposed = resolvents.at(shift), fallback
        if lifetime is None:
            low = shift
        elif not 0 < (most := (out_of @ (lifetime @ (into @ np.ones(into.shape[1])))).sum()) < math.inf:
            low, high = (low, shift) if most == 0 else (shift, high)
        else:
            young = generation_mode(kernel, lifetime, young)
            right, left = lifetime @ (into @ young.right), lifetime.T @ (out_of.T @ young.left)
            mean_age = shift * (left / young.rate) @ right
            if abs(math.log(young.rate)) < _SOUGHT + 1e-15 * mean_age:
                return Mode.of(shift, right, left)
            low, high = (shift, high) if young.rate > 1 else (low, shift)
            # Newton's method. The second form suits a root just above survival's own eigenvalue.
            proposed = shift * young.rate ** (1 / mean_age)
            fallback = shift * (1 + (young.rate - 1) / mean_age)
        shift = next((one for one in (proposed, fallback) if low < one < high), _between(low, high))
        if high - low <= 1e-15 * low:
            break
    raise Unsolved("Euler and Lotka's equation")


def _between(low: float, high: float) -> float:
    return 2 * low if high == math.inf else (low + high) / 2


def _by_inverse_iteration(kernel: YearKernel) -> Mode:
    """Each shift is known to be above the eigenvalue or below it, so the search cannot stray to another."""
    matrix = kernel.survival + kernel.fertility.matrix()
    resolvents, right, left = Resolvents(matrix), np.ones(kernel.size), np.ones(kernel.size)
    low, high, shift = float(matrix.diagonal().max()), math.inf, min(1.001 * matrix.sum(axis=0).max(), 2.0)
    for _ in range(_MOST_SHIFTS):
        inverse, proposed = resolvents.at(shift), math.nan
        if inverse is None:
            low = shift
        else:
            for _ in range(4):
                _, right, left = Mode.of(0.0, inverse @ right, inverse.T @ left)
            mode, high = Mode(float(left @ (matrix @ right)), right, left), shift
            if not math.isfinite(mode.rate):
                break
            if shift - mode.rate < 1e-7 * shift and mode.residual(matrix.dot, matrix.T.dot) < 100 * _SOUGHT:
                return mode
            proposed = mode.rate + max(0.01 * (shift - mode.rate), 1e-13 * shift)
        shift = proposed if low < proposed < high else _between(low, high)
    raise Unsolved("inverse iteration")


def by_krylov(forward: Step, backward: Step, size: int, start: Mode | None = None) -> Mode:
    """Powers, which settle a kernel of low rank at once. Then Arnoldi's method, scaled by what they found."""
    mode = start or Mode.of(1.0, np.ones(size), np.ones(size))
    for steps in (_POWER_STEPS, 10, 10):
        for _ in range(steps):
            right, left = forward(mode.right), backward(mode.left)
            mode = mode._replace(rate=float(mode.left @ right))
            if not 0 < mode.rate < math.inf:
                raise Unsolved("powers of the kernel")
            if mode.residual(lambda _: right, lambda _: left) < _SOUGHT:  # noqa: B023
                return mode
            mode = Mode.of(mode.rate, right, left)
        if steps != _POWER_STEPS and mode.residual(forward, backward) < MOST_RESIDUAL / 10:
            return mode
        scale = np.maximum(mode.left, 1.0)
        rate, right = _arnoldi(forward, 1 / scale, mode.right)
        mode = Mode.of(rate, right, _arnoldi(backward, scale, mode.left)[1])
    raise Unsolved("Arnoldi's method")


def _arnoldi(step: Step, scale: np.ndarray, start: np.ndarray) -> tuple[float, np.ndarray]:
    """A life cycle of fixed length has several eigenvalues of one modulus, so take the largest real part."""
    scaled = LinearOperator((scale.size,) * 2, lambda x: step(x.ravel() * scale) / scale, dtype=float)
    try:
        if scale.size <= _MOST_FOR_LAPACK:
            values, vectors = linalg.eig(scaled @ np.eye(scale.size))
        else:
            values, vectors = eigs(scaled, 1, which="LR", v0=start / scale, ncv=_KRYLOV_VECTORS, maxiter=40)
    except (ArpackError, ValueError, linalg.LinAlgError) as error:
        raise Unsolved("Arnoldi's method") from error
    first = int(np.argmax(values.real))
    return float(values[first].real), np.abs(vectors[:, first]) * scale
