"""One reader for every table that users bring: counts, covariates and weather."""

from .counts import Counts, read_counts
from .covariates import Covariates, read_covariates
from .steps import StepTable, read_steps
from .text import read_text

__all__ = ["Counts", "Covariates", "StepTable", "read_counts", "read_covariates", "read_steps", "read_text"]
