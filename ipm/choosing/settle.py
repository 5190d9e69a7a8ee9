"""Spell out a scenario's grid: the user's own where given, and a chosen one elsewhere."""

from typing import TYPE_CHECKING

from ...ecology.errors import RuleError
from ...ecology.scenario import Doubt, Scenario
from ..density import Vectors
from ..grid import Grids, grid_text, read_grids
from ..long_run.readings import LongRun, Reading
from .audit import audit_grid
from .auto_grid import auto_grids
from .long_run_grid import LongRunGrid, choose_for_the_long_run

if TYPE_CHECKING:
    from ...runs.progress import Bar


def settle_grid(scenario: Scenario) -> Scenario:
    """The scenario with its grid spelt out for every species. `auto` takes a few runs of the IPM."""
    model = scenario.ipm_model
    grids = read_grids(scenario.grid, model)
    if len(grids) < len(model.species):
        grids, notes = auto_grids(scenario, grids)
        return scenario.replace(grid=grid_text(grids), notes=(*scenario.notes, *notes))
    return scenario if scenario.grid == grid_text(grids) else scenario.replace(grid=grid_text(grids))


def audited_grid(scenario: Scenario) -> Scenario:
    """`settle_grid` for a command, with a note for each fault of the grid."""
    return _with_audit(settle_grid(scenario), read_grids(scenario.grid, scenario.ipm_model))


def grid_for_the_long_run(
    question: LongRun, scenario: Scenario, bar: "Bar"
) -> tuple[Scenario, LongRunGrid, Reading]:
    """The scenario with its grid spelt out, the converged grid, and the reading of the grid to be used.

    A converged grid is sought even if the user gave one, since it shows how far off theirs is.
    """
    given = read_grids(scenario.grid, scenario.ipm_model)
    try:
        choice = choose_for_the_long_run(question, scenario, bar)
    except RuleError:  # the user's nodes may keep clear of where a rule fails
        if not given:
            raise
        inner = {
            one.name: given[one.name].inner_ranges(one)
            for one in scenario.ipm_model.species
            if one.name in given
        }
        choice = choose_for_the_long_run(question, scenario, bar, inner)
    grids = {**choice.reading.grids, **given}
    notes = [*choice.notes, *(choice.widening if len(given) < len(grids) else ())]
    if len(given) == len(grids) and grids != choice.reading.grids:
        notes = [
            Doubt(f"Errors are measured against the default grid, which has a fault too. {note}")
            for note in notes
        ]
    settled = scenario.replace(grid=grid_text(grids), notes=(*scenario.notes, *notes))
    own = {name: grid for name, grid in given.items() if grid != choice.reading.grids[name]}
    reading = choice.read(grids)
    stable = {name: one.growth.stable for name, one in reading.kernels.items() if name in own and one.growth}
    return _with_audit(settled, own, stable), choice, reading


def _with_audit(settled: Scenario, given: Grids, later: Vectors | None = None) -> Scenario:
    found = audit_grid(settled, read_grids(settled.grid, settled.ipm_model), given, later)
    return settled.replace(notes=(*settled.notes, *found))
