"""The `wolf-coat` preset against Table 1 of Coulson et al. (2011), a projection by hand, and closed forms."""

import math
from functools import cache

import numpy as np
import pytest
from pytest import approx
from scipy import stats
from scipy.special import expit

import ipmtwin
from ipmtwin.ipm.choosing.settle import settle_grid
from ipmtwin.presets.wolf_coat import FITTED, FUNCTIONS
from ipmtwin.runs.engines import simulate
from ipmtwin.runs.workers import Workers
from ipmtwin.studies.papers.coulson import drift
from ipmtwin.studies.papers.coulson.fit import SEARCH, fit
from ipmtwin.studies.papers.coulson.measures import GENOTYPES, measure


@cache
def coat(years):
    return settle_grid(ipmtwin.load_scenario("wolf-coat", years=550)).replace(years=years)


def flat(years):
    """All wolves alike: survival 0.75, and 100 of them breed with chance 1/8 and have 2 recruits."""
    nothing = {f"{one}.slope": 0 for one in ("survival", "breeding", "litter")}
    rates = {"survival.intercept": math.log(3), "survival.density": 0, "breeding.density": 0}
    rates |= {
        "breeding.intercept": -math.log(7),
        "litter.intercept": math.log(2) + 2,
        "litter.density": -0.02,
    }
    return drift.neutral(coat(years)).with_values(nothing | rates)


def assert_mean_is(values, expected, what=""):
    """Student's test, at a level that a hundred such checks would pass 99 times in 100."""
    margin = stats.t.ppf(1 - 1e-4 / 2, len(values) - 1) * stats.sem(values)
    assert np.mean(values) == approx(expected, abs=margin), what
    return margin


def test_the_preset_meets_the_rows_of_table_1_that_it_was_fitted_to():
    ours = measure(coat(550), "ipm")["means"]
    for name, value in {
        "population": 111.23,
        "grey": 0.62,
        "generation_length": 4.7,
        "weight": 45.15,
    }.items():
        assert ours[name] == approx(value, rel=0.01), name
    assert [ours["viability_selection"], ours["fertility_selection"]] == approx([0.24, 4.06], rel=0.01)
    assert ours["most"] - ours["least"] == approx(149.25 - 93.72, rel=0.01)
    for name, values in {
        "survival": (0.47, 0.77, 0.75),
        "recruitment": (0.08, 0.28, 0.24),
        "frequency": (0.02, 0.36, 0.62),
    }.items():
        assert [ours[f"{name}_{genotype}"] for genotype in GENOTYPES] == approx(values, abs=0.005), name


def test_no_coefficient_passes_for_published():
    origins = {name: parameter.origin for name, parameter in coat(1).model.all_parameters.items()}
    assert {name for name in origins if origins[name] == "fitted"} == set(SEARCH)
    assert {name for name in origins if origins[name] == "published"} == {"heavy_from_kg", "year_correlation"}
    for name, (_, low, high) in SEARCH.items():
        assert 0.02 < (FITTED[name] - low) / (high - low) < 0.98, f"{name} is held by its bound"


def test_the_ipm_is_the_one_built_by_hand():
    scenario = coat(20).replace(grid="100")
    ours, p = simulate(scenario, "ipm"), scenario.values
    z = np.arange(5.05, 90, 0.1)  # 41.7 is an edge

    def normal(mean, sd):
        density = stats.norm.pdf(z[:, None], mean, sd)
        return density / density.sum(axis=0)

    def line(name):
        intercept = p[f"{name}.intercept"] + p[f"{name}.year_sd"] * scenario.weather[f"{name}_year"][year]
        return intercept + p[f"{name}.slope"] * z + p[f"{name}.density"] * n.sum()

    def by_genotype(name):
        return line(name) + np.array([[p[f"{name}.AA"]], [p[f"{name}.AB"]], [0]])

    n = 100 * np.outer([0.02, 0.36, 0.62], normal(45, 7))
    for year in range(20):
        survivors = n * expit(by_genotype("survival"))
        parents = n * expit(by_genotype("breeding")) * np.exp(by_genotype("litter"))
        for column, chosen in (("viability", survivors), ("fertility", parents)):
            expected = (chosen @ z).sum() / chosen.sum() - (n @ z).sum() / n.sum()
            assert ours[f"{column}_selection_kg"][year + 1] == approx(expected, rel=1e-3)
        black, grey = parents[0] + parents[1] / 2, parents[2] + parents[1] / 2
        q = black.sum() / parents.sum()
        young = np.array([black * q, black * (1 - q) + grey * q, grey * (1 - q)])
        light, heavy = (normal(line(name), p[f"{name}.sd"]) for name in ("light_growth", "heavy_growth"))
        n = (
            survivors @ np.where(z < 41.7, light, heavy).T
            + young @ normal(line("offspring"), p["offspring.sd"]).T
        )
        assert [ours[f"wolf_in_{one}"][year + 1] for one in GENOTYPES] == approx(n.sum(axis=1), rel=2e-4)
        assert ours["wolf_mean_black_allele"][year + 1] == approx(
            n.sum(axis=1) @ [1, 0.5, 0] / n.sum(), rel=2e-4
        )


def test_lives_are_geometric_and_genotypes_hardy_weinberg_when_all_wolves_are_alike():
    ours = measure(flat(110), "ipm")["means"]
    expected = {"population": 100, "generation_length": 4, "dispersion": 0.75 / 0.25**2, "survival_AA": 0.75}
    expected |= {"recruitment_AB": 0.25, "lifetime_success_BB": 2, "generation_length_AA": 4}
    expected |= {"frequency_AA": 0.2**2, "frequency_AB": 2 * 0.2 * 0.8, "grey": 0.8**2}
    assert {name: ours[name] for name in expected} == approx(expected, rel=3e-4)
    assert [ours["viability_selection"], ours["fertility_selection"]] == approx([0, 0], abs=1e-9)


def test_agents_lives_have_the_ipms_measures():
    scenario = coat(140).replace(scale=50)
    agents = [measure(scenario, "agents", replicate)["means"] for replicate in range(12)]
    for name, value in measure(scenario, "ipm")["means"].items():
        assert_mean_is([one[name] for one in agents], value, name)


def test_mesa_has_the_same_wolves():
    mesa, arrays = (simulate(coat(15), engine) for engine in ("mesa", "agents"))
    assert mesa.values == approx(arrays.values)


@pytest.mark.parametrize("engine", ["ipm", "agents", "mesa"])
def test_no_wolves_give_no_nan(engine):
    assert not simulate(coat(3).with_values({"wolf.initial_number": 0}), engine).values.any()


@pytest.mark.parametrize("correlation", [-0.2, 0, 0.8, 1])
def test_year_effects_have_the_correlation_asked_for(correlation):
    weather = coat(4000).with_values({"year_correlation": correlation}).weather
    expected = np.where(np.eye(len(FUNCTIONS)), 1, correlation)
    assert np.cov(list(weather.values())) == approx(expected, abs=4 * math.sqrt(2 / 4000))


def test_heterozygote_advantage_is_what_keeps_both_alleles():
    rare, common = (drift.with_black_share(coat(300), share) for share in (0.01, 0.99))
    assert [drift.black_allele(one, "ipm")[-1] for one in (rare, common)] == approx([0.2, 0.2], abs=0.03)
    no_advantage = common.with_values({f"{name}.AB": 0 for name in ("survival", "breeding", "litter")})
    assert drift.black_allele(no_advantage, "ipm")[-1] < 0.03
    assert (drift.black_allele(drift.with_black_share(coat(20), 0), "agents") == 0).all()


def test_hills_size_when_all_wolves_are_alike():
    # A year's young have mean 1/2 and variance (1/8)(2 + 4) - 1/16 + 1/4. A life has mean 4 and variance 12.
    lifetime_variance = 4 * (6 / 8 - 1 / 16 + 1 / 4) + 12 / 4
    theory = drift.hill_theory(flat(1))
    assert [theory.size, theory.generation] == approx([4 * 25 * 4 / (2 + lifetime_variance), 4], rel=1e-6)


def test_drift_is_measured_and_predicted_rightly_in_a_wright_fisher_population():
    rng, paths = np.random.default_rng(1), np.full((8000, 101), 0.2)
    for generation in range(100):
        paths[:, generation + 1] = rng.binomial(100, paths[:, generation]) / 100
    batches = np.split(paths, 10)
    assert assert_mean_is([drift.effective_size(batch, 1) for batch in batches], 50) < 3
    theory, years = drift.Theory(size=50, generation=4), np.array([400])
    assert_mean_is(paths[:, -1] == 0, theory.probability_of_loss(0.2, years)[0])
    assert_mean_is(paths[:, -1] * (1 - paths[:, -1]) / 0.16, theory.heterozygosity(years)[0])


@pytest.mark.slow
def test_neutral_drift_matches_theory():
    scenario = drift.neutral(coat(150))
    theory, paths = drift.hill_theory(scenario), drift.drift(scenario, Workers(jobs=1), 200, "Drift")
    strengths = [theory.size / drift.effective_size(one, theory.generation) for one in np.split(paths, 40)]
    assert assert_mean_is(strengths, 1) < 0.2
    last, years = paths[:, -1], np.array([150])
    assert_mean_is(last, 0.2)
    assert_mean_is(last * (1 - last) / 0.16, theory.heterozygosity(years)[0])
    assert_mean_is(last == 0, theory.probability_of_loss(0.2, years)[0])


def test_the_fit_recovers_known_values():
    truth = {"survival.AA": -0.7, "heavy_growth.intercept": 10.5}
    targets = measure(coat(105).with_values(truth), "ipm")["means"]
    found = fit(coat(105), Workers(jobs=1), {name: SEARCH[name] for name in truth}, targets)
    assert found == approx(truth, rel=1e-3)


@pytest.mark.slow
def test_the_agents_converge_to_the_ipm():
    assert ipmtwin.compare("wolf-coat", years=20, jobs=1, progress=False).summary["verdict"] == "agree"
