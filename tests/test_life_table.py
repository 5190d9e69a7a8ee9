"""The life table against Leslie and stage matrices, whose answers have closed forms."""

import math

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import sparse
from scipy.optimize import brentq
from scipy.sparse.linalg import ArpackError, aslinearoperator

from ipmtwin.ipm.long_run.damping import second_modulus
from ipmtwin.ipm.long_run.growth import growth
from ipmtwin.ipm.long_run.life_table import life_table
from ipmtwin.ipm.long_run.resolvent import NotApplicable, Unsolved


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
    table = life_table(found := growth(P, F))

    stable = alive / rate**age_at_birth
    assert found.rate == pytest.approx(rate, rel=1e-10)
    assert found.stable == pytest.approx(stable / stable.sum())
    to_come = np.cumsum((stable * fertility)[::-1])[::-1] / stable  # Fisher's reproductive value
    assert found.value / found.value[0] == pytest.approx(to_come / to_come[0])
    assert (table.r0, table.lifetime_reproductive_success) == pytest.approx((r0, r0))
    assert table.life_expectancy == pytest.approx(alive.sum())
    assert table.generation_length == pytest.approx(age_at_birth @ (alive * fertility) / r0)
    assert rate**table.generation_time == pytest.approx(r0)


def test_generation_time_of_a_stationary_population_is_the_mean_age_of_parents():
    table = life_table(growth(np.array([[0.8]]), np.array([[0.2]])))
    assert (table.r0, table.generation_time, table.life_expectancy) == pytest.approx((1, 5, 5))


@pytest.mark.parametrize("cells", [1, 120])
@pytest.mark.parametrize("form", [np.asarray, aslinearoperator])
def test_a_strict_triennial_has_a_real_growth_rate(cells, form):
    mixing = np.full((cells, cells), 1 / cells)
    P, F = (form(np.kron(part, mixing)) for part in leslie([0.5, 0.4], [0, 0, 40]))
    table = life_table(found := growth(P, F))
    assert (found.rate, second_modulus(found)[0]) == pytest.approx((2, 1))
    assert (table.r0, table.generation_time, table.life_expectancy) == pytest.approx((8, 3, 1.7))


@pytest.mark.parametrize("seeds", [10, 20, 30, 50, 60, 70])
def test_a_strict_cycle_is_undamped_whichever_way_the_last_bit_rounds(seeds):
    mixing = np.full((120, 120), 1 / 120)
    P, F = (aslinearoperator(np.kron(part, mixing)) for part in leslie([0.5, 0.4], [0, 0, seeds]))
    assert second_modulus(growth(P, F)) == (1, 0)


@pytest.mark.parametrize("years", [17, 200])
def test_a_long_fixed_life_cycle_is_solved_at_any_size(years):
    mixing = np.full((30, 30), 1 / 30)
    parts = leslie([0.9] * (years - 1), [0] * (years - 1) + [2 / 0.9 ** (years - 1)])
    table = life_table(found := growth(*(sparse.kron(part, mixing, "csr") for part in parts)))
    assert (found.rate, table.r0, table.generation_time) == pytest.approx((2 ** (1 / years), 2, years))
    assert second_modulus(found) == (1, 0)


def test_a_nearly_nilpotent_kernel_has_its_tiny_stable_shares_right():
    """Only one in 1e60 reaches the last age, which is all that breeds."""
    found = growth(*leslie([0.1] * 60, [0] * 60 + [1e60 * 1.05**61]))
    stable = (0.1 / 1.05) ** np.arange(61)
    assert found.rate == pytest.approx(1.05, rel=1e-10)
    assert found.stable == pytest.approx(stable / stable.sum(), rel=1e-8, abs=0)
    assert found.value * found.stable == pytest.approx(1 / 61)


@settings(max_examples=40, deadline=None, derandomize=True)
@given(st.integers(0, 10**6), st.integers(2, 14), st.floats(0.1, 0.6), st.floats(0, 8))
def test_any_pattern_and_scaling_gives_the_rate_of_the_cells_that_are_reached(seed, size, filled, decades):
    rng = np.random.default_rng(seed)
    P, F = (rng.random((size, size)) * (rng.random((size, size)) < share) for share in (filled, filled / 3))
    P *= 0.95 / np.maximum(P.sum(axis=0), 1)
    P[0, 0], founders = P[0, 0] or 0.01, np.eye(size)[0]
    reached = np.linalg.matrix_power(np.eye(size) + P + F, size) @ founders > 0
    rate = np.abs(np.linalg.eigvals((P + F)[np.ix_(reached, reached)])).max()

    units = 10 ** rng.uniform(0, decades, size)  # a change of units leaves the eigenvalues alone
    found = growth(P, F, founders)
    rescaled = growth(np.zeros_like(P), units[:, None] * (P + F) / units, founders)
    assert (found.rate, rescaled.rate) == pytest.approx((rate, rate), rel=1e-7)
    assert (P + F) @ found.stable == pytest.approx(rate * found.stable, abs=1e-8)
    assert not found.stable[~reached].any()


def test_founders_decide_which_classes_count():
    P, F = np.diag([0.5, 0.98]), np.diag([0.3, 0.0])
    assert growth(P, F, np.array([1.0, 0.0])).rate == pytest.approx(0.8)
    both = growth(P, F, np.array([1.0, 1.0]))
    assert (both.rate, both.breeders_rate, life_table(both).r0) == pytest.approx((0.98, 0.8, 0.6))


def test_a_class_that_feeds_its_equal_has_a_rate_but_no_reproductive_values():
    found = growth(np.array([[0.5, 0], [0.2, 0.5]]), founders=np.array([1.0, 0.0]))
    assert (found.rate, *found.stable) == pytest.approx((0.5, 0, 1))
    assert found.value is None


def test_the_second_eigenvalue_of_a_large_kernel():
    """A lazy walk on a ring of n cells has eigenvalues (1 + cos(2 pi k / n)) / 2.

    Births add only to the first.
    """
    ring = np.roll(np.eye(300), 1, axis=0)
    found = growth(0.4 * (np.eye(300) + (ring + ring.T) / 2), np.full((300, 300), 0.3 / 300))
    share, error = second_modulus(found)
    assert share == pytest.approx(0.4 * (1 + math.cos(math.tau / 300)) / 1.1, abs=error + 1e-6)
    assert error < 0.01


def test_a_kernel_of_low_rank_is_solved_when_arpack_gives_up(monkeypatch):
    def give_up(*args, **kwargs):
        raise ArpackError(3)

    monkeypatch.setattr("ipmtwin.ipm.long_run.perron.eigs", give_up)
    mixing = np.full((120, 120), 1 / 120)
    P, F = (aslinearoperator(np.kron(part, mixing)) for part in leslie([0.5, 0.4], [0, 0, 40]))
    found = growth(P, F)
    assert (found.rate, life_table(found).r0) == pytest.approx((2, 8))
    by_age = np.array([1, 0.5 / 2, 0.2 / 4])
    assert found.stable.reshape(3, -1).sum(axis=1) == pytest.approx(by_age / by_age.sum())


def test_a_wrong_vector_is_caught_and_blamed_on_the_solver(monkeypatch):
    from ipmtwin.ipm.long_run import perron

    def spoiled(solve):
        return lambda *args: (mode := solve(*args))._replace(left=mode.left[::-1])

    for name in ("_by_renewal", "_by_inverse_iteration"):
        monkeypatch.setattr(perron, name, spoiled(getattr(perron, name)))
    with pytest.raises(Unsolved, match="numerical failure, and says nothing about the population"):
        growth(*leslie([0.5, 0.4], [0, 1, 4]))


def test_sensitivity_to_an_entry_matches_a_finite_difference():
    kernel = np.random.default_rng(1).random((6, 6)) / 3
    perturbation = np.zeros((6, 6))
    perturbation[1, 4] = 1e-6
    up, down = (np.linalg.eigvals(kernel + sign * perturbation).real.max() for sign in (1, -1))
    found = growth(kernel)
    assert found.value[1] * found.stable[4] == pytest.approx((up - down) / 2e-6, rel=1e-7)


def test_without_births_there_is_no_generation_time():
    table = life_table(growth(np.array([[0.75]]), np.zeros((1, 1))))
    assert (table.r0, table.generation_time) == (0, None)
    assert math.isclose(table.remaining_life[0], 4)


def test_immortals_have_infinite_measures():
    table = life_table(growth(np.eye(1), np.full((1, 1), 0.1)))
    assert table.r0 == table.life_expectancy == math.inf


def test_a_life_cycle_that_ends_is_refused():
    with pytest.raises(NotApplicable, match="no stable distribution"):
        growth(*leslie([0.5, 0.5], [0, 0, 0]))
