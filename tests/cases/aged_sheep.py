"""Soay sheep by age and size. The values are those of Ellner, Childs and Rees (2016), chapter 6."""

from ipmtwin import Become, Bernoulli, Model, Normal, Species, Trait, logistic

sheep = Species(
    "sheep",
    [Trait("z", 1.6, 3.7)],
    states=range(22),
    births="survivors",
    start=Become(0, Normal(2.65, 0.16)),
    survival=lambda x, p, env: logistic(-17 + 6.68 * x.z - 0.334 * x.state),
    growth=lambda x, p, env: Become(
        min(x.state + 1, 21), Normal(1.27 + 0.612 * x.z - 0.00724 * x.state, 0.0787)
    ),
    breeding=lambda x, p, env: 0.0 if x.state == 0 else logistic(-7.88 + 3.11 * x.z - 0.078 * x.state),
    litter=lambda x, p, env: Bernoulli(0.5 * logistic(1.11 + 0.184 * x.state)),
    offspring=lambda x, p, env: Become(0, Normal(0.362 + 0.709 * x.z, 0.159)),
)
model = Model("aged-sheep", [sheep], published_grid="100:midpoint:none", years=10)
