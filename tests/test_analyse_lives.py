"""Tables by age, first reproduction, passage times and elasticities by vital rate, against other workings."""

import life_cycles
import numpy as np
import pytest
from scipy import special, stats
from test_analyse import draw_everything, vole

import ipmtwin as it
from ipmtwin import Become, Model, Normal, Poisson, Reproduction, Species, Total


def analyse(model, **options):
    model = Model("field", [model]) if isinstance(model, Species) else model
    return it.analyse(model, **{"histories": False, "sensitivities": False, "jobs": 1} | options)


def holds(result, expected, largest_error=1e-5):
    """Each measure is within its stated error of the truth, and that error is small."""
    (measures,) = result.summary["species"].values()
    for key, value in expected.items():
        assert abs(measures[key] - value) <= measures["errors"][key] + 1e-9, key
        assert measures["errors"][key] <= largest_error * max(abs(value), 1), key


def wait(arrives, stays):
    """The probability of arriving and the mean steps taken, when every step is alike."""
    return arrives / (1 - stays), 1 / (1 - stays)


def first_young(probability, age):
    return {"reproduction_probability": probability, "age_at_first_reproduction": age}


def leslie(survival, young, /, **changes):
    rules = {
        "survival": lambda x, p, env: survival[x.state],
        "growth": lambda x, p, env: Become(min(x.state + 1, len(young) - 1)),
        "litter": lambda x, p, env: Poisson(young[x.state]),
        "offspring": lambda x, p, env: Become(0),
        "start": Become(0),
    }
    return Species("bird", [], states=range(len(young)), **rules | changes)


def test_a_leslie_matrix_gives_back_its_life_table():
    result = analyse(leslie([0.5, 0.8, 0.0], [0.0, 1.0, 3.0]), passage="2")
    assert result.ages[["age", "lx", "mx"]].to_numpy() == pytest.approx(
        np.array([[0, 1, 0], [1, 0.5, 1], [2, 0.4, 3]])
    )
    at_two, at_three = 0.5 * (1 - np.exp(-1)), 0.4 * np.exp(-1) * (1 - np.exp(-3))
    ever = at_two + at_three
    holds(result, first_young(ever, (2 * at_two + 3 * at_three) / ever))
    holds(result, {"passage_probability": 0.4, "passage_time": 2})
    assert (
        pytest.approx(np.array([[0.4, 0.8, 1], [2, 1, 0]]))
        == result.passage_from[["probability", "years"]].to_numpy().T
    )
    rate = np.roots([1, 0, -0.5, -1.2]).real.max()
    generation = 2 * 0.5 / rate**2 + 3 * 1.2 / rate**3
    holds(result, {"elasticity_to_litter": 1 / generation, "elasticity_to_survival": 1 - 1 / generation})


def test_a_matrix_models_tables_are_its_matrix_and_its_vectors():
    result = analyse(life_cycles.frog(), passage="adult")
    kernel = result.kernel.eval("survival_growth + reproduction").to_numpy().reshape(3, 3)
    assert kernel == pytest.approx(life_cycles.FROG)
    assert result.kernel[["trait", "from_value", "to_value"]].isna().all(axis=None)
    stable = result.distribution["share"].to_numpy()
    assert life_cycles.FROG @ stable == pytest.approx(life_cycles.leading(life_cycles.FROG) * stable)
    probability, years = wait(0.2, 0.3)  # of a tadpole
    holds(result, {"passage_probability": 0.3 * probability, "passage_time": 1 + years})
    assert "grid" not in repr(result)


@pytest.mark.parametrize(
    ("births", "has_young", "waits", "to_survival", "to_breeding"),
    [  # with survival 0.6, breeding 0.5, and a litter of mean 2 that is empty with probability `none`
        ("independent", 0.5, lambda none: 0.6 * (0.5 + 0.5 * none), 0.6 / 1.6, 1 / 1.6),
        ("survivors", 0.3, lambda none: 0.6 * (0.5 + 0.5 * none), 1.0, 0.6 / 1.2),
        ("fatal", 0.5, lambda none: 0.3, 0.3 / 1.3, (1 - 0.3) / 1.3),
        ("survivors_fatal", 0.3, lambda none: 0.3, 1.0, (0.6 - 0.3) / 0.9),
    ],
)
def test_each_kind_of_births(births, has_young, waits, to_survival, to_breeding):
    result = analyse(leslie([0.6], [2.0], breeding=lambda x, p, env: 0.5, births=births))
    none = np.exp(-2)
    holds(result, first_young(*wait(has_young * (1 - none), waits(none))))
    holds(result, {"elasticity_to_survival": to_survival, "elasticity_to_breeding": to_breeding})


def test_ways_that_share_a_flowering_are_not_independent():
    def way(name, mean, **own):
        return Reproduction(
            name, litter=lambda x, p, env: Poisson(mean), offspring=lambda x, p, env: Become(0), **own
        )

    ways = [
        way("seeds", 1.0),
        way("buds", 0.5),
        way("clones", 2.0, breeding=lambda x, p, env: 0.1, births="survivors"),
    ]
    species = leslie(
        [0.6], [0], litter=None, offspring=None, breeding=lambda x, p, env: 0.5, reproduction=ways
    )
    result, rate = analyse(species), 0.6 + 0.5 + 0.25 + 0.12
    no_flowers, no_clones = 0.5 + 0.5 * np.exp(-1.5), 0.9 + 0.1 * np.exp(-2)
    holds(result, first_young(*wait(1 - no_flowers * (0.4 + 0.6 * no_clones), 0.6 * no_flowers * no_clones)))
    parts = {
        "survival": 0.72,
        "breeding": 0.75,
        "seeds_litter": 0.5,
        "buds_litter": 0.25,
        "clones_breeding": 0.12,
    }
    holds(result, {f"elasticity_to_{name}": part / rate for name, part in parts.items()})


POINTS, WEIGHTS = special.roots_legendre(80)  # in two panels that meet at the target, 3.2
NODES = np.concatenate([1.85 + 1.35 * POINTS, 4.0 + 0.8 * POINTS])
WIDTHS = np.concatenate([1.35 * WEIGHTS, 0.8 * WEIGHTS])


def soay_by_hand(survival=1.0, growth=1.0, young_size=1.0):
    """The arguments multiply those rates."""
    z, h = NODES, WIDTHS[:, None]
    s = survival * special.expit(-9.65 + 3.77 * z)
    lamb = special.expit(-7.23 + 2.6 * z) * 0.5 * special.expit(1.93)
    P = s * h * stats.norm.pdf(z[:, None], growth * (1.41 + 0.557 * z), 0.0799)
    F = s * lamb * h * stats.norm.pdf(z[:, None], young_size * (0.362 + 0.709 * z), 0.159)
    values, vectors = np.linalg.eig(P + F)
    born = F @ np.abs(vectors[:, values.real.argmax()])
    return z, P, F, s, lamb, born / born.sum(), values.real.max()


def followed(cohort, waiting, arrives):
    """Year by year: the share that arrives, and the sum of their years."""
    share = years = 0.0
    for year in range(1, 600):
        share, years, cohort = share + arrives @ cohort, years + year * arrives @ cohort, waiting @ cohort
    return share, years


@pytest.fixture(scope="module")
def soay():
    z, P, _, s, lamb, born, rate = soay_by_hand()
    share, years = followed(born, P * (1 - lamb), s * lamb)
    expected, small = first_young(share, years / share), z < 3.2
    share, years = followed(born * small, P * small[:, None], ~small @ P)
    share += born @ ~small
    expected |= {"passage_probability": share, "passage_time": years / share}
    for name, argument in (
        ("survival", "survival"),
        ("growth_size", "growth"),
        ("offspring_size", "young_size"),
    ):
        up, down = (soay_by_hand(**{argument: 1 + change})[-1] for change in (1e-5, -1e-5))
        expected[f"elasticity_to_{name}"] = (up - down) / 2e-5 / rate
    return expected


def test_soay_sheep_match_a_kernel_built_by_hand(soay):
    result = analyse("soay-sheep", passage="size=3.2")
    holds(result, soay, 3e-3)
    measures, ages = result.summary["species"]["sheep"], result.ages
    # The cell that the target cuts would cost a hundred times this, were it only shared by width.
    assert measures["passage_time"] == pytest.approx(soay["passage_time"], abs=4e-4)
    _, P, F, _, _, born, rate = soay_by_hand()
    at_five = np.linalg.matrix_power(P, 5) @ born
    assert (ages["lx"][5], ages["mx"][5]) == pytest.approx(
        (at_five.sum(), (F @ at_five).sum() / at_five.sum())
    )
    young = ages["lx"] * ages["mx"]
    sums = ages["lx"].sum(), young.sum(), young @ rate ** -(ages["age"] + 1)
    assert sums == pytest.approx((measures["life_expectancy"], measures["lifetime_reproductive_success"], 1))
    assert result.vital_rates_by_size["growth_size"].sum() == pytest.approx(soay["elasticity_to_growth_size"])
    start = result.passage_from.query("at_size > 2.5").iloc[0]
    first, small = stats.norm(1.41 + 0.557 * start["at_size"], 0.0799), NODES < 3.2
    share, _ = followed(first.pdf(NODES) * WIDTHS * small, P * small[:, None], ~small @ P)
    expected = special.expit(-9.65 + 3.77 * start["at_size"]) * (share + first.sf(3.2))
    assert abs(start["probability"] - expected) <= start["probability_error"] < 2e-3


@pytest.mark.parametrize(
    "grid", ["20:midpoint:none", pytest.param("40@2..3.4:midpoint:discrete_extrema", marks=pytest.mark.slow)]
)
def test_a_poor_grid_of_the_users_has_errors_that_cover_the_truth(soay, grid):
    result = analyse("soay-sheep", passage="size=3.2", grid=grid)
    holds(result, soay, 0.5)
    assert result.summary["species"]["sheep"]["passage_time"] != pytest.approx(soay["passage_time"], rel=1e-3)


def seasonal_vole(young=lambda x, p, env: 0.9, **changes):
    """Three steps a year, with young in the first two. They may breed before the year's census."""
    return vole(survival=0.7, young=young, season=lambda p, env: env.month < 2, **changes)


def seasonal_first_young(litter, born):
    """Step by step, for those `born` in each of the two steps."""
    share = years = 0.0
    for step, alive in enumerate(np.divide(born, sum(born))):
        for age in range(1, 300):
            bears = (1 - np.exp(-litter)) * ((step + age) % 3 < 2)
            share, years, alive = (
                share + alive * bears,
                years + alive * bears * age / 3,
                alive * 0.7 * (1 - bears),
            )
    return first_young(share, years / share)


def test_with_seasons_every_step_counts():
    result = analyse(Model("field", [seasonal_vole()], steps_per_year=3), passage="size=1")
    holds(result, seasonal_first_young(0.9, [1, 1.6]))
    holds(result, {"elasticity_to_litter": 2 * 0.9 / 1.6, "elasticity_to_survival": 1 + 2 * 0.7 / 1.6})
    large = stats.norm.sf(1)
    later, steps = wait(0.7 * large, 0.7 * (1 - large))
    ever = large + (1 - large) * later
    holds(result, {"passage_probability": ever, "passage_time": (1 - large) * later * steps / 3 / ever}, 1e-3)
    assert result.ages["lx"][:3].tolist() == pytest.approx([1, 0.7**3, 0.7**6])


@pytest.mark.slow
def test_at_an_equilibrium_ages_are_in_steps():
    """Litters are set by the year's first count, so both are 1 / √0.7 − 0.7 at the equilibrium."""
    remembered = it.Stock("before", "none", lambda p, env: env.voles)
    species = seasonal_vole(lambda x, p, env: 0.9 / (1 + (env.before if env.month else env.voles) / 100))
    shared = [Total("voles", "vole"), remembered]
    result = analyse(Model("field", [species], steps_per_year=3, shared=shared, parameters={"none": 0.0}))
    litter, ages = 0.7**-0.5 - 0.7, result.ages
    holds(result, seasonal_first_young(litter, [1, 0.7 + litter]), 1e-4)
    assert ages[["age", "lx"]].iloc[4].tolist() == pytest.approx([4 / 3, 0.7**4])
    assert (ages["lx"].sum() / 3, ages["lx"] @ ages["mx"]) == pytest.approx((1 / 0.3 / 3, 1), rel=1e-4)


@pytest.mark.slow
@pytest.mark.parametrize("steps", [1, 2])
def test_in_random_weather_they_are_the_mean_kernels(steps):
    """A year's weather holds for all its steps, so the mean of a product is not the product of means."""
    species = vole(survival=lambda x, p, env: env.survival, young=0.5)
    model = Model(
        "field",
        [species],
        steps_per_year=steps,
        weather=lambda rng, p: {"survival": 0.2 if rng.random() < 0.5 else 0.8},
    )
    result, survival, bears = analyse(model, horizon=50), np.array([0.2, 0.8]), 1 - np.exp(-0.5)
    waits, rate = survival * (1 - bears), np.mean((survival + 0.5) ** steps)
    from_the_census = np.mean(bears * (1 + (steps - 1) * waits)) / (1 - np.mean(waits**steps))
    born = np.array([np.ones(2), survival + 0.5])[:steps]
    chances = np.array([bears + waits * from_the_census, [from_the_census] * 2])[-steps:]
    holds(result, {"reproduction_probability": (born * chances).sum() / born.sum()}, 5e-3)
    holds(
        result, {"elasticity_to_litter": np.mean(steps * 0.5 * (survival + 0.5) ** (steps - 1)) / rate}, 5e-3
    )
    assert abs(result.ages["lx"][2] - np.mean(survival**steps) ** 2) <= result.ages["lx_error"][2] < 5e-3


@pytest.mark.slow
def test_two_traits_held_as_operators(monkeypatch):
    """Traits are drawn afresh, so λ is 0.5 + 0.5 E exp(0.3 size + 0.4 fat), for survivors and young alike."""
    monkeypatch.setattr("ipmtwin.ipm.kernel.MOST_ENTRIES", 0)

    def anywhere(x, p, env):
        return Normal(0.5, 1), Normal(-1, 1)

    def young(x, p, env):
        return 0.5 * np.exp(0.3 * x.size + 0.4 * x.fat)

    result = analyse(vole(young=young, traits=2, growth=anywhere, offspring=anywhere), passage="fat=0")
    litter = 0.5 * np.exp(0.15 - 0.4 + 0.125)
    rate = 0.5 + litter
    for trait, effect in (("size", 0.3 * 0.5), ("fat", 0.4 * -1)):
        holds(result, {f"elasticity_to_growth_{trait}": effect * 0.5 * litter / rate**2}, 1e-3)
        holds(result, {f"elasticity_to_offspring_{trait}": effect * litter**2 / rate**2}, 1e-3)
    fat = stats.norm.sf(1)
    holds(result, {"passage_probability": fat + (1 - fat) * wait(0.5 * fat, 0.5 * (1 - fat))[0]}, 5e-3)
    assert {"ages", "passage", "vital-rates"} <= set(draw_everything(result))


@pytest.mark.slow
def test_growth_of_one_of_two_correlated_traits_leaves_the_other_alone():
    def anywhere(x, p, env):
        return it.Correlated(Normal(0.5, 1), Normal(0, 1), 0.6)

    species = vole(
        young=lambda x, p, env: 0.5 * np.exp(0.4 * x.fat), traits=2, growth=anywhere, offspring=anywhere
    )
    holds(analyse(species, grid="26x26"), {"elasticity_to_growth_size": 0.0}, 1e-3)


@pytest.mark.slow
def test_a_seed_bank_has_one_row_and_matches_simulated_lives():
    result = analyse(life_cycles.monocarp(), passage="size=2.5")
    for table in (result.distribution, result.passage_from, result.vital_rates_by_size):
        assert table.query("state == 'seed'")["at_size"].isna().tolist() == [True]
    seeds = result.kernel.query("from_state == 'seed'")
    assert seeds.eval("survival_growth * to_width").groupby(
        seeds["to_state"]
    ).sum().to_dict() == pytest.approx({"plant": 0.28, "seed": 0.42})
    assert result.kernel.eval("elasticity * from_width * to_width").sum() == pytest.approx(1)
    assert {"states", "matrix", "kernel", "distribution"} <= set(draw_everything(result))
    # The stable population's young, from the kernel built by hand. A seed's size is NaN.
    kernel, z, rng = (
        life_cycles.monocarp_kernel(),
        life_cycles.midpoints(-3, 7, 200)[0],
        np.random.default_rng(1),
    )
    values, vectors = np.linalg.eig(kernel)
    alive = np.abs(vectors[1:, values.real.argmax()]) * special.expit(0.2 + 0.5 * z)
    flowering, count = alive @ special.expit(-4 + 1.5 * z), 400_000
    ways = np.array([2.0 * flowering, 0.8 * flowering, 0.2 * alive.sum()])
    parents = rng.choice(z, count, p=alive / alive.sum())
    size = np.choose(rng.choice(3, count, p=ways / ways.sum()), [np.nan, 0.8, 0.3 + 0.5 * parents])
    size = size + rng.normal(0, 0.4, count)
    bred, grown, living = np.full(count, np.inf), np.where(size >= 2.5, 0, np.inf), np.arange(count)
    for age in range(1, 60):
        seed, u = np.isnan(size), rng.random((4, size.size))
        survives = u[0] < np.where(seed, 0.7, special.expit(0.2 + 0.5 * size))
        flowers = survives & (u[1] < special.expit(-4 + 1.5 * size))
        young = rng.negative_binomial(1.5, 1.5 / 3.5, size.size) + rng.poisson(0.8, size.size)
        np.minimum.at(bred, living[(flowers & (young > 0)) | (survives & ~seed & (u[2] < 0.2))], age)
        sprouts = np.where(u[3] < 0.4, rng.normal(1, 0.4, size.size), np.nan)
        size = np.where(seed, sprouts, rng.normal(1 + 0.6 * size, 0.5))
        size, living = size[survives & ~flowers], living[survives & ~flowers]
        np.minimum.at(grown, living[size >= 2.5], age)
    measures = result.summary["species"]["herb"]
    for ages, keys in ((bred, first_young(0, 0)), (grown, ("passage_probability", "passage_time"))):
        for key, sample in zip(keys, (np.isfinite(ages), ages[np.isfinite(ages)]), strict=True):
            assert measures[key] == pytest.approx(sample.mean(), abs=4 * stats.sem(1.0 * sample)), key
