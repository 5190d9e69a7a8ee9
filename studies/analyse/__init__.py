"""`analyse`: growth rate, life table and sensitivities, or the long run, and individuals' lives.

command         the function and its result, which the files of text and plots present: start reading here
whole_ipm       chooses the grid and calls the rest, for the scenario and for each parameter set
growth          without feedback: λ or the stochastic growth rate, and the life table
sensitivities   of that rate to each parameter, by the finite `differences` that suit the parameter
long_run        with feedback: the equilibrium or cycle
life_questions  tables by age, passage times to `targets`, and elasticities by vital rate: `life_course` asks
                one grid for them, and `life_findings` compares the grids
life_histories  the agents' cohorts beside the IPM's
matrices        P, F and the mesh, as R reads them
tables          the `Findings` that those parts fill, and the tables by cell

The eigen-analysis itself is in `ipm/long_run`.
"""
