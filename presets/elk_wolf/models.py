"""The `elk`, `elk-wolf` and `elk-wolf-refit` presets."""

import math
from dataclasses import replace
from typing import Any

import numpy as np

from ... import Model, Shared, Species, Stock, Total, Trait, Uniform
from . import parameters, rules

MONTHS = ("May", "Jun", "Jul", "Aug", "Sep", "Oct", "Nov", "Dec", "Jan", "Feb", "Mar", "Apr")
FIRST_SNOW_MONTH = 7
LEAST_KG = 0.1


def _snow_probabilities(p: Any) -> list[float]:
    return [getattr(p.weather, f"snow_chance_{months}") for months in (1, 2, 3, 4)]


def one_year_of_weather(rng: np.random.Generator, p: Any) -> dict[str, np.ndarray]:
    """The same draws are made whatever the parameters, so variants of a seed share their good years."""
    month = np.arange(12)
    regrowth = rng.uniform(p.weather.regrowth_low, p.weather.regrowth_high, 12)
    snow_months = 1 + np.searchsorted(np.cumsum(_snow_probabilities(p))[:-1], rng.random(), side="right")
    return {
        "regrowth_a": np.where(month < p.weather.growing_months, regrowth, 1.0),
        "snow": (month >= FIRST_SNOW_MONTH) & (month < FIRST_SNOW_MONTH + snow_months),
    }


def check(p: Any) -> str | None:
    for name in ("elk", "wolf"):
        for kind in ("growth", "offspring") if hasattr(p, name) else ():
            variance, decay = (getattr(getattr(p, name), f"{kind}_variance{end}") for end in ("", "_decay"))
            if variance <= (least := math.exp(-decay * LEAST_KG)):
                return (
                    f"{name}.{kind}_variance is {variance:g}. The variance is that less exp(-decay × mass), "
                    f"which could go negative in a small animal: it must be above {least:.4f}."
                )
    if p.weather.regrowth_low > p.weather.regrowth_high:
        return "weather.regrowth_low must not be above weather.regrowth_high."
    if not math.isclose(total := sum(_snow_probabilities(p)), 1.0):
        return f"weather.snow_chance_1 to snow_chance_4 add up to {total:g}; they must add up to 1."
    return None


def _species(name: str, most_kg: tuple[float, float], appetite: Any, intake: Any, **own: Any) -> Species:
    return Species(
        name,
        [
            Trait("structure_kg", LEAST_KG, most_kg[0], "kg", bounded=True),
            Trait("reserve_kg", LEAST_KG, most_kg[1], "kg", bounded=True),
        ],
        survival=rules.survival,
        growth=rules.growth,
        breeding=rules.breeding,
        litter=rules.litter,
        offspring=rules.offspring,
        season=rules.is_birth_month,
        quantities={
            "mass_kg": rules.mass,
            "appetite": appetite,
            "intake": intake,
            "fed_reserve": rules.fed_reserve,
        },
        reported=["mass_kg"],
        **own,
    )


ELK = _species(
    "elk",
    (240, 120),
    rules.elk_appetite,
    rules.elk_intake,
    parameters=parameters.ELK,
    initial_number=parameters.ELK_NUMBER,
    start=(Uniform(10, 180), Uniform(3, 81)),
    agent_class="Elk",
)
WOLF = _species(
    "wolf",
    (43, 27),
    rules.wolf_appetite,
    rules.wolf_intake,
    parameters=parameters.WOLF,
    initial_number=parameters.WOLF_NUMBER,
    start=(Uniform(LEAST_KG, 37), Uniform(LEAST_KG, 21)),
    agent_class="Wolf",
)

_GRAZING = (
    Stock("vegetation_kg", "vegetation.initial_kg", rules.next_vegetation, "kg"),
    Total("demand_kg", "elk", rules.appetite_of),
    Shared("grazing_share", rules.grazing_share),
)
_COMMON: dict[str, Any] = {
    "weather": one_year_of_weather,
    "weather_limits": parameters.WEATHER_LIMITS,
    "steps_per_year": 12,
    "step_names": MONTHS,
    "years": 10,
    "check": check,
}

elk = Model(
    "elk",
    [ELK],
    parameters=parameters.VEGETATION | parameters.RANDOM_WEATHER,
    shared=[Shared("wolf_mass_kg", lambda p, env: 0.0), *_GRAZING],
    published_grid="elk=50x50:nodes",
    description="Grass and elk in random weather (Lachish et al. 2020)",
    **_COMMON,
)
elk_wolf = Model(
    "elk-wolf",
    [ELK, WOLF],
    parameters=parameters.VEGETATION | parameters.STEADY_WEATHER,
    shared=[
        Total("wolf_mass_kg", "wolf", rules.mass),
        *_GRAZING,
        Total("carrion_kg", "elk", rules.mass, of="dead"),
        Total("wolf_intake_kg", "wolf", rules.appetite_of),
        Shared(
            "carrion_share_taken",
            rules.carrion_share_taken,
            warn_above=1.0,
            warning="Wolves ate more than the mass of the elk that died; as published, nothing caps it.",
        ),
    ],
    published_grid="elk=50x50:nodes,wolf=25x25:nodes",
    description="Grass, elk and wolves (Passoni et al. 2023); most wolf values are assumed or fitted",
    **_COMMON,
)


# Fitted on a converged grid. `ipmtwin reproduce passoni-2023 --refit` repeats the fit.
FITTED = {
    "wolf.intake_slope": 44.467,
    "wolf.half_saturation_kg": 4840.6,
    "wolf.food_energy": 5.4785,
    "wolf.breeding_share": 0.4397,
    "wolf.survival_intercept": 4.681,
    "wolf.wolf_biomass_effect": 0.00063104,
    "elk.wolf_biomass_effect": 0.00019525,
}


def _refitted(species: Species) -> Species:
    fitted = {
        name.partition(".")[2]: replace(elk_wolf.all_parameters[name], value=value, origin="fitted")
        for name, value in FITTED.items()
        if name.startswith(f"{species.name}.")
    }
    return replace(species, parameters={**species.parameters, **fitted})


elk_wolf_refit = replace(
    elk_wolf,
    name="elk-wolf-refit",
    species=[_refitted(species) for species in elk_wolf.species],
    description="elk-wolf with our wolf values fitted to Passoni et al. (2023) on a converged grid",
)
