"""`run`: simulate a scenario with one engine."""
