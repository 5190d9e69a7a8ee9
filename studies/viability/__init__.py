"""How much being a finite population matters: risk, variance, and the theory of both."""
