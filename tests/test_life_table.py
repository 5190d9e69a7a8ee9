"""The life table against Leslie and stage matrices, whose answers have closed forms."""

import math

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.optimize import brentq
from scipy.sparse.linalg import ArpackError, aslinearoperator

from ipmtwin.ipm.life_table import NotApplicable, growth, life_table


def leslie(survival, fertility):
    births = np.zeros((len(fertility), len(fertility)))
    births[0] = fertility
    return np.diag(np.array(survival, float), -1), births


@settings(max_examples=25, deadline=None, derandomize=True)
@given(st.lists(st.tuples(st.floats(0.2, 0.95), st.floats(0.05, 3.0)), min_size=2, max_size=8))
def test_a_leslie_matrix_follows_euler_and_lotka(ages):
    survival, fertility = np.array(ages).T
    alive = np.cumprod([1.0, *survival[:-1]])
    age_at_birth = np.arange(1, len(ages) + 1)
    rate = brentq(lambda rate: (alive * fertility / rate**age_at_birth).sum() - 1, 0.01, 10, xtol=1e-14)
    r0 = alive @ fertility

    P, F = leslie(survival[:-1], fertility)
    found, table = growth(P + F), life_table(P, F)

    stable = alive / rate**age_at_birth
    assert found.rate == pytest.approx(rate, rel=1e-10)
    assert found.stable == pytest.approx(stable / stable.sum())
    assert found.elasticity(P + F).sum() == pytest.approx(1.0)
    assert (table.r0, table.lifetime_reproductive_success) == pytest.approx((r0, r0))
    assert table.life_expectancy == pytest.approx(alive.sum())
    assert table.generation_length == pytest.approx(age_at_birth @ (alive * fertility) / r0)
    assert rate**table.generation_time == pytest.approx(r0)


def test_generation_time_of_a_stationary_population_is_the_mean_age_of_parents():
    table = life_table(np.array([[0.8]]), np.array([[0.2]]))
    assert (table.r0, table.generation_time, table.life_expectancy) == pytest.approx((1, 5, 5))


@pytest.mark.parametrize("cells", [1, 120])
@pytest.mark.parametrize("form", [np.asarray, aslinearoperator])
def test_a_strict_triennial_has_a_real_growth_rate(cells, form):
    mixing = np.full((cells, cells), 1 / cells)
    P, F = (form(np.kron(part, mixing)) for part in leslie([0.5, 0.4], [0, 0, 40]))
    found, table = growth(P + F), life_table(P, F)
    assert (found.rate, found.second_modulus) == pytest.approx((2, 2))
    assert (table.r0, table.generation_time, table.life_expectancy) == pytest.approx((8, 3, 1.7))


def test_a_kernel_of_low_rank_is_solved_when_arpack_gives_up(monkeypatch):
    def give_up(*args, **kwargs):
        raise ArpackError(3)

    monkeypatch.setattr("ipmtwin.ipm.life_table.eigs", give_up)
    mixing = np.full((120, 120), 1 / 120)
    P, F = (aslinearoperator(np.kron(part, mixing)) for part in leslie([0.5, 0.4], [0, 0, 40]))
    found = growth(P + F)
    assert (found.rate, found.second_modulus, life_table(P, F).r0) == pytest.approx((2, 2, 8))
    by_age = np.array([1, 0.5 / 2, 0.2 / 4])
    assert found.stable.reshape(3, -1).sum(axis=1) == pytest.approx(by_age / by_age.sum())
    with pytest.raises(NotApplicable, match="no clear leading eigenvalue"):
        growth(np.diag(np.linspace(0.5, 0.6, 360)))


def test_sensitivity_to_an_entry_matches_a_finite_difference():
    kernel = np.random.default_rng(1).random((6, 6)) / 3
    nudge = np.zeros((6, 6))
    nudge[1, 4] = 1e-6
    up, down = (np.linalg.eigvals(kernel + sign * nudge).real.max() for sign in (1, -1))
    assert growth(kernel).sensitivity()[1, 4] == pytest.approx((up - down) / 2e-6, rel=1e-7)


def test_without_births_there_is_no_generation_time():
    table = life_table(np.array([[0.75]]), np.zeros((1, 1)))
    assert (table.r0, table.generation_time) == (0, None)
    assert math.isclose(table.remaining_life[0], 4)


def test_what_does_not_exist_is_refused():
    with pytest.raises(NotApplicable, match="never die"):
        life_table(np.eye(1), np.full((1, 1), 0.1))
    with pytest.raises(NotApplicable, match="no stable distribution"):
        growth(sum(leslie([0.5, 0.5], [0, 0, 0])))
