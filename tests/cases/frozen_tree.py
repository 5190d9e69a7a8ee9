"""A year's growth is a thousandth of the range. The second trait affects nothing."""

from ipmtwin import Model, Normal, Poisson, Species, Trait, logistic

tree = Species(
    "tree",
    [Trait("d", 1, 200, "cm"), Trait("vigour", -4, 4)],
    start=(Normal(60, 8), Normal(0, 0.6)),
    survival=lambda x, p, env: 0.99,
    growth=lambda x, p, env: (Normal(x.d + 0.2, 0.05), Normal(0.6 * x.vigour, 0.5)),
    litter=lambda x, p, env: Poisson(0.05 * logistic((x.d - 20) / 3)),
    offspring=lambda x, p, env: (Normal(4, 1), Normal(0, 0.6)),
)
model = Model("frozen-tree", [tree])
