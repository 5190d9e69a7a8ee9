"""Models as users write them, in every engine, against closed forms and against each other."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import stats

import ipmtwin as it
from ipmtwin import Become, Model, Normal, Shared, Species, Stock, Total, Trait, logistic
from ipmtwin.runs.engines import simulate

MANY = 40_000


def one_species(traits=None, **rules):
    usual = {
        "survival": lambda x, p, env: 1.0,
        "growth": lambda x, p, env: Normal(3, 0.5),
        "start": it.Uniform(2, 4),
        "initial_number": MANY,
    }
    return Model("one", [Species("fish", traits or [Trait("size", 0, 12)], **usual | rules)])


def one_step(model, engine):
    return simulate(it.load_scenario(model, years=1, grid="240"), engine)


# Each transition, and SciPy's account of it for a parent of size z.
TRANSITIONS = {
    "normal": (lambda z: Normal(1 + z, 0.2 * z), lambda z: stats.norm(1 + z, 0.2 * z)),
    "truncated": (lambda z: it.TruncatedNormal(z, 1, low=2.5), lambda z: stats.truncnorm(2.5 - z, np.inf, z)),
    "no shrinking": (lambda z: it.TruncatedNormal(z, 1, low=z), lambda z: stats.halfnorm(z)),
    "lognormal": (lambda z: it.LogNormal(np.log(z), 0.2), lambda z: stats.lognorm(0.2, scale=z)),
    "gamma": (lambda z: it.Gamma(20, z / 20), lambda z: stats.gamma(20, scale=z / 20)),
    "uniform": (lambda z: it.Uniform(z, z + 2), lambda z: stats.uniform(z, 2)),
    "frozen SciPy": (lambda z: stats.weibull_min(4, scale=z),) * 2,
    "pandas column": (lambda z: Normal(pd.Series(z), 1 / 2), lambda z: stats.norm(z, 0.5)),
    "fixed": (lambda z: it.Fixed(z + 0.33), lambda z: stats.norm(z + 0.33, 1e-9)),
}
if hasattr(stats, "Normal"):
    TRANSITIONS["newer SciPy"] = (lambda z: stats.Normal(mu=z, sigma=0.4), lambda z: stats.norm(z, 0.4))


@pytest.mark.parametrize("engine", ["ipm", "agents", "lattice"])
@pytest.mark.parametrize("kind", TRANSITIONS)
def test_a_transition_has_the_moments_that_scipy_gives(kind, engine):
    ours, theirs = TRANSITIONS[kind]
    means, variances = theirs(2 + (np.arange(200) + 0.5) / 100).stats()
    sd = np.sqrt(variances.mean() + means.var())
    run = one_step(one_species(growth=lambda x, p, env: ours(x.size)), engine)
    allowed = 0.003 + (engine != "ipm") * 4 * sd / np.sqrt(MANY)  # the grid, and four standard errors
    assert run["fish_mean_size"][1] == pytest.approx(means.mean(), abs=allowed)
    assert run["fish_sd_size"][1] == pytest.approx(sd, abs=allowed)


@pytest.mark.parametrize("engine", ["ipm", "agents", "lattice"])
@pytest.mark.parametrize("family", [Normal, lambda mean, sd: stats.norm(mean, sd)])
def test_a_bounded_trait_is_truncated(family, engine):
    model = one_species([Trait("size", 0, 4, bounded=True)], growth=lambda x, p, env: family(4.5, 1.0))
    expected = stats.truncnorm(-4.5, -0.5, 4.5)
    assert one_step(model, engine)["fish_mean_size"][1] == pytest.approx(
        expected.mean(), abs=4 * expected.std() / np.sqrt(MANY)
    )


@settings(max_examples=40, deadline=None, derandomize=True)
@given(st.floats(-60, 60), st.floats(0.05, 8), st.floats(-3, 3), st.sampled_from([0.01, 1.0, 7.0, np.inf]))
def test_the_named_distributions_are_scipys(mean, sd, low, width):
    pairs = [
        (Normal(mean, sd), stats.norm(mean, sd)),
        (it.LogNormal(low, sd), stats.lognorm(sd, scale=np.exp(low))),
        (it.Gamma(abs(mean) + 0.3, sd), stats.gamma(abs(mean) + 0.3, scale=sd)),
        (
            it.TruncatedNormal(mean, sd, low, low + width),
            stats.truncnorm((low - mean) / sd, (low + width - mean) / sd, mean, sd),
        ),
    ]
    u = np.array([0.001, 0.3, 0.5, 0.999])
    for ours, theirs in pairs:
        x = np.array([*theirs.ppf(u), -70.0, 900.0])
        assert ours.quantile(u) == pytest.approx(x[:4], rel=1e-7, abs=1e-9)
        assert ours.cdf(x) == pytest.approx(theirs.cdf(x), abs=1e-7)
        assert ours.pdf(x) == pytest.approx(theirs.pdf(x), rel=1e-7)


def test_agents_leave_the_range_of_an_unbounded_trait():
    model = one_species(growth=lambda x, p, env: Normal(30, 1))
    assert one_step(model, "agents")["fish_mean_size"][1] == pytest.approx(30, abs=4 / np.sqrt(MANY))


@pytest.mark.parametrize(
    ("litter", "reference"),
    [
        (it.Bernoulli(0.3), stats.bernoulli(0.3)),
        (it.Poisson(0.02), stats.poisson(0.02)),
        (it.Poisson(2500.0), stats.poisson(2500)),
        (it.NegativeBinomial(3.0, 0.4), stats.nbinom(0.4, 0.4 / 3.4)),
        (it.NegativeBinomial(900.0, 500.0), stats.nbinom(500, 500 / 1400)),
    ],
)
def test_a_litter_is_scipys(litter, reference):
    u = (np.arange(1000) + 0.5) / 1000
    assert sorted(litter.draw(u)) == list(reference.ppf(u))
    assert (litter.mean, litter.variance()) == pytest.approx(reference.stats())
    counts = np.arange(5000)
    assert litter.generating(0.999) == pytest.approx(reference.pmf(counts) @ 0.999**counts)


@pytest.mark.parametrize("engine", ["ipm", "agents", "lattice"])
@pytest.mark.parametrize(
    ("births", "alive", "breeders"),
    [("independent", 0.6, 0.25), ("survivors", 0.6, 0.15), ("fatal", 0.45, 0.25)],
)
def test_kinds_of_births(births, alive, breeders, engine):
    model = one_species(
        survival=lambda x, p, env: 0.6,
        breeding=lambda x, p, env: 0.25,
        litter=lambda x, p, env: it.NegativeBinomial(2, 1),
        offspring=lambda x, p, env: Normal(2, 0.3),
        births=births,
    )
    run, noise = one_step(model, engine), 1e-9 if engine == "ipm" else 4 / np.sqrt(MANY)
    assert 1 - run["fish_deaths"][1] / MANY == pytest.approx(alive, abs=noise * 0.5)
    assert run["fish_breeders"][1] / MANY == pytest.approx(breeders, abs=noise * 0.5)
    sd = np.sqrt(breeders * (6 + 2**2) - (2 * breeders) ** 2)
    assert run["fish_births"][1] / MANY == pytest.approx(2 * breeders, abs=noise * sd)


def aged_trees():
    """Two traits, whole-number states, a state worked out from a parameter, and year effects."""

    def growth(x, p, env):
        height = it.LogNormal(np.log(0.5 * x.height + 1.5), 0.15)
        return Become(min(x.state + 1, p.oldest), height, Normal(0.5 * x.vigour + env.sun, 0.5))

    tree = Species(
        "tree",
        [Trait("height", 0.01, 7), Trait("vigour", -4, 4)],
        states=range(3),
        survival=lambda x, p, env: logistic([0.0, 0.5, 1.0][x.state] + 0.4 * x.vigour),
        growth=growth,
        breeding=lambda x, p, env: (x.state > 0) * logistic(x.bulk() - 5),
        litter=lambda x, p, env: it.NegativeBinomial(1.2, 2),
        offspring=lambda x, p, env: Become(0, it.Gamma(16, 0.1), Normal(0.3 * x.vigour, 0.6)),
        births="survivors",
        start=Become(1, it.Uniform(1, 3), Normal(0, 0.7)),
        quantities={"bulk": lambda x, p, env: x.height**2},
        reported=["bulk"],
        parameters={"oldest": 2},
        initial_number=60,
    )
    return Model("trees", [tree], weather=lambda rng, p: {"sun": rng.normal(0, 0.2)})


def grazers_and_scavengers():
    """Two species, seasons, a stock, totals over the living and the dead, and fatal births."""
    moth = Species(
        "moth",
        [Trait("mass", 0, 6, bounded=True)],
        states=["larva", "adult"],
        survival=lambda x, p, env: np.where(~(x.mass < 1), 0.9, 0.7) * env.leaves / (env.leaves + 20),
        growth=lambda x, p, env: [
            Become("adult", it.TruncatedNormal(x.mass, 0.3, low=0.5), probability=logistic(x.mass - 2)),
            Become(x.state, Normal(x.mass + 0.3, 0.3), probability=1 - logistic(x.mass - 2)),
        ],
        breeding=lambda x, p, env: 0.8 * (x.state == "adult"),
        litter=lambda x, p, env: it.Poisson(1.5 * x.mass * np.exp(-env.cover / 500)),
        offspring=lambda x, p, env: Become("larva", Normal(1, 0.3)),
        births="fatal",
        season=lambda p, env: env.month == 1,
        start=Become("larva", Normal(2, 0.5)),
        initial_number=80,
    )
    ant = Species(
        "ant",
        Trait("size", -2, 4),
        survival=lambda x, p, env: 0.6 + 0.3 * env.ration / (1 + env.ration),
        growth=lambda x, p, env: stats.logistic(0.5 * x.size + 0.5, 0.15),
        litter=lambda x, p, env: it.Bernoulli(0.2),
        offspring=lambda x, p, env: Normal(0.5, 0.3),
        start=Normal(1, 0.3),
        initial_number=20,
    )
    shared = [
        Stock("leaves", "first_leaves", lambda p, env: 300 + 0.5 * env.leaves / (1 + env.cover / 200)),
        Total("cover", "moth", lambda x, p, env: x.mass),
        Total("corpses", "moth", lambda x, p, env: x.mass, of="dead"),
        Total("ants", "ant"),
        Shared("ration", lambda p, env: env.corpses / (env.ants + 1)),
    ]
    return Model("web", [moth, ant], shared=shared, parameters={"first_leaves": 400}, steps_per_year=2)


@pytest.mark.parametrize("engine", ["agents", "lattice"])
@pytest.mark.parametrize(("make", "grid"), [(aged_trees, "36x24"), (grazers_and_scavengers, "60")])
def test_many_agents_follow_the_ipm(make, grid, engine):
    scenario = it.load_scenario(make(), years=3, grid=grid, scale=250)
    runs = np.array([simulate(scenario, engine, replicate).values[-1] for replicate in range(12)])
    expected = simulate(scenario, "ipm").values[-1]
    error = runs.std(axis=0, ddof=1) / np.sqrt(len(runs))
    allowed = stats.t.isf(0.001 / 2 / expected.size, len(runs) - 1) * error
    assert (np.abs(runs.mean(axis=0) - expected) <= allowed + 1e-9).all()
    assert (allowed < 0.1 * np.abs(expected) + 0.03).all()  # so a real gap would show


@pytest.mark.mesa
@pytest.mark.parametrize("make", [aged_trees, grazers_and_scavengers])
def test_mesa_has_the_same_individuals_as_the_arrays(make):
    scenario = it.load_scenario(make(), years=3)
    np.testing.assert_allclose(simulate(scenario, "mesa").values, simulate(scenario, "agents").values, 1e-9)


@pytest.mark.mesa
def test_a_subclass_gets_plain_numbers_from_a_users_rule():
    class Frail(it.Animal):
        def survival(self):
            chance = super().survival()
            assert type(chance) is float
            return chance * (self.size < 0)

    model = one_species(survival=lambda x, p, env: logistic(x.size), initial_number=10)
    assert simulate(it.load_scenario(model, years=1, agent_classes=[Frail]), "mesa")["fish"][1] == 0
