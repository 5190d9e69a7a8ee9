"""The reproductions of Lachish et al. (2020) and Passoni et al. (2023). Expected values are the papers'."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from scipy.special import expit

import ipmtwin
from ipmtwin.ecology.parameters import parameter_view
from ipmtwin.runs.engines import make_world
from ipmtwin.runs.workers import Workers
from ipmtwin.studies.papers import elk_runs
from ipmtwin.studies.papers.elk_runs import AGENTS, CONVERGED, PUBLISHED, Case, Runs, counting_adults
from ipmtwin.studies.papers.lachish import study as lachish
from ipmtwin.studies.papers.lachish.claims import BASELINE, COLLAPSES, SEASONS, baseline_rows, numbers_change
from ipmtwin.studies.papers.passoni import refit as passoni_refit
from ipmtwin.studies.papers.passoni import study as passoni
from ipmtwin.studies.papers.passoni.claims import NO_WOLVES, PRESET, REFIT, equilibrium_rows, two_year_swing


def run_cases_of(cases, replicates=2):
    return Runs(cases, replicates, Workers(jobs=1), "Runs")


def on_one(version, cases, keys):
    return {key: replace(cases[key], versions=[version], shapes=False) for key in keys}


def test_lachishs_baseline_on_the_published_grid():
    runs = run_cases_of(on_one(PUBLISHED, lachish.cases(lachish.FULL, seed=1), [BASELINE]))
    ours = {row.name: row.published_grid for row in baseline_rows(runs)}
    assert ours["mean"] == pytest.approx(20_000, rel=0.1)
    assert ours["before_births"] == pytest.approx(15_000, rel=0.1)
    assert ours["winter_reserve"] == pytest.approx(63, rel=0.1)


@pytest.mark.slow
def test_lachishs_seasons_and_collapses_on_the_published_grid():
    runs = run_cases_of(
        on_one(PUBLISHED, lachish.cases(lachish.SHORT, seed=1), [BASELINE, *SEASONS, *COLLAPSES])
    )
    change = {key: runs.measure(numbers_change, key, BASELINE)[PUBLISHED] for key in (*SEASONS, *COLLAPSES)}
    assert change["longer season"] > 10
    assert change["lower productivity"] < -10
    assert abs(change["fewer snow months"]) < 10
    assert abs(change["less snow"]) < 10
    assert max(change[key] for key in COLLAPSES) < -10


def wolf_rows(system, version, replicates=2):
    scenario = ipmtwin.load_scenario(system, years=passoni.FULL.years)
    alone = scenario.with_values({"wolf.initial_number": 0})  # only the published grid's is checked
    scenarios = {system: scenario, NO_WOLVES: alone if version == PUBLISHED else alone.first_years(25)}
    cases = {
        name: Case(one, one.years - passoni.FULL.years_kept, [version]) for name, one in scenarios.items()
    }
    runs = run_cases_of(cases, replicates)
    prefix = system.replace("-", "_") + "_"
    return runs, {
        row.name.removeprefix(prefix): getattr(row, version) for row in equilibrium_rows(runs, system)
    }


def test_elk_wolf_on_the_published_grids_has_passonis_equilibrium_and_cycle():
    runs, ours = wolf_rows(PRESET, PUBLISHED)
    assert [ours["elk"], ours["wolf"], ours["wolf_mass"]] == pytest.approx([7_911, 67, 44], rel=0.1)
    may = runs.series[NO_WOLVES, PUBLISHED][0]["elk"].to_numpy()[::12]
    assert may[2:] == pytest.approx(may[:-2], rel=1e-3)
    assert abs(may[1] / may[0] - 1) > 0.01


@pytest.mark.slow
def test_the_refit_as_agents_has_passonis_equilibrium():
    _, ours = wolf_rows(REFIT, AGENTS, replicates=4)
    assert [ours[name].value for name in ("elk", "wolf", "wolf_mass")] == pytest.approx(
        [7_911, 67, 44], rel=0.1
    )


@pytest.mark.slow
def test_the_refit_on_a_converged_grid_meets_its_targets():
    _, ours = wolf_rows(REFIT, CONVERGED)
    published = {"elk": 7_911, "wolf": 67, "wolf_mass": 44, "survival_at_30": 0.85}
    assert {name: ours[name] for name in published} == pytest.approx(published, rel=0.01)
    assert ours["survival_at_90"] < 0.6
    assert 5.7 < ours["intake"] < 17.1


def test_the_refit_differs_from_elk_wolf_only_in_values_marked_as_fitted():
    before, after = ipmtwin.load_scenario(PRESET), ipmtwin.load_scenario(REFIT)
    changed = {name for name in before.values if before.values[name] != after.values[name]}
    assert changed == set(passoni_refit.BOUNDS)
    assert {after.origin(name) for name in changed} == {"fitted"}
    assert "published" not in {before.origin(name) for name in changed}
    assert all(low < after.values[name] < high for name, (low, high) in passoni_refit.BOUNDS.items())


def test_the_full_run_moves_every_wolf_and_elk_rate_by_the_papers_four_steps():
    cases = passoni._sensitivity_cases(REFIT, ipmtwin.load_scenario(REFIT, years=125), passoni.FULL)
    # Three vegetation values, 25 of the elk and 27 of the wolf.
    assert len(cases) == 4 * (3 + 25 + 27)
    assert cases[REFIT, "elk.intake_slope", -2.5].scenario.values["elk.intake_slope"] == pytest.approx(5.85)


def test_wolf_survival_and_intake_by_hand():
    constant = {"wolf": 50, "wolf_intake_kg": 7_650, "wolf_mean_mass_kg": 40}
    series = pd.DataFrame(
        {"step": range(12), "wolf_mean_structure_kg": 30, "wolf_mean_reserve_kg": 10} | constant
    )
    p = parameter_view(ipmtwin.load_scenario(PRESET).values)
    assert passoni_refit.daily_prey_kg(series, p) == pytest.approx(7_650 / 50 / 30 / (0.68 * 0.75))
    monthly = expit(3.96 + 0.02 * 10 - 3.69e-4 * 30 * 40)
    assert passoni_refit.adult_survival_at_30(series, p) == pytest.approx(monthly**12)


@pytest.mark.parametrize(
    ("yearly", "swing"),
    [([90, 110] * 6, 20), ([100] * 12, 0), (np.arange(94.5, 106), -1)],
    ids=["cycle", "steady", "trend"],
)
def test_the_two_year_swing(yearly, swing):
    assert two_year_swing(pd.DataFrame({"month": 11, "elk": yearly})) == pytest.approx(swing)


def test_a_months_row_holds_its_flows_and_the_state_at_its_end():
    scenario = ipmtwin.load_scenario("elk", years=1)
    runs = run_cases_of(
        {"one": Case(scenario.replace(model=counting_adults(scenario.model)), 0, [AGENTS], shapes=True)}
    )
    series = runs.series["one", AGENTS][0]
    assert series["elk"].diff()[1:].tolist() == (series["elk_births"] - series["elk_deaths"])[1:].tolist()
    world = make_world(scenario, "agents")
    world.take_step()
    structure = np.concatenate([block.traits[0] for block in world.populations["elk"].blocks])
    assert series.loc[0, ["elk", "adults"]].tolist() == [structure.size, np.sum(structure > 140)]
    may = runs.shapes("one").query("trait == 'structure_kg' and month == 0")
    assert may["per_kg"].sum() * 239.9 / 49 == pytest.approx(
        (structure.size + runs.series["one", AGENTS][1]["elk"][0]) / 2
    )


@pytest.mark.slow
@pytest.mark.parametrize(
    ("paper", "study", "lengths", "figures"),
    [
        ("lachish-2020", lachish, lachish.Lengths(4, 1, 3, 2), 7),
        ("passoni-2023", passoni, passoni.Lengths(4, 3, 3, 2, 2, 2, False), 8),
    ],
)
def test_a_whole_reproduction_in_miniature(paper, study, lengths, figures, tmp_path, monkeypatch):
    monkeypatch.setattr(study, "SHORT", lengths)
    monkeypatch.setattr(elk_runs, "CONVERGED_GRIDS", dict.fromkeys(["elk", "elk-wolf"], "16x12:bins"))
    monkeypatch.setattr(elk_runs, "_FINER_GRIDS", dict.fromkeys(["elk", "elk-wolf"], "32x24:bins"))
    moved = [*passoni.NAMED, "elk.intake_slope"]
    monkeypatch.setattr(passoni, "_movable", lambda scenario: {name: scenario.values[name] for name in moved})
    result = ipmtwin.reproduce(paper, jobs=1, out=tmp_path / "out")
    filled = result.claims[["published_grid", "converged_grid", "agents"]].notna().all(axis=1)
    assert filled[~result.claims["name"].str.endswith("ranking")].all()
    assert not result.claims.query("name.str.contains('cut')")["fitted"].any()
    assert "too far to call it converged" in " ".join(result.summary["notes"])
    assert (tmp_path / "out" / "report.html").read_text(encoding="utf-8").count("<img") == figures
