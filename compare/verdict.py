"""Do the agents and the IPM agree, and if not, why?"""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np

from ..agents.arrays import BYTES_PER_AGENT, BYTES_PER_MESA_AGENT
from ..ecology.errors import InputError
from ..ecology.limits import check_memory
from ..ecology.scenario import Scenario
from ..runs.workers import Workers
from . import ladder
from .causes import Cause, Part, effect_of_classes, find_cause, split_gap
from .ensembles import Bench, Ensemble, Projection, RunOutgrew
from .equivalence import BOTTLENECK, Intervals, Verdict, decide, intervals, replicates_to_settle
from .mesa_check import check_mesa

TOLERANCE = 0.05


@dataclass(frozen=True)
class Judgement:
    """The verdict on the top rung. `real_size` is the array ensemble that the top was planned from."""

    verdict: Verdict
    intervals: Intervals
    top: Ensemble
    real_size: Ensemble
    replicates_needed: int | None


@dataclass(frozen=True)
class Comparison:
    """A judgement and its explanation. `cut_short` says why fewer years were compared than were asked for."""

    bench: Bench
    judgement: Judgement
    rungs: list[Ensemble]
    split: dict[str, Part]
    effect_of_classes: Part | None
    cause: Cause | None
    mesa_check: dict[str, Any]
    cut_short: str


def ensemble_engine(scenario: Scenario) -> str:
    return "mesa" if scenario.agent_classes else "agents"


def judge(bench: Bench, tolerance: float) -> Judgement:
    """Run the top of the ladder, and look at it up to three times."""
    scenario, engine = bench.scenario, ensemble_engine(bench.scenario)
    real_size = bench.ensemble("agents", *ladder.real_size_rung(scenario, bench.work), rung=1)
    scale, looks = ladder.top_rung(scenario, bench.work, engine, real_size.tally, tolerance)
    top = bench.ensemble(engine, scale, 0, rung=0)
    for replicates, risk in looks:
        bench.extend(top, replicates)
        found = intervals(top.tally, risk, _rests_on_rare_survivors(bench, top))
        verdict = decide(found, replicates, tolerance)
        needed = replicates_to_settle(top.tally, tolerance) if verdict == "inconclusive" else None
        if needed is None or needed > 4 * looks[-1][0]:
            break
    return Judgement(verdict, found, top, real_size, needed)


def _rests_on_rare_survivors(bench: Bench, top: Ensemble) -> np.ndarray:
    """Counts that most runs lost in a bottleneck. Without feedback, a rare survivor makes up for them all."""
    checklist = bench.checklist
    doubtful = np.zeros(checklist.ipm.size, bool)
    for name in () if bench.scenario.model.has_feedback else bench.scenario.model.species_names:
        expected = bench.ipm.run[name] * top.scale
        narrow = np.minimum.accumulate(np.where(expected > 0, expected, np.inf)) < BOTTLENECK
        lost = (top.column(name) == 0).mean(axis=0) > 0.5
        doubtful |= checklist.is_count & (checklist.species == name) & (narrow & lost)[checklist.step]
    return doubtful


def leading_row(bench: Bench, found: Intervals, tolerance: float) -> int:
    """The row to name first: numbers of animals if they differ, as other gaps tend to follow theirs."""
    differs = found.at_least > tolerance
    if not differs.any():
        return int(np.argmax(found.at_most if found.at_most.max() > tolerance else np.abs(found.gap)))
    numbers = differs & (bench.checklist.kind[found.check] == "number")
    return int(np.argmax(np.abs(found.gap) * (numbers if numbers.any() else differs)))


def compare_engines(
    scenario: Scenario, workers: Workers, tolerance: float = TOLERANCE, *, settled: bool = False
) -> Comparison:
    ipm, cut_short = Projection.of(scenario, workers, settled=settled), ""
    years = ladder.years_within_reach(ipm.scenario, ipm.run, ensemble_engine(scenario))
    if years < scenario.years:
        cut_short = "after that the population is too large to follow as agents"
    elif ipm.run.stopped:
        raise InputError(ipm.run.stopped)
    while True:
        if years < ipm.scenario.years:
            ipm = Projection.of(ipm.scenario.first_years(years), workers, settled=True)
        try:
            return _explained(Bench(ipm, ipm.scenario, workers), tolerance, cut_short)
        except RunOutgrew as error:
            if error.years == 0:
                raise InputError(str(error)) from None
            years, cut_short = error.years, "after that a run passed the limit on living agents"


def _explained(bench: Bench, tolerance: float, cut_short: str) -> Comparison:
    scenario, engine = bench.scenario, ensemble_engine(bench.scenario)
    if scenario.scale:
        each = BYTES_PER_MESA_AGENT if engine == "mesa" else BYTES_PER_AGENT
        needed = bench.work.peak * scenario.scale * each * bench.workers.count
        check_memory(needed, "Use a smaller scale, or fewer years or jobs.")
    mesa_check = check_mesa(bench.ipm, bench.workers)
    judgement = judge(bench, tolerance)
    top, real_size = judgement.top, judgement.real_size
    lattice = bench.ensemble("lattice", real_size.scale, len(real_size.runs), real_size.rung)
    built_in = top if engine == "agents" else bench.ensemble("agents", top.scale, len(top.runs), top.rung)
    cause: Cause | None = None
    if not mesa_check["matches"]:
        cause = "rules"
    elif judgement.verdict == "differ":
        check = int(judgement.intervals.check[leading_row(bench, judgement.intervals, tolerance)])
        cause = find_cause(bench, check, top, built_in, lattice)
    return Comparison(
        bench,
        judgement,
        [*_lower_rungs(bench, top, real_size), top],
        split_gap(real_size, lattice),
        effect_of_classes(top, built_in) if engine == "mesa" and len(top.runs) > 1 else None,
        cause,
        mesa_check,
        cut_short,
    )


def _lower_rungs(bench: Bench, top: Ensemble, real_size: Ensemble) -> Iterator[Ensemble]:
    engine = top.engine
    for rung, scale in enumerate(ladder.lower_scales(top.tally, real_size.tally, engine), start=2):
        if (engine, scale) == (real_size.engine, real_size.scale):
            yield real_size
        else:
            count = ladder.lower_replicates(bench.scenario, bench.work, engine, scale)
            yield bench.ensemble(engine, scale, count, rung)
