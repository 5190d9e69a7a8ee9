"""The `elk-wolf-refit` preset: `elk-wolf`, with wolves fitted on a converged grid.

`ipmtwin reproduce passoni-2023 --refit` repeats the fit; studies/papers/passoni_refit.py has its targets.
"""

from dataclasses import replace

from ..species import Species
from .models import elk_wolf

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


model = replace(
    elk_wolf,
    name="elk-wolf-refit",
    species=[_refitted(species) for species in elk_wolf.species],
    description="elk-wolf with our wolf values fitted to Passoni et al. (2023) on a converged grid",
)
