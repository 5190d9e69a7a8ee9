"""λ as published, against closed forms, kernels built by hand, and R."""

import csv
import math

import numpy as np
import pytest
from padrino_tables import PLAIN_LAMBDA, entry, seed_bank, two_years, write
from scipy import stats

from ipmtwin import InputError
from ipmtwin.readers.padrino.database import read_database
from ipmtwin.studies.padrino import published_eigenvalue, published_environment
from ipmtwin.studies.padrino.published import published_growth, published_lambda
from ipmtwin.studies.padrino.published_eigenvalue import leading_eigenvalue
from ipmtwin.studies.padrino.published_kernel import KernelBuilder, published_kernel

WIDTH = 0.2
SIZES = np.arange(0.1, 10, WIDTH)


@pytest.fixture
def read(tmp_path):
    return lambda tables, level="": read_database(write(tmp_path, {"a": tables})).entries["a"].at(level)


def with_seeds(seedlings):
    return (0.5 + math.sqrt(0.25 + 4 * seedlings)) / 2


@pytest.mark.parametrize(
    ("tables", "expected"),
    [
        pytest.param(entry(), PLAIN_LAMBDA, id="plain"),
        pytest.param(entry({"P": "s * g", "F": "f * d * d_size"}), PLAIN_LAMBDA, id="the width once"),
        pytest.param(entry({"F": "f * d"}, {"d": "Norm(0, 1)"}), 0.35, id="half the young evicted"),
        pytest.param(
            entry({"F": "f * d"}, {"d": "Norm(0, 1)"}, evict_type="truncated_distributions"),
            0.7,
            id="truncated",
        ),
        pytest.param(entry({"F": "0.3"}), 3, id="no density"),
        pytest.param(entry(rates={"d": "Norm(4, 0)"}), 0.5, id="no spread"),
        pytest.param(entry({"F": "d * 20 / sum(size_1)"}), 20 / 250, id="a sum over the cells"),
        pytest.param(entry({"F": "d * pi"}), math.pi, id="R's pi"),
        pytest.param(entry({"F": "d * pi"}, None, {"pi": 2}), 2, id="a parameter named pi"),
        pytest.param(entry({"F": "size_1 * c(rep(0, 50), rep(5, 50), rep(0, 2400))"}), 0.3, id="a histogram"),
        pytest.param(seed_bank(), with_seeds(0.6), id="seed bank"),
        pytest.param(seed_bank("3 * d_size"), with_seeds(0.6 * WIDTH), id="the width twice"),
        pytest.param(seed_bank("150 / sum(size_1^0)"), with_seeds(0.6), id="a sum into a discrete state"),
        pytest.param(seed_bank(rates={"s": "0"}), math.sqrt(0.6), id="a cycle of two years"),
        pytest.param(
            entry({"P": "g"}, {"g": "Expo(size_2 - size_1, 2, first_arg = TRUE)"}), 0.4, id="increments"
        ),
        pytest.param(entry({"P": "0 * g"}), 0, id="nobody"),
    ],
)
def test_closed_forms(read, tables, expected):
    assert published_lambda(read(tables)) == pytest.approx(expected, abs=1e-8)


def test_each_parameter_set_has_its_own_lambda_and_the_cells_can_change(read):
    assert [published_lambda(read(two_years(), year)) for year in ("2001", "2002")] == pytest.approx(
        [0.8, 1.4]
    )
    assert published_lambda(read(seed_bank("3 * d_size")), 100) == pytest.approx(with_seeds(0.06))


def test_discrete_extrema_returns_the_evicted_by_their_parents_half_of_the_mesh(read):
    growth = stats.norm.pdf(SIZES[:, None], 10 - SIZES, 2) * WIDTH
    evicted = 1 - growth.sum(axis=0)
    growth[0, :25] += evicted[:25]
    growth[-1, 25:] += evicted[25:]
    tables = entry({"P": "s * g"}, {"g": "Norm(10 - size_1, 2)"}, evict_type="discrete_extrema")
    np.testing.assert_allclose(published_kernel(read(tables)), 0.5 * growth, atol=1e-14)


def test_an_increment_is_truncated_where_size_next_leaves_the_range(read):
    rates = {"g": "Norm(size_2 - size_1, 1, 2, first_arg = TRUE)"}
    growth = stats.truncnorm.pdf(SIZES[:, None], (-1 - SIZES) / 2, (9 - SIZES) / 2, SIZES + 1, 2) * WIDTH
    kernel = published_kernel(read(entry({"P": "g"}, rates, evict_type="truncated_distributions")))
    np.testing.assert_allclose(kernel, growth, atol=1e-14)


@pytest.mark.parametrize(
    ("tables", "reason"),
    [
        (
            entry(rates={"g": "Norm(5, size_1 - 1)"}),
            r"row 2 .*: g is .* not a number for size from 0.1 to 0.9,",
        ),
        (entry(rates={"f": "rep(1, 1e12 * max(size_1))"}), r"VitalRateExpr.txt, row 3 .*the limit is"),
        (entry(rates={"f": "1:7"}), "IpmKernels.txt, row 2 .*7 values does not fit"),
        (seed_bank(rates={"d": "Unif(1, 1)"}), "VitalRateExpr.txt, row 4 .*d is infinite or not a number,"),
        (entry({"F": "1e308"}), "too large to compute with"),
        (seed_bank("d"), "size_2 is the size of a discrete state"),
        (entry({"F": "-d"}), "largest eigenvalue is not a positive number"),
        (
            entry(draws=[("e", "e", "Norm(0, -1)", True)]),
            "EnvironmentalVariables.txt, row 1 .*cannot be drawn",
        ),
    ],
)
def test_a_missing_lambda_has_its_reason(read, tables, reason):
    with pytest.raises(InputError, match=reason):
        published_lambda(read(tables))


def test_oddities_that_still_have_a_lambda_are_noted(read):
    negative = published_growth(read(entry({"F": "d * (size_1 - 1)"})))
    assert negative.value == pytest.approx(3)
    assert "negative entries" in negative.notes[0]
    single_test = published_growth(read(entry({"F": "d * ifelse(g_sd < 1, size_1, 0)"})))
    assert single_test.value == pytest.approx(SIZES[0])
    assert "ifelse() has a single test" in single_test.notes[0]


def leslie(ages):
    """Only the oldest breed, and the rates span many orders of magnitude: λ is 1.1."""
    matrix = np.diag(np.full(ages - 1, 0.2), -1)
    matrix[0, -1] = 1.1**ages / 0.2 ** (ages - 1)
    return matrix


@pytest.mark.parametrize("shifts", [25, 0], ids=["inverse iteration", "squaring"])
@pytest.mark.parametrize(
    ("matrix", "expected"),
    [
        (leslie(40), 1.1),
        (leslie(200), 1.1),
        (0.9 * np.eye(100) + np.eye(100, k=-1), 0.9),
        (np.eye(30, k=-1), 0),
        (np.array([[1, 1e-9], [1e-9, 1 - 1e-6]]), 1 + 1e-12),
        (np.array([[0, 2, 0], [2, 0, 0], [5, 5, 1.9]]), 2),
        (0.6 * np.eye(60, k=-1) + 0.01 * np.eye(60, k=1), 2 * math.sqrt(0.006) * math.cos(math.pi / 61)),
    ],
)
def test_awkward_matrices(monkeypatch, shifts, matrix, expected):
    monkeypatch.setattr(published_eigenvalue, "_SHIFTS", shifts)
    assert leading_eigenvalue(matrix) == pytest.approx(expected, rel=1e-8)


def test_the_stochastic_rate_is_a_geometric_mean(read, monkeypatch):
    monkeypatch.setattr(published_environment, "MOST_STEPS", 100)
    draws = [
        ("rain", "low", "1", False),
        ("rain", "rain", "Unif(low, high)", True),
        ("rain", "high", "4", False),
    ]
    found = read(entry({"F": "wet * d"}, {"wet": "rain / 2", "d": "Unif(0, 10)"}, cells=2, draws=draws))
    value, error, notes = published_growth(found, seed=3)
    assert abs(value - 4 ** (4 / 3) / math.e / 2) < 2 * error < 0.005
    assert "stochastic growth rate" in notes[0]
    assert published_lambda(found, seed=3) == value


def test_draws_have_their_distributions(read):
    draws = [
        ("pair", "pair", "MVN(means, spread)", True),
        ("pair", "means", "c(1, 3)", False),
        ("pair", "spread", "sig_mat(4, 1, 1, 1)", False),
        ("light", "light", "sample", True),
        ("light", "choices", "2:5", False),
    ]
    builder = KernelBuilder(read(entry(draws=draws)))
    drawn = published_environment.draw_environment(builder, 20_000, np.random.default_rng(1))
    assert np.bincount(drawn["light"].astype(int)).tolist() == [0, 0, 5000, 5000, 5000, 5000]
    np.testing.assert_allclose(drawn["pair"].mean(axis=0), [1, 3], atol=4 * 2 / math.sqrt(20_000))
    np.testing.assert_allclose(np.cov(drawn["pair"].T), [[4, 1], [1, 1]], atol=4 * 4 / math.sqrt(10_000))


@pytest.fixture(scope="module")
def real(outside_data):
    database = read_database(outside_data("padrino"))
    with outside_data("padrino/lambda-from-r.csv").open(encoding="utf-8") as file:
        return database, {(row["ipm_id"], row["level"]): float(row["lambda"]) for row in csv.DictReader(file)}


def test_one_entry_of_each_paper_matches_r(real):
    database, from_r = real
    assert (len(database.entries), len({one.paper for one in database.metadata.values()})) == (280, 40)
    for ipm_id, level in {database.metadata[key[0]].paper: key for key in from_r}.values():
        found = published_lambda(database.entries[ipm_id].at(level))
        assert found == pytest.approx(from_r[ipm_id, level], abs=1e-6), ipm_id


@pytest.mark.slow
def test_every_lambda_matches_r_and_as_many_match_their_papers_as_rs_do(real):
    database, from_r = real
    found = {
        key: published_lambda(database.entries[key[0]].at(key[1])) for key in {*from_r, *database.targets}
    }
    assert {key: found[key] for key in from_r} == pytest.approx(from_r, abs=1e-6)
    assert sum(abs(found[key] - target) <= 0.005 for key, target in database.targets.items()) == 39
