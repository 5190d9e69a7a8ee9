"""Oenothera, from chapter 2 of Ellner, Childs and Rees (2016). Size is log rosette diameter."""

from typing import Any

import numpy as np

from .. import Model, Normal, Parameter, Poisson, Species, Trait, logistic


def survival(x: Any, p: Any, env: Any) -> Any:
    return logistic(p.survival_intercept + p.survival_slope * x.size)


def growth(x: Any, p: Any, env: Any) -> Normal:
    return Normal(p.growth_intercept + p.growth_slope * x.size, p.growth_sd)


def flowering(x: Any, p: Any, env: Any) -> Any:
    return logistic(p.breeding_intercept + p.breeding_slope * x.size)


def seedlings(x: Any, p: Any, env: Any) -> Poisson:
    return Poisson(p.establishment * np.exp(p.seed_intercept + p.seed_slope * x.size))


def seedling_size(x: Any, p: Any, env: Any) -> Normal:
    return Normal(p.offspring_mean, p.offspring_sd)


plant = Species(
    "oenothera",
    [Trait("size", -2.65, 4.5, "log cm")],
    survival=survival,
    growth=growth,
    breeding=flowering,
    litter=seedlings,
    offspring=seedling_size,
    births="fatal",
    start=Normal(0.5, 1.0),
    initial_number=Parameter(250, "plants", "assumed", low=0, meaning="Plants at the start"),
    parameters={
        "survival_intercept": Parameter(-0.65, "logit", "published", meaning="Survival at size 0"),
        "survival_slope": Parameter(0.75, "logit/log cm", "published", meaning="Effect of size on survival"),
        "growth_intercept": Parameter(0.96, "log cm", "published", meaning="Next size at size 0"),
        "growth_slope": Parameter(0.59, "", "published", meaning="Effect of size on next size"),
        "growth_sd": Parameter(0.67, "log cm", "published", low=1e-9, meaning="Spread of next size"),
        "breeding_intercept": Parameter(-18, "logit", "published", meaning="Flowering at size 0"),
        "breeding_slope": Parameter(6.9, "logit/log cm", "published", meaning="Effect of size on flowering"),
        "seed_intercept": Parameter(1, "log seeds", "published", meaning="Seeds at size 0"),
        "seed_slope": Parameter(2.2, "log seeds/log cm", "published", meaning="Effect of size on seeds"),
        "establishment": Parameter(0.007, "", "published", 0, 1, "Chance that a seed becomes a seedling"),
        "offspring_mean": Parameter(-0.08, "log cm", "published", meaning="Mean size of seedlings"),
        "offspring_sd": Parameter(0.76, "log cm", "published", low=1e-9, meaning="Spread of seedlings' size"),
    },
)

model = Model(
    "oenothera",
    [plant],
    published_grid="250:midpoint:none",
    description="A plant that flowers once and dies, one trait (Ellner, Childs and Rees 2016)",
)
