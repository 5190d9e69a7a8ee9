"""`reproduce coulson-2011`: the experiment, its rows and the report."""

import re

import pandas as pd
import pytest
from pytest import approx

import ipmtwin
from ipmtwin.studies.papers.coulson import study as coulson
from ipmtwin.studies.papers.coulson.claims import Outcome, decline_rows, sensitivity_rows, variance_rows
from ipmtwin.studies.papers.coulson.experiment import BASELINE, treatments
from ipmtwin.studies.papers.coulson.measures import MEASURES
from ipmtwin.studies.papers.coulson.plots import charts


def test_treatments_move_intercepts_by_their_size_whatever_their_sign():
    chosen = {"survival.intercept": 2, "breeding.intercept": -5, "breeding.year_sd": 0.3}
    found = treatments(ipmtwin.load_scenario("wolf-coat", set=chosen).values)
    assert found["mean +10%", "breeding"] == approx({"breeding.intercept": -4.5})
    assert found["mean +1 sd", "breeding"] == approx({"breeding.intercept": -4.7})
    assert found["sd doubled", "breeding"] == approx({"breeding.year_sd": 0.6})
    lowered = found["mean -10%", "all"]
    assert [lowered["survival.intercept"], lowered["breeding.intercept"]] == approx([1.8, -5.5])
    assert found[BASELINE] == {}


def test_rows_follow_the_experiments_outcome():
    planned = treatments(ipmtwin.load_scenario("wolf-coat").values)
    changes = {treatment: dict.fromkeys([*MEASURES, "population_variance"], 1.0) for treatment in planned}
    changes["mean +1 sd", "litter"]["population"] = -10
    changes["sd doubled", "survival"]["population"] = -2
    changes["mean +10%", "breeding"] |= {"population": -6, "weight": -1, "viability_selection": 3}
    changes["mean +10%", "litter"] |= {"population": 3, "grey": -4}
    changes["correlation 0.8", "all"]["weight"] = -7
    outcome = Outcome(changes, [changes, changes])
    rows = variance_rows(outcome) + sensitivity_rows(outcome) + decline_rows(outcome)
    found = {row.name: (row.converged_grid, row.holds) for row in rows}
    assert found["variance_population"] == (approx(0.2), "yes")
    assert found["variance_grey"] == (1, "no")
    assert found["correlation_positive"] == (-7, "no")
    assert found["most_sensitive_population"] == (2, "yes")
    assert found["most_sensitive_grey"] == (0.25, "no")
    assert found["selection_and_weight_breeding"] == (-3, "yes")
    assert (found["all_lower_population"], found["all_lower_weight"]) == ((1, "no"), (1, "yes"))


@pytest.mark.parametrize(
    ("ipm", "lost", "words"), [(0.2, 0.04, "0.20 in the IPM.* 4% lose"), (0, 0, "0.00 in the IPM.* 0% lose")]
)
def test_the_caption_on_drift_follows_the_run(ipm, lost, words):
    drift = pd.DataFrame({"year": [0, 200], "ipm": [0.25, ipm], "lost": [0, lost]})
    tables = dict.fromkeys(["experiment", "effects", "baseline"]) | {"drift": drift}
    assert re.search(f"In 200 years .* from 0.25 to {words}", charts(tables)[-1].caption)


@pytest.mark.slow
def test_a_brief_reproduction_with_a_refit(cli, monkeypatch, tmp_path):
    brief = coulson.Design(
        years=70, experiment_years=70, drift_years=30, scale=10, replicates=2, populations=20
    )
    monkeypatch.setattr(coulson, "SHORT", brief)
    monkeypatch.setattr(coulson, "INVASION_YEARS", 10)
    # The fit has its own tests; here its result only has to reach the rows.
    monkeypatch.setattr(coulson, "fit", lambda scenario, workers: {"survival.AA": 0.0})
    done = cli("reproduce coulson-2011 --refit --jobs 1 --out coat")
    assert done.status == 0, done.err
    result = ipmtwin.load(tmp_path / "coat")
    claims = result.claims.set_index("name")
    assert claims.at["survival_AA", "converged_grid"] == approx(
        claims.at["survival_BB", "converged_grid"], abs=0.01
    )
    assert claims.at["survival_AA", "holds"] == "no"
    assert result.fit_parameters["refitted"].tolist() == [0]
    assert claims.at["variance_population", "holds_converged_grid"] == "yes"
    assert set(claims.index[claims["fitted"]].str.partition("_").get_level_values(0)).isdisjoint(
        {"variance", "balance", "lifetime", "dispersion"}
    )
    assert (tmp_path / "coat" / "report.html").read_text(encoding="utf-8").count("<figure") == 5
