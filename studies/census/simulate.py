"""Counts from a known model, for checking what a survey of a given length can show."""

import numpy as np
from scipy.signal import lfilter

from ...ecology.errors import InputError

_BURN_IN = 1000


def simulate_counts(
    years: int,
    *,
    b: float,
    c: float = 0.0,
    process_variance: float,
    observation_variance: float,
    level: float = 1000.0,
    seed: int | np.random.Generator | None = None,
) -> np.ndarray:
    """Counts from Eqs. 1-2, fluctuating around `level` animals; with b = c = 0, a random walk from there."""
    walk = b == c == 0
    if not walk and not (c > -1 and c + abs(1 + b) < 1):
        raise InputError(
            f"b = {b:g} and c = {c:g} have no equilibrium: c must lie between -1 and 1 - |1 + b|."
        )
    if years < 1 or level <= 0 or min(process_variance, observation_variance) < 0:
        raise InputError("Years and level must be positive, and variances cannot be negative.")
    rng = np.random.default_rng(seed)
    noise = rng.normal(0, np.sqrt(process_variance), years + (0 if walk else _BURN_IN))
    states = lfilter([1.0], [1.0, -(1 + b), -c], noise)[-years:]
    return level * np.exp(states + rng.normal(0, np.sqrt(observation_variance), years))
