"""Choose the scales and the replicates of the ladder, and fit the error's fall along it.

    level      scale                                 gives
    top        the least that makes one run quiet    the verdict
    pilot      1, the real size, if affordable       the plan of the top, and the split of the gap
    lower      two or three below the top            the convergence slope

Work is counted in nominal seconds of one core, never timed, so the choice is the same on every machine.
The constants trade time against sharpness. None of them changes how often the verdict may be wrong.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ..ecology.limits import MAX_AGENTS
from ..ecology.scenario import Scenario
from ..ecology.world import Trajectory
from ..estimates import t_quantile
from .equivalence import ALPHA, Tally

SECONDS_PER_ANIMAL_STEP = {"agents": 4e-8, "mesa": 7e-6}
SECONDS_PER_SLOW_DRAW = 1e-6  # from a gamma or one of SciPy's distributions, whose quantiles are searched for
SECONDS_PER_STEP = 1e-4  # for each species and state, however few its animals
MOST_AT_ONCE = {"agents": 2_000_000, "mesa": 100_000}  # animals in a run of a default ladder

# Budgets. The top's first batch has TOP_SECONDS; other work has that divided by its *_DIVISOR.
TOP_SECONDS = 50.0
USUAL_YEARS = 10  # a run longer than this, and than the model's default, gets more time in proportion
MOST_EXTENSION = 10.0  # up to this many times
PILOT_DIVISOR, PILOT_RUNS = 20, (16, 64)  # the fewest and the most
LOWER_DIVISOR, LOWER_RUNS = 10, (6, 48)  # for each lower level
FEWEST_RUNS = 4  # at those levels, however few the user asks for at the top
ALL_BATCHES = {"agents": 2.5, "mesa": 1.0}  # what the top may take in all, in first batches' budgets

# The top. One run's noise falls as the square root of the scale.
FIRST_BATCH, LARGEST_FIRST_BATCH = {"agents": 24, "mesa": 16}, 1000
NOISE_WANTED = 0.55  # of the tolerance. 24 such runs give simultaneous intervals of about half the tolerance
LEAST_SPAN = 16.0  # the top's scale over the pilot's, so that a slope can be fitted between them
SCALE_ROUNDING = 1.5  # a power of two can be √2 short of the scale wanted, which needs no more runs
ALPHA_SPENDING = {1: (1.0,), 2: (0.7, 0.3), 3: (0.6, 0.25, 0.15)}  # shares of ALPHA, by number of analyses

# The lower levels.
SPACING = 4  # between scales. Each such step up halves the noise
ROOM_ABOVE_PILOT = 8  # the least ratio of the top to the pilot that leaves room for a level between
SQUARE_ROOT_LAW_BELOW = 0.15  # error of a pilot run. Above it, smaller populations would follow no law

# Unchecked growth. A run is cut short once all three hold.
FOUNDERS_NEEDED, RUN_DIVISOR = 1000, 500  # a run of this many founders passes its budget
FOLD_INCREASE = 100  # the population is this many times its founders
STILL_GROWING = 2  # and it has grown by this factor in the last quarter of the time


@dataclass(frozen=True)
class Workload:
    """What one run of a scenario takes at scale 1, as the IPM foretells it."""

    animal_steps: float
    peak: float
    fixed_seconds: float
    budget: float
    slow_draws: bool

    @classmethod
    def of(cls, scenario: Scenario, ipm: Trajectory, slow_draws: bool) -> "Workload":
        numbers = np.maximum(total_numbers(scenario, ipm), 1e-3)  # never 0, as they become divisors
        groups = sum(len(species.state_list) for species in scenario.ipm_model.species)
        extension = min(max(scenario.years / max(scenario.model.years, USUAL_YEARS), 1.0), MOST_EXTENSION)
        fixed = SECONDS_PER_STEP * groups * scenario.steps
        return cls(float(numbers.sum()), float(numbers.max()), fixed, TOP_SECONDS * extension, slow_draws)

    def _animal_seconds(self, engine: str) -> float:
        return self.animal_steps * (SECONDS_PER_ANIMAL_STEP[engine] + self.slow_draws * SECONDS_PER_SLOW_DRAW)

    def seconds(self, engine: str, scale: float) -> float:
        return self.fixed_seconds + self._animal_seconds(engine) * scale

    def largest_scale(self, engine: str, seconds: float) -> float:
        """The largest power of two at which a run's animals take no longer than this."""
        in_time = seconds / self._animal_seconds(engine)
        return 2.0 ** math.floor(math.log2(min(in_time, MOST_AT_ONCE[engine] / self.peak)))


def total_numbers(scenario: Scenario, run: Trajectory) -> np.ndarray:
    return np.sum([run[name] for name in scenario.model.species_names], axis=0)


def years_within_reach(scenario: Scenario, ipm: Trajectory, engine: str) -> int:
    """The years before a population grows beyond what enough runs, of enough founders, can follow."""
    numbers = total_numbers(scenario, ipm)
    founders = max(scenario.starting_number, 1.0)
    if scenario.scale is not None:
        beyond = numbers * scenario.scale > MAX_AGENTS / 2  # half, as runs scatter about the IPM
    else:
        animals = numbers * min(1.0, FOUNDERS_NEEDED / founders)
        seconds = animals.cumsum() * SECONDS_PER_ANIMAL_STEP[engine]
        growing = numbers > STILL_GROWING * numbers[np.arange(numbers.size) * 3 // 4]
        beyond = (seconds > TOP_SECONDS / RUN_DIVISOR) & (numbers > FOLD_INCREASE * founders) & growing
    last = int(np.argmax(beyond)) - 1 if beyond.any() else numbers.size - 1
    return max(last // scenario.model.steps_per_year, 1)


def real_size_level(scenario: Scenario, work: Workload) -> tuple[float, int]:
    """The scale, 1 if it can be afforded, and the replicates at which the gap is split."""
    scale = min(1.0, scenario.scale or 1.0, work.largest_scale("agents", work.budget / max(PILOT_RUNS)))
    if scenario.replicates:
        return scale, max(scenario.replicates, FEWEST_RUNS)
    return scale, int(np.clip(work.budget / PILOT_DIVISOR / work.seconds("agents", scale), *PILOT_RUNS))


def top_level(
    scenario: Scenario, work: Workload, engine: str, pilot: Tally, tolerance: float
) -> tuple[float, list[tuple[int, float]]]:
    """The top scale, and for each interim analysis the runs so far and the alpha that it may spend.

    All is fixed from the pilot's runs, before any at the top, so the alphas add up to ALPHA.
    """
    checklist, first = pilot.checklist, FIRST_BATCH[engine]
    # Noise adds to the variation between years, and no number of replicates takes that away.
    added = np.abs(checklist.gap(pilot.mean))[checklist.kind == "variation"]
    noise = max(pilot.noise.max(), added.max(initial=0.0))
    excess_variance = (noise / (NOISE_WANTED * tolerance)) ** 2
    enough = pilot.scale * max(excess_variance, LEAST_SPAN)
    affordable = work.largest_scale(engine, work.budget / first)
    scale = scenario.scale or min(2.0 ** round(math.log2(enough)), affordable)
    if scenario.replicates:
        return scale, [(scenario.replicates, ALPHA)]
    runs_in_budget = work.budget / work.seconds(engine, scale)
    wanted = first * pilot.scale * excess_variance / (SCALE_ROUNDING * scale)  # runs make up for a low scale
    first = max(first, int(min(wanted, runs_in_budget, LARGEST_FIRST_BATCH)))
    doublings = [count for count in (2 * first, 4 * first) if count <= ALL_BATCHES[engine] * runs_in_budget]
    counts = [first, *doublings]
    return scale, [
        (count, ALPHA * share) for count, share in zip(counts, ALPHA_SPENDING[len(counts)], strict=True)
    ]


def lower_scales(top: Tally, real_size: Tally, engine: str) -> list[float]:
    """The levels below the top: around the real size if there is room, and otherwise down from the top."""
    if engine == "mesa" or top.scale < ROOM_ABOVE_PILOT * real_size.scale:
        return [top.scale / SPACING**2, top.scale / SPACING]
    middle = real_size.scale * 2.0 ** round(math.log2(top.scale / real_size.scale) / 2)
    # A level below costs little, and steadies the slope.
    below = [real_size.scale / SPACING] if rms_error(real_size.errors)[0] < SQUARE_ROOT_LAW_BELOW else []
    return [*below, real_size.scale, middle]


def lower_replicates(scenario: Scenario, work: Workload, engine: str, scale: float) -> int:
    affordable = int(np.clip(work.budget / LOWER_DIVISOR / work.seconds(engine, scale), *LOWER_RUNS))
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
    centred = np.log([level.scale for level in levels])
    centred -= centred.mean()
    weights = centred / (centred @ centred)
    multiple = t_quantile(min(level.replicates for level in levels), ALPHA)
    return float(weights @ np.log(errors)), float(multiple * np.linalg.norm(weights * uncertainty))
