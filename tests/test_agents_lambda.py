"""λ from agents with no grid, against closed forms and the textbook's values."""

import math

import numpy as np
import pytest
from small_models import plain_model, plain_species, weather_model

import ipmtwin as it
from ipmtwin.compare.growth_rate import _ReproductiveValues, compare_growth_rates
from ipmtwin.runs.workers import Workers

SHEEP = 1.0202608  # as ipmr gives on the book's grid, where eviction costs under 1e-6


def growth_rates(model, tolerance=0.001, **options):
    with Workers(1, progress=False) as workers:
        return compare_growth_rates(it.load_scenario(model, **options), workers, tolerance)[1]


def assert_near(rate, right):
    """The interval is for 95% with 15 degrees of freedom, and this is for 99.9%."""
    assert rate.agents == pytest.approx(right, abs=(rate.high - rate.agents) * 4.07 / 2.13 + 1e-7)


def test_the_sheep_are_known_to_two_in_ten_thousand():
    (rate,) = growth_rates("soay-sheep").rates
    assert_near(rate, SHEEP)
    assert rate.high - rate.agents < 0.0002
    assert not rate.differs


@pytest.mark.slow
def test_rare_giants_are_known_to_one_in_a_thousand_and_the_published_range_loses_them():
    (rate,) = growth_rates("oenothera", grid="published").rates
    assert rate.high - rate.agents < 0.001
    assert (rate.differs, "eviction" in rate.why) == (True, True)
    assert not growth_rates("oenothera", tolerance=0.02, grid="published").rates[0].differs


def test_the_agents_do_not_take_their_answer_from_the_grid(monkeypatch):
    """With no reproductive values to guide the draws, only the interval widens."""
    monkeypatch.setattr(
        _ReproductiveValues, "__call__", lambda _, month, states, traits: np.ones(states.size)
    )
    (rate,) = growth_rates("soay-sheep").rates
    assert_near(rate, SHEEP)


def test_seasons_and_a_second_species():
    shrew = plain_species("shrew", litter=lambda x, p, env: it.Poisson(np.exp(0.3 * x.size)))
    bird = plain_species(season=lambda p, env: env.month == 1)
    birds, shrews = growth_rates(it.Model("two", [bird, shrew], steps_per_year=2)).rates
    assert_near(birds, 0.6 * 1.1)
    assert_near(shrews, (0.6 + 0.5 * math.exp(0.045)) ** 2)


@pytest.mark.slow
def test_in_random_weather_it_is_the_stochastic_growth_rate():
    (rate,) = growth_rates(weather_model()).rates
    assert rate.stochastic
    assert_near(rate, math.sqrt(0.7 * 1.3))


def test_what_has_no_growth_rate_gets_a_reason():
    assert growth_rates("elk") is None
    found = growth_rates(plain_model(parameters={"survival": 0.0, "breeding": 0.0, "young": 1.0}))
    assert not found.rates
    assert "no life cycle leads back" in found.refusals["bird"]


@pytest.mark.parametrize("tolerance", [0, -1, math.nan, True, "small"])
def test_a_bad_tolerance_is_refused(tolerance):
    with pytest.raises(it.InputError, match="lambda_tolerance"):
        it.compare("soay-sheep", lambda_tolerance=tolerance)
