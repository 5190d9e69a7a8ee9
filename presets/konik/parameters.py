"""Table 2 of De Roos et al. (2009), its variants, and the few values that the paper leaves open."""

import math
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

from ... import InputError, Parameter
from ...ecology.errors import unknown_name
from ...ecology.parameters import parameter_view

YEAR = 365  # days; day 0 is 1 April


def _published(value: float, unit: str, low: float, high: float, meaning: str) -> Parameter:
    return Parameter(value, unit, "published", low, high, meaning)


def _count(value: int, unit: str, low: float, high: float, meaning: str) -> Parameter:
    return Parameter(value, unit, "published", low, high, meaning, whole=True)


PARAMETERS: dict[str, Parameter] = {
    "horse.initial_number": _count(20, "horses", 0, math.inf, "Horses released at the start"),
    "horse.initial_age": Parameter(4, "years", "assumed", 1, 30, "Age of released horses", whole=True),
    "horse.female_share": Parameter(0.5, "", "assumed", 0, 1, "Share of females in foals and releases"),
    "horse.birth_structure": _published(25.5, "kg", 0.1, 1e4, "Structural mass at birth, S_b"),
    "horse.adult_structure": _published(280, "kg", 0.1, 1e4, "Largest structural mass, S_m"),
    "horse.growth_rate": _published(0.0023, "1/day", 0, 1, "Von Bertalanffy growth rate, γ"),
    "horse.target_condition": _published(0.3, "", 0.01, 0.9, "Target reserve as a share of body mass, ρ"),
    "horse.pregnancy_chance": _published(0.56, "", 0, 1, "Yearly chance that a mare conceives, β"),
    "horse.pregnancy_needs_condition": _count(0, "", 0, 1, "1 makes thin mares conceive less often"),
    "horse.breeding_age": _count(3, "years", 1, 100, "Age from which a mare can conceive"),
    "horse.conception_day": _count(120, "days", 0, YEAR - 1, "Days from 1 April to fetal growth, Δ_p"),
    "horse.gestation": _count(275, "days", 1, YEAR - 1, "Length of fetal growth, T_p"),
    "horse.grazing_rate": _published(0.156, "kg/kg^0.75/day", 0, 10, "Scale of the largest intake, φ_c"),
    "horse.half_saturation": _published(100, "kg/ha", 0.001, 1e6, "Vegetation that halves intake, φ_h"),
    "horse.satiation_steepness": _published(15, "1/kg", 0, 1e3, "How abruptly a full horse stops, η"),
    "horse.maintenance_cost": _published(0.6, "MJ/kg^0.75/day", 0, 100, "Scale of maintenance, σ_M"),
    "horse.growth_cost": _published(40, "MJ/kg", 0, 1e4, "Cost of fetal and newborn growth, σ_G"),
    "horse.growth_cost_rise": _published(0.0015, "1/day", 0, 0.01, "Rise of that cost with age, κ"),
    "horse.milk_cost": _published(3.31, "MJ/kg", 0, 100, "Cost of milk to the mare, σ_L"),
    "horse.milk_energy": _published(1.9, "MJ/kg", 0, 100, "Yield of milk to the foal, ε_m"),
    "horse.milk_rate": _published(0.03, "1/day", 0, 1, "Most milk as a share of the mare's mass, λ_m"),
    "horse.milk_decline": _published(0.004, "1/day", 0, 1, "Decline of milk with the foal's age, λ_s"),
    "horse.storage_cost": _published(54.6, "MJ/kg", 1, 1e3, "Energy needed to lay down reserve, ε_a"),
    "horse.reserve_yield": _published(39.3, "MJ/kg", 1, 1e3, "Energy gained by burning reserve, ε_c"),
    "horse.background_mortality": _published(3.86e-5, "1/day", 0, 0.01, "Death rate at any age, μ_b"),
    "horse.senescence_age": _published(9855, "days", 1, 36500, "Commonest age of senescent death, α_m"),
    "horse.senescence_spread": _published(912.5, "days", 1, 3650, "Spread of that age, α_s"),
    "horse.starvation_mortality": _published(0.012, "1/day", 0, 100, "Scale of starvation risk, μ_s"),
    "horse.starvation_condition": _published(0.1, "", 0, 0.9, "Condition at which starving starts, ρ_s"),
    "vegetation.regrowth_rate": _published(0.002, "1/day", 0, 0.5, "Turnover of the vegetation, r"),
    "vegetation.summer_capacity": _published(6000, "kg/ha", 0, 1e6, "Capacity in midsummer, V_max"),
    "vegetation.winter_capacity": _published(2000, "kg/ha", 0, 1e6, "Capacity in midwinter, V_min"),
    "vegetation.season_shape": _published(0.3, "", 0.001, 100, "Lower turns the seasons faster, Θ"),
    "vegetation.summer_length": _published(150, "days", 1, YEAR - 1, "Length of summer, Z"),
    "vegetation.spring_energy": _published(10.7, "MJ/kg", 0, 100, "Energy of forage on 1 April, χ_m"),
    "vegetation.energy_decline": _published(3.5e-6, "1/day^2", 0, 7.5e-6, "Its decline in the year, χ_s"),
    "vegetation.area": _published(750, "ha", 0.001, 1e9, "Area of the reserve, A"),
    "snow.chance": _published(0, "", 0, 1, "Chance that a winter has a spell of snow cover"),
    "snow.start_day": _count(300, "days", 0, YEAR - 1, "Days from 1 April to the spell"),
    "snow.duration": _count(20, "days", 0, YEAR, "Length of the spell"),
    "time.steps_per_day": Parameter(4, "1/day", "assumed", 1, 1024, "Euler steps in a day", whole=True),
}
# Not published: ε_a and ε_c the other way round. A horse then gets more from its reserve than it put in.
_COST, _YIELD = PARAMETERS["horse.storage_cost"], PARAMETERS["horse.reserve_yield"]
EXCHANGED = {
    "horse.storage_cost": replace(_COST, value=_YIELD.value, origin="assumed"),
    "horse.reserve_yield": replace(_YIELD, value=_COST.value, origin="assumed"),
}


def resolve(parameters: Mapping[str, float]) -> dict[str, float]:
    """Every parameter's checked value: the given ones, and the defaults for the rest."""
    values = {name: float(parameter.value) for name, parameter in PARAMETERS.items()}
    for name, value in parameters.items():
        if name not in PARAMETERS:
            raise unknown_name("parameter", name, PARAMETERS)
        PARAMETERS[name].check(name, value)
        values[name] = float(value)
    if problem := conflict(parameter_view(values)):
        raise InputError(problem)
    return values


def conflict(p: Any) -> str | None:
    """Why these parameters cannot go together, if they cannot."""
    for lesser, greater in (
        ("birth_structure", "adult_structure"),
        ("starvation_condition", "target_condition"),
    ):
        low, high = getattr(p.horse, lesser), getattr(p.horse, greater)
        if low >= high:
            return f"horse.{lesser} is {low:g}; it must be below horse.{greater}, which is {high:g}."
    if p.snow.start_day + p.snow.duration > YEAR:
        return f"snow.start_day plus snow.duration must be at most {YEAR}, the end of the year."
    return None
