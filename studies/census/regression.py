"""The strength of density dependence against a covariate, by least squares."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from scipy import stats
from scipy.special import expit
from statsmodels.tools.eval_measures import aicc

from ...ecology.errors import InputError
from ...estimates import Estimate, t_quantile
from .fit import CensusFit
from .search import Interval
from .series import covariate_values


@dataclass(frozen=True, eq=False)
class Regression:
    """|b| = intercept + slope × covariate. A positive slope means stronger density dependence.

    `weight` is the AICc weight of this line against a constant |b|; it needs five populations.
    `table` has population, covariate, b, b_low and b_high.
    """

    intercept: float
    slope: float
    slope_interval: Interval
    p_value: float
    r_squared: float
    weight: float | None
    table: pd.DataFrame = field(repr=False)

    def summary(self) -> dict[str, Any]:
        """Everything but the table, as plain values."""
        return {name: value for name, value in vars(self).items() if name != "table"}


def slope_of(x: ArrayLike, y: ArrayLike) -> Estimate:
    """The least-squares slope, with Student's interval."""
    line = stats.linregress(x, y)
    margin = t_quantile(np.size(x) - 1) * line.stderr  # the intercept costs a degree of freedom
    return Estimate(float(line.slope), float(line.slope - margin), float(line.slope + margin))


def regress_strength(fits: Mapping[str, CensusFit], covariate: Mapping[str, float]) -> Regression:
    """Regress each population's model-averaged |b| on its value of the covariate."""
    values = covariate_values(list(fits), covariate)
    table = pd.DataFrame({"population": list(fits), "covariate": values})
    table[["b", "b_low", "b_high"]] = [(fit.b, *fit.b_interval) for fit in fits.values()]
    strength = np.abs(table["b"].to_numpy())
    if np.ptp(strength) == 0:
        raise InputError("Every population has the same |b|. Check that their counts are not copies.")
    line = stats.linregress(values, strength)
    size, explained = len(values), float(line.rvalue**2)
    weight = None
    if size >= 5:
        penalty = aicc(0, size, 3) - aicc(0, size, 2)  # for the slope
        weight = float(expit(-(size * np.log(max(1 - explained, 1e-300)) + penalty) / 2))
    slope, low, high = slope_of(values, strength)
    return Regression(float(line.intercept), slope, (low, high), float(line.pvalue), explained, weight, table)
