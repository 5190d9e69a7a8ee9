"""A user's kernel or projection, run or lined up so that it takes the place of our IPM's run."""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from ..ecology.limits import Outgrown
from ..ecology.scenario import Scenario
from ..ecology.world import FLOWS, Trajectory
from ..ipm.density import Density
from ..ipm.grid import Grids, read_grids, spelt_out
from ..ipm.matrices import BlockOrder
from ..ipm.projection import densities, ipm_world, restarted
from .ensembles import Projection, snapshots_of

FAR_TOO_MANY = 100  # times our IPM's largest number so far
_LARGEST_NUMBER = 1e100


class _ByMatrix(Density):
    """It takes a whole year at once, in the year's last step."""

    def __init__(self, like: Density, matrix: np.ndarray, steps_per_year: int) -> None:
        super().__init__(like.rates, like.mesh)
        self.matrix, self.places = matrix, BlockOrder.of(self.species).places(self)
        self.last_month = steps_per_year - 1

    def advance(self) -> tuple[float, float, float]:
        if vars(self.env)["month"] == self.last_month:
            after = self.matrix @ self.numbers.ravel()[self.places]
            if not after.sum() < _LARGEST_NUMBER:
                raise Outgrown(f"your kernel's numbers would pass {_LARGEST_NUMBER:g}.")
            self.numbers = np.bincount(self.places, after, self.numbers.size).reshape(self.numbers.shape)
        return 0.0, 0.0, 0.0


def run_of_kernel(name: str, matrix: np.ndarray, ours: Projection) -> Trajectory:
    """From the same founders. It is NaN within a year, and in what a matrix does not count."""
    scenario, per_year = ours.scenario, ours.scenario.model.steps_per_year
    populations = [
        _ByMatrix(one, matrix, per_year) if one.species.name == name else one for one in densities(scenario)
    ]
    run = restarted(scenario, populations).run(snapshots_of(scenario, ours.bin_edges, pictured=True))
    values = np.full_like(ours.run.values, np.nan)
    values[: len(run.values) : per_year] = run.values[::per_year]
    values[:, [run.columns.index(f"{name}_{flow}") for flow in FLOWS]] = np.nan
    return Trajectory(run.columns, values, run.stopped, run.observed)


def run_of_series(series: Mapping[str, np.ndarray], ours: Projection) -> Trajectory:
    values = np.full_like(ours.run.values, np.nan)
    for name, column in series.items():
        values[: column.size, ours.run.columns.index(name)] = column[: len(values)]
    return Trajectory(ours.run.columns, values)


def with_likeliest_eviction(scenario: Scenario, series: Mapping[str, np.ndarray]) -> Scenario:
    """Most users leave eviction uncorrected without saying so. Our IPM does too, if that is nearer theirs."""
    grids = read_grids(scenario.grid, scenario.ipm_model)
    losing = {name: replace(grid, eviction="none") for name, grid in grids.items()}

    def gap(grids: Grids) -> float:
        run, gaps = ipm_world(scenario, grids).run(), []
        for name in series.keys() & grids.keys():
            steps = min(len(run.values), series[name].size)
            ours, theirs = run[name][:steps], series[name][:steps]
            gaps.append(np.nanmax(np.abs(theirs - ours) / (theirs + ours + 1e-300), initial=0.0))
        return max(gaps, default=0.0)

    return scenario.replace(grid=spelt_out(losing)) if gap(losing) < gap(grids) / 2 else scenario


def years_in_sight(ours: Projection, theirs: Trajectory) -> int:
    """Up to the year in which theirs has far too many. Later years would add only larger gaps."""
    scenario = ours.scenario
    names, per_year = scenario.model.species_names, scenario.model.steps_per_year
    limits = {name: FAR_TOO_MANY * np.maximum.accumulate(np.maximum(ours.run[name], 1.0)) for name in names}
    beyond = np.any([theirs[name] > limit for name, limit in limits.items()], axis=0)
    beyond[0] = False
    return -(-int(beyond.argmax()) // per_year) if beyond.any() else scenario.years
