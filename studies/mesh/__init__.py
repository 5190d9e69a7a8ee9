"""`mesh`: how far a grid is off and why, and which to use."""
