"""Survival tends to 1 and growth never levels off, so some live for ever."""

from ipmtwin import Model, Normal, Poisson, Species, Trait, logistic

shrub = Species(
    "shrub",
    [Trait("z", 0, 8)],
    start=Normal(3, 0.7),
    survival=lambda x, p, env: logistic(-1.5 + 0.7 * x.z),
    growth=lambda x, p, env: Normal(x.z + 0.15, 0.4),
    litter=lambda x, p, env: Poisson(1.5 * logistic(x.z - 5)),
    offspring=lambda x, p, env: Normal(2, 0.5),
)
model = Model("giant-shrub", [shrub], years=10)
