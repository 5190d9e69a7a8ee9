"""Soay sheep, from chapter 2 of Ellner, Childs and Rees (2016). Size is log body mass; steps are years."""

from typing import Any

from .. import Bernoulli, Model, Normal, Parameter, Species, Trait, logistic


def survival(x: Any, p: Any, env: Any) -> Any:
    return logistic(p.survival_intercept + p.survival_slope * x.size)


def growth(x: Any, p: Any, env: Any) -> Normal:
    return Normal(p.growth_intercept + p.growth_slope * x.size, p.growth_sd)


def breeding(x: Any, p: Any, env: Any) -> Any:
    return logistic(p.breeding_intercept + p.breeding_slope * x.size)


def litter(x: Any, p: Any, env: Any) -> Bernoulli:
    """One lamb, which counts if it is female and lives to the census."""
    return Bernoulli(0.5 * logistic(p.recruitment_intercept))


def offspring(x: Any, p: Any, env: Any) -> Normal:
    return Normal(p.offspring_intercept + p.offspring_slope * x.size, p.offspring_sd)


sheep = Species(
    "sheep",
    [Trait("size", 1.6, 3.7, "log kg")],
    survival=survival,
    growth=growth,
    breeding=breeding,
    litter=litter,
    offspring=offspring,
    births="survivors",
    start=Normal(2.95, 0.25),
    initial_number=Parameter(500, "animals", "assumed", low=0, meaning="Sheep at the start"),
    parameters={
        "survival_intercept": Parameter(-9.65, "logit", "published", meaning="Survival at size 0"),
        "survival_slope": Parameter(3.77, "logit/log kg", "published", meaning="Effect of size on survival"),
        "growth_intercept": Parameter(1.41, "log kg", "published", meaning="Next size at size 0"),
        "growth_slope": Parameter(0.557, "", "published", meaning="Effect of size on next size"),
        "growth_sd": Parameter(0.0799, "log kg", "published", low=1e-9, meaning="Spread of next size"),
        "breeding_intercept": Parameter(-7.23, "logit", "published", meaning="Breeding at size 0"),
        "breeding_slope": Parameter(2.60, "logit/log kg", "published", meaning="Effect of size on breeding"),
        "recruitment_intercept": Parameter(
            1.93, "logit", "published", meaning="A lamb's survival to the census"
        ),
        "offspring_intercept": Parameter(
            0.362, "log kg", "published", meaning="Lamb's size at mother's size 0"
        ),
        "offspring_slope": Parameter(0.709, "", "published", meaning="Effect of the mother's size"),
        "offspring_sd": Parameter(0.159, "log kg", "published", low=1e-9, meaning="Spread of lambs' size"),
    },
)

model = Model(
    "soay-sheep",
    [sheep],
    published_grid="100:midpoint:none",
    description="Soay sheep, one trait (Ellner, Childs and Rees 2016)",
)
