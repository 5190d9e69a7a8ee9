"""Run a ladder of grids under each quadrature, against a reference whose own error is known."""

import math
import time
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial
from itertools import count, takewhile
from typing import NamedTuple

from ...ecology.errors import RuleError
from ...ecology.scenario import Scenario
from ...ecology.world import Trajectory
from ...ipm.choosing.auto_grid import is_cheap, ranges_for_the_run, refine
from ...ipm.choosing.grid_ladder import GridLadder, total_cells
from ...ipm.choosing.long_run_grid import NAMES, RATES, LongRunGrid, choose_for_the_long_run
from ...ipm.choosing.mesh_error import MeshError, mesh_error
from ...ipm.choosing.settle import settle_grid
from ...ipm.grid import EVICTIONS, QUADRATURES, Grid, Grids, grid_text, read_grids
from ...ipm.long_run.readings import Key, LongRun
from ...ipm.long_run.resolvent import NotApplicable, no_long_run
from ...ipm.projection import densities, restarted
from ...runs.workers import Workers

RATE_SHARE = 0.01  # of the tolerance, for a growth rate: its error compounds over a century
_COARSEST_LEVEL, _COARSEST_CELLS = -4, 30  # one trait's ladder goes down to the second
_REFERENCE_SHARE, _CHEAP_REFERENCE_ERROR = 0.2, 1e-8  # of the tolerance; and what is sought while it is cheap
_TOP_LEVEL_FOR_ONE_TRAIT = 6  # they cost little, and show how slowly some quadratures converge
_MOST_TEXTBOOK_CELLS = 3000  # along one trait, under a quadrature that spaces them evenly
_MOST_EVEN_CELLS_IN_VAIN = 6000
_USUAL_CELLS = ((), (100,), (50, 50))  # by the number of traits


class Trial(NamedTuple):
    """One run of the IPM, and the long-run measures of its grid."""

    grids: Grids
    run: Trajectory
    seconds: float
    measures: dict[Key, float]


@dataclass
class MeshStudy:
    """`evictions` are fine grids on the examined ranges. `same_cells` is the examined size, as panels.

    `long_run` is None for a model whose long run is not judged, and `converged` has its measures.
    """

    scenario: Scenario
    tolerance: float
    reference: Trial
    reference_error: float
    ladders: dict[str, list[Trial]]
    examined: Trial
    evictions: dict[str, Trial]
    same_cells: Trial
    notes: tuple[str, ...]
    long_run: LongRunGrid | None
    converged: dict[Key, float]

    def error(self, trial: Trial, against: Trial | None = None) -> MeshError:
        return mesh_error(self.scenario, trial.run, (against or self.reference).run)

    def measure_errors(self, trial: Trial, against: Trial | None = None) -> dict[Key, float]:
        """As shares. A measure that the grid does not give is wholly wrong."""
        better = self.converged | (against.measures if against else {})
        errors = {key: abs(trial.measures.get(key, math.inf) / better[key] - 1) for key in self.converged}
        return {key: error if math.isfinite(error) else 1.0 for key, error in errors.items()}

    def largest_error(self, trial: Trial, against: Trial | None = None) -> float:
        return max([self.error(trial, against).size, *self.measure_errors(trial, against).values()])

    def tolerance_of(self, key: Key) -> float:
        return self.tolerance * (RATE_SHARE if key[1] in RATES else 1.0)

    def converged_error(self, key: Key) -> float:
        assert self.long_run is not None
        return self.long_run.error(key) / self.converged[key]

    def excess(self, trial: Trial) -> float:
        """The worst of its errors, with the reference's added, in tolerances."""
        excesses = [(self.error(trial).size + self.reference_error) / self.tolerance]
        for key, error in self.measure_errors(trial).items():
            excesses.append((error + self.converged_error(key)) / self.tolerance_of(key))
        return max(excesses)

    def trusted(self, quadrature: str) -> list[Trial]:
        ladder = self.ladders[quadrature]
        judged = [*ladder, self.reference] if quadrature == self.reference_quadrature else ladder
        return ladder[first_trusted([self.excess(trial) for trial in judged], 1.0) :]

    @property
    def reference_quadrature(self) -> str:
        return next((grid.quadrature for grid in self.reference.grids.values() if grid.cells), "panels")

    def recommended(self) -> Trial | None:
        """The trusted grid with the fewest cells, or else the reference if that alone will do."""
        trials = [trial for quadrature in self.ladders for trial in self.trusted(quadrature)]
        if not trials and self.reference_quadrature in self.ladders and self.excess(self.reference) <= 1:
            return self.reference
        return min(trials, key=lambda t: (total_cells(self.scenario, t.grids), self.error(t)), default=None)


def first_trusted(errors: Sequence[float], tolerance: float) -> int:
    """The coarsest level that is within the tolerance along with all finer ones, of which there must be one.

    A coarse grid can be right by coincidence, and would not stay so for other parameters.
    """
    passing = len(list(takewhile(lambda error: error <= tolerance, reversed(errors))))
    return len(errors) - (passing if passing > 1 else 0)


def study_mesh(
    scenario: Scenario,
    whole: Scenario,
    tolerance: float,
    quadratures: Sequence[str],
    eviction: str,
    workers: Workers,
) -> MeshStudy:
    """`scenario` is the part of the `whole` that is run. With no `quadratures`, try all that may suit."""
    ladder, long_run, notes = _ranges(scenario, whole, workers)
    converged = _converged(long_run)
    question = long_run.question if long_run and converged else None
    task = partial(_timed_run, scenario, question, ladder.scenario)
    done: dict[str, Trial | RuleError] = {}

    def trials(label: str, wanted: Sequence[Grids]) -> None:
        new = {text: grids for grids in wanted if (text := grid_text(grids)) not in done}
        for text, run in zip(new, workers.map(label, task, list(new), "the grid {}".format), strict=True):
            done[text] = RuleError(run) if isinstance(run, str) else Trial(new[text], *run)

    def trial(grids: Grids) -> Trial:
        trials("Refining the reference", [grids])
        if isinstance(found := done[grid_text(grids)], RuleError):
            raise found
        return found

    def settled(grids: Grids, error: float) -> bool:
        wanted = tolerance * _REFERENCE_SHARE
        if long_run and total_cells(scenario, grids) < total_cells(scenario, long_run.reading.grids):
            return False
        return error <= (min(wanted, _CHEAP_REFERENCE_ERROR) if is_cheap(ladder, scenario, grids) else wanted)

    examined = examined_grids(scenario)
    *_, finest = takewhile(
        lambda number: number < 2 or (ladder.can_refine and ladder.affords(ladder.level(number, wide=True))),
        count(),
    )
    numbers = range(min(finest - 2, 0), finest + 1)
    refined = refine(scenario, (ladder.level(n, wide=True) for n in numbers), lambda g: trial(g).run, settled)
    top, reference = numbers[len(refined.levels) - 1], refined.levels[-1]
    tried = quadratures or (_suitable_quadratures(reference) if ladder.can_refine else ["panels"])
    wanted = {name: _quadrature_ladder(ladder, name, top, eviction) for name in tried}
    narrow = ladder.on({name: grid.ranges for name, grid in examined.items() if grid.ranges})
    alike = all(grid.quadrature == reference[name].quadrature for name, grid in narrow.level(0).items())
    fine = narrow.level(max(top - 2, 0) if alike else 1, wide=True)
    choices = dict.fromkeys([*EVICTIONS, *(grid.eviction for grid in examined.values())])
    evictions = {choice: _all(fine, eviction=choice) for choice in choices}
    same_cells = _all(examined, quadrature="panels")
    others = [examined, same_cells, *evictions.values()]
    trials("Running the grids", [*others, *(grids for one in wanted.values() for grids in one)])
    # A rule may fail at the very end of a range, where "nodes" has one.
    ladders = {name: [done[grid_text(grids)] for grids in one] for name, one in wanted.items()}
    return MeshStudy(
        scenario,
        tolerance,
        reference=trial(reference),
        reference_error=refined.error,
        ladders={name: [one for one in found if isinstance(one, Trial)] for name, found in ladders.items()},
        examined=trial(examined),
        evictions={choice: trial(grids) for choice, grids in evictions.items()},
        same_cells=trial(same_cells),
        notes=tuple(notes),
        long_run=long_run,
        converged=converged,
    )


def _ranges(
    scenario: Scenario, whole: Scenario, workers: Workers
) -> tuple[GridLadder, LongRunGrid | None, list[str]]:
    """With feedback, the long run takes a projection for each grid, which two traits make too slow."""
    model, unjudged = scenario.ipm_model, []
    if not model.has_feedback or all(len(species.traits) == 1 for species in model.species):
        try:
            choice = choose_for_the_long_run(LongRun.of(whole), scenario, workers.bar)
            return choice.ladder, choice, [*choice.notes, *choice.widening]
        except (NotApplicable, RuleError) as reason:
            unjudged = [f"The long run is not judged: {no_long_run(reason)}"]
    ladder, notes = ranges_for_the_run(GridLadder(scenario, {}, {}, scenario.steps), whole)
    return ladder, None, [*unjudged, *notes]


def _converged(choice: LongRunGrid | None) -> dict[Key, float]:
    """The measures that a grid is judged by. Numbers that never repeat differ between any two grids."""
    if choice is None or not choice.reading.exact:
        return {}
    judged = ["stochastic_lambda"] if choice.question.environment.kind in ("random", "changing") else NAMES
    values = choice.reading.values.items()
    return {key: value for key, value in values if key[1] in judged and key not in choice.withheld and value}


def _suitable_quadratures(reference: Grids) -> list[str]:
    """With two traits, "adaptive" is slow, and only worth trying where "panels" will not do."""
    two_traits = any(len(grid.cells) == 2 for grid in reference.values())
    needless = two_traits and all(grid.quadrature == "panels" for grid in reference.values())
    return [quadrature for quadrature in QUADRATURES if not (needless and quadrature == "adaptive")]


def _quadrature_ladder(ladder: GridLadder, quadrature: str, top: int, eviction: str) -> list[dict[str, Grid]]:
    start, first = ladder.level(0), _COARSEST_LEVEL
    if not ladder.can_refine:
        return [_all(start, quadrature=quadrature, eviction=eviction)]
    one_trait = all(len(grid.cells) <= 1 for grid in start.values())
    continuous = [one.name for one in ladder.free if not all(trait.whole for trait in one.traits)]
    own = start[continuous[0]].quadrature
    while one_trait and max(ladder.level(first)[name].cells[0] for name in continuous) > 2 * _COARSEST_CELLS:
        first -= 1
    last = top - 1 if quadrature == own else max(top, _TOP_LEVEL_FOR_ONE_TRAIT if one_trait else 0)
    levels = [ladder.level(number, wide=True) for number in range(first, last + 1)]

    def worth_trying(grids: Grids) -> bool:
        """Even cells cannot follow noise that needs "adaptive", and many of them are slow."""
        most = _MOST_EVEN_CELLS_IN_VAIN if own == "adaptive" else math.inf
        return ladder.affords(grids) and all(
            max(grid.cells, default=0) <= _MOST_TEXTBOOK_CELLS and math.prod(grid.cells) <= most
            for grid in grids.values()
        )

    return [
        _all(grids, quadrature=quadrature, eviction=eviction)
        for index, grids in enumerate(levels)
        if quadrature == own or index < 2 or worth_trying(grids)
    ]


def examined_grids(scenario: Scenario) -> dict[str, Grid]:
    """The user's grid; else the published one; else what most IPMs use, midpoints on the declared range."""
    model = scenario.ipm_model
    if read_grids(scenario.grid, model):
        return read_grids(settle_grid(scenario).grid, model)
    usual = {
        one.name: Grid(_USUAL_CELLS[len(one.traits)], "midpoint").fitted_to(one) for one in model.species
    }
    return usual | (read_grids("published", model) if model.published_grid else {})


def _all(grids: Grids, **changes: str) -> dict[str, Grid]:
    return {name: replace(grid, **changes) for name, grid in grids.items()}  # type: ignore[arg-type]


def _timed_run(
    scenario: Scenario, question: LongRun | None, meshed: Scenario, text: str
) -> tuple[Trajectory, float, dict[Key, float]] | str:
    """Or the message of a rule that fails on this grid."""
    grids = read_grids(text, scenario.ipm_model)
    try:
        populations = densities(meshed, grids)
        measures = question.read(populations).values if question else {}
        restarted(scenario.first_years(1), populations).run()  # loads compiled code before the clock starts
        started = time.perf_counter()
        run = restarted(scenario, densities(meshed, grids)).run()
    except RuleError as error:
        return str(error)
    return run, time.perf_counter() - started, measures
