"""Choose the scales and the replicates, and fit the error's fall along them.

Work is counted in nominal seconds of one core, never timed, so the choice is the same on every machine.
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
TOP_BUDGET = 50.0  # seconds, for the first batch at the top of the ladder
FIRST_BATCH = {"agents": 24, "mesa": 16}
LARGEST_FIRST_BATCH = 1000
NOISE_WANTED = 0.55  # one run's noise at the top, as a share of the tolerance
ALPHA_BY_ANALYSIS = {1: (1.0,), 2: (0.7, 0.3), 3: (0.6, 0.25, 0.15)}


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
        numbers = np.maximum(total_numbers(scenario, ipm), 1e-3)
        groups = sum(len(species.state_list) for species in scenario.ipm_model.species)
        patience = min(max(scenario.years / max(scenario.model.years, 10), 1.0), 10.0)
        fixed = SECONDS_PER_STEP * groups * scenario.steps
        return cls(float(numbers.sum()), float(numbers.max()), fixed, TOP_BUDGET * patience, slow_draws)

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
        beyond = numbers * scenario.scale > MAX_AGENTS / 2
    else:
        animals = numbers * min(1.0, 1000 / founders)
        seconds = animals.cumsum() * SECONDS_PER_ANIMAL_STEP[engine]
        doubling = numbers > 2 * numbers[np.arange(numbers.size) * 3 // 4]  # not yet held by density
        beyond = (seconds > TOP_BUDGET / 500) & (numbers > 100 * founders) & doubling
    last = int(np.argmax(beyond)) - 1 if beyond.any() else numbers.size - 1
    return max(last // scenario.model.steps_per_year, 1)


def real_size_level(scenario: Scenario, work: Workload) -> tuple[float, int]:
    """The scale, 1 if it can be afforded, and the replicates at which the gap is split."""
    scale = min(1.0, scenario.scale or 1.0, work.largest_scale("agents", work.budget / 64))
    if scenario.replicates:
        return scale, max(scenario.replicates, 4)
    return scale, int(np.clip(work.budget / 20 / work.seconds("agents", scale), 16, 64))


def top_level(
    scenario: Scenario, work: Workload, engine: str, pilot: Tally, tolerance: float
) -> tuple[float, list[tuple[int, float]]]:
    """The top scale, and for each look at its runs their number so far and the risk that the look may take.

    All is fixed from the pilot's runs, before any at the top, so the looks' risks add up to RISK.
    """
    checklist, first = pilot.checklist, FIRST_BATCH[engine]
    # Noise adds to the variation between years, and no number of replicates takes that away.
    added = np.abs(checklist.gap(pilot.mean))[checklist.kind == "variation"]
    noise = max(pilot.noise.max(), added.max(initial=0.0))
    enough = pilot.scale * max((noise / (NOISE_WANTED * tolerance)) ** 2, 16.0)
    affordable = work.largest_scale(engine, work.budget / first)
    scale = scenario.scale or min(2.0 ** round(math.log2(enough)), affordable)
    if scenario.replicates:
        return scale, [(scenario.replicates, ALPHA)]
    runs_in_budget = work.budget / work.seconds(engine, scale)
    wanted = first * pilot.scale * (noise / (NOISE_WANTED * tolerance)) ** 2 / (1.5 * scale)
    first = max(first, int(min(wanted, runs_in_budget, LARGEST_FIRST_BATCH)))
    spare = 1.0 if engine == "mesa" else 2.5
    counts = [first] + [first * more for more in (2, 4) if first * more <= spare * runs_in_budget]
    return scale, [
        (count, ALPHA * share) for count, share in zip(counts, ALPHA_BY_ANALYSIS[len(counts)], strict=True)
    ]


def lower_scales(top: Tally, real_size: Tally, engine: str) -> list[float]:
    """The rungs below the top: around the real size if there is room, and otherwise down from the top."""
    if engine == "mesa" or top.scale < 8 * real_size.scale:
        return [top.scale / 16, top.scale / 4]
    middle = real_size.scale * 2.0 ** round(math.log2(top.scale / real_size.scale) / 2)
    # A rung below costs little and steadies the slope, unless its runs are too small to follow any law.
    below = [real_size.scale / 4] if rms_error(real_size.errors)[0] < 0.15 else []
    return [*below, real_size.scale, middle]


def lower_replicates(scenario: Scenario, work: Workload, engine: str, scale: float) -> int:
    affordable = int(np.clip(work.budget / 10 / work.seconds(engine, scale), 6, 48))
    return min(affordable, max(scenario.replicates or affordable, 4))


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
    if errors.min() < 1e-12:
        return None
    centred = np.log([level.scale for level in levels])
    centred -= centred.mean()
    weights = centred / (centred @ centred)
    multiple = t_quantile(min(level.replicates for level in levels), ALPHA)
    return float(weights @ np.log(errors)), float(multiple * np.linalg.norm(weights * uncertainty))
