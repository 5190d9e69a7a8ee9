"""A kernel's second eigenvalue, which says how fast a population nears its stable distribution."""

import math
from collections.abc import Callable
from contextlib import suppress

import numpy as np
from scipy import linalg
from scipy.sparse.linalg import ArpackError, LinearOperator, eigs

from .growth import Growth
from .resolvent import Unsolved

_MOST_FOR_LAPACK = 250
_WORK = 2e8  # multiplications, for each method
_FEWEST_YEARS, _MOST_YEARS = 400, 4000
_KRYLOV_VECTORS = 20
_ROUNDING = 1e-12


def second_modulus(found: Growth) -> tuple[float, float]:
    """As a share of λ, with its error.

    It is the leading modulus once the stable distribution is taken out.
    """
    if len(found.leading) > 1 or found.cycle.period(found.leading[0][0]) > 1:
        return 1.0, 0.0
    cells = np.flatnonzero(found.reached)
    kernel, stable, value = found.cycle.kernel.within(cells), found.stable[cells], found.known_value[cells]
    scale = np.maximum(value, 1.0)

    def deflated(x: np.ndarray, years: int = 1) -> np.ndarray:
        x = x.ravel() / scale
        for _ in range(years):
            x = kernel.forward(x) / found.rate
            x -= stable * (value @ x)
        return x * scale

    if kernel.size <= _MOST_FOR_LAPACK:
        matrix = LinearOperator((kernel.size,) * 2, deflated, dtype=float) @ np.eye(kernel.size)
        return float(np.abs(linalg.eigvals(matrix)).max()), 0.0
    start = np.random.default_rng(0).random(kernel.size) * (stable * scale + 1e-3 / kernel.size)
    start, left = _after(deflated, start, 2)
    if left < 1e-7:
        return 0.0, 0.0
    start, left = _after(deflated, start, 20)
    years = int(np.clip(_WORK / kernel.entries, _FEWEST_YEARS, _MOST_YEARS))
    if left < 0.9:
        with suppress(ArpackError, Unsolved):
            return _by_arnoldi(deflated, start, max(round(-1 / math.log(left + 1e-300)), 1), years)
    # A long life has a crowd of eigenvalues of nearly one modulus. Their rate of decay is still plain to see.
    rates = []
    for _ in range(4):
        start, left = _after(deflated, start, years // 4)
        rates.append(left)
    modulus, error = float(np.mean(rates[2:])), 2 * float(np.ptp(rates[1:]))
    if abs(modulus - 1) + error < _ROUNDING:  # a strict cycle, which `period` misses in an operator
        return 1.0, 0.0
    if error >= 1 - modulus:
        raise Unsolved("the second eigenvalue")
    return modulus, error


def _after(step: Callable[[np.ndarray], np.ndarray], x: np.ndarray, years: int) -> tuple[np.ndarray, float]:
    """The vector after so many years, and the share of it that is left each year."""
    x, log_share = x / (np.abs(x).sum() or 1.0), 0.0
    for _ in range(years):
        x = step(x)
        if not (left := np.abs(x).sum()):
            return x, 0.0
        x, log_share = x / left, log_share + math.log(left)
    return x, math.exp(log_share / years)


def _by_arnoldi(
    step: Callable[..., np.ndarray], start: np.ndarray, power: int, years: int
) -> tuple[float, float]:
    """A power of the kernel draws its eigenvalues apart."""
    operator = LinearOperator((start.size,) * 2, lambda x: step(x, power), dtype=float)
    rounds = max(years // (_KRYLOV_VECTORS * power), 2)
    values, vectors = eigs(operator, 2, v0=start, ncv=_KRYLOV_VECTORS, tol=1e-9, maxiter=rounds)
    largest, vector = values[np.abs(values).argmax()], vectors[:, np.abs(values).argmax()]
    residual = np.linalg.norm(operator @ vector.real + 1j * (operator @ vector.imag) - largest * vector)
    if not residual <= 1e-6 * abs(largest):
        raise Unsolved("the second eigenvalue")
    return float(abs(largest) ** (1 / power)), 0.0
