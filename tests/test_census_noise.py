"""`census` on counts that leave the models no noise to measure."""

import numpy as np
import pandas as pd
import pytest

import ipmtwin
from ipmtwin.studies.census import command
from ipmtwin.studies.census.fit import fit_census

PAIR = [1] + [2] * 11
APPROACH = 120 * (15 / 120) ** (0.5 ** np.arange(12))  # b = -0.5
NOISY = {
    "a": [410, 455, 520, 498, 560, 470, 431, 465],
    "b": [15, 41, 82, 108, 134, 147, 120, 104],
    "c": [90, 97, 129, 123, 133, 92, 109, 146],
}


def table(series):
    rows = [(name, 2000 + at, count) for name, counts in series.items() for at, count in enumerate(counts)]
    return pd.DataFrame(rows, columns=["population", "year", "count"])


@pytest.mark.parametrize(
    ("counts", "reason"),
    [
        ([10, 203, 203, 203, 240, 203, 203, 203], "repeat"),
        (APPROACH, "exactly"),
        (np.where(np.arange(12) % 4 == 1, np.nan, APPROACH), "exactly"),
        (np.round(10 * 1.2 ** np.arange(12)), "rounding"),
    ],
)
def test_counts_without_noise_rule_out_no_b(counts, reason):
    fit = fit_census(np.arange(len(counts)), counts)
    assert fit.b_interval == (-3, 1)
    assert fit.models["ar1"].b_interval == fit.starts["free"].b_interval == (-2, 0)
    (warning,) = fit.warnings
    assert reason in warning


def test_an_exact_fit_is_told_and_drawn():
    result = ipmtwin.census(table({"pair": PAIR}), progress=False)
    assert "cannot be measured" in result.lines()[0]
    assert "95%" not in " ".join(result.lines())
    assert [chart.name for chart in result.charts()] == ["counts", "density-dependence"]


def test_small_and_scattered_counts_are_warned_of():
    fit = fit_census(np.arange(10) * 2, [1, 4, 2, 2, 6, 1, 3, 5, 4, 1])
    assert {"most counts are below 5", "few or no counts are a year apart"} <= set(fit.warnings)


def test_a_slope_leaves_out_what_was_not_measured(monkeypatch):
    monkeypatch.setattr(command, "missing_sampler", lambda: "Not sampled.")
    covariate = {"pair": 9, "a": 1, "b": 2, "c": 4}
    result = ipmtwin.census(table({"pair": PAIR} | NOISY), covariate=covariate, jobs=1, progress=False)
    assert list(result.populations["has_interval"]) == [False, True, True, True]
    slope = np.polyfit([1, 2, 4], result.populations["b"].abs()[1:], 1)[0]
    assert result.summary["regression"]["slope"] == pytest.approx(slope)

    few = table({"pair": PAIR, "a": NOISY["a"], "b": NOISY["b"]})
    result = ipmtwin.census(few, covariate=covariate, jobs=1, progress=False)
    assert "regression" not in result.summary
    assert any("No slope" in warning for warning in result.summary["warnings"])


def test_alternate_years_cannot_tell_the_sign_of_one_plus_b():
    years = np.arange(11) * 2
    for noise in np.random.default_rng(1).normal(0, 0.03, (6, 11)):
        fit = fit_census(years, 1200 * np.exp(-3 * 0.7**years + noise))
        assert fit.models["ar1"].b == pytest.approx(-0.3, abs=0.05)  # standard error about 0.01
        assert sum(fit.b_interval) == pytest.approx(-2)
