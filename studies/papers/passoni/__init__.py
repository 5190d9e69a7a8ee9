"""Passoni et al. (2023): elk with and without wolves."""
