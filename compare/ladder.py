"""The levels that keep one scale for all species, and the fall of the error along them.

    level      scale                            gives
    pilot      1, the real size, if affordable  the plan of the top, and the split of the gap
    others     two or three around it           the convergence slope

The top, where the verdict is made, is planned in plan.py. It is a level too if its species share a scale.
"""

import math
from collections.abc import Sequence

import numpy as np

from ..ecology.scenario import Scenario
from ..estimates import t_quantile
from .equivalence import ALPHA, Tally
from .workload import Workload

# Budgets, as shares of the workload's, each with the fewest and the most runs.
PILOT_SHARE, PILOT_RUNS = 1 / 50, (12, 64)
LOWER_SHARE, LOWER_RUNS = 1 / 50, (6, 48)
HIGHEST_SHARE, HIGHEST_RUNS = 1 / 22, (10, 24)  # for a highest level that is not the top
FEWEST_RUNS = 4  # at these levels, however few the user asks for at the top

SPACING = 4  # between scales. Each such step up halves the noise
SPAN = 16.0  # the highest scale over the pilot's, where that is cheap
ROOM_ABOVE_PILOT = 8  # the least such ratio that leaves room for a level between
SQUARE_ROOT_LAW_BELOW = 0.15  # error of a pilot run. Above it, smaller populations would follow no law
LARGEST_ERROR = 0.44  # expected of a run at an extra level below, which then bends the slope by under 0.05


def real_size_level(scenario: Scenario, work: Workload) -> tuple[float, int]:
    """The scale, 1 if it can be afforded, and the replicates at which the gap is split."""
    scale = min(1.0, scenario.run_scale, work.largest_scale("agents", work.budget / max(PILOT_RUNS)))
    if scenario.replicates:
        return scale, max(scenario.replicates, FEWEST_RUNS)
    return scale, int(np.clip(PILOT_SHARE * work.budget / work.seconds("agents", scale), *PILOT_RUNS))


def highest_scale(work: Workload, engine: str, pilot: float, pilot_errors: Sequence[float]) -> float:
    """For a top whose species differ in scale. If no level can lie below the pilot, it goes one further."""
    wanted = pilot * SPAN * (1 if _follows_the_law(pilot_errors) else SPACING)
    affordable = work.largest_scale(engine, HIGHEST_SHARE * work.budget / HIGHEST_RUNS[0])
    return min(wanted, affordable if engine == "mesa" else max(affordable, pilot))


def _follows_the_law(errors: Sequence[float]) -> bool:
    return rms_error(errors)[0] < SQUARE_ROOT_LAW_BELOW


def lower_scales(highest: float, pilot: float, pilot_errors: Sequence[float], engine: str) -> list[float]:
    """The levels below the highest: around the real size if there is room, and otherwise down from there."""
    if engine == "mesa" or highest < ROOM_ABOVE_PILOT * pilot:
        return [highest / SPACING**2, highest / SPACING]
    # A level below costs little, and steadies the slope.
    below = [pilot / SPACING] if _follows_the_law(pilot_errors) else []
    middle = pilot * 2.0 ** round(math.log2(highest / pilot) / 2)
    return [*below, pilot, *([] if below and highest < SPAN * pilot else [middle])]


def extra_level(scales: Sequence[float], pilot: float, pilot_errors: Sequence[float]) -> list[float]:
    """Where the highest level is held down by its cost, one more at the bottom lengthens the ladder."""
    scale = min(scales) / SPACING
    short = max(scales) < SPAN * pilot
    return [scale] if short and rms_error(pilot_errors)[0] * math.sqrt(pilot / scale) < LARGEST_ERROR else []


def level_replicates(scenario: Scenario, work: Workload, engine: str, scale: float, *, highest: bool) -> int:
    share, (_, most) = (HIGHEST_SHARE, HIGHEST_RUNS) if highest else (LOWER_SHARE, LOWER_RUNS)
    affordable = int(np.clip(share * work.budget / work.seconds(engine, scale), min(LOWER_RUNS), most))
    return min(affordable, max(scenario.replicates or affordable, FEWEST_RUNS))


def rms_error(errors: Sequence[float]) -> tuple[float, float]:
    """The root mean square of runs' errors, and the standard error of its logarithm."""
    squares = np.square(errors)
    if squares.size < 2 or not squares.any():
        return float(np.sqrt(squares.mean())), 0.0
    return float(np.sqrt(squares.mean())), float(
        squares.std(ddof=1) / (2 * squares.mean() * squares.size**0.5)
    )


def convergence_slope(levels: Sequence[Tally]) -> tuple[float, float] | None:
    """The slope of log error on log scale, and half its 95% interval. None if there is no error to fit."""
    errors, uncertainty = np.array([rms_error(level.errors) for level in levels]).T
    if errors.min() < 1e-12:  # rounding
        return None
    centred = np.log([level.least_scale for level in levels])
    centred -= centred.mean()
    weights = centred / (centred @ centred)
    variances = (weights * uncertainty) ** 2
    freedom = np.array([max(level.replicates - 1, 1) for level in levels])
    # Welch and Satterthwaite's degrees of freedom.
    pooled = variances.sum() ** 2 / max((variances**2 / freedom).sum(), 1e-300)
    return float(weights @ np.log(errors)), float(t_quantile(pooled + 1, ALPHA) * np.sqrt(variances.sum()))
