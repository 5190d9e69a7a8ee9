"""The compiled arithmetic and random draws, against SciPy."""

import math

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import special, stats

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
    assert simd.normal_quantile(u) == pytest.approx(special.ndtri(u), rel=1e-13, abs=1e-15)


@pytest.mark.parametrize("mean", [-500, -30, -3, 0.5, 5, 14, 400])
def test_truncated_draws_have_the_truncated_distribution(mean):
    draws = quantiles.draw_normals(EVEN, np.full(EVEN.size, float(mean)), np.full(EVEN.size, 2.0), 0.0, 10.0)
    exact = stats.truncnorm(-mean / 2, (10 - mean) / 2, mean, 2)
    # Evenly spaced uniforms leave no sampling error: only one step for each of the three stretches.
    assert stats.kstest(draws, exact.cdf).statistic < 4 / EVEN.size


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
