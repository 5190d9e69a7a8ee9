"""The theory against closed forms, and the agents against the theory."""

import numpy as np
import pytest
from numpy.polynomial import Polynomial
from scipy import stats
from scipy.special import expit
from small_models import plain_model, plain_species, weather_model

import ipmtwin
from ipmtwin import Become, Bernoulli, Model, NegativeBinomial, Normal, Poisson, Shared, Stock, Total
from ipmtwin.ipm.choosing.settle import grid_for_the_long_run, settle_grid
from ipmtwin.ipm.long_run.readings import LongRun
from ipmtwin.runs.progress import Bar
from ipmtwin.studies.viability.theory import founders_needed, predict


def theory(model, species="bird", grid="40", **options):
    scenario = ipmtwin.load_scenario(model, grid=grid, **options)
    if scenario.model.has_feedback:
        return predict(settle_grid(scenario), species)
    question = LongRun.of(scenario.with_values(scenario.values_at(0)))
    settled, *long_run = grid_for_the_long_run(question, scenario, Bar(False))
    return predict(settled, species, tuple(long_run))


def galton_watson_variance(founders, mean, variance, years):
    t = np.arange(years + 1)
    return founders * variance * mean ** (t - 1.0) * (mean**t - 1) / (mean - 1)


def assert_variance_matches(table, slack=0.0):
    """Within four standard errors at every step, which chance passes 99.99% of the time each."""
    gap = (table["variance"] - table["theory_variance"]).abs()
    assert (gap <= 4 * table["variance_se"] + slack * table["theory_variance"] + 1e-9).all(), table


S, B, C = 0.7, 0.6, 0.9  # survival, breeding, and the probability that a breeder has its one young
LEFT = {  # the probabilities of leaving 0, 1 and 2 individuals
    "independent": [(1 - S) * (1 - B * C), S * (1 - B * C) + (1 - S) * B * C, S * B * C],
    "survivors": [1 - S, S * (1 - B * C), S * B * C],
    "fatal": [B * (1 - C) + (1 - B) * (1 - S), B * C + (1 - B) * S, 0],
}


@pytest.mark.parametrize("births", LEFT)
def test_each_kind_of_births_is_its_galton_watson_process(births):
    model = plain_model(births=births, litter=lambda x, p, env: Bernoulli(C))
    found = theory(model, set={"bird.survival": S, "bird.breeding": B})
    none, one, two = LEFT[births]
    mean = one + 2 * two
    variance = one + 4 * two - mean**2
    assert found["kind"] == "branching"
    assert found["lambda"] == pytest.approx(mean)
    assert found["demographic_variance"] == pytest.approx(variance)
    assert found["variance"] == pytest.approx(galton_watson_variance(6, mean, variance, 8), abs=1e-9)
    gone = [0.0]
    for _ in range(8):
        gone.append(Polynomial(LEFT[births])(gone[-1]))
    assert found["none_alive"] == pytest.approx(np.power(gone, 6), abs=1e-12)
    assert found["ultimate_extinction"] == pytest.approx((none / two) ** 6 if mean > 1 else 1.0)


def geometric_model(**changes):
    return plain_model(
        births="fatal", breeding=None, litter=lambda x, p, env: NegativeBinomial(p.young, 1.0), **changes
    )


def test_geometric_litters_give_the_linear_fractional_law_and_its_founders():
    m, t = 1.2, np.arange(9)
    gone = (m**t - 1) / (m ** (t + 1) - 1)
    scenario = settle_grid(ipmtwin.load_scenario(geometric_model(), grid="40", set={"bird.young": m}))
    found = theory(geometric_model(), set={"bird.young": m})
    assert found["none_alive"] == pytest.approx(gone**6, abs=1e-12)
    assert found["ultimate_extinction"] == pytest.approx(m**-6)
    assert founders_needed(scenario, "bird", 0.99) == np.ceil(np.log(0.01) / np.log(gone[-1]))


def test_half_a_founder_is_a_coin_toss():
    found = theory(plain_model(), set={"bird.initial_number": 1}, scale=0.5)
    assert (found["variance"][0], found["none_alive"][0]) == pytest.approx((0.25, 0.5))


def test_a_year_of_two_steps_has_the_yearly_demographic_variance():
    species = plain_species(season=lambda p, env: env.month == 1, breeding=None)
    found = theory(Model("seasons", [species], steps_per_year=2, years=3))
    s, then_mean, then_variance = 0.6, 1.6, 0.6 * 0.4 + 1.0
    assert found["lambda"] == pytest.approx(s * then_mean)
    assert found["demographic_variance"] == pytest.approx(s * then_variance + s * (1 - s) * then_mean**2)


def test_two_states_have_the_variance_of_their_matrix_model():
    def adult(x, p, env):
        return [Become("adult", Normal(0.0, 1.0))]

    model = plain_model(
        states=["young", "adult"],
        survival=lambda x, p, env: 0.3 if x.state == "young" else 0.8,
        breeding=lambda x, p, env: float(x.state == "adult"),
        litter=lambda x, p, env: Poisson(2.0),
        growth=adult,
        offspring=lambda x, p, env: [Become("young", Normal(0.0, 1.0))],
        start=adult(None, None, None),
    )
    matrix, numbers, covariance = np.array([[0, 2.0], [0.3, 0.8]]), np.array([0, 6.0]), np.zeros((2, 2))
    for _ in range(8):
        noise = np.diag([2.0 * numbers[1], 0.21 * numbers[0] + 0.16 * numbers[1]])
        numbers, covariance = matrix @ numbers, matrix @ covariance @ matrix.T + noise
    assert theory(model)["variance"][-1] == pytest.approx(covariance.sum())


def test_changing_weather_has_a_variance_and_a_stochastic_growth_rate():
    scenario = settle_grid(ipmtwin.load_scenario(weather_model(), years=12, grid="40"))
    mean, variance = 6.0, 0.0
    for food in scenario.weather["food"]:
        mean, variance = mean * food, variance * food**2 + mean * food
    found = theory(weather_model(), years=12)
    assert found["variance"][-1] == pytest.approx(variance)
    assert abs(found["stochastic_lambda"] - np.sqrt(0.7 * 1.3)) <= found["stochastic_lambda_error"] < 1e-4
    assert found["ultimate_extinction"] == 1
    assert "demographic_variance" not in found


def test_events_enter_the_variance_and_a_quota_ends_the_branching():
    still = plain_model(breeding=None, litter=None, offspring=None, initial_number=100)
    cull = {"action": "remove", "species": "bird", "year": 1}
    release = {"action": "introduce", "species": "bird", "year": 1, "number": 10}
    found = theory(still, years=2, events=[cull | {"share": 0.5}, release])
    lives = 0.6 * 0.5 * 0.6
    assert found["variance"][2] == pytest.approx(100 * lives * (1 - lives) + 10 * 0.24)
    assert found["none_alive"][2] == pytest.approx((1 - lives) ** 100 * 0.4**10, rel=1e-9, abs=0)
    found = theory(still, years=2, events=[cull | {"number": 20}])
    assert found["kind"] == "linear-noise"
    assert found["variance"][1:] == pytest.approx([24, 24 * 0.36 + 40 * 0.24])


def ricker_model():
    species = plain_species(
        breeding=None, litter=lambda x, p, env: Poisson(1.5 * np.exp(-env.crowd / 100)), initial_number=30
    )
    return Model("ricker", [species], shared=[Total("crowd", "bird")], years=8)


def test_linear_noise_follows_the_slope_of_the_map():
    n, variances = 30.0, [0.0]
    for _ in range(8):
        young = 1.5 * np.exp(-n / 100)
        variances.append(variances[-1] * (0.6 + young * (1 - n / 100)) ** 2 + n * (0.24 + young))
        n *= 0.6 + young
    found = theory(ricker_model(), scale=7)
    assert found["kind"] == "linear-noise"
    assert found["variance"] == pytest.approx(7 * np.array(variances), rel=1e-3, abs=1e-9)


def test_linear_noise_knows_that_the_dead_feed_a_stock():
    """Those that die feed the survivors' young a year later, which cancels part of the noise."""
    species = plain_species(
        breeding=None, litter=lambda x, p, env: Poisson(env.food / 50), initial_number=100
    )
    shared = [
        Total("dead", "bird", of="dead"),
        Shared("eaten", lambda p, env: 2 * env.dead),
        Stock("food", "food", lambda p, env: env.eaten),
    ]
    model = Model("recycling", [species], parameters={"food": 20}, shared=shared, years=4)
    n, food, covariance = 100.0, 20.0, np.zeros((2, 2))
    for year in range(1, 5):
        jacobian = np.array([[0.6 + food / 50, n / 50], [0.8, 0]])
        noise = n * np.array([[0.24 + food / 50, -2 * 0.24], [-2 * 0.24, 4 * 0.24]])
        factor = np.diag([1, 0.5 if year == 2 else 1])
        covariance = factor @ (jacobian @ covariance @ jacobian.T + noise) @ factor
        n, food = factor @ [n * (0.6 + food / 50), 0.8 * n]
    events = [{"action": "multiply", "stock": "food", "factor": 0.5, "year": 2}]
    assert theory(model, events=events)["variance"][-1] == pytest.approx(covariance[0, 0], rel=1e-6)


def test_oenothera_has_the_demographic_variance_of_a_kernel_built_by_hand():
    z = np.linspace(-5, 9, 400)
    grow = stats.norm.pdf(z[:, None], 0.96 + 0.59 * z, 0.67) * (z[1] - z[0])
    seedling = stats.norm.pdf(z, -0.08, 0.76) * (z[1] - z[0])
    flowers, recruits = expit(-18 + 6.9 * z), 0.007 * np.exp(1 + 2.2 * z)
    stays = (1 - flowers) * expit(-0.65 + 0.75 * z)
    kernel = grow * stays + np.outer(seedling, flowers * recruits)
    u, v = np.ones(400), np.ones(400)
    for _ in range(300):
        u, v = kernel @ u / u.sum(), v @ kernel / v.sum()
    u /= u.sum()
    v /= v @ u
    square = stays * (v**2 @ grow) + flowers * (
        recruits * (v**2 @ seedling) + (recruits * (v @ seedling)) ** 2
    )
    found = theory("oenothera", "oenothera", "auto")
    assert found["demographic_variance"] == pytest.approx(u @ (square - (v @ kernel) ** 2), rel=2e-3)


def simulated(scenario, **options):
    return ipmtwin.viability(scenario, sequences=0, jobs=1, **options).theory


def assert_extinction_matches(table, replicates):
    probability = table["theory_none_alive"]
    low, high = stats.binom.interval(0.9999, replicates, probability)
    assert (table["none_alive"] * replicates).round().between(low, high).all(), table
    assert 0.1 < probability.iloc[-1] < 0.9  # where the check has power


@pytest.mark.slow
def test_soay_sheep_match_the_theory():
    table = simulated("soay-sheep", set={"sheep.initial_number": 3}, years=15, replicates=3000)
    assert_variance_matches(table)
    assert_extinction_matches(table, 3000)


@pytest.mark.slow
def test_oenothera_matches_the_theory():
    table = simulated("oenothera", set={"oenothera.initial_number": 10}, years=10, replicates=2000)
    assert_extinction_matches(table, 2000)
    # Rare giants make most of the variance, so a sample needs millions of plants to hold its share of them.
    table = simulated("oenothera", set={"oenothera.initial_number": 5000}, years=8, replicates=1500)
    assert_variance_matches(table)


def test_agents_with_feedback_and_a_quota_by_trait_lie_in_the_linear_noise_band():
    quota = {
        "action": "remove",
        "species": "bird",
        "year": 2,
        "years": 3,
        "number": 15,
        "traits": {"size": [0, 9]},
    }
    table = simulated(ricker_model(), scale=10, replicates=600, years=6, grid="40", events=[quota])
    assert_variance_matches(table)
