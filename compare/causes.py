"""Why the two sides differ.

Lattice agents are as few as free agents and live on the IPM's grid. So they differ from the IPM by their
finite number alone, and from free agents by the grid alone.
"""

from typing import Final, Literal

import numpy as np

from ..estimates import Estimate, margin_of_mean
from .ensembles import Ensemble, Experiment
from .equivalence import ALPHA
from .ladder import LOWER_RUNS, ROOM_ABOVE_PILOT

Cause = Literal["discretisation", "finite size", "rules", "construction"]
CONSTRUCTION: Final = "construction"  # a user's kernel or projection, less our IPM on the same grid
UNKNOWN = "unknown"  # for a projection whose grid or weather was not given
DIAGNOSIS_BUDGET = 0.1  # as a share of the workload's
LASTING_SHARE = 0.7  # a gap that keeps this much of itself from the pilot to the top is not of finite size
Part = Estimate[np.ndarray]  # of the gap in abundance, for each check of numbers; each interval holds alone


def mean_part(values: np.ndarray) -> Part:
    """From a row for each run."""
    mean, width = values.mean(axis=0), margin_of_mean(values, ALPHA)
    return Estimate(mean, mean - width, mean + width)


def spread_part(values: np.ndarray) -> Part:
    """The standard deviation. Its interval is Bonett's (2006), which does not assume normal runs."""
    count, squares = len(values), (values - values.mean(axis=0)) ** 2
    variance = squares.sum(axis=0) / (count - 1)
    kurtosis = count * (squares**2).sum(axis=0) / np.maximum(squares.sum(axis=0) ** 2, 1e-300)
    z = 1.96
    small_sample = count / (count - z)
    width = z * small_sample * np.sqrt(np.maximum(kurtosis - (count - 3) / count, 0.0) / (count - 1))
    low, high = (np.sqrt(small_sample * variance * np.exp(side * width)) for side in (-1, 1))
    return Estimate(np.sqrt(variance), np.minimum(low, np.sqrt(variance)), high)


def _denominator(ensemble: Ensemble) -> np.ndarray:
    checklist = ensemble.tally.checklist
    return checklist.denominator(ensemble.tally.mean)[checklist.kind == "number"]


def split_gap(agents: Ensemble, lattice: Ensemble, *, stands_in: bool) -> dict[str, Part]:
    """The other parts add up to the mean gap; one run scatters about that by the noise."""
    checklist, denominator = agents.tally.checklist, _denominator(agents)
    judged, ipm = (one[checklist.kind == "number"] / denominator for one in (checklist.ipm, checklist.ours))
    free, hopping = np.array(agents.abundance) / denominator, np.array(lattice.abundance) / denominator
    theirs = {CONSTRUCTION: Estimate(*[judged - ipm] * 3)} if stands_in else {}
    return {
        "sampling noise": spread_part(free),
        "finite size": mean_part(ipm - hopping),
        "discretisation": mean_part(hopping - free),
        **theirs,
    }


def effect_of_classes(own: Ensemble, built_in: Ensemble) -> Part:
    """The change that a user's classes make.

    The ensembles share random streams, so most noise cancels.
    """
    return mean_part((np.array(own.abundance) - np.array(built_in.abundance)) / _denominator(built_in))


def find_cause(
    experiment: Experiment, check: int, top: Ensemble, built_in: Ensemble, small_lattice: Ensemble
) -> Cause:
    """The largest step on the way from the IPM, through lattice and free agents, to the top level's value.

    `built_in` is the top level without the user's classes.
    """
    affordable = DIAGNOSIS_BUDGET * experiment.work.budget / experiment.work.seconds("lattice", top.scale)
    runs = min(len(top.runs), max(int(affordable), min(LOWER_RUNS)))
    lattice = experiment.ensemble("cause", "lattice", top.scale, runs, like=top)
    checklist = experiment.checklist
    denominator = checklist.denominator(top.tally.mean)[check]
    construction = float(
        (checklist.natural(checklist.ipm) - checklist.natural(checklist.ours))[check] / denominator
    )
    on_lattice, free, own, when_small = (
        float(checklist.gap(one.tally.mean, checklist.ours)[check])
        for one in (lattice, built_in, top, small_lattice)
    )
    # Without feedback the IPM is the exact mean of lattice agents. With it, their gap must fall with scale.
    larger = top.tally.least_scale >= ROOM_ABOVE_PILOT * small_lattice.tally.least_scale
    lasts = larger and abs(on_lattice) > LASTING_SHARE * abs(when_small)
    died = any(lattice.extinct(name) for name in experiment.scenario.model.species_names)
    if experiment.scenario.model.has_feedback and (died or not lasts):
        finite_size, rules = on_lattice, own - free
    else:
        finite_size, rules = 0.0, own - free + on_lattice
    parts: dict[Cause, float] = {
        "discretisation": free - on_lattice,
        "finite size": finite_size,
        "rules": rules,
    }
    if experiment.ipm.theirs is not None:
        parts[CONSTRUCTION] = construction
    return max(parts, key=lambda cause: parts[cause] * np.sign(own + construction))
