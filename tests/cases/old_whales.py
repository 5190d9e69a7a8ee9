"""Breeders retire, and then outlive the rest."""

from ipmtwin import Become, Model, Normal, Species, Trait


def growth(x, p, env):
    size = Normal(2 + 0.6 * x.z, 0.5)
    if x.state == "old":
        return size
    return [Become("breeder", size, probability=0.75), Become("old", size, probability=0.25)]


whale = Species(
    "whale",
    [Trait("z", 0, 10)],
    states=["breeder", "old"],
    start=Become("breeder", Normal(4, 0.5)),
    survival=lambda x, p, env: 0.95 if x.state == "old" else 0.8,
    growth=growth,
    breeding=lambda x, p, env: 0.25 * (x.state == "breeder"),
    offspring=lambda x, p, env: Become("breeder", Normal(3, 0.5)),
)
model = Model("old-whales", [whale], years=10)
