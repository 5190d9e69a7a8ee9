"""Set up the IPM for a scenario."""

from dataclasses import replace

from ..ecology.limits import Outgrown
from ..ecology.model import Total
from ..ecology.rates import Rates
from ..ecology.scenario import Scenario
from ..ecology.species import Species
from ..ecology.world import World
from .density import Density
from .grid import Grid, Grids, cell_count, read_grids
from .mesh import Mesh
from .quadrature import make_axis
from .thresholds import Context, Probe

BYTES_PER_CELL = 250  # numbers, nodes and one step's rates
_PILOT_YEARS = 3


def ipm_world(scenario: Scenario, grids: Grids | None = None) -> World:
    """The IPM at its start. Without `grids`, the scenario's own grid must be settled."""
    return World(scenario, densities(scenario, grids), 1.0)


def densities(scenario: Scenario, grids: Grids | None = None) -> list[Density]:
    model = scenario.ipm_model
    grids = grids or read_grids(scenario.grid, model)
    rates = {
        species.name: Rates(model, species, work=scenario.steps * cell_count(species, grids[species.name]))
        for species in model.species
    }
    found = probes(scenario, grids, rates) if any(grid.rule == "panels" for grid in grids.values()) else {}
    return [Density(own, make_mesh(own.species, grids[name], found.get(name))) for name, own in rates.items()]


def make_mesh(species: Species, grid: Grid, probe: Probe | None = None) -> Mesh:
    """Under the rule "panels", cell edges lie on the thresholds that the probe finds."""
    ranges, probe = grid.ranges_for(species), probe if grid.rule == "panels" else None
    first = make_axis(grid.rule, grid.cells[0], *ranges[0], probe.upright(0) if probe else [])
    if len(ranges) == 1:
        return Mesh(grid, first)
    rows = [probe.upright(1) if probe else []]
    if probe and probe.all_normal:  # only the compiled scatter is quick on rows that differ
        own = probe.across(first.nodes)
        if any(len(row) > len(rows[0]) for row in own):
            rows = own
    return Mesh(grid, first, [make_axis(grid.rule, grid.cells[1], *ranges[1], row) for row in rows])


def probes(scenario: Scenario, grids: Grids, rates: dict[str, Rates]) -> dict[str, Probe]:
    """Rules read totals and stocks, so a short run on a rough grid supplies realistic ones."""
    model, rough = scenario.ipm_model, []
    for name, own in rates.items():
        cells = (60,) if len(own.species.traits) == 1 else (24, 16)
        grid = replace(grids[name], cells=cells, rule="midpoint", eviction="renormalise")
        rough.append(Density(own, make_mesh(own.species, grid)))
    world = World(scenario, rough, 1.0)
    contexts: dict[str, list[Context]] = {name: [] for name in rates}
    for _ in range((_PILOT_YEARS - 1) * model.steps_per_year + 1):
        for density in rough:
            contexts[density.species.name].append((density.p, density.env))
        try:
            world.play()
        except Outgrown:
            break
    return {
        name: Probe(
            own,
            [e for e in model.shared if isinstance(e, Total) and e.species == name and e.rule],
            _a_few(own.species, contexts[name]),
            grids[name].ranges_for(own.species),
        )
        for name, own in rates.items()
    }


def _a_few(species: Species, contexts: list[Context]) -> list[Context]:
    """Two steps in the breeding season and two out of it, where there are such."""
    breeding = [context for context in contexts if species.in_season(*context)]
    other = [context for context in contexts if not species.in_season(*context)]
    return breeding[-2:] + (other if len(other) <= 2 else [other[len(other) * 2 // 3], other[-3]])
