"""Grass, elk and wolves, driven by bioenergetics (Lachish et al. 2020; Passoni et al. 2023)."""
