"""The compiled arithmetic and random draws, against SciPy."""

import math

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import special, stats

from ipmtwin import Fixed, Gamma, LogNormal, Normal, TruncatedNormal, Uniform
from ipmtwin.agents import random_streams
from ipmtwin.ecology import draws, quantiles
from ipmtwin.ecology.distributions import Foreign
from ipmtwin.ecology.evaluation import simd
from ipmtwin.ecology.gamma_quantiles import gamma_quantiles

EVEN = (np.arange(20_000) + 0.5) / 20_000


@given(st.floats(-700, 700))
def test_exp(x):
    assert simd.exp(x) == pytest.approx(math.exp(x), rel=1e-15, abs=0)


@given(st.floats(0, 1e308, exclude_min=True))
def test_log(x):
    assert simd.log(x) == pytest.approx(math.log(x), rel=1e-15, abs=1e-16)


def test_impossible_arguments_stay_visible():
    assert all(math.isnan(value) for value in (simd.exp(math.nan), simd.log(math.nan), simd.log(-1.0)))
    assert (simd.exp(800.0), simd.exp(-800.0), simd.log(0.0)) == (math.inf, 0.0, -math.inf)


@settings(deadline=None)
@given(st.floats(1e-16, 1 - 1e-16) | st.floats(-299, -1).map(lambda power: 10**power))
def test_normal_quantile(u):
    assert quantiles.normal_quantiles(np.array([u]))[0] == pytest.approx(
        special.ndtri(u), rel=1e-13, abs=1e-15
    )


@pytest.mark.parametrize("mean", [-500, -30, -3, 0.5, 5, 14, 400])
def test_truncated_draws_have_the_truncated_distribution(mean):
    found = quantiles.draw_normals(EVEN, np.full(EVEN.size, float(mean)), np.full(EVEN.size, 2.0), 0.0, 10.0)
    exact = stats.truncnorm(-mean / 2, (10 - mean) / 2, mean, 2)
    # Evenly spaced uniforms leave no sampling error: only one step for each of the three stretches.
    assert stats.kstest(found, exact.cdf).statistic < 4 / EVEN.size


UNBOUNDED = (-math.inf, math.inf)
SCIPYS = [
    (LogNormal(1.2, 0.6), stats.lognorm(0.6, scale=math.exp(1.2))),
    (Gamma(2.5, 1.7), stats.gamma(2.5, scale=1.7)),
    (TruncatedNormal(3.0, 2.0, 1.0, 8.0), stats.truncnorm(-1, 2.5, 3, 2)),
    (TruncatedNormal(3.0, 2.0, high=4.0), stats.truncnorm(-math.inf, 0.5, 3, 2)),
    (Uniform(1.0, 8.0), stats.uniform(1, 7)),
]


@pytest.mark.parametrize("bounds", [UNBOUNDED, (-3.0, 5.0), (2.0, 50.0)])
@pytest.mark.parametrize(("ours", "theirs"), SCIPYS)
def test_one_animals_draw_is_the_quantile_within_the_bounds(ours, theirs, bounds):
    u, (below, above) = EVEN[::399], theirs.cdf(bounds)
    found = [ours.draw_one(one, bounds) for one in u.tolist()]
    np.testing.assert_allclose(found, theirs.ppf(below + u * (above - below)), rtol=1e-10)


@pytest.mark.parametrize("bounds", [UNBOUNDED, (2.0, 50.0)])
@pytest.mark.parametrize("sound", [Normal(3.0, 1.0), Fixed(3.0), *(ours for ours, _ in SCIPYS)])
def test_one_animals_draw_is_nan_if_a_field_is_impossible(sound, bounds):
    for name in sound.limits:
        for value in (math.nan, math.inf, -math.inf, 0.0, -1.0):
            odd = sound.with_fields([value if own == name else getattr(sound, own) for own in sound.limits])
            if not all(low <= field <= high for _, field, (low, high, _) in odd.fields()):
                assert math.isnan(odd.draw_one(0.3, bounds)), odd


@settings(deadline=None, derandomize=True)
@given(st.floats(-12, 25), st.floats(0, 3), st.floats(-8, 8))
def test_gamma_draws_are_scipys_quantiles_for_every_shape_and_tail(octave, octaves, score):
    shape = 2 ** np.linspace(octave, octave + octaves, 120)
    u = special.ndtr(np.linspace(score, score / 2, 120))
    found = draws.draw(Gamma(shape, 3.0), u, *UNBOUNDED)
    np.testing.assert_allclose(found, 3 * special.gammaincinv(shape, u), rtol=1e-10, atol=1e-300)


def test_ordinary_gamma_quantiles_are_not_left_to_scipy():
    rng = np.random.default_rng(0)
    shape, u = 2 ** rng.uniform(-5, 17, 3000), special.ndtr(rng.uniform(-4.99, 4.99, 3000))
    np.testing.assert_allclose(gamma_quantiles(shape, u), special.gammaincinv(shape, u), rtol=1e-10)


SIZES = np.linspace(0.5, 9, 600)
VARYING = [
    (LogNormal(np.log(SIZES), 0.3), stats.lognorm(0.3, scale=SIZES)),
    (Gamma(SIZES, 1.2), stats.gamma(SIZES, scale=1.2)),
    (TruncatedNormal(SIZES, 2.0, 1.0, SIZES + 4), stats.truncnorm((1 - SIZES) / 2, 2, SIZES, 2)),
    *((Foreign(one), one) for one in (stats.gamma(2, SIZES / 2, 3), stats.gamma(loc=-1, a=SIZES))),
]


@pytest.mark.parametrize("bounds", [UNBOUNDED, (-3.0, 5.0), (2.0, 50.0)])
@pytest.mark.parametrize(("ours", "theirs"), SCIPYS + VARYING)
def test_many_animals_draws_are_the_quantiles_within_the_bounds(ours, theirs, bounds):
    u = np.random.default_rng(0).random(SIZES.size)
    u[::50], u[1::50] = 1e-9, 1 - 1e-8  # these are beyond the quick way
    below, above = map(theirs.cdf, bounds)
    expected = theirs.ppf(below + u * (above - below))
    np.testing.assert_allclose(draws.draw(ours, u, *bounds), expected, rtol=1e-8, atol=1e-12)


def test_a_cut_far_out_in_a_normals_tail_is_drawn_exactly():
    found = draws.draw(TruncatedNormal(0.0, 1.0, 40.0), EVEN[::99].copy(), *UNBOUNDED)
    np.testing.assert_allclose(found, stats.truncnorm(40, math.inf).ppf(EVEN[::99]), rtol=1e-10)


def test_poisson_counts_are_the_quantiles_on_both_sides_of_the_short_cut():
    u, mean = np.random.default_rng(0).random(3000), np.append(0, np.geomspace(1e-3, 2000, 2999))
    np.testing.assert_array_equal(quantiles.draw_poissons(u, mean), stats.poisson(mean).ppf(u))


@pytest.mark.parametrize("mean", [0.02, 3, 900])
@pytest.mark.parametrize("size", [0.4, 7, math.inf])
def test_counts_are_the_quantiles(mean, size):
    u = EVEN[::97].copy()
    exact = stats.poisson(mean) if math.isinf(size) else stats.nbinom(size, size / (size + mean))
    found = quantiles.draw_counts(u, np.full(u.size, float(mean)), np.full(u.size, float(size)))
    np.testing.assert_array_equal(found, exact.ppf(u))


def test_draws_are_uniform_and_unrelated_across_purposes_steps_and_generations():
    rng, count = np.random.default_rng(0), 50_000
    tags = random_streams.founder_tags(count, random_streams.new_key(rng))
    now, later = random_streams.new_key(rng), random_streams.new_key(rng)
    young = random_streams.young_tags(tags, now, np.ones(count, np.int64))
    columns = np.hstack(
        [random_streams.table(tags, now), random_streams.table(tags, later), random_streams.table(young, now)]
    ).T
    pairs = np.corrcoef(columns)[np.triu_indices(len(columns), 1)]
    assert len(np.unique([tags, young])) == 2 * count
    assert np.abs(pairs).max() < stats.norm.isf(0.001 / 2 / pairs.size) / math.sqrt(count)
    assert min(stats.kstest(column, "uniform").pvalue for column in columns) > 0.001 / len(columns)
