"""Density dependence from yearly counts, after Wang et al. (2006)."""

from .fit import CensusFit, ModelFit, fit_census
from .hierarchy import Hierarchy, fit_hierarchy
from .regression import Regression, regress_strength
from .simulate import simulate_counts

__all__ = [
    "CensusFit",
    "Hierarchy",
    "ModelFit",
    "Regression",
    "fit_census",
    "fit_hierarchy",
    "regress_strength",
    "simulate_counts",
]
