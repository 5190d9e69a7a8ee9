"""Models whose trait does nothing, so that their answers have closed forms."""

from ipmtwin import Model, Normal, Poisson, Species, Trait


def plain_species(name="bird", **changes):
    rules = {
        "survival": lambda x, p, env: p.survival,
        "breeding": lambda x, p, env: p.breeding,
        "litter": lambda x, p, env: Poisson(p.young),
        "growth": lambda x, p, env: Normal(0.0, 1.0),
        "offspring": lambda x, p, env: Normal(0.0, 1.0),
        "start": Normal(0.0, 1.0),
        "initial_number": 6,
        "parameters": {"survival": 0.6, "breeding": 0.5, "young": 1.0},
    }
    return Species(name, [Trait("size", -7, 7)], **rules | changes)


def plain_model(**changes):
    return Model("plain", [plain_species(**changes)], years=8)


def weather_model(**changes):
    """Each individual leaves a Poisson number of young and dies. The mean is 0.7 or 1.3, by the weather."""
    species = plain_species(
        survival=lambda x, p, env: 0.0, breeding=None, litter=lambda x, p, env: Poisson(env.food), **changes
    )
    return Model("weathered", [species], weather=lambda rng, p: {"food": rng.choice([0.7, 1.3])}, years=2)
