"""Do the agents and the IPM agree, and if not, why?"""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np

from ..ecology.errors import InputError
from ..ecology.limits import check_memory
from ..ecology.scenario import Scenario
from ..runs.engines import bytes_per_agent
from ..runs.workers import Workers
from . import ladder
from .causes import Cause, Part, effect_of_classes, find_cause, split_gap
from .ensembles import Ensemble, Experiment, Projection, RunOutgrew
from .equivalence import BOTTLENECK, Intervals, Verdict, decide, intervals, replicates_to_settle
from .mesa_check import check_mesa

TOLERANCE = 0.05


@dataclass(frozen=True)
class Judgement:
    """The verdict on the top level. `real_size` is the array ensemble that the top was planned from."""

    verdict: Verdict
    intervals: Intervals
    top: Ensemble
    real_size: Ensemble
    replicates_needed: int | None


@dataclass(frozen=True)
class Comparison:
    """A judgement and its explanation. `cut_short` says why fewer years were compared than were asked for."""

    experiment: Experiment
    judgement: Judgement
    levels: list[Ensemble]
    split: dict[str, Part]
    effect_of_classes: Part | None
    cause: Cause | None
    mesa_check: dict[str, Any]
    cut_short: str


def ensemble_engine(scenario: Scenario) -> str:
    return "mesa" if scenario.agent_classes else "agents"


def judge(experiment: Experiment, tolerance: float) -> Judgement:
    """Run the top of the ladder, with up to three interim analyses."""
    scenario, engine = experiment.scenario, ensemble_engine(experiment.scenario)
    real_size = experiment.ensemble("agents", *ladder.real_size_level(scenario, experiment.work), level=1)
    scale, analyses = ladder.top_level(scenario, experiment.work, engine, real_size.tally, tolerance)
    top = experiment.ensemble(engine, scale, 0, level=0)
    for replicates, alpha in analyses:
        experiment.extend(top, replicates)
        found = intervals(top.tally, alpha, _rests_on_rare_survivors(experiment, top))
        verdict = decide(found, replicates, tolerance)
        needed = replicates_to_settle(top.tally, tolerance) if verdict == "inconclusive" else None
        if needed is None or needed > 4 * analyses[-1][0]:
            break
    return Judgement(verdict, found, top, real_size, needed)


def _rests_on_rare_survivors(experiment: Experiment, top: Ensemble) -> np.ndarray:
    """Counts that most runs lost in a bottleneck. Without feedback, a rare survivor makes up for them all."""
    checklist = experiment.checklist
    doubtful = np.zeros(checklist.ipm.size, bool)
    for name in () if experiment.scenario.model.has_feedback else experiment.scenario.model.species_names:
        expected = experiment.ipm.run[name] * top.scale
        narrow = np.minimum.accumulate(np.where(expected > 0, expected, np.inf)) < BOTTLENECK
        lost = (top.column(name) == 0).mean(axis=0) > 0.5
        doubtful |= checklist.is_count & (checklist.species == name) & (narrow & lost)[checklist.step]
    return doubtful


def leading_row(experiment: Experiment, found: Intervals, tolerance: float) -> int:
    """The row to name first: numbers of animals if they differ, as other gaps tend to follow theirs."""
    differs = found.at_least > tolerance
    if not differs.any():
        return int(np.argmax(found.at_most if found.at_most.max() > tolerance else np.abs(found.gap)))
    numbers = differs & (experiment.checklist.kind[found.check] == "number")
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
            return _explained(Experiment(ipm, ipm.scenario, workers), tolerance, cut_short)
        except RunOutgrew as error:
            if error.years == 0:
                raise InputError(str(error)) from None
            years, cut_short = error.years, "after that a run passed the limit on living agents"


def _explained(experiment: Experiment, tolerance: float, cut_short: str) -> Comparison:
    scenario, engine = experiment.scenario, ensemble_engine(experiment.scenario)
    if scenario.scale:
        needed = experiment.work.peak * scenario.scale * bytes_per_agent(engine) * experiment.workers.count
        check_memory(needed, "Use a smaller scale, or fewer years or jobs.")
    mesa_check = check_mesa(experiment.ipm, experiment.workers)
    judgement = judge(experiment, tolerance)
    top, real_size = judgement.top, judgement.real_size
    lattice = experiment.ensemble("lattice", real_size.scale, len(real_size.runs), real_size.level)
    built_in = (
        top if engine == "agents" else experiment.ensemble("agents", top.scale, len(top.runs), top.level)
    )
    cause: Cause | None = None
    if not mesa_check["matches"]:
        cause = "rules"
    elif judgement.verdict == "differ":
        check = int(judgement.intervals.check[leading_row(experiment, judgement.intervals, tolerance)])
        cause = find_cause(experiment, check, top, built_in, lattice)
    return Comparison(
        experiment,
        judgement,
        [*_lower_levels(experiment, top, real_size), top],
        split_gap(real_size, lattice),
        effect_of_classes(top, built_in) if engine == "mesa" and len(top.runs) > 1 else None,
        cause,
        mesa_check,
        cut_short,
    )


def _lower_levels(experiment: Experiment, top: Ensemble, real_size: Ensemble) -> Iterator[Ensemble]:
    engine = top.engine
    for level, scale in enumerate(ladder.lower_scales(top.tally, real_size.tally, engine), start=2):
        if (engine, scale) == (real_size.engine, real_size.scale):
            yield real_size
        else:
            count = ladder.lower_replicates(experiment.scenario, experiment.work, engine, scale)
            yield experiment.ensemble(engine, scale, count, level)
