"""λ of a translated model on its own range, with ever finer cells, under one treatment of eviction."""

from contextlib import suppress
from dataclasses import replace

import numpy as np

from ...ipm.choosing.grid_ladder import GridLadder
from ...ipm.choosing.long_run_grid import LongRunGrid
from ...ipm.density import Density
from ...ipm.grid import Grid, read_grids
from ...ipm.kernel import step_year
from ...ipm.long_run.perron import by_krylov
from ...ipm.long_run.readings import Key, LongRun, Reading
from ...ipm.long_run.resolvent import NotApplicable, Unsolved
from ...ipm.mesh import Mesh
from ...ipm.projection import densities, make_mesh, restarted
from ...ipm.quadrature import Axis

SOUGHT = 1e-5  # of λ, or of 1 if that is more
_SOUGHT_IN_RANDOM_YEARS = 1e-4
_MOST_ENTRIES = 4e5  # of a kernel; beyond that the error is only reported
_MOST_FACTORISED = 300  # cells; on more, powers of the kernel are quicker
_SLIVER = 1e-10  # of the range


def key_of(question: LongRun) -> Key:
    constant = question.environment.kind == "constant"
    return question.scenario.model.species_names[0], "lambda" if constant else "stochastic_lambda"


def rate_in(reading: Reading, key: Key) -> float:
    if key not in reading.values:
        raise reading.kernels[key[0]].refusal or NotApplicable("in the end nobody is left.")
    return reading.values[key]


def converge(question: LongRun, ladder: GridLadder, eviction: str) -> LongRunGrid:
    """The ladder's cells are no wider than the noise, or else keep its moments, so growth is never lost."""
    found, key = LongRunGrid(question, ladder, ladder), key_of(question)
    sought = SOUGHT if key[1] == "lambda" else _SOUGHT_IN_RANDOM_YEARS
    for grids in ladder.levels(0):
        if len(found.readings) == 3 and ladder.all_entries(grids) > _MOST_ENTRIES:
            break
        density = _density(ladder, replace(grids[key[0]], eviction=eviction))
        reading = question.read([density], like=found.readings[-1] if found.readings else None)
        found.readings = [*found.readings[-2:], reading]
        if len(found.readings) == 3 and found.cell_error(key) < sought * max(rate_in(reading, key), 1.0):
            break
    rate_in(found.reading, key)
    return found


def on_the_published_grid(question: LongRun, like: Reading | None = None) -> float:
    key, scenario = key_of(question), question.simulated
    populations = densities(scenario.first_years(1), read_grids("published", scenario.ipm_model))
    if key[1] == "lambda" and populations[0].numbers.shape[1] > _MOST_FACTORISED:
        kernel = step_year(restarted(scenario, populations), [key[0]])[key[0]]
        with suppress(Unsolved):
            mode = by_krylov(kernel.forward, kernel.transposed().forward, kernel.size)
            return mode.rate
    return rate_in(question.read(populations, like=like), key)


def _density(ladder: GridLadder, grid: Grid) -> Density:
    (probe,) = ladder.probes.values()
    mesh = make_mesh(probe.rates.species, grid, probe)
    if grid.eviction in ("pile", "discrete_extrema") and grid.quadrature == "panels":
        axis = _with_edge_cells(mesh.first, outside=grid.eviction == "pile")
        mesh = Mesh(replace(grid, cells=(axis.nodes.size,)), axis)
    return Density(probe.rates, mesh)


def _with_edge_cells(axis: Axis, outside: bool) -> Axis:
    """The evicted go to the outer cells. One of no width at each edge holds them where the limit has them."""
    low, high = axis.edges[[0, -1]]
    sliver = _SLIVER * (high - low)
    step = -sliver / 2 if outside else sliver / 2
    nodes = np.concatenate([[low + step], axis.nodes, [high - step]])
    edges = np.concatenate([[low, low + sliver], axis.edges[1:-1], [high - sliver, high]])
    return Axis(nodes, np.pad(axis.weights, 1, constant_values=sliver * 1e-6), edges)
