"""Eviction as in ipmr, and cells for exact sizes, corners and noise that dies away."""

import numpy as np
import pytest
from life_cycles import leading, midpoints
from scipy import special, stats
from scipy.sparse.linalg import eigs
from small_models import plain_model
from test_lattice import largest_t
from test_life_cycles import changed, dense, returning

import ipmtwin
from ipmtwin import (
    Fixed,
    Gamma,
    LogNormal,
    Model,
    Normal,
    Poisson,
    Species,
    Trait,
    logistic,
)


@pytest.mark.parametrize("eviction", ["truncated_distributions", "discrete_extrema"])
def test_ipmrs_eviction_corrections_are_its_own_formulas(eviction):
    species = Species(
        "grass",
        [Trait("size", 0, 5)],
        survival=lambda x, p, env: logistic(x.size - 1),
        growth=lambda x, p, env: Normal(0.5 + 0.9 * x.size, 0.4),
        litter=lambda x, p, env: Poisson(0.2 * x.size),
        offspring=lambda x, p, env: Gamma(1.0, 0.8),
        start=Normal(2, 1),
    )
    z, h = midpoints(0, 5, 14)

    def corrected(distribution):
        sampled = np.broadcast_to(distribution.pdf(z[:, None]) * h, (14, 14)).copy()
        if eviction == "truncated_distributions":
            return sampled / (distribution.cdf(5) - distribution.cdf(0))
        missing = 1 - sampled.sum(axis=0)
        sampled[0, :7] += missing[:7]
        sampled[-1, 7:] += missing[7:]
        return sampled

    by_hand = special.expit(z - 1) * corrected(stats.norm(0.5 + 0.9 * z, 0.4))
    by_hand += 0.2 * z * corrected(stats.expon(scale=0.8))
    model, grid = Model("lawn", [species]), f"14:midpoint:{eviction}"
    assert dense(model, grid) == pytest.approx(by_hand, abs=1e-11)
    scenario = ipmtwin.load_scenario(model, grid=grid, years=3, scale=5)
    assert largest_t(scenario, "lattice", ["grass", "grass_mean_size"]) < 1


def test_young_born_exactly_on_a_threshold_stay_on_their_side_of_it():
    species = Species(
        "vole",
        [Trait("size", 0, 6)],
        survival=lambda x, p, env: np.where(x.size <= 1, 0.3, 0.8),
        growth=lambda x, p, env: Normal(3.0, 0.3),
        litter=lambda x, p, env: Poisson(np.where(x.size <= 1, 0.0, 0.6)),
        offspring=lambda x, p, env: Fixed(1),
        start=Normal(3, 0.3),
    )
    assert leading(dense(Model("bank", [species]), "40:adaptive")) == pytest.approx(
        leading([[0, 0.6], [0.3, 0.8]])
    )


def test_cell_edges_follow_the_corner_that_clipping_to_the_declared_range_makes():
    model = plain_model(
        survival=lambda x, p, env: 0.5 + 0.2 * np.clip(x.size, -0.7, 1.3), breeding=returning(0)
    )
    model = changed(model, traits=[Trait("size", -0.7, 1.3)])
    mean = stats.norm.expect(lb=-0.7, ub=1.3) - 0.7 * stats.norm.cdf(-0.7) + 1.3 * stats.norm.sf(1.3)
    assert leading(dense(model, "80@-8..8")) == pytest.approx(0.5 + 0.2 * mean, abs=1e-9)


@pytest.mark.slow
def test_growth_whose_noise_dies_away_leaves_cells_for_the_sizes_that_grow():
    def increment(length):
        mean, variance = np.maximum(50 - 0.2 * length, 1e-6), 120 * special.expit(0.1 * (170 - length))
        spread = np.log1p(variance / mean**2)
        return np.log(mean) - spread / 2, np.sqrt(spread)

    species = Species(
        "trout",
        [Trait("length", 30, 400)],
        survival=lambda x, p, env: np.where(x.length < 110, 0.3, 0.5),
        growth=lambda x, p, env: x.length + LogNormal(*increment(np.minimum(x.length, 400))),
        litter=lambda x, p, env: Poisson(9 * logistic(0.1 * (x.length - 150))),
        offspring=lambda x, p, env: LogNormal(4.0, 0.1),
        start=Normal(100, 10),
    )
    z, h = midpoints(30, 330, 1500)
    edges, (meanlog, sdlog) = np.append(z - h / 2, np.inf)[:, None], increment(z)
    growth = np.diff(stats.lognorm.cdf(edges - z, sdlog, scale=np.exp(meanlog)), axis=0)
    young = np.diff(stats.lognorm.cdf(edges, 0.1, scale=np.exp(4.0)), axis=0)
    by_hand = np.where(z < 110, 0.3, 0.5) * growth + 9 * special.expit(0.1 * (z - 150)) * young
    result = ipmtwin.analyse(
        Model("stream", [species], years=2), histories=False, sensitivities=False, jobs=1
    )
    assert result.summary["lambda"] == pytest.approx(eigs(by_hand, 1)[0][0].real, abs=1e-4)
