"""Parameters of the elk and wolf models, and where each comes from."""

import math
from typing import Literal

from ... import Parameter

Origin = Literal["published", "assumed", "fitted"]
P: Origin = "published"
A: Origin = "assumed"
F: Origin = "fitted"
_SHARE, _ANY, _NOT_NEGATIVE, _POSITIVE = (0.0, 1.0), (-math.inf, math.inf), (0.0, math.inf), (1e-9, math.inf)

# name: unit, limits, meaning, then value and origin for the elk and for the wolf.
_ANIMALS: dict[str, tuple[str, tuple[float, float], str, float | None, Origin, float, Origin]] = {
    "intake_slope": ("kg/kg^(2/3)/month", _NOT_NEGATIVE, "Greatest intake (c)", 6, P, 30.7, F),
    "half_saturation_kg": ("kg", _POSITIVE, "Food at which intake is halved (θ)", 10_000, P, 3_000, A),
    "satiation_steepness": ("1/kg", _NOT_NEGATIVE, "Sharpness of satiation (η)", 15, P, 15, A),
    "target_reserve_ratio": ("", _SHARE, "Reserve/mass at which it is full (f)", 0.3, P, 0.3, A),
    "food_energy": ("MJ/kg", _NOT_NEGATIVE, "Energy in food (j)", 10, P, 8, A),
    "edible_share": ("", _SHARE, "Edible share of a carcass (d)", None, P, 0.68, P),
    "scavenged_share": ("", _SHARE, "Share lost to scavengers (l)", None, P, 0.25, P),
    "metabolic_slope": ("MJ/kg^(3/4)/day", _NOT_NEGATIVE, "Metabolic cost (δ)", 0.45, P, 0.9, A),
    "anabolic_cost": ("MJ/kg", _POSITIVE, "Energy to build reserve (m)", 54.6, P, 54.6, A),
    "catabolic_yield": ("MJ/kg", _POSITIVE, "Energy from burning reserve (m)", 39.3, P, 39.3, A),
    "growth_share": ("", _SHARE, "Share of reserve put into growth (ψ)", 0.5, P, 0.5, A),
    "growth_efficiency": ("", _SHARE, "Structure gained per kg of reserve (ε1)", 0.95, P, 0.95, A),
    "mature_structure_kg": ("kg", _NOT_NEGATIVE, "Structure at maturity (k)", 140, P, 24, P),
    "breeding_reserve_ratio": ("", _SHARE, "Reserve/mass needed to breed (g)", 0.1, P, 0.1, A),
    "breeding_share": ("", _SHARE, "Share of reserve put into breeding (τ)", 0.6, P, 0.37, F),
    "neonate_mortality": ("", _SHARE, "Probability that a newborn dies (ω)", 0.1, P, 0.1, A),
    "offspring_structure_share": ("", _SHARE, "Share of τ for the young's structure (υ)", 0.9, P, 0.8, A),
    "offspring_structure_efficiency": ("", _SHARE, "Efficiency for its structure (ε2)", 0.95, P, 0.95, A),
    "offspring_reserve_efficiency": ("", _SHARE, "Efficiency for its reserve (ε3)", 0.95, P, 0.95, A),
    "survival_intercept": ("logit", _ANY, "Monthly survival with no reserve (β0)", 3, P, 3.96, F),
    "survival_slope": ("logit/kg", _ANY, "Effect of reserve on survival (β1)", 0.02, P, 0.02, A),
    "starvation_ratio": ("", _SHARE, "Reserve/mass below which it dies (b)", 0.03, P, 0.03, A),
    "wolf_biomass_effect": ("logit/kg", _ANY, "Wolf mass on survival (ξ, ρ)", 1.71e-4, F, 3.69e-4, F),
    "growth_variance": ("kg²", _POSITIVE, "Variance of growth in large animals (ϑ)", 5, P, 1.3, A),
    "growth_variance_decay": ("1/kg", _NOT_NEGATIVE, "How fast that is approached (γ)", 0.05, P, 0.05, A),
    "offspring_variance": ("kg²", _POSITIVE, "Variance of a large mother's young (λ)", 1.5, P, 1.1, A),
    "offspring_variance_decay": ("1/kg", _NOT_NEGATIVE, "How fast that is approached (ς)", 0.03, P, 0.03, A),
}  # fmt: skip


def _birth_month(month: int) -> Parameter:
    return Parameter(month, "month", P, 0, 11, "Month of births; 0 is May", whole=True)


ELK = {
    name: Parameter(value, unit, origin, *limits, meaning)
    for name, (unit, limits, meaning, value, origin, _, _) in _ANIMALS.items()
    if value is not None
} | {"birth_month": _birth_month(0)}
WOLF = {
    name: Parameter(value, unit, origin, *limits, meaning)
    for name, (unit, limits, meaning, _, _, value, origin) in _ANIMALS.items()
} | {"birth_month": _birth_month(11)}
ELK_NUMBER = Parameter(10_000, "animals", P, *_NOT_NEGATIVE, "Elk at the start")
WOLF_NUMBER = Parameter(50, "animals", A, *_NOT_NEGATIVE, "Wolves at the start")

VEGETATION = {
    "vegetation.max_kg": Parameter(1.4e7, "kg", P, *_NOT_NEGATIVE, "Vegetation without grazing"),
    "vegetation.min_kg": Parameter(4.2e5, "kg", P, *_NOT_NEGATIVE, "Vegetation that elk cannot reach"),
    "vegetation.initial_kg": Parameter(1e6, "kg", P, *_NOT_NEGATIVE, "Vegetation at the start"),
    "vegetation.snow_intake": Parameter(0.5, "", P, *_SHARE, "Share of intake left in a month of snow (ς)"),
}


def _weather(
    origin: Origin, regrowth: tuple[float, float], snow_probabilities: tuple[float, ...]
) -> dict[str, Parameter]:
    return {
        "weather.growing_months": Parameter(6, "months", P, 0, 12, "Growing season, from May", whole=True),
        "weather.regrowth_low": Parameter(regrowth[0], "", origin, *_SHARE, "Least a; 0 is full regrowth"),
        "weather.regrowth_high": Parameter(regrowth[1], "", origin, *_SHARE, "Greatest a in a growing month"),
    } | {
        f"weather.snow_chance_{months}": Parameter(
            probability, "", origin, *_SHARE, f"Chance that snow lies for {months} month(s), from December"
        )
        for months, probability in enumerate(snow_probabilities, start=1)
    }


RANDOM_WEATHER = _weather(P, (0.1, 0.6), (0.0, 0.2, 0.4, 0.4))
STEADY_WEATHER = _weather(A, (0.3, 0.3), (0.0, 1.0, 0.0, 0.0))
WEATHER_LIMITS = {"regrowth_a": Parameter(1, low=0, high=1), "snow": Parameter(0, low=0, high=1, whole=True)}
