"""Convergence of independent emcee ensembles. Draws have the shape (ensemble, step, walker)."""

import numpy as np
from scipy.special import ndtri
from scipy.stats import rankdata

from ...ecology.errors import import_extra


def r_hat(draws: np.ndarray) -> float:
    """Rank-normalised split R-hat, the larger of that for location and that for spread.

    Walkers of one ensemble depend on each other, so each half of an ensemble counts as one chain.
    """
    halves = draws[:, : draws.shape[1] // 2 * 2].reshape(2 * len(draws), -1)
    ratios = []
    for values in halves, np.abs(halves - np.median(halves)):
        scores = ndtri((rankdata(values).reshape(values.shape) - 3 / 8) / (values.size + 1 / 4))
        within = scores.var(axis=1, ddof=1).mean()
        ratios.append(1 - 1 / scores.shape[1] + scores.mean(axis=1).var(ddof=1) / within)
    return float(np.sqrt(max(ratios)))


def effective_size(draws: np.ndarray) -> float:
    """Each ensemble's draws over its integrated autocorrelation time, summed."""
    emcee = import_extra("emcee", "bayes")
    with np.errstate(invalid="ignore"):  # a walker that never moved has no autocorrelation
        times = np.array([emcee.autocorr.integrated_time(ensemble, tol=0)[0] for ensemble in draws])
    return float((draws[0].size / np.nan_to_num(times, nan=draws.shape[1]).clip(1)).sum())
