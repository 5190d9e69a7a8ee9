"""Eigen-analysis and the long run: growth rates, life tables and equilibria.

readings                     asks one grid for all of these: start reading here
environment                  whether a model's years are alike, which decides what can be asked
growth, life_table, damping  years alike: λ and its vectors, R0 and life expectancy, the second eigenvalue
vital_rates                  the elasticity of λ to survival, growth, breeding, litters and the size of young
life_steps, passage          one individual's year, and its wait for a size, a state or its first young
cut_cells                    the weights for a size that falls inside a cell
varying_growth               years that differ: the stochastic growth rate and the mean kernel
equilibrium                  with feedback: the projection, and what it settles into
life_cycle                   the kernel as a graph
perron, resolvent            the solvers: a leading eigenvalue, and sums over a lifetime
"""
