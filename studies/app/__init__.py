"""`app`: agents and the IPM side by side, a step at a time."""
