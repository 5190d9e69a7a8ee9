"""Set up the IPM for a scenario."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from ..ecology.distributions import per_animal
from ..ecology.evaluation.rates import Rates
from ..ecology.limits import Outgrown
from ..ecology.model import Total
from ..ecology.scenario import Scenario
from ..ecology.species import Species
from ..ecology.world import RecordingWorld, World
from .density import Density
from .grid import Grid, Grids, cell_count, read_grids
from .mesh import Mesh
from .quadrature import Axis, Threshold, adaptive_axis, make_axis, whole_axis, with_nodes_at
from .spacing import spacing_along
from .thresholds import Context, Probe

BYTES_PER_CELL = 250  # numbers, nodes and one step's rates
_PILOT_YEARS = 3
_ROUGH_CELLS = ((), (60,), (24, 16))  # by the number of traits
_STEPS_SEARCHED, _UNUSUAL_STEPS = 400, 2

Probes = dict[str, Probe]


def ipm_world(scenario: Scenario, grids: Grids | None = None) -> World:
    """The IPM at its start. Without `grids`, the scenario's own grid must be settled."""
    return World(scenario, densities(scenario, grids), 1.0)


def restarted(scenario: Scenario, populations: Sequence[Density]) -> World:
    """The IPM at its start, on cells that are already made. Any earlier world on them is spent."""
    for density in populations:
        density.numbers = np.zeros_like(density.numbers)
    return World(scenario, populations, 1.0)


def densities(scenario: Scenario, grids: Grids | None = None, found: Probes | None = None) -> list[Density]:
    """`found` spares probing the rules again on the same ranges."""
    model = scenario.ipm_model
    grids = grids or read_grids(scenario.grid, model)
    rates = {}
    for species in model.species:
        grid = grids[species.name]
        work = scenario.steps * cell_count(species, grid)
        # On an adaptive grid the time goes on tables of probabilities, so compiled rules gain nothing.
        rates[species.name] = Rates(model, species, work=0 if grid.quadrature == "adaptive" else work)
    if found is None:
        found = probes(scenario, grids, rates) if any(g.follows_thresholds for g in grids.values()) else {}
    return [Density(own, make_mesh(own.species, grids[name], found.get(name))) for name, own in rates.items()]


def make_mesh(species: Species, grid: Grid, probe: Probe | None = None) -> Mesh:
    """With "panels" or "adaptive" quadrature, cell edges lie on the thresholds that the probe finds."""
    grid = grid.fitted_to(species)
    ranges, probe = grid.ranges_for(species), probe if grid.follows_thresholds else None
    if not ranges:
        return Mesh(grid, whole_axis(0, 0))

    def axis(trait: int, thresholds: list[Threshold] | None = None) -> Axis:
        if species.traits[trait].whole:
            return whole_axis(*ranges[trait])
        if probe and grid.quadrature == "adaptive":
            return _adaptive(probe, trait, grid.cells[trait])
        if thresholds is None:
            thresholds = probe.cell_edges(trait) if probe else []
        return make_axis(grid.quadrature, grid.cells[trait], *ranges[trait], thresholds)

    first = axis(0)
    if len(ranges) == 1:
        return Mesh(grid, first)
    if probe and grid.quadrature != "adaptive":
        upright = probe.upright(1)
        if probe.all_normal:  # only the compiled scatter is quick on rows that differ
            own = probe.across(first.nodes)
            if any(len(row) > len(upright) for row in own):
                return Mesh(grid, first, [axis(1, row) for row in own])
    return Mesh(grid, first, [axis(1)])


def _adaptive(probe: Probe, trait: int, cells: int) -> Axis:
    spacing, jumps = spacing_along(probe, trait), [one for one in probe.cell_edges(trait) if not one.width]
    exact = spacing.exact[: max(min(cells - 2, 3 * cells // 4), 0)]
    return with_nodes_at(adaptive_axis(cells - exact.size, spacing.points, spacing.needed, jumps), exact)


def rough_densities(scenario: Scenario, grids: Grids | None = None) -> list[Density]:
    """A few midpoints, on the ranges of `grids` or else on the traits' own."""
    model, rough = scenario.ipm_model, []
    for species in model.species:
        grid = Grid(_ROUGH_CELLS[len(species.traits)], "midpoint")
        grid = replace(grid, ranges=grids[species.name].ranges) if grids else grid
        rough.append(Density(Rates(model, species), make_mesh(species, grid)))
    return rough


def probes(scenario: Scenario, grids: Grids, rates: dict[str, Rates] | None = None) -> Probes:
    """Rules read totals and stocks, so a short run on a rough grid supplies realistic ones."""
    model, rough = scenario.ipm_model, rough_densities(scenario, grids)
    world = World(scenario, rough, 1.0) if model.has_feedback else RecordingWorld(scenario, rough)
    contexts: dict[str, list[Context]] = {name: [] for name in world.populations}
    for _ in range((_PILOT_YEARS - 1) * model.steps_per_year + 1):
        for density in rough:
            contexts[density.species.name].append((density.p, density.env))
        try:
            world.take_step()
        except Outgrown:
            break
    contexts = {one.species.name: _a_few(one.species, contexts[one.species.name]) for one in rough}
    if isinstance(world, RecordingWorld):
        if world.reads_the_clock or world.reads_the_weather:
            for name, unusual in _unusual_steps(restarted(scenario, rough), rough).items():
                contexts[name] += unusual
        elif model.steps_per_year == 1 and not (world.reads_a_stock or scenario.events):
            contexts = {name: own[:1] for name, own in contexts.items()}  # every step is alike
    found = {}
    for one in rough:
        name = one.species.name
        totals = [e for e in model.shared if isinstance(e, Total) and e.species == name and e.rule]
        own_rates = rates[name] if rates else one.rates
        found[name] = Probe(own_rates, totals, contexts[name], grids[name].ranges_for(one.species))
    return found


def _a_few(species: Species, contexts: list[Context]) -> list[Context]:
    """Two steps in the breeding season and two out of it, where there are such."""
    breeding = [context for context in contexts if species.in_season(*context)]
    other = [context for context in contexts if not species.in_season(*context)]
    return breeding[-2:] + (other if len(other) <= 2 else [other[len(other) * 2 // 3], other[-3]])


def _unusual_steps(world: World, rough: list[Density]) -> dict[str, list[Context]]:
    """A threshold may act in rare years alone, as when fire kills small plants.

    So take the steps whose rates are least like the rest, each with the one most like it to confirm a jump.
    """
    seen: dict[str, list[tuple[Context, np.ndarray]]] = {name: [] for name in world.populations}
    for step in range(min(world.scenario.steps, _STEPS_SEARCHED)):
        world.go_to(step, world.stocks)
        world.share()
        for one in rough:
            states, traits, parts = one.species.state_list, one.mesh.traits, []
            for state in states[:: -(-len(states) // 4)]:
                rates = one.rates.vital(state, traits, one.p, one.env)
                young = sum(way.breeding * way.litter.mean for way in rates.ways)
                parts += [rates.survival, per_animal(young / (1 + young), traits.shape[1])]
            seen[one.species.name].append(((one.p, one.env), np.concatenate(parts)))
    found: dict[str, list[Context]] = {name: [] for name in seen}
    for name, steps in seen.items():
        rates_by_step = np.array([values for _, values in steps])
        distance = np.abs(rates_by_step - np.median(rates_by_step, axis=0)).sum(axis=1)
        for _ in range(_UNUSUAL_STEPS):
            if distance.any():
                from_it = np.abs(rates_by_step - rates_by_step[distance.argmax()]).sum(axis=1)
                found[name] += [steps[step][0] for step in np.argsort(from_it, kind="stable")[:2]]
                distance = np.minimum(distance, from_it)
    return found
