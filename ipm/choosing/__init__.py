"""Choosing a grid, and saying what is wrong with a user's."""
