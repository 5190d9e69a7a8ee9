"""Nobody can become big."""

from ipmtwin import Become, Model, Normal, Species, Trait

herb = Species(
    "herb",
    [Trait("z", 0, 10)],
    states=["small", "big"],
    start=Become("small", Normal(4, 0.5)),
    survival=lambda x, p, env: 0.98 if x.state == "big" else 0.5,
    growth=lambda x, p, env: Normal(2 + 0.6 * x.z, 0.5),
    breeding=lambda x, p, env: 0.3,
    offspring=lambda x, p, env: Become("small", Normal(3, 0.5)),
)
model = Model("unreachable-state", [herb], years=10)
