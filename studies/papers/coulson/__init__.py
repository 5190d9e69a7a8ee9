"""Coulson et al. (2011): wolves' coat colour."""
