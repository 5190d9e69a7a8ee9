"""Run one set of population rules as agents and as an IPM, and test whether they agree."""

__version__ = "0.1.0"
