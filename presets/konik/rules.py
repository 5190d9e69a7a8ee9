"""The rules of De Roos et al. (2009), for the Mesa model and the compiled loop alike.

Equation numbers are the paper's. Masses are in kg, energy in MJ, ages in days, and `day` counts
from 1 April. `p` reads as `p.horse.growth_rate`. Keep to the Python that numba compiles.
"""

import math
from typing import Any

from .parameters import YEAR


def metabolic_size(mass: float) -> float:
    """Mass to the power 3/4. Two roots are several times faster than a power."""
    root = math.sqrt(mass)
    return root * math.sqrt(root)


def structure_at(age: float, p: Any) -> float:
    """Structural mass, which food does not affect (eq. 4)."""
    return (p.horse.adult_structure ** (1 / 3) - _growth_span(p) * math.exp(-p.horse.growth_rate * age)) ** 3


def _growth_span(p: Any) -> float:
    return p.horse.adult_structure ** (1 / 3) - p.horse.birth_structure ** (1 / 3)


def growth_cost(age: float, structure: float, p: Any) -> float:
    """MJ a day (eq. 12), with eq. 4 put in so that old age does not magnify a rounding error."""
    fading = math.exp((p.horse.growth_cost_rise - p.horse.growth_rate) * age)
    return 3 * p.horse.growth_cost * p.horse.growth_rate * structure ** (2 / 3) * _growth_span(p) * fading


def maintenance_cost(mass: float, p: Any) -> float:
    """MJ a day (eq. 11)."""
    return p.horse.maintenance_cost * metabolic_size(mass)


def target_reserve(structure: float, p: Any) -> float:
    """The reserve of a horse in its target condition."""
    return structure * p.horse.target_condition / (1 - p.horse.target_condition)


def appetite(reserve: float, mass: float, p: Any) -> float:
    """From 1 when hungry to 0 when sated: the last factor of eqs. 8, 10 and 14."""
    hunger = p.horse.satiation_steepness * (p.horse.target_condition * mass - reserve)
    if hunger > 37:  # 1 to the last bit, and the usual case
        return 1.0
    return 1 / (1 + math.exp(min(-hunger, 700.0)))


def largest_intake(structure: float, p: Any) -> float:
    """Kg a day that a hungry horse grazes where forage is plentiful (eq. 8)."""
    return p.horse.grazing_rate * metabolic_size(structure)


def forage_supply(vegetation: float, horses_per_ha: float, p: Any) -> float:
    """The share of its largest intake that a horse finds (eq. 8).

    The bound keeps a very dense herd from eating more in one time step than there is.
    """
    supply = vegetation / (p.horse.half_saturation + vegetation)
    demand = horses_per_ha * largest_intake(p.horse.adult_structure, p)
    standing = vegetation * (p.time.steps_per_day - p.vegetation.regrowth_rate)
    return standing / demand if supply * demand > standing else supply


def forage_energy(day: float, p: Any) -> float:
    """MJ in a kg of forage (eq. 6)."""
    return p.vegetation.spring_energy * math.sqrt(1 - p.vegetation.energy_decline * day**2)


def milk_flow(foal_age: float, foal_appetite: float, mare_mass: float, p: Any) -> float:
    """Kg of milk a day (eqs. 10 and 14)."""
    return p.horse.milk_rate * mare_mass * math.exp(-p.horse.milk_decline * foal_age) * foal_appetite


def energy_balance(forage: float, milk_drunk: float, milk_given: float, costs: float, p: Any) -> float:
    """MJ a day left over (eq. 17). `forage` and `costs` are in MJ a day, milk in kg a day."""
    return forage + p.horse.milk_energy * milk_drunk - p.horse.milk_cost * milk_given - costs


def next_reserve(reserve: float, balance: float, p: Any) -> float:
    """The reserve one time step later (eq. 17)."""
    energy_per_kg = p.horse.storage_cost if balance > 0 else p.horse.reserve_yield
    return max(reserve + balance / (energy_per_kg * p.time.steps_per_day), 0.0)


def foaling_day(p: Any) -> int:
    return int(p.horse.conception_day + p.horse.gestation) % YEAR


def _fetal_progress(day: float, p: Any) -> float:
    """The share of gestation that has passed (eq. 2)."""
    return min((day - p.horse.conception_day) % YEAR / p.horse.gestation, 1.0)


def fetus_mass(day: float, p: Any) -> float:
    """Structural mass of a fetus (eq. 3)."""
    return p.horse.birth_structure * _fetal_progress(day, p) ** 3


def pregnancy_cost(day: float, p: Any) -> float:
    """MJ a day (eq. 13)."""
    progress = _fetal_progress(day, p)
    return 3 * p.horse.growth_cost * p.horse.birth_structure * progress**2 / p.horse.gestation


def can_conceive(female: Any, age: Any, p: Any) -> Any:
    """For one horse or an array of them."""
    return female & (age >= p.horse.breeding_age * YEAR)


def pregnancy_probability(condition: float, p: Any) -> float:
    """Fixed or, in the variant, rising from 0 at the edge of starvation to β at the target."""
    if not p.horse.pregnancy_needs_condition:
        return p.horse.pregnancy_chance
    lowest, target = p.horse.starvation_condition, p.horse.target_condition
    return p.horse.pregnancy_chance * min(max((condition - lowest) / (target - lowest), 0.0), 1.0)


def newborn_reserve(mare_reserve: Any, mare_structure: Any, p: Any) -> Any:
    """The mare's gift, which leaves her and the foal in the condition she had just before the birth."""
    return mare_reserve * p.horse.birth_structure / (mare_structure + p.horse.birth_structure)


def background_survival(age: float, p: Any) -> float:
    """The probability of reaching an age if never starved (eq. 15)."""
    mode, spread = p.horse.senescence_age, p.horse.senescence_spread
    senescence = math.exp(min((age - mode) / spread, 700.0)) - math.exp(-mode / spread)
    return math.exp(-p.horse.background_mortality * age - senescence)


def starves(reserve: float, mass: float, rng: Any, p: Any) -> bool:
    """Whether a horse dies of hunger today (eq. 16). Only a starving horse draws a number."""
    if reserve <= 0:
        return True
    shortfall = p.horse.starvation_condition * mass - reserve
    return shortfall > 0 and rng.random() > math.exp(-p.horse.starvation_mortality * shortfall / reserve)


def capacity(day: float, p: Any) -> float:
    """Kg/ha that ungrazed vegetation tends to (eq. 7, from V_min and with Θ on both sines)."""
    summer, low = p.vegetation.summer_length, p.vegetation.winter_capacity
    if day < summer:
        season = math.sin(math.pi * day / summer) ** p.vegetation.season_shape
    else:
        season = -(math.sin(math.pi * (day - summer) / (YEAR - summer)) ** p.vegetation.season_shape)
    return low + (p.vegetation.summer_capacity - low) / 2 * (1 + season)


def under_snow(day: int, snow_days: float, p: Any) -> bool:
    """Snow stops all grazing and all regrowth."""
    return p.snow.start_day <= day < p.snow.start_day + snow_days


def next_vegetation(vegetation: float, grazed_per_ha: float, day: float, p: Any) -> float:
    """Kg/ha one time step later (eq. 18). `grazed_per_ha` is in kg/ha a day."""
    regrowth = p.vegetation.regrowth_rate * (capacity(day, p) - vegetation)
    return max(vegetation + (regrowth - grazed_per_ha) / p.time.steps_per_day, 0.0)
