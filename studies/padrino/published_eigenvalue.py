"""The leading eigenvalue of a dense matrix that may be reducible, imprimitive, or negative in places.

For a positive vector v, the least and greatest of (vK) / v bracket λ (Collatz and Wielandt), so whichever
method finds v, its answer is proved.
"""

import math
import warnings

import numpy as np
from scipy import linalg, sparse
from scipy.sparse.csgraph import connected_components

from ...ecology.errors import InputError

TOLERANCE = 1e-10
_POWER_STEPS, _SIGNED_POWER_STEPS, _SHIFTS, _SQUARINGS = 150, 2000, 25, 45
_TINY = 1e-290


def leading_eigenvalue(matrix: np.ndarray) -> float:
    """The factor by which a population with every size present comes to grow in a step."""
    scale = float(np.abs(matrix).max())
    if scale > 1e100:
        return scale * leading_eigenvalue(matrix / scale)
    with np.errstate(all="ignore"):
        if matrix.min() < 0:
            return _signed(matrix)
        return _by_powers(matrix)[0] or max(map(_irreducible, _communicating_blocks(matrix)))


def _communicating_blocks(matrix: np.ndarray) -> list[np.ndarray]:
    count, labels = connected_components(sparse.csr_array(matrix > 0), connection="strong")
    if count == 1:
        return [matrix]
    return [matrix[np.ix_(*[np.flatnonzero(labels == label)] * 2)] for label in range(count)]


def _proved(values: np.ndarray, image: np.ndarray) -> float | None:
    ratios = image / values
    low, high = ratios.min(), ratios.max()
    return float(low + high) / 2 if high - low <= TOLERANCE * low else None


def _by_powers(matrix: np.ndarray) -> tuple[float | None, np.ndarray]:
    """λ if it is proved, and reproductive values. Unlike the stable distribution, they seldom underflow."""
    values = np.ones(len(matrix))
    for _ in range(_POWER_STEPS):
        image = values @ matrix
        if (rate := _proved(values, image)) or not image.min() > 0:
            return rate, values
        values = np.maximum(image / image.max(), _TINY)
    return None, values


def _irreducible(matrix: np.ndarray) -> float:
    if len(matrix) == 1:
        return float(matrix[0, 0])
    rate, values = _by_powers(matrix)
    for _ in range(_SHIFTS):
        if rate:
            return rate
        # Noda's inverse iteration, in the scale of the values so far, which keeps the smallest accurate.
        scaled = matrix * values[:, None] / values
        shift = scaled.sum(axis=0).max() * (1 + TOLERANCE / 10)
        with warnings.catch_warnings(action="ignore"):  # it is nearly singular by design
            factors = linalg.lu_factor(shift * np.eye(len(matrix)) - scaled.T, check_finite=False)
        change = np.ones(len(matrix))
        for _ in range(8):
            change = linalg.lu_solve(factors, change / change.max(), check_finite=False)
        if not 0 < change.min() <= change.max() < math.inf:
            break
        values = np.maximum(values * change / (values * change).max(), _TINY)
        rate = _proved(values, values @ matrix)
    return rate or _by_squaring(matrix * values[:, None] / values)


def _by_squaring(matrix: np.ndarray) -> float:
    """Gelfand's formula. It is slow, but products of non-negative numbers lose nothing to cancellation."""
    log_rate = 0.0
    for step in range(_SQUARINGS):
        largest = matrix.max()
        if not 0 < largest < math.inf:
            raise InputError("the kernel's entries span too many orders of magnitude to find its eigenvalue.")
        log_rate += math.log(largest) / 2**step
        matrix = matrix / largest
        matrix = matrix @ matrix
    return math.exp(log_rate)


def _signed(matrix: np.ndarray) -> float:
    """With negative entries there is no bracket, and there may be no steady growth at all."""
    numbers = np.full(len(matrix), 1 / len(matrix))
    for _ in range(_SIGNED_POWER_STEPS):
        image = matrix @ numbers
        rate = float(np.abs(image).sum())
        if rate == 0 or np.abs(image - rate * numbers).sum() <= 1e-3 * TOLERANCE * rate:
            return rate
        numbers = image / rate
    eigenvalues = linalg.eigvals(matrix)
    leading = eigenvalues[np.argmax(eigenvalues.real)]
    if leading.real < np.abs(eigenvalues).max() * (1 - 1e-8):
        raise InputError(
            "the kernel has negative entries, and its largest eigenvalue is not a positive number."
        )
    return float(leading.real)
