"""Risk with censoring, the variance split and the search, on data whose answers are known."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

from ipmtwin.studies.viability.replicates import PER_SEQUENCE, Tally, split_variance
from ipmtwin.studies.viability.risk import RiskCurve, Search, exact_interval


@given(st.lists(st.tuples(st.integers(0, 10), st.booleans()), min_size=2, max_size=30))
def test_risk_is_the_kaplan_meier_estimate_inside_its_interval(runs):
    ends, lost = (np.array(column) for column in zip(*runs, strict=True))
    curve = RiskCurve(ends, lost, 10)
    expected = stats.ecdf(stats.CensoredData.right_censored(ends, ~lost)).cdf.evaluate(np.arange(11))
    assert curve.probability == pytest.approx(expected, abs=1e-9)
    assert (curve.low <= curve.probability + 1e-9).all() and (curve.probability <= curve.high + 1e-9).all()
    mean = curve.restricted_mean(0)
    assert 0 <= mean.low <= mean.value + 1e-9 and mean.value <= mean.high + 1e-9 and mean.high <= 10


@pytest.mark.parametrize("lost", [0, 1, 13, 40])
def test_without_censoring_the_interval_is_the_exact_binomial_one(lost):
    died = np.arange(40) < lost
    found = RiskCurve(np.where(died, 3, 5), died, 5).at_end()
    expected = stats.binomtest(lost, 40).proportion_ci()
    assert found == pytest.approx((lost / 40, expected.low, expected.high))
    assert exact_interval(lost, 40) == pytest.approx((expected.low, expected.high))


def test_times_to_extinction_allow_for_runs_that_outlast_the_horizon():
    times = np.random.default_rng(1).geometric(0.05, 4000)
    curve = RiskCurve(np.minimum(times, 20), times <= 20, 20)
    median, mean = curve.median(0), curve.restricted_mean(0)
    assert median.low <= stats.geom.median(0.05) <= median.high
    error = np.minimum(times, 20).std() / 4000**0.5
    assert mean.value == pytest.approx((1 - 0.95**20) / 0.05, abs=4 * error)
    assert mean.high - mean.value == pytest.approx(1.96 * error, rel=1e-6)
    assert RiskCurve(np.minimum(times, 5), times <= 5, 5).median(0).value is None


def test_a_tally_has_the_moments_of_its_runs_up_to_the_first_that_stopped():
    runs = 1e7 + np.random.default_rng(1).poisson(5.0, (300, 4))
    tally = Tally(3)
    for index, counts in enumerate(runs):
        tally.add(counts[:3] if index == 7 else counts)
    mean, variance, error = tally.moments()
    assert mean == pytest.approx(runs[:, :3].mean(axis=0), rel=1e-12)
    assert variance == pytest.approx(runs[:, :3].var(axis=0, ddof=1))
    assert error == pytest.approx(((runs - runs.mean(axis=0)) ** 2).std(axis=0)[:3] / 300**0.5, rel=0.01)


def test_the_split_is_unbiased_and_its_intervals_cover():
    rng, trials, found, covered = np.random.default_rng(1), 400, [], []
    for _ in range(trials):
        counts = rng.normal(100, 8, (40, 1)) + rng.normal(0, 10, (40, PER_SEQUENCE))
        split = split_variance(counts.reshape(-1, 1), random_weather=True)
        found.append([split.demographic[0], split.environmental[0]])
        covered.append([cv.low <= true <= cv.high for cv, true in zip(split.cvs(), (0.1, 0.08), strict=True)])
        assert [cv.value for cv in split.cvs()] == pytest.approx(np.sqrt(found[-1]) / counts.mean())
    assert (np.abs(np.mean(found, axis=0) - [100, 64]) < 4 * stats.sem(found)).all()
    assert (np.mean(covered, axis=0) > 0.95 - 4 * (0.95 * 0.05 / trials) ** 0.5).all()


def search(probability, seed, start=10, crowding=False):
    uniforms = np.random.default_rng(seed).random(200)
    found = Search(lambda founders, replicates: uniforms[replicates] < probability(founders), 0.95, 200)
    return found.run(start, 20_000, crowding=crowding), found.tried


@pytest.mark.parametrize("line_fails", [0.3, 0.99])
def test_the_search_brackets_the_true_minimum(line_fails):
    true = np.ceil(np.log(0.05) / np.log(line_fails))
    found = [search(lambda founders: 1 - line_fails**founders, seed)[0] for seed in range(60)]
    assert sum(one.low <= true <= one.high for one in found) >= stats.binom.ppf(1e-4, 60, 0.95)
    assert np.median([one.value for one in found]) == pytest.approx(true, rel=0.15)


def test_the_search_ends_when_one_is_enough_or_more_do_not_help():
    assert search(lambda founders: 1.0, 1)[0] == (1, 1, 1)
    found, tried = search(lambda founders: min(founders / 20, 0.6), 1, crowding=True)
    assert found.value is None and max(tried) <= 320
    found, tried = search(lambda founders: 0.0, 1)
    assert found.value is None and max(tried) > 10_000
