"""The monthly energy budget. Masses are in kg and energy in MJ.

Equation numbers are those of Lachish et al. (2020), or with a P, of Passoni et al. (2023).
"""

from typing import Any

from ... import Bernoulli, Normal, logistic
from .maths import Number, exp, sqrt, where

DAYS_IN_MONTH = 30.0


def mass(x: Any, p: Any, env: Any) -> Number:
    return x.structure_kg + x.reserve_kg


def _appetite(x: Any, p: Any, food_kg: Number) -> Number:
    """Eq. 3: intake rises with body surface and with food, and stops when the reserve is full."""
    structure, reserve = x.structure_kg, x.reserve_kg
    hunger = logistic(p.satiation_steepness * (p.target_reserve_ratio * (structure + reserve) - reserve))
    return p.intake_slope * (food_kg / (p.half_saturation_kg + food_kg)) * structure ** (2 / 3) * hunger


def elk_appetite(x: Any, p: Any, env: Any) -> Number:
    return _appetite(x, p, env.vegetation_kg)


def wolf_appetite(x: Any, p: Any, env: Any) -> Number:
    """Eq. P9, less what is inedible or lost to scavengers. The food is the elk that die this month."""
    return p.edible_share * (1.0 - p.scavenged_share) * _appetite(x, p, env.carrion_kg)


def elk_intake(x: Any, p: Any, env: Any) -> Number:
    return env.grazing_share * x.appetite()


def wolf_intake(x: Any, p: Any, env: Any) -> Number:
    return x.appetite()


def survival(x: Any, p: Any, env: Any) -> Number:
    """Eq. P6: the starving die; the rest do better with more reserve and fewer wolves."""
    reserve = x.reserve_kg
    odds = p.survival_intercept - p.wolf_biomass_effect * env.wolf_mass_kg + p.survival_slope * reserve
    return where(reserve < p.starvation_ratio * (x.structure_kg + reserve), 0.0, logistic(odds))


def metabolism(x: Any, p: Any) -> Number:
    """The energy burnt in a month, in MJ."""
    return DAYS_IN_MONTH * p.metabolic_slope * (x.structure_kg + x.reserve_kg) ** 0.75


def reserve_after(x: Any, p: Any, eaten_kg: Number, burnt_mj: Number) -> Number:
    """Eqs. 7-9: spare energy is stored in the reserve, and a shortfall is drawn from it."""
    energy = p.food_energy * eaten_kg - burnt_mj
    return x.reserve_kg + energy / where(energy > 0.0, p.anabolic_cost, p.catabolic_yield)


def fed_reserve(x: Any, p: Any, env: Any) -> Number:
    """The reserve after this month's food and metabolism."""
    burnt_mj = metabolism(x, p)
    return reserve_after(x, p, x.intake(), burnt_mj)


def _spread(variance: Number, decay: Number, old_kg: Number) -> Number:
    """Eq. 14, as a standard deviation."""
    return sqrt(variance - exp(-decay * old_kg))


def is_birth_month(p: Any, env: Any) -> Number:
    return env.month == p.birth_month


def growth(x: Any, p: Any, env: Any) -> tuple[Normal, Normal]:
    """Eqs. 10-14: the young turn reserve into structure; the mature keep it, or spend it on breeding."""
    structure, fed = x.structure_kg, x.fed_reserve()
    growing = structure <= p.mature_structure_kg
    pays = is_birth_month(p, env) & (fed > p.breeding_reserve_ratio * (fed + structure))
    spent = where(growing, p.growth_share, pays * p.breeding_share) * fed
    variance, decay = p.growth_variance, p.growth_variance_decay
    return (
        Normal(structure + growing * p.growth_efficiency * spent, _spread(variance, decay, structure)),
        Normal(fed - spent, _spread(variance, decay, x.reserve_kg)),
    )


def breeding(x: Any, p: Any, env: Any) -> Number:
    """Eq. 15. Its ratio is to the old mass, where `growth` takes the new; the authors' model has both."""
    mature = x.structure_kg > p.mature_structure_kg
    return where(mature & (x.fed_reserve() > p.breeding_reserve_ratio * x.mass_kg()), 1.0, 0.0)


def litter(x: Any, p: Any, env: Any) -> Bernoulli:
    return Bernoulli(1.0 - p.neonate_mortality)


def offspring(x: Any, p: Any, env: Any) -> tuple[Normal, Normal]:
    """Eqs. 16-18: the young is built from the reserve that its mother gives up."""
    given, share = p.breeding_share * x.fed_reserve(), p.offspring_structure_share
    variance, decay = p.offspring_variance, p.offspring_variance_decay
    return (
        Normal(share * p.offspring_structure_efficiency * given, _spread(variance, decay, x.structure_kg)),
        Normal(
            (1.0 - share) * p.offspring_reserve_efficiency * given, _spread(variance, decay, x.reserve_kg)
        ),
    )


def appetite_of(x: Any, p: Any, env: Any) -> Number:
    return x.appetite()


def grazing_share(p: Any, env: Any) -> float:
    """Eq. 4: the share of its appetite that each elk gets."""
    spare_kg = max(env.vegetation_kg - p.vegetation.min_kg, 0.0)
    share = 1.0 if spare_kg > env.demand_kg else spare_kg / (env.demand_kg or 1.0)
    return share * (p.vegetation.snow_intake if env.snow else 1.0)


def next_vegetation(p: Any, env: Any) -> float:
    """Eq. 5. It could turn negative only from a start far above `max_kg`."""
    regrown = (1.0 - env.regrowth_a) * p.vegetation.max_kg + env.regrowth_a * env.vegetation_kg
    return max(regrown - env.grazing_share * env.demand_kg, 0.0)


def carrion_share_taken(p: Any, env: Any) -> float:
    """As published, nothing holds this below 1."""
    return env.wolf_intake_kg / env.carrion_kg if env.carrion_kg > 0.0 else 0.0
