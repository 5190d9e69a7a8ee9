"""De Roos, Galic and Heesterbeek (2009): Konik horses."""
