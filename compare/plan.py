"""Plan the top of the ladder, where the verdict is made: each species' scale, the runs, and the analyses.

Each analysis has its own share of alpha, so together they are wrong no more often than that. An analysis is
either of new runs, planned from earlier ones; or of more runs at one scale, in numbers fixed beforehand.
The constants trade time against sharpness. None of them changes how often the verdict may be wrong.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ..ecology.scenario import Scale, Scenario, scale_of
from ..estimates import t_quantile
from .equivalence import ALPHA, TOLERANCE, Intervals, Tally, Verdict
from .ladder import ROOM_ABOVE_PILOT
from .noise import CONTRAST, NoiseSource, as_scale, variances
from .workload import BUDGET_SECONDS, Workload

RUNS, MOST_RUNS = {"agents": 24, "mesa": 16}, 1000  # more than the usual make up for a scale that is too low
NOISE_WANTED = 0.5  # of the tolerance, in one run. Intervals from 24 then reach about as far either side
EASY_RUNS, EASY_SHORTFALL = 12, 0.5  # enough, if they leave no more than this share of the variance wanted
SLACK = 1.5  # variance beyond what is wanted that is not worth more runs
ALPHA_OF_A_CHECK = 2e-5  # roughly, after Bonferroni's bound
LEAST_NOISE = NOISE_WANTED / 3  # a gap that needs less lies too near the tolerance
MOST_BUDGETS = 10.0  # for a sharp question, whose work grows as one over the tolerance squared
SMALL_BIAS = 0.2  # of the tolerance
BIAS_MARGIN = 2  # bias falls faster than it seemed to, if the pilot was near extinction
SETTLING_MARGIN = 2.0  # for a later analysis, which has less alpha, and few runs at a large scale
SETTLING_BUDGETS = 4.0  # usual ones, for a later analysis that should settle what noise left open

CHEAP_JOB = 0.1  # of the budget
ALPHA_SHARES = {1: (1.0,), 2: (0.7, 0.3), 3: (0.6, 0.25, 0.15)}  # by the number of analyses
# A long job starts with a short one, which is enough for a gross fault.
LONG_JOB, PREVIEW_WORK, PREVIEW_SHARES = 0.25, 1 / 16, (0.1, 0.6, 0.3)  # of the budget; of the job; of alpha
ALL_BATCHES = {"agents": 2.5, "mesa": 1.0}  # what doubling at one scale may take in all, in budgets


class Analysis(NamedTuple):
    """`replicates` counts all its runs. Unless `afresh`, they include those of the analysis before."""

    scale: Scale
    replicates: int
    alpha: float
    afresh: bool = True


class Design(NamedTuple):
    scales: list[float]  # one for each source of noise
    replicates: int


class Plan:
    """Gives the first analysis, and then the next for as long as one is called for."""

    def __init__(
        self, scenario: Scenario, work: Workload, engine: str, sources: list[NoiseSource], tolerance: float
    ) -> None:
        self.scenario, self.work, self.engine = scenario, work, engine
        self.sources, self.tolerance = sources, tolerance
        self._variances = variances(sources)
        wanted = NOISE_WANTED * tolerance
        # Where no budget would be enough, the usual one shows how much is missing.
        self.budget = work.budget * min(max((TOLERANCE / tolerance) ** 2, 1.0), MOST_BUDGETS)
        if self._shortfall(self._design(wanted), wanted) > SLACK:
            self.budget = work.budget
        self._main = self._design(wanted)
        self._fixed = self._fixed_analyses()
        self._shares = ALPHA_SHARES[3]
        self.first = self._fixed[0] if self._fixed else self._first_of_new_runs(wanted)

    def after(
        self, done: int, top: Tally, found: Intervals, verdict: Verdict, needed: int | None
    ) -> Analysis | None:
        """`done` counts the analyses. `needed` is how many runs like the last should settle the verdict."""
        if self._fixed:
            worthwhile = needed is not None and needed <= 4 * self._fixed[-1].replicates
            return self._fixed[done] if worthwhile and done < len(self._fixed) else None
        if done == len(self._shares):
            return None
        last = Design([scale_of(top.scale, one.species[0]) for one in self.sources], top.replicates)
        design = None
        if self.bias_matters(top, found, verdict):
            design = self._against_bias(last, top)
        if verdict == "inconclusive" and self._shares == PREVIEW_SHARES and done == 1:
            design = max(design or self._main, self._main, key=self._seconds)
        elif needed and not design:
            design = self._against_noise(last, top, needed)
        return design and self._analysis(design, self._shares[done])

    def bias(self, top: Tally) -> np.ndarray:
        """By source and check. Without feedback, the mean of any population is that of a large one."""
        return np.array([source.bias(top) for source in self.sources]) * self.scenario.model.has_feedback

    def bias_matters(self, top: Tally, found: Intervals, verdict: Verdict) -> bool:
        by_row = np.maximum.reduceat(self.bias(top).sum(axis=0), top.checklist.row_starts)
        if verdict == "differ":
            return bool((found.at_least - BIAS_MARGIN * by_row <= self.tolerance).all())
        return bool(by_row.max() > SMALL_BIAS * self.tolerance)

    def _least_scales(self) -> list[float]:
        """Far enough above its pilot that each species' bias is a small part of what it was there."""
        if len(self.sources) > 1:
            real_size = max(source.pilot_scale for source in self.sources)
            return [max(CONTRAST * source.pilot_scale, real_size) for source in self.sources]
        scale = CONTRAST * self.sources[0].pilot_scale
        cheap = self.work.room(self.engine, scale, CHEAP_JOB * self.work.budget / RUNS[self.engine]) >= 1
        return [scale if cheap else ROOM_ABOVE_PILOT * self.sources[0].pilot_scale]

    def _noise(self, scales: Sequence[float]) -> float:
        """One run's standard deviation, in the noisiest check."""
        return math.sqrt((np.reciprocal(scales) @ self._variances).max())

    def _shortfall(self, design: Design, wanted: float) -> float:
        """The variance of the widest interval, over what it should be."""
        return (self._noise(design.scales) / wanted) ** 2 / self._worth(design.replicates)

    def _worth(self, replicates: int) -> float:
        """As a multiple of the usual runs. More runs also bring Student's t nearer to the normal."""
        usual, own = t_quantile([RUNS[self.engine], replicates], ALPHA_OF_A_CHECK)
        return float(replicates / RUNS[self.engine] * (usual / own) ** 2)

    def _seconds(self, design: Design) -> float:
        return design.replicates * self.work.seconds(self.engine, as_scale(self.sources, design.scales))

    def _design(self, wanted: float, least: Sequence[float] = ()) -> Design:
        """What brings the intervals down to those of the usual number of runs with this much noise."""
        given, runs, least = self.scenario.scale, RUNS[self.engine], least or self._least_scales()
        if given:
            design = Design([scale_of(given, one.species[0]) for one in self.sources], runs)
        else:
            design = self._scaled(runs, wanted, least)
            if self._shortfall(fewer := design._replace(replicates=EASY_RUNS), wanted) <= EASY_SHORTFALL:
                return fewer
            if self._seconds(design) > LONG_JOB * self.work.budget and not self.scenario.replicates:
                halved = self._scaled(2 * runs, wanted, least)
                enough = self._shortfall(halved, wanted) <= 1
                design = min(design, halved, key=self._seconds) if enough else design
        shortfall, affordable = self._shortfall(design, wanted), self.budget / self._seconds(design)
        more = design.replicates * min(shortfall, affordable) if shortfall > SLACK else 0
        return design._replace(replicates=max(design.replicates, min(int(more), MOST_RUNS)))

    def _scaled(self, runs: int, wanted: float, least: Sequence[float]) -> Design:
        """Raise, a notch at a time, the species that takes most from the noisiest check for its cost."""
        seconds, enough = self.budget / runs, wanted * math.sqrt(self._worth(runs))
        costs = np.array(
            [
                sum(self.work.species_seconds(self.engine, name) for name in one.species)
                for one in self.sources
            ]
        )

        def fits(scales: Sequence[float]) -> bool:
            return self.work.room(self.engine, as_scale(self.sources, scales), seconds) >= 1

        scales = list(least)
        while not fits(scales):
            costliest = int(np.argmax(costs * scales))
            scales[costliest] = _notch(scales[costliest], -1)
        while self._noise(scales) > enough:
            parts = self._variances / np.array(scales)[:, None]
            best = int(np.argmax(parts[:, parts.sum(axis=0).argmax()] / (costs * scales)))
            raised = [_notch(scale, 1) if index == best else scale for index, scale in enumerate(scales)]
            if not fits(raised):
                break
            scales = raised
        return Design(scales, runs)

    def _analysis(self, design: Design, share: float) -> Analysis:
        return Analysis(as_scale(self.sources, design.scales), design.replicates, round(ALPHA * share, 9))

    def _fixed_analyses(self) -> list[Analysis]:
        """If the user gave the runs or the scale, or Mesa leaves no time to start again."""
        scales, first = self._main
        if self.scenario.replicates:
            return [self._analysis(Design(scales, self.scenario.replicates), 1.0)]
        if self.scenario.scale is None and self.engine != "mesa":
            return []
        most = ALL_BATCHES[self.engine] * self.budget / self._seconds(Design(scales, 1))
        counts = [first, *(count for count in (2 * first, 4 * first) if count <= most)]
        return [
            self._analysis(Design(scales, count), share)._replace(afresh=count == first)
            for count, share in zip(counts, ALPHA_SHARES[len(counts)], strict=True)
        ]

    def _first_of_new_runs(self, wanted: float) -> Analysis:
        seconds, design = self._seconds(self._main), self._main
        if seconds > LONG_JOB * self.work.budget:
            reached = wanted * math.sqrt(self._shortfall(design, wanted))
            preview = self._design(reached / math.sqrt(PREVIEW_WORK))
            if self._seconds(preview) < seconds / 4:
                self._shares, design = PREVIEW_SHARES, preview
        return self._analysis(design, self._shares[0])

    def _against_bias(self, last: Design, top: Tally) -> Design | None:
        """Raise the species that cause it, if that can be afforded."""
        excess = self.bias(top).max(axis=1) * BIAS_MARGIN * len(self.sources) / (SMALL_BIAS * self.tolerance)
        least = [
            _notch(scale * max(factor, 2.0), 0) if factor > 1 or factor == excess.max() else scale
            for scale, factor in zip(last.scales, excess, strict=True)
        ]
        design, worst = self._design(NOISE_WANTED * self.tolerance, least), int(excess.argmax())
        return design if design.scales[worst] > last.scales[worst] else None

    def _against_noise(self, last: Design, top: Tally, needed: int) -> Design | None:
        """Raise every species alike, since the pilots may be what misjudged the noise."""
        runs = RUNS[self.engine]
        if top.noise.max() * math.sqrt(runs / needed) < LEAST_NOISE * self.tolerance:
            return None
        growth = SETTLING_MARGIN * needed / runs
        wanted = self._noise(last.scales) / math.sqrt(growth) or math.inf
        # A few plants with thousands of seeds each make more noise than one budget can settle.
        stretched = SETTLING_BUDGETS * min(self.work.budget, BUDGET_SECONDS)
        for budget in (self.budget, max(self.budget, stretched)):
            self.budget = budget
            design = self._design(wanted, [_notch(scale * growth, 0) for scale in last.scales])
            if self._shortfall(design, wanted) <= SETTLING_MARGIN:
                return design
        return None


def _notch(scale: float, steps: int) -> float:
    """Along the round numbers 1, 1.5, 2, 3, 4, 6, 8 and so on, which also go below 1."""
    octave, half = divmod(round(2 * math.log2(scale)) + steps, 2)
    return 2.0**octave * (1.5 if half else 1.0)
