"""Sweeps, calibration, viability, census fits and published results."""
