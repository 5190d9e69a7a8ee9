"""Breeds once, in its seventeenth year."""

from ipmtwin import Become, Model, Normal, Poisson, Species, Trait

bug = Species(
    "bug",
    [Trait("z", 0, 10)],
    states=range(17),
    start=Become(0, Normal(3, 0.5)),
    survival=lambda x, p, env: 0.9 * (x.state < 16),
    growth=lambda x, p, env: Become(min(x.state + 1, 16), Normal(2 + 0.6 * x.z, 0.5)),
    breeding=lambda x, p, env: float(x.state == 16),
    litter=lambda x, p, env: Poisson(8.0),
    offspring=lambda x, p, env: Become(0, Normal(3, 0.5)),
)
model = Model("cicada", [bug], years=10)
