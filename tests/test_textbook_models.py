"""Soay sheep and Oenothera, against their known λ and against kernels built here by hand."""

import numpy as np
import pytest
from scipy import stats
from scipy.special import expit

import ipmtwin as it
from ipmtwin.runs.engines import simulate

SHEEP = {
    "survival_intercept": -9.65,
    "survival_slope": 3.77,
    "growth_intercept": 1.41,
    "growth_slope": 0.557,
    "growth_sd": 0.0799,
    "breeding_intercept": -7.23,
    "breeding_slope": 2.60,
    "recruitment_intercept": 1.93,
    "offspring_intercept": 0.362,
    "offspring_slope": 0.709,
    "offspring_sd": 0.159,
}
WIDTH = 2.1 / 100
SIZES = 1.6 + WIDTH * (np.arange(100) + 0.5)


def sheep_kernel(**changes):
    p, to = SHEEP | changes, SIZES[:, None]

    def line(name):
        return p[f"{name}_intercept"] + p[f"{name}_slope"] * SIZES

    lambs = expit(line("breeding")) * expit(p["recruitment_intercept"]) / 2
    P = stats.norm.pdf(to, line("growth"), p["growth_sd"])
    F = stats.norm.pdf(to, line("offspring"), p["offspring_sd"]) * lambs
    return WIDTH * expit(line("survival")) * np.array([P, F])


def radius(matrix):
    return np.abs(np.linalg.eigvals(matrix)).max()


@pytest.fixture(scope="module")
def sheep():
    return it.analyse("soay-sheep", grid="published", histories=False, jobs=1)


@pytest.mark.parametrize(
    ("model", "grid", "expected", "error"),
    [
        ("soay-sheep", "published", 1.020260806055577, 1e-10),
        ("soay-sheep", "250@0..5:midpoint:none", 1.0202608805, 1e-8),
        ("oenothera", "published", 1.0593068095, 1e-8),
        ("oenothera", "250@-7..9:midpoint:none", 1.0687321377, 1e-8),
        ("soay-sheep", "auto", 1.0202608805, 1e-6),
        ("oenothera", "auto", 1.0687321377, 1e-6),
    ],
)
def test_lambda(model, grid, expected, error):
    result = it.analyse(model, grid=grid, histories=False, jobs=1)
    assert result.summary["lambda"] == pytest.approx(expected, abs=error, rel=0)


@pytest.mark.parametrize(
    ("model", "species", "wide", "too_narrow"),
    [("soay-sheep", "sheep", 1.0202608805, None), ("oenothera", "oenothera", 1.0687321377, 1.0593068095)],
)
def test_unbounded_agents_grow_at_the_wide_range_lambda(model, species, wide, too_narrow):
    scenario = it.load_scenario(model, years=45, scale=10)
    runs = np.array([simulate(scenario, "agents", replicate)[species] for replicate in range(24)])
    rates = np.log(runs[:, 45] / runs[:, 20]) / 25  # once the start is forgotten
    margin = stats.t.isf(0.0005, 23) * stats.sem(rates)
    assert abs(rates.mean() - np.log(wide)) < margin
    if too_narrow:
        assert abs(rates.mean() - np.log(too_narrow)) > margin


def test_the_life_table_is_that_of_the_kernel_built_by_hand(sheep):
    P, F = sheep_kernel()
    stable = np.linalg.matrix_power(P + F, 400).sum(axis=1)
    value = np.linalg.matrix_power(P + F, 400).sum(axis=0)
    stable /= stable.sum()
    cohort, alive, young = F @ stable / (F @ stable).sum(), [], []
    for _ in range(400):
        alive.append(cohort.sum())
        young.append((F @ cohort).sum())
        cohort = P @ cohort
    r0 = radius(F @ np.linalg.inv(np.eye(100) - P))
    expected = {
        "r0": r0,
        "generation_time": np.log(r0) / np.log(radius(P + F)),
        "life_expectancy": sum(alive),
        "lifetime_reproductive_success": sum(young),
        "generation_length": np.average(np.arange(1, 401), weights=young),
    }
    assert {name: sheep.summary["species"]["sheep"][name] for name in expected} == pytest.approx(expected)
    assert sheep.distribution["share"].to_numpy() == pytest.approx(stable)
    assert sheep.distribution["reproductive_value"].to_numpy() == pytest.approx(value / (value @ stable))
    assert sheep.kernel["reproduction"].to_numpy() == pytest.approx(F.ravel() / WIDTH)


def test_parameter_sensitivities_match_finite_differences(sheep):
    table = sheep.sensitivities.set_index("parameter")
    assert len(table) == len(SHEEP)
    for name, value in SHEEP.items():
        up, down = (radius(sum(sheep_kernel(**{name: value + step}))) for step in (1e-5, -1e-5))
        slope = (up - down) / 2e-5
        assert table.loc[f"sheep.{name}", "sensitivity"] == pytest.approx(slope, rel=1e-6, abs=1e-9)
        assert table.loc[f"sheep.{name}", "elasticity"] == pytest.approx(slope * value / 1.0202608, abs=1e-6)


@pytest.mark.parametrize(("to", "origin"), [(70, 72), (45, 75), (90, 50)])
def test_kernel_sensitivities_match_finite_differences(sheep, to, origin):
    kernel, nudge = sum(sheep_kernel()), np.zeros((100, 100))
    nudge[to, origin] = 1e-4
    slope = (radius(kernel + nudge) - radius(kernel - nudge)) / 2e-4
    assert sheep.kernel["sensitivity"][100 * to + origin] * WIDTH == pytest.approx(slope, rel=1e-6)


@pytest.mark.parametrize("model", ["soay-sheep", "oenothera"])
def test_elasticities_sum_to_one(model):
    result = it.analyse(model, grid="published", histories=False, jobs=1)
    (measures,) = result.summary["species"].values()
    assert result.kernel.eval("elasticity * from_width * to_width").sum() == pytest.approx(1, abs=1e-12)
    assert measures["survival_growth_elasticity"] + measures["reproduction_elasticity"] == pytest.approx(1)
