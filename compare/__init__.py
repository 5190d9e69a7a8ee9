"""Ensembles, the verdict, and convergence in scale and in mesh."""
