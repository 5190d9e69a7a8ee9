"""Choose a grid for any model: widen the range, size the cells by the noise, then refine until it settles."""

import math
from collections.abc import Callable, Iterator, Mapping
from dataclasses import replace

from ..ecology.errors import RuleError
from ..ecology.rates import Rates
from ..ecology.scenario import Scenario
from ..ecology.species import Species
from ..ecology.world import Trajectory
from ..ipm.grid import Grid, Grids, Ranges, cell_count, grid_text
from ..ipm.projection import ipm_world, probes
from ..ipm.survey import Survey, TraitSurvey
from .mesh_error import mesh_error, shortened

AUTO_TOLERANCE = 0.005
_TIGHT_TOLERANCE = 1e-6  # sought for as long as runs are cheap
_CHEAP_CELL_STEPS = 30_000
_STEPS_JUDGED, _LEAST_YEARS = 120, 10
_REFINEMENT = 1.2
SDS_PER_CELL = {"growth": 1.2, "offspring": 1.8}  # errors of growth add up over a life
_CELLS_PER_THRESHOLD = 6
_ROUGH = {1: (100,), 2: (36, 24)}
_FEWEST, _MOST = {1: 24, 2: 16}, {1: 1000, 2: 160}  # cells a trait, to start from
_FINEST = {1: 4000, 2: 120_000}  # cells a state, to end on
_WIDENINGS = 4


def auto_grids(scenario: Scenario, given: Grids) -> tuple[dict[str, Grid], tuple[str, ...]]:
    """Grids for every species, keeping those given, and notes for the user."""
    per_year = scenario.model.steps_per_year
    scenario = shortened(scenario, max(_LEAST_YEARS, _STEPS_JUDGED // per_year))
    start, notes = starting_grids(scenario, given)

    def settled(grids: Grids, error: float) -> bool:
        return error <= (_TIGHT_TOLERANCE if is_cheap(scenario, grids) else AUTO_TOLERANCE)

    ladder = refinements(start, 1 / _REFINEMENT, _REFINEMENT, given)
    rungs, error = climb(scenario, ladder, lambda grids: ipm_world(scenario, grids).run(), settled)
    if error <= AUTO_TOLERANCE:
        return rungs[-2], notes
    return rungs[-1], (
        *notes,
        f"The grid did not settle: {grid_text(rungs[-1])} still differs from coarser ones by {error:.1%} "
        f"within {scenario.years} years. `ipmtwin mesh` shows why.",
    )


def total_cells(scenario: Scenario, grids: Grids) -> int:
    return sum(cell_count(species, grids[species.name]) for species in scenario.ipm_model.species)


def is_cheap(scenario: Scenario, grids: Grids) -> bool:
    return total_cells(scenario, grids) * scenario.steps < _CHEAP_CELL_STEPS


def refinements(
    start: Grids, factor: float, step: float, fixed: Grids | None = None
) -> Iterator[dict[str, Grid]]:
    """Ever finer grids: at least three, and then for as long as they are affordable."""
    fixed = fixed or {}
    for rung in range(100):
        own = {name: grid.refined(factor * step**rung) for name, grid in start.items() if name not in fixed}
        if rung >= 3 and any(math.prod(grid.cells) > _FINEST[len(grid.cells)] for grid in own.values()):
            return
        yield {**start, **own}


def climb(
    scenario: Scenario,
    ladder: Iterator[dict[str, Grid]],
    run: Callable[[Grids], Trajectory],
    settled: Callable[[Grids, float], bool],
) -> tuple[list[dict[str, Grid]], float]:
    """The rungs climbed, and how far the last is from the two before it. Two can agree by luck."""
    rungs: list[dict[str, Grid]] = []
    runs: list[Trajectory] = []
    error = math.inf
    for grids in ladder:
        rungs.append(grids)
        runs.append(run(grids))
        if len(runs) >= 3:
            error = max(mesh_error(scenario, coarser, runs[-1]).size for coarser in runs[-3:-1])
            if settled(grids, error):
                break
    return rungs, error


def surveyed(scenario: Scenario, grids: Grids) -> tuple[Survey, Trajectory]:
    world = ipm_world(scenario, grids)
    survey = Survey(world)
    return survey, world.run(survey)


def starting_grids(scenario: Scenario, given: Grids) -> tuple[dict[str, Grid], tuple[str, ...]]:
    """Panels on a range that nobody leaves, with cells about as wide as the noise."""
    model = scenario.ipm_model
    free = [species for species in model.species if species.name not in given]
    if all(trait.bounded for species in free for trait in species.traits):
        scenario = shortened(scenario, 2)  # enough to see the noise
    survey, grids, notes = _widened(scenario, free, given)
    found = probes(scenario, grids, {species.name: Rates(model, species) for species in model.species})
    for species in free:
        probe, traits = found[species.name], survey.traits[species.name]
        thresholds = [len(probe.upright(0))]
        if len(traits) == 2:
            thresholds.append(
                max(map(len, probe.across(survey.densities[species.name].mesh.first.nodes[::4])))
            )
        cells = (_cells(trait, count, len(traits)) for trait, count in zip(traits, thresholds, strict=True))
        grids[species.name] = Grid(tuple(cells), ranges=grids[species.name].ranges)
    return grids, notes


def _cells(trait: TraitSurvey, thresholds: int, dimensions: int) -> int:
    for_noise = (trait.high - trait.low) / min(
        (SDS_PER_CELL[rule] * sd for rule, sd in trait.noise.items()), default=math.inf
    )
    return round(
        min(max(for_noise + _CELLS_PER_THRESHOLD * thresholds, _FEWEST[dimensions]), _MOST[dimensions])
    )


def _widened(
    scenario: Scenario, free: list[Species], given: Mapping[str, Grid]
) -> tuple[Survey, dict[str, Grid], tuple[str, ...]]:
    grids = {
        species.name: given.get(species.name) or Grid(_ROUGH[len(species.traits)], "bins")
        for species in scenario.ipm_model.species
    }
    survey, _ = surveyed(scenario, grids)
    reason = "its tails are long, or it keeps drifting"
    for _ in range(_WIDENINGS):
        wider = dict(grids)
        for species in free:
            grid, ranges = grids[species.name], _reach(species, survey.traits[species.name])
            wider[species.name] = grid if ranges == grid.ranges_for(species) else replace(grid, ranges=ranges)
        if wider == grids:
            break
        try:
            survey, grids = surveyed(scenario, wider)[0], wider
        except RuleError as error:
            reason = f"a rule fails beyond it ({str(error).rstrip('.')})"
            break
    notes = tuple(
        f"Up to {found.evicted.sum():.2%} of {species.name} leave the grid's range of {trait.name} "
        f"in a step, {found.low:g} to {found.high:g}: {reason}."
        for species in free
        for trait, found in zip(species.traits, survey.traits[species.name], strict=True)
        if not trait.bounded and found.evicted.sum() > 1e-4
    )
    return survey, grids, notes


def _reach(species: Species, surveys: list[TraitSurvey]) -> Ranges:
    """Each range grown to where the population gets, by at most half its declared width at each end."""
    ranges = []
    for trait, found in zip(species.traits, surveys, strict=True):
        most = 0.0 if trait.bounded else (trait.high - trait.low) / 2
        low, high = max(found.reach[0], found.low - most), min(found.reach[1], found.high + most)
        low, high = (
            -_round_up(-low, most) if low < found.low else low,
            _round_up(high, most) if high > found.high else high,
        )
        ranges.append((low, high))
    return tuple(ranges)


def _round_up(value: float, size: float) -> float:
    """To a round number on the scale of `size`, without crossing zero, where logarithms would fail."""
    digits = 1 - math.floor(math.log10(min(size, abs(value)) or size))
    return round(math.ceil(value * 10.0**digits) / 10.0**digits, digits)
