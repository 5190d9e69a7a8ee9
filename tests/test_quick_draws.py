"""A Mesa agent's short cuts give SciPy's quantiles, and leave what is impossible to the full check."""

import math
from dataclasses import replace

import pytest
from scipy import stats
from small_models import plain_species

from ipmtwin import Become, Bernoulli, Fixed, LogNormal, NegativeBinomial, Normal, Poisson, Trait, Uniform
from ipmtwin.agents.quick_draws import litter_size, next_state_and_traits

BOUNDS = [(-math.inf, math.inf)] * 2
SPECIES = replace(plain_species(), traits=[Trait("a", 0, 1), Trait("b", 0, 1)], states=(1, 2))
UNIFORMS = [0.5, 0.5, 0.5, 0.7, 0.2, 0.9]  # the last three choose the branch and the two traits


@pytest.mark.parametrize("u", [0.01, 0.4, 0.99])
def test_a_litter_is_the_quantile_of_its_distribution(u):
    assert litter_size(Bernoulli(0.3), u) == (u < 0.3)
    assert litter_size(Poisson(3), u) == stats.poisson(3).ppf(u)
    assert litter_size(NegativeBinomial(4.0, 2), u) == stats.nbinom(2, 2 / 6).ppf(u)


@pytest.mark.parametrize(
    "litter", [Bernoulli(1.1), Poisson(math.nan), NegativeBinomial(1, 0), Normal(1, 1), 2]
)
def test_an_impossible_litter_is_not_drawn(litter):
    assert litter_size(litter, 0.5) is None


def branches(state=1, probability=0.6, first=None):
    usual = Become(2.0, LogNormal(0, 1), Uniform(1, 3), probability=0.4)
    return [Become(state, first or Fixed(0), Fixed(0), probability=probability), usual]


def test_a_branch_is_chosen_and_its_traits_drawn():
    state, traits = next_state_and_traits(branches(), UNIFORMS, BOUNDS, SPECIES, 1)
    assert repr(state) == "2"
    assert traits == pytest.approx((stats.lognorm(1).ppf(0.2), 2.8))


@pytest.mark.parametrize(
    "fault", [{"state": 3}, {"probability": 0.5}, {"first": Uniform(2, 1)}, {"first": 1.0}]
)
def test_a_fault_in_the_branch_not_taken_stops_the_short_cut(fault):
    assert next_state_and_traits(branches(**fault), UNIFORMS, BOUNDS, SPECIES, 1) is None
