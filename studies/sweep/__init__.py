"""Vary parameters, and follow what that does to a run's statistics."""
