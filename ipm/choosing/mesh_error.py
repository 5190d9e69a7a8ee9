"""How far one IPM run is from another on a better grid."""

from collections.abc import Collection
from typing import NamedTuple

import numpy as np

from ...ecology.scenario import Scenario
from ...ecology.world import Trajectory

_LEAST_SHARE_OF_PEAK = 1e-3  # below this a population has collapsed, and relative errors mean little
_LEAST_STATE_SHARE = 0.01
_LEAST_SPREAD = 0.01  # of a trait's range


class MeshError(NamedTuple):
    """The largest relative error, and where it is."""

    size: float
    quantity: str
    step: int


def relative_errors(scenario: Scenario, run: Trajectory, reference: Trajectory) -> dict[str, np.ndarray]:
    """By step, for numbers, stocks and trait means. A mean is held against its size, or its sd if larger."""
    model, steps = scenario.ipm_model, min(len(run.values), len(reference.values))
    scales = {}
    for name in (*model.species_names, *(stock.name for stock in model.stocks)):
        size = np.abs(reference[name])
        scales[name] = np.maximum(size, _LEAST_SHARE_OF_PEAK * np.maximum.accumulate(size))
    for species in model.species:
        name = species.name
        for state in species.states:
            column = f"{name}_in_{state}"
            scales[column] = np.maximum(reference[column], _LEAST_STATE_SHARE * scales[name])
        for trait in species.trait_names:
            size = np.maximum(np.abs(reference[f"{name}_mean_{trait}"]), reference[f"{name}_sd_{trait}"])
            size = np.maximum(size, _LEAST_SPREAD * size.max())  # founders may all start at 0
            scales[f"{name}_mean_{trait}"] = (
                size
                * (reference[name] >= scales[name])
                * (species.number_measured(reference) > _LEAST_SHARE_OF_PEAK * reference[name])
            )
    return {
        column: (run[column][:steps] - reference[column][:steps]) / np.where(scale > 0, scale, np.inf)[:steps]
        for column, scale in scales.items()
    }


def mesh_error(scenario: Scenario, run: Trajectory, reference: Trajectory) -> MeshError:
    errors = relative_errors(scenario, run, reference)
    return max(MeshError(float(np.abs(e).max()), name, int(np.abs(e).argmax())) for name, e in errors.items())


def spread_error(scenario: Scenario, run: Trajectory, reference: Trajectory, names: Collection[str]) -> float:
    """The largest relative error in the sd of these species' traits. Identical founders have no sd."""
    steps, errors = min(len(run.values), len(reference.values)), [0.0]
    for species in scenario.ipm_model.species:
        for trait in species.traits if species.name in names else ():
            own, better = (one[f"{species.name}_sd_{trait.name}"][:steps] for one in (run, reference))
            scale = np.maximum(better, _LEAST_SPREAD * (trait.high - trait.low))
            errors.append((np.abs(own - better) / scale).max())
    return float(max(errors))
