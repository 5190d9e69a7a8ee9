"""A matrix's λ, and whether the difference between two matrices matters."""

from contextlib import suppress
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ...ipm.long_run.growth import Growth, growth
from ...ipm.long_run.resolvent import NotApplicable, Unsolved

WORTH_NAMING = 0.5  # of the verdict's tolerances
_MOST_YEARS = 50


class Outcome(NamedTuple):
    """λ, and by year the log of the number and each cell's share. `rate` is NaN if it cannot be found."""

    rate: float
    logs: np.ndarray
    shares: np.ndarray


class Effect(NamedTuple):
    """λ without a difference and with it. `size` is 1 where it reaches one of the verdict's tolerances."""

    before: float
    after: float
    size: float


def growth_of(matrix: np.ndarray, founders: np.ndarray) -> Growth:
    with suppress(Unsolved):
        return growth(matrix, None, founders)
    return growth(np.zeros_like(matrix), matrix, founders)


def rate_of(matrix: np.ndarray, founders: np.ndarray) -> float:
    try:
        return growth_of(matrix, founders).rate
    except NotApplicable as reason:  # unless the solver failed, everyone is gone after some years
        return np.nan if isinstance(reason, Unsolved) else 0.0


@dataclass(frozen=True)
class Stakes:
    """What the verdict asks of a kernel."""

    founders: np.ndarray
    years: int
    tolerance: float
    lambda_tolerance: float

    def outcome(self, matrix: np.ndarray) -> Outcome:
        numbers, logs, shares = self.founders, [], []
        for _ in range(min(self.years, _MOST_YEARS)):
            numbers = matrix @ numbers
            logs.append(np.log(total := max(numbers.sum(), 1e-300)))
            shares.append(numbers := numbers / total)
        return Outcome(rate_of(matrix, self.founders), np.cumsum(logs), np.array(shares))

    def effect(self, before: Outcome, after: Outcome) -> Effect:
        in_numbers = np.abs(after.logs - before.logs).max()
        in_shares = np.abs((after.shares - before.shares).cumsum(axis=1)).max()
        in_lambda = np.nan_to_num(abs(after.rate - before.rate))
        size = max(in_lambda / self.lambda_tolerance, max(in_numbers, in_shares) / self.tolerance)
        return Effect(before.rate, after.rate, float(size))
