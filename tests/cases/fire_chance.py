"""A fire in one year of ten, at random."""

from ipmtwin import Model, Normal, Poisson, Species, Trait

plant = Species(
    "plant",
    [Trait("size", 0, 10)],
    start=Normal(5, 1),
    survival=lambda x, p, env: 0.8 * (1 - 0.7 * env.fire),
    growth=lambda x, p, env: Normal(2.5 + 0.5 * x.size, 0.7),
    litter=lambda x, p, env: Poisson(0.35 * (1 - 0.7 * env.fire)),
    offspring=lambda x, p, env: Normal(4, 0.7),
)
model = Model(
    "fire-chance",
    [plant],
    parameters={"fire_chance": 0.1},
    weather=lambda rng, p: {"fire": float(rng.random() < p.fire_chance)},
)
