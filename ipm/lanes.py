"""The two inner operations of `bands`, each on `LANES` neighbouring cells.

These are the plain versions, which define what `lanes_llvm` must compute. Nothing checks bounds: callers pad
their arrays by `LANES`.
"""

import numpy as np

from ..ecology.evaluation.simd import inlined

LANES = 8  # doubles in the widest vector register
LEAST_POWER = -500.0  # of two; a product of two such numbers is not yet subnormal, which would be slow


@inlined
def bell(
    out: np.ndarray,
    at: int,
    nodes: np.ndarray,
    weights: np.ndarray,
    start: int,
    mean: float,
    curvature: float,
    log2_peak: float,
) -> float:
    """Write a bell curve at the nodes from `start`, times their weights, to `out[at:]`. Return the sum."""
    total = 0.0
    for lane in range(LANES):
        offset = nodes[start + lane] - mean
        power = log2_peak + curvature * offset * offset
        out[at + lane] = weights[start + lane] * 2.0 ** (power if power > LEAST_POWER else LEAST_POWER)
        total += out[at + lane]
    return total


@inlined
def add_scaled(out: np.ndarray, at: int, values: np.ndarray, start: int, factor: float) -> None:
    for lane in range(LANES):
        out[at + lane] += factor * values[start + lane]
