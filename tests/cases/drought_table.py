"""Year effects in a table whose keys are text, as JSON gives them."""

from ipmtwin import Model, Normal, Poisson, Species, Trait

DROUGHT = {"2003": 0.5, "2011": 0.5, "2018": 0.5}


def left(env):
    return DROUGHT.get(str(2000 + env.year), 1.0)


plant = Species(
    "plant",
    [Trait("size", 0, 10)],
    start=Normal(5, 1),
    survival=lambda x, p, env: 0.8 * left(env),
    growth=lambda x, p, env: Normal(2.5 + 0.5 * x.size, 0.7),
    litter=lambda x, p, env: Poisson(0.2 * left(env)),
    offspring=lambda x, p, env: Normal(4, 0.7),
)
model = Model("drought-table", [plant])
