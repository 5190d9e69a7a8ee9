"""Whether a population was at its equilibrium when the counts began.

The likelihoods that the two starts maximise cannot be compared: one is of all counts, and the other is given
the first. Their marginal likelihoods can, and these also allow for the search over b and the variances, which
makes a likelihood ratio see a trend in many short stationary series.
"""

from dataclasses import dataclass

import numpy as np
from scipy.special import expit, logsumexp

from ...ecology.errors import unknown_name
from .likelihood import start_log_likelihoods

STARTS = ("stationary", "free")
EDGES = np.linspace(-1, 1, 161)  # cells of 1 + b
FREE_FROM = 0.75  # the probability from which a start is free: a Bayes factor of 3
_SHARES = (np.arange(60) + 0.5) / 60


@dataclass(frozen=True, eq=False)
class Start:
    """The start to fit, the probability of a free one from even odds, and ar1's log-likelihood by cell."""

    name: str
    free_probability: float
    cells: np.ndarray


def check_start(start: str | None) -> None:
    if start is not None and start not in STARTS:
        raise unknown_name("start", str(start), STARTS)


def choose_start(logs: np.ndarray, given: str | None = None) -> Start:
    """Weigh the two starts in ar1, with 1 + b uniform between -1 and 1. A `given` start is kept."""
    stationary, free = _cell_log_likelihoods(logs)
    probability = float(expit(logsumexp(free) - logsumexp(stationary)))
    name = given or ("free" if probability >= FREE_FROM else "stationary")
    return Start(name, probability, free if name == "free" else stationary)


def _cell_log_likelihoods(logs: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """For each cell of 1 + b, with all else integrated out, up to a constant that both starts share.

    With a flat prior on the level and on the log of the total variance, their integral is the restricted
    likelihood. The observation share has a uniform prior.
    """
    centres = (EDGES[1:] + EDGES[:-1]) / 2
    points = np.stack(np.meshgrid((centres + 1) / 2, [0.0], _SHARES, indexing="ij"), axis=-1).reshape(-1, 3)
    values = start_log_likelihoods(logs - np.nanmean(logs), points).reshape(len(centres), len(_SHARES), -1)
    cells = logsumexp(values, axis=1, b=np.sin(np.pi * _SHARES)[:, None])
    return cells[:, 0], logsumexp(cells[:, 1:], axis=1) - np.log(cells.shape[1] - 1)
