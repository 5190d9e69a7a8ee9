"""Yellowstone's wolves by weight and coat genotype, after Coulson et al. (2011). Steps are years.

Allele A is black and dominant; BB wolves are grey. Both sexes are counted, and each recruit is credited to
one of its two parents. The paper's coefficients were not available. Those in FITTED come from its Table 1, by
`ipmtwin reproduce coulson-2011 --refit`; the rest are assumed.
"""

import math
from typing import Any

import numpy as np

from .. import Become, Model, Normal, Parameter, Poisson, Shared, Species, Total, Trait, logistic

BLACK_SHARE = {"AA": 1.0, "AB": 0.5, "BB": 0.0}  # of a genotype's gametes
FUNCTIONS = {  # what each regression gives, and the unit of its predictor
    "survival": ("Survival", "logit"),
    "breeding": ("Chance of breeding", "logit"),
    "litter": ("Litter size", "log"),
    "light_growth": ("Growth of light wolves", "kg"),
    "heavy_growth": ("Growth of heavy wolves", "kg"),
    "offspring": ("Inherited weight", "kg"),
}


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


def selection(total: float, weight_kg: float, env: Any) -> float:
    """A selection differential: the mean weight of the successful, less that of all."""
    return weight_kg / total - env.all_kg / env.wolves if total else 0.0


FITTED = {
    "survival.intercept": 0.9287,
    "survival.slope": 0.02398,
    "survival.AA": -1.189,
    "survival.AB": 0.1254,
    "breeding.intercept": -6.251,
    "breeding.slope": 0.1274,
    "breeding.AA": -0.5464,
    "breeding.AB": 0.09929,
    "breeding.year_sd": 0.3342,
    "heavy_growth.intercept": 10.44,
    "offspring.intercept": 35.39,
}
_ASSUMED: dict[str, dict[str, float]] = {
    "survival": {"density": -0.008, "year_sd": 0.15},
    "breeding": {"density": -0.012},
    # Table 1 gives only breeding × litter: the litter takes half of each genotype's effect on its logarithm.
    "litter": {"intercept": 0.3, "slope": 0.01, "density": -0.004, "year_sd": 0.1, "AA": -0.55, "AB": 0.08},
    "light_growth": {"intercept": 15, "slope": 0.7, "density": -0.01, "year_sd": 1, "sd": 4},
    "heavy_growth": {"slope": 0.8, "density": -0.01, "year_sd": 0.5, "sd": 3.5},
    "offspring": {"slope": 0.2, "density": -0.02, "year_sd": 1, "sd": 6.5},
}
# A coefficient's meaning, what its unit is divided by, and its least value.
_TERMS = {
    "intercept": ("intercept in an average year", "", -math.inf),
    "slope": ("effect of weight", "/kg", -math.inf),
    "density": ("effect of numbers", "/wolf", -math.inf),
    "AA": ("effect of being AA, against BB", "", -math.inf),
    "AB": ("effect of being AB, against BB", "", -math.inf),
    "sd": ("standard deviation between wolves", "", 1e-9),
    "year_sd": ("standard deviation between years", "", 0.0),
}


def _coefficients() -> dict[str, Parameter]:
    found = {}
    for function, (gives, unit) in FUNCTIONS.items():
        for term, (meaning, per, low) in _TERMS.items():
            name = f"{function}.{term}"
            if (value := FITTED.get(name, _ASSUMED[function].get(term))) is not None:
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
        # The rest is only reported.
        Total("all_kg", "wolf", lambda x, p, env: x.weight_kg),
        Total("survivors", "wolf", survival),
        Total("survivors_kg", "wolf", lambda x, p, env: survival(x, p, env) * x.weight_kg),
        Total("parents_kg", "wolf", lambda x, p, env: recruitment(x, p, env) * x.weight_kg),
        Shared(
            "viability_selection_kg",
            lambda p, env: selection(env.survivors, env.survivors_kg, env),
            record=True,
        ),
        Shared(
            "fertility_selection_kg", lambda p, env: selection(env.recruits, env.parents_kg, env), record=True
        ),
    ],
    weather=year_effects,
    years=50,
    description="Wolves by weight and coat genotype (Coulson et al. 2011); coefficients fitted or assumed",
)
