"""Yellowstone's wolves by weight and coat genotype, after Coulson et al. (2011). Steps are years.

Allele A is black and dominant; BB wolves are grey. Both sexes are counted, and each recruit is credited to one
of its two parents. The paper's coefficients were not available: `ipmtwin reproduce coulson-2011 --refit` repeats
the fit of those marked fitted to its Table 1, and the rest are assumed.
"""

import math
from typing import Any

import numpy as np

from .. import Become, Model, Normal, Parameter, Poisson, Shared, Species, Total, Trait, logistic

BLACK_SHARE = {"AA": 1.0, "AB": 0.5, "BB": 0.0}  # of a genotype's gametes
FUNCTIONS = ("survival", "breeding", "litter", "light_growth", "heavy_growth", "offspring")


def predictor(function: str, x: Any, p: Any, env: Any) -> Any:
    """A regression on weight, numbers and the year, with a genotype effect where the function has one."""
    own = getattr(p, function)
    year = own.year_sd * getattr(env, f"{function}_year")
    return (
        own.intercept + year + own.density * env.wolves + getattr(own, x.state, 0.0) + own.slope * x.weight_kg
    )


def survival(x: Any, p: Any, env: Any) -> Any:
    return logistic(predictor("survival", x, p, env))


def breeding(x: Any, p: Any, env: Any) -> Any:
    return logistic(predictor("breeding", x, p, env))


def litter(x: Any, p: Any, env: Any) -> Poisson:
    """This parent's share of the pups that live to the next census."""
    return Poisson(np.exp(predictor("litter", x, p, env)))


def growth(x: Any, p: Any, env: Any) -> Normal:
    light = x.weight_kg < p.heavy_from_kg
    return Normal(
        np.where(light, predictor("light_growth", x, p, env), predictor("heavy_growth", x, p, env)),
        np.where(light, p.light_growth.sd, p.heavy_growth.sd),
    )


def offspring(x: Any, p: Any, env: Any) -> list[Become]:
    """One allele from this parent and one from a mate drawn at random among the year's parents."""
    own, mate = BLACK_SHARE[x.state], env.black_gamete_share
    weight = Normal(predictor("offspring", x, p, env), p.offspring.sd)
    return [
        Become("AA", weight, probability=own * mate),
        Become("AB", weight, probability=own * (1 - mate) + (1 - own) * mate),
        Become("BB", weight, probability=(1 - own) * (1 - mate)),
    ]


def recruitment(x: Any, p: Any, env: Any) -> Any:
    return breeding(x, p, env) * litter(x, p, env).mean


def black_gametes(x: Any, p: Any, env: Any) -> Any:
    return BLACK_SHARE[x.state] * recruitment(x, p, env)


def black_gamete_share(p: Any, env: Any) -> float:
    return min(env.black_gametes / env.recruits, 1.0) if env.recruits else 0.0


def year_effects(rng: np.random.Generator, p: Any) -> dict[str, float]:
    """A standard normal score for each function, with the same correlation between every pair."""
    scores, correlation = rng.standard_normal(len(FUNCTIONS)), p.year_correlation
    common = scores.mean()
    common_sd = math.sqrt(max(1 + (len(FUNCTIONS) - 1) * correlation, 0.0))
    scores = math.sqrt(1 - correlation) * (scores - common) + common_sd * common
    return {f"{function}_year": score for function, score in zip(FUNCTIONS, scores, strict=True)}


# A function's unit, what it gives, and its coefficients.
_COEFFICIENTS: dict[str, tuple[str, str, dict[str, float]]] = {
    "survival": ("logit", "Survival", {"intercept": 1.1, "slope": 0.02, "density": -0.008, "year_sd": 0.15, "AA": -1.2, "AB": 0.1}),
    "breeding": ("logit", "Chance of breeding", {"intercept": -4.5, "slope": 0.09, "density": -0.012, "year_sd": 0.25, "AA": -0.5, "AB": 0.08}),
    "litter": ("log", "Recruits per breeder", {"intercept": 0.3, "slope": 0.01, "density": -0.004, "year_sd": 0.1, "AA": -0.55, "AB": 0.08}),
    "light_growth": ("kg", "A light wolf's next weight", {"intercept": 19.0, "slope": 0.7, "density": -0.01, "year_sd": 1.0, "sd": 4.0}),
    "heavy_growth": ("kg", "A heavy wolf's next weight", {"intercept": 11.0, "slope": 0.8, "density": -0.01, "year_sd": 0.5, "sd": 3.5}),
    "offspring": ("kg", "A recruit's weight", {"intercept": 28.0, "slope": 0.2, "density": -0.02, "year_sd": 1.0, "sd": 5.0}),
}  # fmt: skip
# These are fitted; the other coefficients are assumed.
FITTED: tuple[str, ...] = ()
# A coefficient's meaning, what its unit is divided by, and its least value.
_TERMS = {
    "intercept": ("intercept, for grey wolves in an average year", "", -math.inf),
    "slope": ("effect of weight", "/kg", -math.inf),
    "density": ("effect of numbers", "/wolf", -math.inf),
    "year_sd": ("standard deviation of the intercept between years", "", 0.0),
    "AA": ("effect of being AA, against BB", "", -math.inf),
    "AB": ("effect of being AB, against BB", "", -math.inf),
    "sd": ("standard deviation between wolves", "", 1e-9),
}


def _coefficients() -> dict[str, Parameter]:
    found = {}
    for function, (unit, gives, values) in _COEFFICIENTS.items():
        for term, value in values.items():
            name, (meaning, per, low) = f"{function}.{term}", _TERMS[term]
            found[name] = Parameter(
                value,
                unit + per,
                "fitted" if name in FITTED else "assumed",
                low,
                meaning=f"{gives}: {meaning}",
            )
    return found


wolf = Species(
    "wolf",
    [Trait("weight_kg", 5, 90, "kg", bounded=True)],
    states=list(BLACK_SHARE),
    survival=survival,
    growth=growth,
    breeding=breeding,
    litter=litter,
    offspring=offspring,
    start=[
        Become(genotype, Normal(45, 7), probability=share)
        for genotype, share in {"AA": 0.02, "AB": 0.36, "BB": 0.62}.items()
    ],
    initial_number=Parameter(100, "animals", "assumed", low=0, meaning="Wolves at the start"),
    quantities={
        "grey": lambda x, p, env: float(x.state == "BB"),
        "black_allele": lambda x, p, env: BLACK_SHARE[x.state],
    },
    reported=["grey", "black_allele"],
)

model = Model(
    "wolf-coat",
    [wolf],
    parameters=_coefficients()
    | {
        "heavy_from_kg": Parameter(41.7, "kg", "published", low=0, meaning="Weight at which growth changes"),
        "year_correlation": Parameter(
            0, "", "published", -0.2, 1, "Correlation between the year effects of any two functions"
        ),
    },
    shared=[
        Total("wolves", "wolf"),
        Total("recruits", "wolf", recruitment),
        Total("black_gametes", "wolf", black_gametes),
        Shared("black_gamete_share", black_gamete_share),
    ],
    weather=year_effects,
    years=50,
    description="Wolves by weight and coat genotype (Coulson et al. 2011); coefficients fitted or assumed",
)
