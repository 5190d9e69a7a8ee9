"""Each rule against a value worked out from Table 1 and Table 2 of De Roos et al. (2009)."""

import math
import subprocess
import sys

import numpy as np
import pytest

from ipmtwin.ecology.errors import InputError
from ipmtwin.ecology.parameters import parameter_view
from ipmtwin.presets.konik import rules
from ipmtwin.presets.konik.herd import draw_weather
from ipmtwin.presets.konik.parameters import resolve

P = parameter_view(resolve({}))


@pytest.mark.parametrize(
    ("rule", "arguments", "expected"),
    [
        (rules.structure_at, (0,), 25.5),
        (rules.structure_at, (1e5,), 280),
        (rules.structure_at, (math.log(2) / 0.0023,), ((280 ** (1 / 3) + 25.5 ** (1 / 3)) / 2) ** 3),
        (rules.maintenance_cost, (256,), 0.6 * 64),
        (rules.largest_intake, (81,), 0.156 * 27),
        (rules.forage_supply, (300, 1), 0.75),
        (rules.appetite, (30, 100), 0.5),
        (rules.appetite, (30 - math.log(3) / 15, 100), 0.75),
        (rules.appetite, (10, 100), 1),
        (rules.appetite, (900, 1000), 0),
        (rules.forage_energy, (200,), 10.7 * math.sqrt(0.86)),
        (rules.milk_flow, (250, 0.5, 400), 6 / math.e),
        (rules.energy_balance, (50, 2, 3, 20), 50 + 3.8 - 9.93 - 20),
        (rules.fetus_mass, (120 + 55,), 25.5 / 125),
        (rules.fetus_mass, (30,), 25.5),
        (rules.pregnancy_cost, (220,), 3 * 40 * 25.5 * 100**2 / 275**3),
        (rules.foaling_day, (), 30),
        (rules.background_survival, (0,), 1),
        (rules.background_survival, (9855,), math.exp(-3.86e-5 * 9855 - 1 + math.exp(-10.8))),
        (rules.capacity, (0,), 4000),
        (rules.capacity, (25,), 4000 + 2000 * 0.5**0.3),
        (rules.capacity, (75,), 6000),
        (rules.capacity, (150 + 215 / 6,), 4000 - 2000 * 0.5**0.3),
        (rules.capacity, (150 + 215 / 2,), 2000),
        (rules.pregnancy_probability, (0.05,), 0.56),
    ],
)
def test_rule_gives_the_value_of_its_equation(rule, arguments, expected):
    assert rule(*arguments, P) == pytest.approx(expected)


@pytest.mark.parametrize(("condition", "chance"), [(0.05, 0), (0.1, 0), (0.25, 0.42), (0.35, 0.56)])
def test_thin_mares_conceive_less_often_in_the_variant(condition, chance):
    p = parameter_view(resolve({"horse.pregnancy_needs_condition": 1}))
    assert rules.pregnancy_probability(condition, p) == pytest.approx(chance)


def test_mare_and_foal_both_have_the_condition_she_had_before_the_birth():
    gift = rules.newborn_reserve(70, 270, P)
    before = 70 / (270 + 70 + 25.5)
    assert gift / (25.5 + gift) == pytest.approx(before)
    assert (70 - gift) / (340 - gift) == pytest.approx(before)


def test_starvation_follows_equation_16():
    rng, trials = np.random.default_rng(1), 50_000
    risk = 1 - math.exp(-0.012 * 9)
    share = np.mean([rules.starves(1, 100, rng, P) for _ in range(trials)])
    assert abs(share - risk) < 4 * math.sqrt(risk * (1 - risk) / trials)
    assert rules.starves(0, 100, None, P)
    assert not rules.starves(10.1, 100, None, P)


def test_snow_falls_as_often_as_asked():
    rng, p = np.random.default_rng(1), parameter_view(resolve({"snow.chance": 0.2}))
    days = np.array([draw_weather(rng, p)["snow_days"] for _ in range(10_000)])
    assert set(days) == {0, 20}
    assert abs((days > 0).mean() - 0.2) < 4 * math.sqrt(0.16 / 10_000)


@pytest.mark.parametrize(
    ("given", "words"),
    [
        ({"horse.grazing_rat": 1}, "Did you mean 'horse.grazing_rate'"),
        ({"time.steps_per_day": 1.5}, "whole number"),
        ({"horse.starvation_condition": 0.3}, "below horse.target_condition"),
        ({"horse.birth_structure": 300}, "below horse.adult_structure"),
        ({"snow.duration": 70}, "end of the year"),
    ],
)
def test_bad_parameters_are_named(given, words):
    with pytest.raises(InputError, match=words):
        resolve(given)


def test_parameters_and_weather_load_without_numba():
    code = "import sys, ipmtwin.presets.konik.herd; sys.exit('numba' in sys.modules)"
    assert subprocess.run([sys.executable, "-c", code], check=False).returncode == 0
