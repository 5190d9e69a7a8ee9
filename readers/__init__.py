"""The files that users bring: scenarios, models, and tables of counts, covariates and weather."""
