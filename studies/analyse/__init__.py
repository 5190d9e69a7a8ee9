"""`analyse`: growth rate, life table and sensitivities, or the long run, and individuals' lives."""
