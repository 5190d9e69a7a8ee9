"""The founders are far larger than the declared range."""

from ipmtwin import Model, Normal, Poisson, Species, Trait, logistic

fish = Species(
    "fish",
    [Trait("length", 0, 10)],
    start=Normal(50, 2),
    survival=lambda x, p, env: logistic(0.5 + 0.15 * x.length),
    growth=lambda x, p, env: Normal(2.5 + 0.5 * x.length, 0.7),
    litter=lambda x, p, env: Poisson(0.22),
    offspring=lambda x, p, env: Normal(4, 0.7),
)
model = Model("founders-outside", [fish], years=10)
