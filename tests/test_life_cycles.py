"""Seed banks, several ways to reproduce, mixtures, correlated traits and counts, in every engine."""

from dataclasses import replace
from itertools import product

import numpy as np
import pytest
from life_cycles import LIFE_CYCLES, frog, leading, monocarp, rosette, shrub, shrub_kernel
from numpy.polynomial import Polynomial
from scipy import stats
from small_models import plain_model
from test_lattice import largest_t
from test_viability_theory import galton_watson_variance, theory

import ipmtwin
from ipmtwin import (
    Become,
    Bernoulli,
    Correlated,
    Fixed,
    Gamma,
    Histogram,
    InputError,
    Mixture,
    Model,
    Normal,
    Poisson,
    Reproduction,
    Species,
    Total,
    Trait,
    logistic,
)
from ipmtwin.agents.arrays import array_world
from ipmtwin.ecology.evaluation import rates
from ipmtwin.ipm import kernel
from ipmtwin.ipm.choosing.settle import settle_grid
from ipmtwin.ipm.density import density_of
from ipmtwin.ipm.projection import ipm_world
from ipmtwin.runs.engines import simulate

GRIDS = {
    "matrix": "none",
    "seed bank and clones": "60",
    "increments and mixtures": "200:adaptive",
    "correlated": "22x22:midpoint",
    "count": "2@1..40",
}


def changed(model, **changes):
    return replace(model, species=[replace(model.species[0], **changes)])


def dense(model, grid):
    scenario = ipmtwin.load_scenario(model, grid=grid)
    parts = kernel.kernel_parts(density_of(ipm_world(scenario), model.species_names[0]))
    return parts.P + parts.F


@pytest.mark.parametrize("name", ["matrix", "seed bank and clones", "increments and mixtures", "count"])
def test_the_kernel_has_the_lambda_of_one_built_by_hand(name):
    model, by_hand = LIFE_CYCLES[name]
    error = 3e-5 if name == "increments and mixtures" else 1e-8  # a histogram's jumps slow both kernels
    assert leading(dense(model(), GRIDS[name])) == pytest.approx(leading(by_hand()), abs=error)


@pytest.mark.parametrize("correlation", [0.7, -0.9])
def test_correlated_growth_is_the_dense_bivariate_normal_kernel(correlation):
    assert dense(shrub(correlation), "20x20:midpoint:none") == pytest.approx(
        shrub_kernel(20, correlation), abs=1e-12
    )


@pytest.mark.slow
@pytest.mark.parametrize("name", LIFE_CYCLES)
def test_the_default_grid_and_the_agents_give_the_lambda_of_a_kernel_built_by_hand(name, tmp_path):
    model, by_hand = LIFE_CYCLES[name]
    result, true = ipmtwin.compare(model(), years=3, jobs=1, out=tmp_path / "out"), leading(by_hand())
    found = result.summary["lambda"]
    assert result.verdict == "agree"
    assert found["ipm"] == pytest.approx(true, abs=1e-5)
    assert abs(found["agents"] - true) < found["high"] - found["low"] + 1e-6  # four standard errors


@pytest.mark.parametrize("name", LIFE_CYCLES)
def test_mesa_and_the_arrays_give_the_same_animals(name):
    scenario = ipmtwin.load_scenario(LIFE_CYCLES[name][0](), years=3, scale=0.5)
    assert simulate(scenario, "mesa").values == pytest.approx(simulate(scenario, "agents").values, rel=1e-9)


@pytest.mark.parametrize("engine", ["agents", "lattice"])
@pytest.mark.parametrize("name", LIFE_CYCLES)
def test_agents_follow_the_ipm_in_every_column(name, engine):
    scenario = ipmtwin.load_scenario(LIFE_CYCLES[name][0](), years=3, scale=10, grid=GRIDS[name])
    first, second = (simulate(scenario, "agents", replicate) for replicate in (0, 1))
    uncertain = [column for column in first.columns if first[column][1] != second[column][1]]
    assert largest_t(scenario, engine, uncertain) < 1


@pytest.mark.parametrize("births", ["independent", "survivors", "fatal", "survivors_fatal"])
def test_several_ways_to_reproduce_are_the_galton_watson_process_that_counting_gives(births):
    s, b, seed, seedling, runner, bulb = 0.7, 0.6, 0.9, 0.5, 0.4, 0.3

    def way(name, **rules):
        return Reproduction(name, offspring=lambda x, p, env: Normal(0.0, 1.0), **rules)

    ways = [
        way("seedlings", litter=lambda x, p, env: Bernoulli(seedling)),
        way("runners", breeding=lambda x, p, env: runner, births="survivors"),
        way("bulbs", breeding=lambda x, p, env: bulb, births="independent"),
    ]
    left, breeders = np.zeros(6), 0.0
    for outcome in product((0, 1), repeat=6):
        survives, tries, has_seed, has_seedling, runs, has_bulb = outcome
        pairs = zip(outcome, (s, b, seed, seedling, runner, bulb), strict=True)
        probability = np.prod([chance if happens else 1 - chance for happens, chance in pairs])
        flowers = tries * (survives if "survivors" in births else 1)
        stays = survives * (1 - tries if "fatal" in births else 1)
        left[stays + flowers * (has_seed + has_seedling) + survives * runs + has_bulb] += probability
        breeders += probability * bool(flowers or survives * runs or has_bulb)
    mean, gone = left @ np.arange(6), [0.0]
    for _ in range(8):
        gone.append(Polynomial(left)(gone[-1]))

    model = plain_model(births=births, litter=lambda x, p, env: Bernoulli(seed), reproduction=ways)
    values = {"bird.survival": s, "bird.breeding": b}
    found = theory(model, set=values)
    assert found["lambda"] == pytest.approx(mean)
    variance = left @ np.arange(6) ** 2 - mean**2
    assert found["variance"] == pytest.approx(galton_watson_variance(6, mean, variance, 8))
    assert found["none_alive"] == pytest.approx(np.power(gone, 6), abs=1e-12)
    scenario = ipmtwin.load_scenario(model, set=values, grid="40", years=2, scale=30)
    assert simulate(scenario, "ipm")["bird_breeders"][1] == pytest.approx(6 * breeders)
    assert simulate(scenario, "mesa").values == pytest.approx(simulate(scenario, "agents").values)
    assert largest_t(scenario, "agents", ["bird", "bird_births", "bird_deaths", "bird_breeders"]) < 1


@pytest.mark.slow
def test_compiled_increments_and_mixtures_give_the_animals_that_numpy_does(monkeypatch):
    scenario = ipmtwin.load_scenario(LIFE_CYCLES["increments and mixtures"][0](), years=3, scale=400)
    world = array_world(scenario)
    compiled = world.run().values
    assert any(world.populations["fish"].rates._programs.values())
    monkeypatch.setattr(rates, "WORTH_COMPILING", np.inf)
    assert compiled == pytest.approx(simulate(scenario, "agents").values, rel=1e-9)


@pytest.mark.parametrize(
    "engine", ["ipm", "agents", "mesa", pytest.param("compiled", marks=pytest.mark.slow)]
)
@pytest.mark.parametrize("start", [lambda x: -2.0, lambda x: np.minimum(x.size, 0) - 2])
def test_a_bounded_trait_truncates_a_histogram_as_a_whole(start, engine):
    """What is left is uniform from 0 to 2."""
    species = Species(
        "moss",
        [Trait("size", 0, 2, bounded=True)],
        survival=lambda x, p, env: 1.0,
        growth=lambda x, p, env: start(x) + Histogram([1, 2.5, 3, 4.5, 9], [3, 1, 3, 20]),
        start=Histogram([-4, 0, 2, 3], [1, 1, 5]),
        initial_number=(number := 400_000 if engine == "compiled" else 600),
    )
    scenario = ipmtwin.load_scenario(Model("rock", [species], years=2), grid="40:bins")
    run = simulate(scenario, engine.replace("compiled", "agents"))
    assert run["moss_mean_size"] == pytest.approx([1, 1, 1], abs=4 * (3 * number) ** -0.5)


def test_a_seed_bank_loses_no_seeds_on_a_grid_that_loses_plants():
    model = changed(monocarp(), start=Become("seed"))
    run = simulate(ipmtwin.load_scenario(model, grid="5@1..3:midpoint:none", years=1), "ipm")
    assert run["herb_in_seed"] == pytest.approx([200, 200 * 0.7 * 0.6])


def test_means_of_a_trait_leave_out_those_who_have_none():
    run = simulate(ipmtwin.load_scenario(monocarp(), grid="60", years=1), "ipm")
    assert (run["herb_mean_size"][0], run["herb_sd_size"][0]) == pytest.approx((2.0, 0.5))


def test_two_traits_and_a_seed_bank_as_an_operator_are_the_same_kernel(monkeypatch):
    def growth(x, p, env):
        if x.state == "seed":
            return Become("plant", Normal(0, 1), Normal(0, 1))
        return Normal(0.5 * x.height, 1), Normal(0.5 * x.width, 1)

    seeds = Reproduction("seeds", offspring=lambda x, p, env: Become("seed"))
    shoots = Reproduction("shoots", offspring=lambda x, p, env: Become("plant", Normal(1, 1), Normal(0, 1)))
    species = Species(
        "shrub",
        [Trait("height", -5, 5), Trait("width", -5, 5)],
        states=["seed", "plant"],
        traitless=["seed"],
        survival=lambda x, p, env: 0.5,
        growth=growth,
        breeding=lambda x, p, env: 0.0 if x.state == "seed" else 0.4,
        reproduction=[seeds, shoots],
        start=Become("seed"),
    )
    matrix = dense(Model("heath", [species]), "8x7")
    monkeypatch.setattr(kernel, "MOST_ENTRIES", 0)
    assert dense(Model("heath", [species]), "8x7") == pytest.approx(matrix, abs=1e-12)
    assert leading(matrix) == pytest.approx(leading([[0, 0.4], [0.5, 0.5 + 0.4]]))


@pytest.mark.parametrize("engine", ["agents", "lattice"])
@pytest.mark.parametrize(
    ("model", "grid", "traits"),
    [(monocarp, "60", {"size": [-9, 2]}), (rosette, "2@1..40", {"leaves": [2, 4]})],
)
def test_a_cull_by_trait_spares_seeds_and_takes_whole_counts(model, grid, traits, engine):
    name = model().species_names[0]
    cull = {"action": "remove", "year": 0, "species": name, "share": 1.0, "traits": traits}
    scenario = ipmtwin.load_scenario(model(), grid=grid, years=2, scale=10, events=[cull])
    spared = 0.75 if model is monocarp else stats.norm.sf(4.5, 4, 0.5) + stats.norm.cdf(1.5, 4, 0.5)
    assert simulate(scenario, "ipm")[name][0] == pytest.approx(200 * spared, rel=2e-3)
    assert largest_t(scenario, engine, [name]) < 1


def test_a_matrix_species_can_feed_on_one_with_traits():
    pond, meadow = frog().species[0], monocarp().species[0]
    fed = replace(pond, litter=lambda x, p, env: Poisson(7 * env.dead / (env.dead + 50)))
    model = Model("both", [fed, meadow], shared=[Total("dead", "herb", of="dead")], years=3)
    scenario = settle_grid(ipmtwin.load_scenario(model, scale=20))
    assert scenario.grid.startswith("frog=none,herb=")
    assert largest_t(scenario, "agents", ["frog", "herb"]) < 1


def returning(value):
    return lambda x, p, env: value() if callable(value) else value


@pytest.mark.parametrize("engine", ["ipm", "agents", "mesa"])
@pytest.mark.parametrize(
    ("model", "changes", "words"),
    [
        (
            monocarp,
            {"survival": lambda x, p, env: logistic(x.size)},
            "reads x.size in a state that has no traits",
        ),
        (monocarp, {"growth": returning(Normal(0, 1))}, r"must name the next state, as in Become\('seed'\)"),
        (monocarp, {"growth": returning(Become("seed", Normal(0, 1)))}, "state 'seed', which has none"),
        (monocarp, {"growth": returning(Become("plant"))}, "list it in the species' `traitless`"),
        (plain_model, {"growth": returning(Poisson(2))}, "whole=True"),
        (plain_model, {"growth": returning(1 + Poisson(2))}, "whole=True"),
        (
            plain_model,
            {"growth": returning(Mixture((0.5, Fixed(0)), (0.6, Fixed(1))))},
            "weights have the sum 1.1",
        ),
        (plain_model, {"growth": lambda x, p, env: x.size + Gamma(-1, 1)}, "shape is -1"),
        (plain_model, {"growth": returning(lambda: Histogram([0, 1], [1, 2]))}, "one more edge than weights"),
        (plain_model, {"growth": returning(lambda: Normal(0, 1) + Normal(0, 1))}, "use Mixture"),
        (shrub, {"growth": returning(Correlated(Normal(0, 1), Normal(0, 1), 1.0))}, "correlation is 1"),
    ],
)
def test_a_wrong_rule_is_named(model, changes, words, engine):
    with pytest.raises(InputError, match=words):
        simulate(ipmtwin.load_scenario(changed(model(), **changes), grid="8", years=1), engine)


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ({"traitless": ["sed"]}, "seed"),
        ({"traitless": ["seed", "plant"]}, "give it no traits"),
        ({"reproduction": [Reproduction("a", offspring=returning(0))] * 2}, "a name of its own"),
        ({"reproduction": [Reproduction("a", offspring=returning(0), births="fatal")]}, "can be fatal"),
        ({"reproduction": [Reproduction("a", offspring=3)]}, "`offspring of a` must be a function"),
    ],
)
def test_a_wrong_life_cycle_is_refused(changes, words):
    with pytest.raises(InputError, match=words):
        changed(monocarp(), **changes)


def test_mesh_says_that_a_matrix_model_needs_no_grid():
    assert "needs no grid" in str(ipmtwin.mesh(frog(), jobs=1))
