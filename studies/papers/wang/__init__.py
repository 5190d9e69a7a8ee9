"""Wang et al. (2006): density dependence and variable weather."""
