"""The README's fish, with lognormal growth and recruits."""

import numpy as np

from ipmtwin import LogNormal, Model, Normal, Poisson, Species, Trait, logistic

fish = Species(
    "fish",
    [Trait("length", 0, 60)],
    start=Normal(25, 5),
    survival=lambda x, p, env: logistic(-1 + 0.08 * x.length),
    growth=lambda x, p, env: LogNormal(np.log(12 + 0.7 * x.length), 0.07),
    litter=lambda x, p, env: Poisson(0.01 * x.length),
    offspring=lambda x, p, env: LogNormal(np.log(10), 0.15),
)
model = Model("lognormal-fish", [fish])
