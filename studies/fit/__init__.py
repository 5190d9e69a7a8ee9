"""`fit`: from marked individuals to vital rates, a model file, and λ with its errors.

command      the function and its result, which `tables`, `text` and `plots` present: start reading here
births       how the table's births and deaths go together
design       which regressions are fitted, on which rows; `terms` makes their formulas into columns
estimation   every parameter, from the table or a resample of it; `regressions` calls statsmodels
model_file   the parameters and rules as model.py, from which every λ here is computed
growth_rate  that model's λ on a converged grid, and on others
error_budget what the sample, the mesh, extrapolation and demographic stochasticity each do to λ
bootstrap    the interval for λ
checks       residuals, and the warnings that they give
"""
