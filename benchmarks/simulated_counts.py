"""Counts from a known Gompertz state-space model, for census_coverage.py and the tests of `census`."""

import numpy as np
from scipy.signal import lfilter

BURN_IN, EQUILIBRIUM = 1000, 1000.0


def simulate_counts(years, *, b, c=0.0, process_variance, observation_variance, seed):
    """Counts that fluctuate around the equilibrium; with b = c = 0, a random walk from there."""
    walk = b == c == 0
    assert walk or (c > -1 and c + abs(1 + b) < 1), "the model has no equilibrium"
    rng = np.random.default_rng(seed)
    noise = rng.normal(0, np.sqrt(process_variance), years + (0 if walk else BURN_IN))
    states = lfilter([1.0], [1.0, -(1 + b), -c], noise)[-years:]
    return EQUILIBRIUM * np.exp(states + rng.normal(0, np.sqrt(observation_variance), years))


def simulate_approach(years, *, b, first, equilibrium, process_variance, observation_variance, seed):
    """Counts of a population that starts with `first` animals, such as a reintroduced one."""
    rng = np.random.default_rng(seed)
    shocks = np.append(np.log(first / equilibrium), rng.normal(0, np.sqrt(process_variance), years - 1))
    states = lfilter([1.0], [1.0, -(1 + b)], shocks)
    return equilibrium * np.exp(states + rng.normal(0, np.sqrt(observation_variance), years))
