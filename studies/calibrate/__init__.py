"""Fit parameters to target statistics or to counts, and find which of them are identifiable."""
