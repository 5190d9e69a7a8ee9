"""`analyse`: growth rate, life table and sensitivities, or the long run, and individuals' lives.

command         the function and its result, which `text` and `plots` present: start reading here
growth          without feedback: λ or the stochastic growth rate, and the life table
sensitivities   of that rate to each parameter, by the finite `differences` that suit the parameter
long_run        with feedback: the equilibrium or cycle
life_histories  the agents' cohorts beside the IPM's
tables          the `Findings` that those parts fill, and the tables by cell

The eigen-analysis itself is in `ipm/long_run`.
"""
