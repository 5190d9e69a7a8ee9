"""Lattice agents converge to the IPM on its own grid, however poor that grid is."""

import numpy as np
import pytest
from scipy import stats

import ipmtwin
from ipmtwin.ipm.choosing.settle import settle_grid
from ipmtwin.runs.engines import simulate

REPLICATES = 16
CULL = {
    "action": "remove",
    "year": 1,
    "years": 3,
    "species": "sheep",
    "share": 0.6,
    "traits": {"size": [2.5, 3.02]},
}


def largest_t(scenario, engine, columns):
    """The largest gap from the IPM in standard errors, over the bound for a 0.1% test of all at once."""
    ipm, runs = simulate(scenario, "ipm"), [simulate(scenario, engine, k) for k in range(REPLICATES)]
    gaps = np.array([[run[name][1:] - ipm[name][1:] for name in columns] for run in runs])
    t = gaps.mean(axis=0) / stats.sem(gaps, axis=0)
    return np.abs(t).max() / stats.t.isf(0.001 / 2 / t.size, REPLICATES - 1)


@pytest.mark.parametrize(
    ("grid", "events"),
    [("6:midpoint:none", None), ("5:nodes", None), ("5@2.6..3.1:bins:pile", None), ("7:gauss", [CULL])],
)
def test_sheep_on_a_coarse_grid(grid, events):
    scenario = ipmtwin.load_scenario("soay-sheep", grid=grid, years=5, scale=40, events=events)
    columns = ["sheep", "sheep_mean_size", "sheep_sd_size"]
    assert largest_t(scenario, "lattice", columns) < 1 < largest_t(scenario, "agents", columns)


@pytest.mark.parametrize("grid", ["published", "24x18"])
def test_elk_on_a_coarse_grid(grid):
    scenario = settle_grid(ipmtwin.load_scenario("elk", grid=grid, years=2, scale=1))
    columns = ["elk", "elk_mean_structure_kg", "elk_mean_reserve_kg"]
    assert largest_t(scenario, "lattice", columns) < 1 < largest_t(scenario, "agents", columns)
