"""Lachish et al. (2020): elk on an energy budget."""
