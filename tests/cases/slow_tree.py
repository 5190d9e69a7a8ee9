"""A third of a centimetre a year."""

from ipmtwin import Model, Normal, Poisson, Species, Trait, logistic

tree = Species(
    "tree",
    [Trait("d", 0, 150, "cm")],
    start=Normal(10, 2),
    survival=lambda x, p, env: 0.97,
    growth=lambda x, p, env: Normal(x.d + 0.35 - 0.0025 * x.d, 0.15),
    litter=lambda x, p, env: Poisson(0.8 * logistic((x.d - 30) / 2)),
    offspring=lambda x, p, env: Normal(3, 0.5),
)
model = Model("slow-tree", [tree], years=10)
