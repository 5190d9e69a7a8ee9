"""Konik horses on a daily energy budget (De Roos, Galic and Heesterbeek 2009)."""
