"""A 4% yearly chance of losing nine tenths. Many runs of 20 years see none."""

from ipmtwin import Model, Normal, Poisson, Species, Trait

bird = Species(
    "bird",
    [Trait("size", 0, 10)],
    start=Normal(5, 1),
    initial_number=40,
    survival=lambda x, p, env: 0.8 * env.left,
    growth=lambda x, p, env: Normal(2.5 + 0.5 * x.size, 0.7),
    litter=lambda x, p, env: Poisson(0.25 * env.left),
    offspring=lambda x, p, env: Normal(4, 0.7),
)
model = Model(
    "rare-catastrophe", [bird], weather=lambda rng, p: {"left": 0.1 if rng.random() < 0.04 else 1.0}
)
