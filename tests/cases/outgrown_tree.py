"""Saplings today. The declared range holds them for 20 years, but not for life."""

from ipmtwin import Model, Normal, Poisson, Species, Trait

tree = Species(
    "tree",
    [Trait("d", 0, 60, "cm")],
    start=Normal(10, 2),
    survival=lambda x, p, env: 0.97,
    growth=lambda x, p, env: Normal(x.d + 0.8, 0.5),
    litter=lambda x, p, env: Poisson(2.5e-5 * x.d**2),
    offspring=lambda x, p, env: Normal(3, 0.6),
)
model = Model("outgrown-tree", [tree])
