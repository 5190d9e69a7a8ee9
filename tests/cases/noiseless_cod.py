"""Von Bertalanffy growth with no noise."""

import numpy as np

from ipmtwin import Fixed, Model, Normal, Poisson, Species, Trait

cod = Species(
    "cod",
    [Trait("length", 0, 100)],
    start=Normal(40, 8),
    survival=lambda x, p, env: 0.75,
    growth=lambda x, p, env: Fixed(x.length + 0.12 * (90 - x.length)),
    breeding=lambda x, p, env: np.where(x.length > 60, 1.0, 0.0),
    litter=lambda x, p, env: Poisson(3.0),
    offspring=lambda x, p, env: Normal(12, 1.5),
)
model = Model("noiseless-cod", [cod], years=10)
