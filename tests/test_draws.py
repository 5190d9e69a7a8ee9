"""The compiled arithmetic and random draws, against SciPy."""

import math

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import special, stats

from ipmtwin import Fixed, Gamma, LogNormal, Normal, TruncatedNormal, Uniform
from ipmtwin.agents import random_streams
from ipmtwin.ecology import quantiles
from ipmtwin.ecology.evaluation import simd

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


@given(st.floats(1e-16, 1 - 1e-16))
def test_normal_quantile(u):
    assert quantiles.normal_quantiles(np.array([u]))[0] == pytest.approx(
        special.ndtri(u), rel=1e-13, abs=1e-15
    )


@pytest.mark.parametrize("mean", [-500, -30, -3, 0.5, 5, 14, 400])
def test_truncated_draws_have_the_truncated_distribution(mean):
    draws = quantiles.draw_normals(EVEN, np.full(EVEN.size, float(mean)), np.full(EVEN.size, 2.0), 0.0, 10.0)
    exact = stats.truncnorm(-mean / 2, (10 - mean) / 2, mean, 2)
    # Evenly spaced uniforms leave no sampling error: only one step for each of the three stretches.
    assert stats.kstest(draws, exact.cdf).statistic < 4 / EVEN.size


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
    draws = [ours.draw_one(one, bounds) for one in u.tolist()]
    np.testing.assert_allclose(draws, theirs.ppf(below + u * (above - below)), rtol=1e-10)


@pytest.mark.parametrize("bounds", [UNBOUNDED, (2.0, 50.0)])
@pytest.mark.parametrize("sound", [Normal(3.0, 1.0), Fixed(3.0), *(ours for ours, _ in SCIPYS)])
def test_one_animals_draw_is_nan_if_a_field_is_impossible(sound, bounds):
    for name in sound.limits:
        for value in (math.nan, math.inf, -math.inf, 0.0, -1.0):
            odd = sound.with_fields([value if own == name else getattr(sound, own) for own in sound.limits])
            if not all(low <= field <= high for _, field, (low, high, _) in odd.fields()):
                assert math.isnan(odd.draw_one(0.3, bounds)), odd


@pytest.mark.parametrize("mean", [0.02, 3, 900])
@pytest.mark.parametrize("size", [0.4, 7, math.inf])
def test_counts_are_the_quantiles(mean, size):
    u = EVEN[::97].copy()
    exact = stats.poisson(mean) if math.isinf(size) else stats.nbinom(size, size / (size + mean))
    draws = quantiles.draw_counts(u, np.full(u.size, float(mean)), np.full(u.size, float(size)))
    np.testing.assert_array_equal(draws, exact.ppf(u))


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
