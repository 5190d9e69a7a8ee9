"""`census`: density dependence from yearly counts, after Wang et al. (2006)."""
