"""Eigen-analysis and the long run: growth rates, life tables and equilibria."""
