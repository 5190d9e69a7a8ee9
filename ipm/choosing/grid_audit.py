"""Tell the user when a grid does not keep what the rules say: at its edges, or within its cells."""

from collections.abc import Collection, Iterator
from typing import Any

import numpy as np

from ...ecology.scenario import Doubt, Scenario
from ...ecology.world import World
from ...wording import percent
from ..density import Vectors, a_year_on
from ..grid import Grids
from ..projection import ipm_world, restarted
from ..survey import Survey
from .grid_ladder import total_cells
from .moment_audit import Audit

_CELL_STEPS = {True: 3e6, False: 3e5}  # that are run: for a grid of the user's, and for one of ours
_LOOKS = 6
_LEAK_WORTH_TELLING = 1e-4
_EVICTED = {"none": "are lost", "renormalise": "are put back inside", "pile": "are piled on the edge"}


def audit_grid(
    scenario: Scenario, grids: Grids, given: Collection[str], later: Vectors | None = None
) -> list[str]:
    """`given` are the species whose grid is the user's. Ours were refined until such faults did not matter.

    Transitions are checked through the run, and for a year from the `later` numbers by cell.
    """
    per_year = scenario.model.steps_per_year
    affordable = _CELL_STEPS[bool(given)] / (per_year * (total_cells(scenario, grids) + 2000))
    scenario = scenario.first_years(max(int(affordable), 1))
    world, audit = ipm_world(scenario, grids), Audit()
    survey, looks = Survey(world, noise=False), set(np.linspace(0, scenario.steps - 1, _LOOKS).round())
    unseen = {one.name: one for one in scenario.ipm_model.species if one.offspring}

    def watch(world: World, _: dict[Any, Any]) -> None:
        if world.step == scenario.steps:
            return
        world.share()
        breeding = [
            name for name, one in unseen.items() if one.in_season(survey.densities[name].p, world.env)
        ]
        if world.step in looks or breeding:
            audit.look(world)
            for name in breeding:
                del unseen[name]
        if given and (world.step in looks or world.step % max(scenario.steps // 100, 1) == 0):
            survey.look(world)

    world.run(watch)
    if later:
        a_year_on(restarted(scenario, list(survey.densities.values())), later, audit.look)
    return [*_edges(survey, given), *distortions(audit, given)]


def distortions(audit: Audit, given: Collection[str]) -> Iterator[str]:
    for name, text in audit.findings():
        if name in given:
            yield Doubt(
                f"This grid's cells are too wide for a transition. {text} `ipmtwin mesh` finds a better grid."
            )
        else:
            yield (
                f"No affordable grid is as fine as one transition's noise. {text} The grid was refined to "
                "allow for that."
            )


def _edges(survey: Survey, given: Collection[str]) -> Iterator[str]:
    for name in given:
        density = survey.densities[name]
        choice = density.mesh.grid.eviction
        for trait, found in zip(density.species.traits, survey.traits[name], strict=True):
            for side, (edge, at) in enumerate((("lower", found.low), ("upper", found.high))):
                where, bound = f"the {edge} edge of {trait.words}, {at:g}", at in trait.bounds
                if found.founders[side] > _LEAK_WORTH_TELLING and not bound:
                    yield Doubt(
                        f"On this grid {percent(found.founders[side])} of the founders of {name} lie beyond "
                        f"{where}, and are put inside."
                    )
                if found.evicted[side] > _LEAK_WORTH_TELLING and not (bound and choice == "renormalise"):
                    yield Doubt(
                        f"Eviction: on this grid up to {percent(found.evicted[side])} of {name} pass "
                        f"{where}, in a step, and {_EVICTED[choice]}. `ipmtwin mesh` measures the cost."
                    )
