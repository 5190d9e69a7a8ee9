"""The jump at maturity is small beside the fecundity of the largest fish in the range."""

import numpy as np

from ipmtwin import Model, Normal, Poisson, Species, Trait

fish = Species(
    "fish",
    [Trait("length", 0, 200)],
    start=Normal(25, 5),
    parameters={"mature_at": 25.0},
    survival=lambda x, p, env: 0.55,
    growth=lambda x, p, env: Normal(x.length + 0.1 * (100 - x.length), 2.5),
    litter=lambda x, p, env: Poisson(np.where(x.length > p.mature_at, 5e-5 * x.length**3, 0.0)),
    offspring=lambda x, p, env: Normal(12, 2),
)
model = Model("maturity", [fish])
