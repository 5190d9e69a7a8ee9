"""The elk and wolf rules against arithmetic on the published equations, on every path that evaluates them.

The masses make the powers whole: 216^(2/3) = 36, 256^(3/4) = 64, 64^(2/3) = 16, 81^(3/4) = 27, 27^(2/3) = 9.
"""

import math
from functools import cache

import numpy as np
import pytest
from pytest import approx
from scipy import stats

from ipmtwin import Elk, InputError, MesaModel, Wolf, load_scenario
from ipmtwin.agents.arrays import array_world
from ipmtwin.ecology.evaluation.rates import Rates
from ipmtwin.ecology.parameters import Namespace, parameter_view
from ipmtwin.presets.elk_wolf import rules
from ipmtwin.presets.elk_wolf.models import elk_wolf

pytestmark = pytest.mark.filterwarnings("error::RuntimeWarning")

DEFAULTS = {name: parameter.value for name, parameter in elk_wolf.all_parameters.items()}
MAY, JULY, APRIL = 0, 2, 11
# Each species' food is at its half-saturation.
CONTEXT = {"month": JULY, "vegetation_kg": 1e4, "carrion_kg": 3e3, "grazing_share": 1.0, "wolf_mass_kg": 0.0}
COW, CALF, SHE_WOLF, PUP = ("elk", 216, 40), ("elk", 64, 17), ("wolf", 27, 9), ("wolf", 8, 2)
COW_FED = 40 + (10 * 108 - 30 * 0.45 * 64) / 54.6
CALF_FED = 17 + (10 * 48 - 30 * 0.45 * 27) / 54.6
SHE_WOLF_EATS = 0.68 * 0.75 * 30.7 * 9 / 2
SHE_WOLF_FED = 9 + (8 * SHE_WOLF_EATS - 30 * 0.9 * 36**0.75) / 54.6


def plogis(z):
    return 1 / (1 + math.exp(-z))


@cache
def mesa_model():
    return MesaModel("elk-wolf", scale=0.001)


@cache
def rates_of(name, work):
    return Rates(elk_wolf, elk_wolf.species[elk_wolf.species_names.index(name)], work=work)


def ask_one_animal(rule, name, traits, p, env):
    animal = {"elk": Elk, "wolf": Wolf}[name](mesa_model(), structure_kg=traits[0], reserve_kg=traits[1])
    animal.p, animal.env = p, env
    return getattr(animal, rule)()


def ask_array(rule, name, traits, p, env, work):
    # Nineteen animals fill the processor's vectors and leave a remainder.
    rates, arguments = (
        rates_of(name, work),
        (None, np.repeat(np.array(traits, float)[:, None], 19, 1), p, env),
    )
    if rule == "offspring":
        answer = rates.offspring(rates.species.ways[0], *arguments)[0].traits
    elif rule == "growth":
        answer = rates.vital(*arguments).growth[0].traits
    elif rule == "litter":
        answer = rates.vital(*arguments).ways[0].litter
    elif rule in ("survival", "breeding"):
        answer = getattr(rates.vital(*arguments), rule)
    else:
        answer = rates.quantity(rule, *arguments)
    assert not work or (rates._programs and all(rates._programs.values())), "the rules were not compiled"
    return answer


def the_value(values):
    assert np.ravel(values) == approx(np.ravel(values)[0], rel=1e-12, abs=1e-300)
    return float(np.ravel(values)[0])


@pytest.fixture(params=["one animal", "arrays", "compiled"])
def ask(request):
    """A rule's answer: a number, or for a transition, the means and variances of structure and reserve."""

    def ask(rule, animal, **context):
        name, *traits = animal
        arguments = (rule, name, traits, parameter_view(DEFAULTS, name), Namespace("env", CONTEXT | context))
        if request.param == "one animal":
            answer = ask_one_animal(*arguments)
        else:
            answer = ask_array(*arguments, work=1e12 if request.param == "compiled" else 0)
        if rule in ("growth", "offspring"):
            return [the_value(one.mean) for one in answer], [the_value(one.sd) ** 2 for one in answer]
        return the_value(answer.probability if rule == "litter" else answer)

    return ask


def test_appetite_follows_surface_and_food(ask):
    assert ask("appetite", COW) == approx(6 * 36 / 2)
    assert ask("appetite", CALF) == approx(6 * 16 / 2)
    assert ask("appetite", COW, vegetation_kg=9e4) == approx(6 * 36 * 0.9)
    assert ask("appetite", COW, vegetation_kg=0.0) == 0


def test_appetite_stops_around_the_target_reserve(ask):
    full = 216 * 3 / 7  # R = 0.3 (S + R)
    assert ask("appetite", ("elk", 216, full)) == approx(108 / 2)
    assert ask("appetite", ("elk", 216, full + 0.1)) == approx(108 * plogis(-15 * 0.07))


def test_appetite_does_not_overflow(ask):
    assert ask("appetite", ("elk", 216, 0.1)) == approx(108)  # the exponent is +971
    assert ask("appetite", ("elk", 8, 120)) == approx(0, abs=1e-300)  # and here -1224


def test_elk_get_their_share_and_wolves_what_scavengers_leave(ask):
    assert ask("intake", COW, grazing_share=0.25) == approx(27)
    assert ask("intake", SHE_WOLF, grazing_share=0.25) == approx(SHE_WOLF_EATS)
    assert ask("intake", SHE_WOLF, carrion_kg=0.0) == 0


def test_survival_depends_on_reserve_and_wolves(ask):
    assert ask("survival", COW) == approx(plogis(3.8))
    assert ask("survival", ("elk", 100, 40)) == approx(plogis(3.8))
    assert ask("survival", COW, wolf_mass_kg=2000.0) == approx(plogis(3.8 - 0.342))
    assert ask("survival", SHE_WOLF, wolf_mass_kg=2000.0) == approx(plogis(3.96 + 0.18 - 0.738))


def test_survival_is_zero_below_the_starvation_line(ask):
    assert ask("survival", ("elk", 194.001, 5.999)) == 0
    assert ask("survival", ("elk", 193.999, 6.001)) == approx(plogis(3 + 0.12002))
    assert ask("survival", ("wolf", 29.2, 0.8)) == 0


def test_reserve_is_built_and_burnt_at_different_rates(ask):
    assert ask("fed_reserve", COW) == approx(COW_FED)
    assert ask("fed_reserve", COW, grazing_share=0.5) == approx(40 + (540 - 864) / 39.3)
    assert ask("fed_reserve", COW, grazing_share=0.8) == approx(40)
    assert ask("fed_reserve", SHE_WOLF) == approx(SHE_WOLF_FED)
    assert ask("fed_reserve", SHE_WOLF, carrion_kg=0.0) == approx(9 - 27 * 36**0.75 / 39.3)


@pytest.mark.parametrize("month", [MAY, JULY])
def test_the_young_turn_half_their_reserve_into_structure(ask, month):
    assert ask("growth", CALF, month=month)[0] == approx([64 + 0.475 * CALF_FED, 0.5 * CALF_FED])


def test_a_pup_grows_like_a_calf(ask):
    fed = 2 + (8 * 0.51 * 30.7 * 4 / 2 - 27 * 10**0.75) / 54.6
    assert ask("growth", PUP)[0] == approx([8 + 0.475 * fed, 0.5 * fed])


def test_a_starving_calf_loses_structure(ask):
    fed = 3 - 13.5 * 67**0.75 / 39.3
    assert ask("growth", ("elk", 64, 3), grazing_share=0.0)[0] == approx([64 + 0.475 * fed, 0.5 * fed])


def test_maturity_begins_above_the_threshold(ask):
    at, above = ("elk", 140, 40), ("elk", 140.001, 40)
    assert ask("growth", at)[0][0] > 150
    assert ask("growth", above)[0][0] == approx(140.001)
    assert [ask("breeding", elk, month=MAY) for elk in (at, above)] == [0, 1]


def test_adults_pay_for_breeding_in_their_own_month_only(ask):
    assert ask("growth", COW, month=MAY)[0] == approx([216, 0.4 * COW_FED])
    assert ask("growth", COW, month=APRIL)[0] == approx([216, COW_FED])
    assert ask("growth", SHE_WOLF, month=APRIL)[0] == approx([27, 0.63 * SHE_WOLF_FED])
    assert ask("growth", SHE_WOLF, month=MAY)[0] == approx([27, SHE_WOLF_FED])


@pytest.mark.parametrize(
    ("reserve", "fed", "pays", "breeds"),
    # She pays above 216/9 = 24 kg. She breeds above a tenth of her old mass: 25.6 kg, or 23.2 kg.
    [
        (40, 23.9, 0, 0),
        (40, 24.1, 1, 0),
        (40, 25.5, 1, 0),
        (40, 25.7, 1, 1),
        (16, 23.1, 0, 0),
        (16, 23.6, 0, 1),
    ],
)
def test_paying_and_breeding_have_different_ratios(ask, reserve, fed, pays, breeds):
    energy = (fed - reserve) * (54.6 if fed > reserve else 39.3) + 13.5 * (216 + reserve) ** 0.75
    context = {"month": MAY, "vegetation_kg": 9e4, "grazing_share": energy / 10 / 194.4}
    assert ask("growth", ("elk", 216, reserve), **context)[0] == approx([216, 0.4 * fed if pays else fed])
    assert ask("breeding", ("elk", 216, reserve), **context) == breeds


def test_the_young_are_built_from_the_mothers_reserve(ask):
    assert ask("litter", COW, month=MAY) == approx(0.9)
    assert ask("offspring", COW, month=MAY)[0] == approx([0.513 * COW_FED, 0.057 * COW_FED])
    assert ask("offspring", SHE_WOLF, month=APRIL)[0] == approx(
        [0.2812 * SHE_WOLF_FED, 0.0703 * SHE_WOLF_FED]
    )


def test_each_variance_follows_its_own_old_trait(ask):
    assert ask("growth", CALF)[1] == approx([5 - math.exp(-3.2), 5 - math.exp(-0.85)])
    assert ask("growth", PUP)[1] == approx([1.3 - math.exp(-0.4), 1.3 - math.exp(-0.1)])
    assert ask("offspring", COW, month=MAY)[1] == approx([1.5 - math.exp(-6.48), 1.5 - math.exp(-1.2)])
    assert ask("offspring", SHE_WOLF, month=APRIL)[1] == approx(
        [1.1 - math.exp(-0.81), 1.1 - math.exp(-0.27)]
    )


def test_births_happen_in_may_and_april():
    for species, expected in zip(elk_wolf.species, (MAY, APRIL), strict=True):
        p = parameter_view(DEFAULTS, species.name)
        assert [m for m in range(12) if species.in_season(p, Namespace("env", {"month": m}))] == [expected]
        assert species.births == "independent"


@pytest.mark.parametrize("snow", [0.0, 1.0])
@pytest.mark.parametrize(
    ("vegetation", "demand", "share"),
    [
        (3e5, 1e5, 0),
        (4.2e5, 1e5, 0),
        (4.2e5, 0, 0),
        (4.5e5, 1e5, 0.3),
        (5.2e5, 1e5, 1),
        (1e6, 1e5, 1),
        (1e6, 0, 1),
    ],
)
def test_grazing_share(vegetation, demand, share, snow):
    env = Namespace("env", {"vegetation_kg": vegetation, "demand_kg": demand, "snow": snow})
    assert rules.grazing_share(parameter_view(DEFAULTS), env) == approx(share / 2 if snow else share)


@pytest.mark.parametrize(("a", "expected"), [(1.0, 9e5), (0.3, 9.8e6 + 3e5 - 1e5), (0.0, 1.39e7)])
def test_vegetation_regrows_and_is_eaten(a, expected):
    env = Namespace("env", {"vegetation_kg": 1e6, "demand_kg": 2e5, "grazing_share": 0.5, "regrowth_a": a})
    assert rules.next_vegetation(parameter_view(DEFAULTS), env) == approx(expected)


def test_a_whole_month_of_identical_animals():
    """The sums that join the species: 10,000 cows and 50 wolves in May."""
    release = [
        {"action": "introduce", "year": 0, "species": name, "number": number}
        | {"traits": {"structure_kg": structure, "reserve_kg": reserve}}
        for (name, structure, reserve), number in ((COW, 10_000), (SHE_WOLF, 50))
    ]
    nobody = {"elk.initial_number": 0, "wolf.initial_number": 0}
    world = array_world(load_scenario("elk-wolf", years=1, set=nobody, events=release))
    env = world.env
    world.take_step()
    dead, dying = world.row["elk_deaths"], 1 - plogis(3.8 - 1.71e-4 * 1800)
    assert env.wolf_mass_kg == approx(50 * 36)
    assert env.demand_kg == approx(10_000 * 216 * 100 / 101)
    assert world.row["vegetation_kg"] == approx(0.7 * 1.4e7 + 0.3 * 1e6 - 5.8e5)
    assert dead == approx(10_000 * dying, abs=4 * math.sqrt(10_000 * dying))
    assert env.carrion_kg == approx(dead * 256)
    eaten = 50 * 2 * SHE_WOLF_EATS * dead * 256 / (3000 + dead * 256)
    assert world.row["carrion_share_taken"] == approx(eaten / (dead * 256))


def weather_by_month(preset, years, **settings):
    changes = {f"weather.{name}": value for name, value in settings.items()}
    weather = load_scenario(preset, years=years, set=changes).weather
    return weather["regrowth_a"].reshape(-1, 12), weather["snow"].reshape(-1, 12)


@pytest.mark.parametrize(
    ("settings", "growing", "regrowth", "probabilities"),
    [
        ({}, 6, (0.1, 0.6), [0, 0.2, 0.4, 0.4]),
        ({"growing_months": 8, "regrowth_low": 0.5, "regrowth_high": 0.9}, 8, (0.5, 0.9), [0, 0.2, 0.4, 0.4]),
        (
            {"snow_chance_1": 0.2, "snow_chance_2": 0.6, "snow_chance_3": 0.2, "snow_chance_4": 0},
            *(6, (0.1, 0.6), [0.2, 0.6, 0.2, 0]),
        ),
    ],
)
def test_weather_has_the_published_frequencies(settings, growing, regrowth, probabilities):
    years, (low, high) = 4000, regrowth
    a, snow = weather_by_month("elk", years, **settings)
    assert (a[:, growing:] == 1).all()
    assert stats.kstest(a[:, :growing].ravel(), stats.uniform(low, high - low).cdf).pvalue > 1e-4
    assert abs(np.corrcoef(a[:, 0], a[:, 1])[0, 1]) < 4 / math.sqrt(years)
    lengths = snow.sum(axis=1)
    assert (snow == ((np.arange(12) >= 7) & (np.arange(12) < 7 + lengths[:, None]))).all()
    for months, chance in enumerate(probabilities, start=1):
        assert np.mean(lengths == months) == approx(chance, abs=4 * math.sqrt(chance * (1 - chance) / years))


def test_every_elk_wolf_year_is_alike():
    a, snow = weather_by_month("elk-wolf", 20)
    assert (a == [0.3] * 6 + [1] * 6).all()
    assert (snow == [0] * 7 + [1, 1] + [0] * 3).all()


def test_scale_is_the_rescaling_of_the_extensive_parameters():
    """Scale 3 is three times the animals, plants and half-saturations, and a third of a wolf's effect."""
    larger = {
        name: value / 3 if name.endswith("wolf_biomass_effect") else value * 3
        for name, value in DEFAULTS.items()
        if name.endswith(
            ("initial_number", "max_kg", "min_kg", "initial_kg", "saturation_kg", "biomass_effect")
        )
    }
    scaled = array_world(load_scenario("elk-wolf", years=1, scale=0.3)).run()
    by_hand = array_world(load_scenario("elk-wolf", years=1, scale=0.1, set=larger)).run()
    for column in ("elk", "wolf", "vegetation_kg"):
        assert by_hand[column] == approx(3 * scaled[column])
    assert by_hand["wolf_mean_reserve_kg"] == approx(scaled["wolf_mean_reserve_kg"])


def test_a_variance_that_could_turn_negative_is_refused():
    with pytest.raises(InputError, match=r"wolf\.offspring_variance"):
        load_scenario("elk-wolf", set={"wolf.offspring_variance": 0.9})
