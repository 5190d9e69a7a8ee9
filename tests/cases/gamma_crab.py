"""Growth is a gamma increment, and maturity is a knife edge."""

import numpy as np
from scipy import stats

from ipmtwin import Model, Normal, Poisson, Species, Trait

crab = Species(
    "crab",
    [Trait("width", 0, 200)],
    start=Normal(40, 5),
    parameters={"shape": 2.0},
    survival=lambda x, p, env: 0.7,
    growth=lambda x, p, env: stats.gamma(p.shape, loc=x.width, scale=8 / p.shape),
    breeding=lambda x, p, env: np.where(x.width > 50, 1.0, 0.0),
    litter=lambda x, p, env: Poisson(1.5),
    offspring=lambda x, p, env: Normal(20, 2),
)
model = Model("gamma-crab", [crab], years=10)
