"""A burn every 25 years."""

from ipmtwin import Model, Normal, Poisson, Species, Trait


def left(env):
    return 0.1 if env.year > 0 and env.year % 25 == 0 else 1.0


plant = Species(
    "plant",
    [Trait("size", 0, 10)],
    start=Normal(5, 1),
    survival=lambda x, p, env: 0.8 * left(env),
    growth=lambda x, p, env: Normal(2.5 + 0.5 * x.size, 0.7),
    litter=lambda x, p, env: Poisson(0.25 * left(env)),
    offspring=lambda x, p, env: Normal(4, 0.7),
)
model = Model("fire-cycle", [plant], years=100)
