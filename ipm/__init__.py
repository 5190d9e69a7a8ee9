"""The deterministic engine: grids, quadrature, projection and analysis."""
