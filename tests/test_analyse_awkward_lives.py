"""Life tables and passage times where lives have jumps, no noise, no end or no answer."""

import numpy as np
import pytest
from scipy import optimize, stats
from test_analyse import vole
from test_analyse_lives import analyse, first_young, holds, leslie, wait

import ipmtwin as it
from ipmtwin import Fixed, InputError, Model, Normal, Poisson, Species, Total, Trait


@pytest.mark.parametrize("whole", [False, True])
def test_an_age_is_reached_on_the_birthday(whole):
    species = Species(
        "bird",
        [Trait("age", 0, 8, whole=whole)],
        survival=lambda x, p, env: 0.6 * (x.age < 6.5),
        growth=lambda x, p, env: Fixed(np.minimum(x.age + 1, 7)),
        offspring=lambda x, p, env: Fixed(0.0),
        start=Fixed(0.0),
    )
    holds(analyse(species, passage="age=3"), {"passage_probability": 0.6**3, "passage_time": 3})


@pytest.mark.slow
def test_a_size_at_which_growth_stops_is_reached():
    """Young of size 2.1 or more take three years, and the rest four."""
    species = vole(
        growth=lambda x, p, env: Fixed(np.minimum(x.size + 1.3, 6)),
        offspring=lambda x, p, env: Normal(2, 0.2),
    )
    quick = stats.norm.sf(2.1, 2, 0.2)
    holds(analyse(species, passage="size=6"), {"passage_probability": quick / 8 + (1 - quick) / 16}, 5e-3)


@pytest.mark.slow
def test_elasticity_to_growth_with_no_noise_and_a_threshold():
    """Length is normal at each age, so Euler and Lotka's equation gives λ."""

    def log_rate(change):
        ages, slope = np.arange(200), 0.88 * (1 + change)
        means = 10.8 * (1 + change) * (1 - slope**ages) / (1 - slope) + 12 * slope**ages
        young = 3 * stats.norm.sf(58, means, 1.5 * slope**ages) * 0.75**ages
        return optimize.brentq(lambda log: young @ np.exp(-log * (ages + 1)) - 1, -0.2, 1, xtol=1e-14)

    cod = Species(
        "cod",
        [Trait("length", 0, 100)],
        survival=lambda x, p, env: 0.75,
        growth=lambda x, p, env: Fixed(10.8 + 0.88 * x.length),
        litter=lambda x, p, env: Poisson(3.0 * (x.length > 58)),
        offspring=lambda x, p, env: Normal(12, 1.5),
        start=Normal(40, 8),
    )
    holds(analyse(cod), {"elasticity_to_growth_length": (log_rate(1e-6) - log_rate(-1e-6)) / 2e-6}, 0.03)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("sizes", "mean", "generating"),
    [
        (it.Uniform(0, 2), 1.0, np.sinh(1) / np.e),
        (it.Gamma(1.0, 0.5), 0.5, 1 / 1.5),
        (it.Uniform(0, 20), None, None),
    ],
)
def test_young_whose_sizes_start_abruptly_at_the_ranges_edge(sizes, mean, generating):
    """An annual with exp(-size) young, whose λ falls by the factor exp(-shift)."""
    rules = {"survival": lambda x, p, env: 0.0, "litter": lambda x, p, env: Poisson(np.exp(-x.size))}
    rules |= dict.fromkeys(("growth", "offspring"), lambda x, p, env: sizes)
    result = analyse(Species("weed", [Trait("size", 0, 20)], start=sizes, **rules))
    if mean is None:
        assert "no room" in result.summary["refusals"]["The elasticity of weed to offspring_size"]
    else:
        holds(result, {"lambda": generating, "elasticity_to_offspring_size": -mean}, 0.05)


def test_immortals_have_no_table_by_age_but_do_first_reproduce():
    result = analyse(leslie([0.5, 1.0], [0.0, 0.3]))
    assert "never die" in result.summary["refusals"]["Survivorship and fecundity by age of bird"]
    assert "ages" not in result.tables
    holds(result, first_young(0.5, 1 + 1 / (1 - np.exp(-0.3))))


def test_with_no_births_there_are_still_passage_times_from_each_state():
    result = analyse(leslie([0.5, 0.8], [0.0, 0.0]), passage="1")
    assert result.passage_from["probability"].tolist() == pytest.approx([0.5, 1])
    assert "no young are born" in result.summary["refusals"]["The age at first reproduction of bird"]
    assert "passage_time" not in result.summary["species"]["bird"]


def wanderer():
    """Its size often falls below 0, where the litter's rule fails."""
    return Species(
        "vole",
        [Trait("size", 0, 12)],
        survival=lambda x, p, env: 0.9,
        growth=lambda x, p, env: Normal(0.8 * x.size, 1),
        litter=lambda x, p, env: Poisson(0.2 * np.sqrt(x.size)),
        offspring=lambda x, p, env: Normal(1, 0.2),
        start=Normal(1, 0.2),
    )


@pytest.mark.slow
def test_growth_that_a_grid_rounds_away_is_blamed_on_the_grid():
    species = vole(
        growth=lambda x, p, env: Normal(0.98 * x.size + 0.05, 0.02),
        offspring=lambda x, p, env: Normal(0, 0.05),
    )
    result = analyse(species, grid="7:midpoint", passage="size=1")
    assert (
        "the grid's fault" in result.summary["refusals"]["The passage time to size ≥ 1 of vole, from birth"]
    )


def test_a_matrix_model_at_its_equilibrium():
    """Each adult replaces itself with a litter of 0.8, of which half mature."""
    species = leslie(
        [0.5, 0.6], [0, 0], litter=lambda x, p, env: Poisson(x.state * 2 / (1 + env.birds / 100))
    )
    result = analyse(Model("field", [species], shared=[Total("birds", "bird")]))
    probability, years = wait(1 - np.exp(-0.8), 0.6 * np.exp(-0.8))
    holds(result, first_young(0.5 * probability, 1 + years), 1e-4)


@pytest.mark.parametrize(
    ("species", "target", "words"),
    [
        (leslie([0.0, 0.8], [1.2, 0.0]), "1", "none of the young reach it"),
        pytest.param(wanderer(), "size=8", "set by the edge", marks=pytest.mark.slow),
        (vole(), "size=50", "range of size ends at"),
        (leslie([0.5], [0], litter=lambda x, p, env: Poisson(0.5 + env.year % 2)), "0", "needs a kernel"),
    ],
)
def test_a_passage_time_that_cannot_be_given_has_its_reason(species, target, words):
    result = analyse(species, passage=target, horizon=20)
    (reason,) = (why for what, why in result.summary["refusals"].items() if "passage time" in what)
    assert words in reason


@pytest.mark.parametrize(
    ("target", "words"), [("3.2", "size=NUMBER"), ("size=big", "finite"), ("size=nan", "finite")]
)
def test_a_target_that_cannot_be_read_is_refused(target, words):
    with pytest.raises(InputError, match=words):
        analyse(vole(), passage=target)
