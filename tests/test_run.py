import re

import numpy as np
import pandas as pd
import pytest

import ipmtwin
from ipmtwin import InputError, Model, Normal, Poisson, Shared, Species, Total, Trait
from ipmtwin.ecology.model import AgentOnlyModel


def doubling(start=10, **more):
    """Everyone survives, and has on average one young a year."""
    species = Species(
        "cell",
        [Trait("size", -5, 5)],
        survival=lambda x, p, env: 1.0,
        growth=lambda x, p, env: Normal(0.0, 1.0),
        litter=lambda x, p, env: Poisson(1.0),
        offspring=lambda x, p, env: Normal(0.0, 1.0),
        start=Normal(0.0, 1.0),
        initial_number=start,
    )
    return Model("doubling", [species], **more)


def test_the_series_has_a_row_for_the_start_and_each_step():
    result = ipmtwin.run(doubling(), years=4, grid="20")
    assert result.series.columns[:3].tolist() == ["replicate", "step", "cell"]
    assert result.series["cell"].tolist() == pytest.approx([10, 20, 40, 80, 160])
    assert result.lines()[0] == "Numbers after 4 years: cell 160."


def test_a_shared_value_past_its_limit_is_warned_of():
    def warnings(limit):
        crowd = Shared("crowd", lambda p, env: env.cells, warn_above=limit, warning="Too many.")
        return ipmtwin.run(doubling(shared=[Total("cells", "cell"), crowd]), years=4, grid="20").summary[
            "warnings"
        ]

    # The four years start with 10, 20, 40 and 80.
    assert warnings(30) == ["Too many. Crowd was above 30 in 2 steps, first at year 3, and reached 80."]
    assert warnings(100) == []


def test_a_run_that_outgrows_its_limit_keeps_what_it_computed(tmp_path):
    ipmtwin.run(doubling(), years=1200, grid="20", out=tmp_path)
    result = ipmtwin.load(tmp_path)
    assert result.series["step"].max() == 960  # 10 × 2^960 < 1e290 < 10 × 2^961
    assert np.isfinite(result.series.to_numpy()).all()
    assert "Stopped after step 960" in result.summary["warnings"][0] and result.summary["stopped"]


def test_a_replicate_can_be_repeated_alone():
    options = {"engine": "agents", "years": 3, "jobs": 1}
    series = ipmtwin.run(doubling(), replicates=4, **options).series
    alone = ipmtwin.run(doubling(), first_replicate=2, **options).series
    pd.testing.assert_frame_equal(alone, series[series["replicate"] == 2].reset_index(drop=True))
    assert series.groupby("replicate")["cell"].last().nunique() > 1


def test_extinct_replicates_are_counted():
    cull = [{"action": "remove", "species": "cell", "share": 1, "year": 1}]
    result = ipmtwin.run(doubling(), engine="agents", years=2, replicates=3, jobs=1, events=cull)
    assert result.summary["extinct"] == {"cell": 3} and "extinct in 3 of 3" in repr(result)


def test_the_band_holds_the_middle_95_percent_of_runs():
    result = ipmtwin.run(doubling(), engine="agents", years=1, replicates=41, jobs=1)
    ends = sorted(result.series.query("step == 1")["cell"])
    (axes,) = result.plot().axes
    corners = axes.collections[0].get_paths()[0].vertices
    assert set(corners[corners[:, 0] == 1, 1].round(9)) == {ends[1], ends[39]}
    assert axes.lines[0].get_ydata()[1] == pytest.approx(sum(ends) / 41)


@pytest.mark.mesa
def test_mesa_and_the_arrays_give_the_same_numbers():
    mesa, arrays = (ipmtwin.run("soay-sheep", engine=engine, years=3) for engine in ("mesa", "agents"))
    assert mesa.series["sheep"].tolist() == arrays.series["sheep"].tolist()
    assert "Mesa" in repr(mesa)


def test_konik_runs_as_agents_and_explains_why_it_has_no_ipm():
    result = ipmtwin.run("konik", years=2)
    assert result.summary["engine"] == "agents" and result.series["step"].tolist() == [0, 1, 2]
    with pytest.raises(InputError, match="no IPM"):
        ipmtwin.run("konik", engine="ipm")


def test_settings_that_an_engine_ignores_are_pointed_out():
    result = ipmtwin.run(doubling(), years=1, grid="20", replicates=5)
    assert len(result.series) == 2 and "--engine agents" in result.summary["notes"][0]


def test_counts_are_drawn_over_the_species_they_name(tmp_path):
    (tmp_path / "counts.csv").write_text("Year;Wolf;Elk\n1995;21;9000\n1996;NA;8000\n1997;0;7000\n", "utf-8")
    result = ipmtwin.run("elk-wolf", years=1, grid="20", counts=tmp_path / "counts.csv")
    elk, wolf, vegetation = result.plot().axes
    assert elk.lines[-1].get_xydata().tolist() == [[0, 9000], [1, 8000], [2, 7000]]
    assert wolf.lines[-1].get_xydata().tolist() == [[0, 21], [2, 0]]
    assert len(vegetation.lines) == 1
    assert "--years 2 would cover them" in result.summary["notes"][-1]


def test_ambiguous_counts_say_how_to_name_the_columns(tmp_path):
    (tmp_path / "counts.csv").write_text("year,north,south\n1995,1,2\n1996,3,4\n", "utf-8")
    with pytest.raises(InputError, match=r"north.*south.*call the columns year and sheep"):
        ipmtwin.run("soay-sheep", counts=tmp_path / "counts.csv")


def test_the_folder_alone_repeats_a_run_of_a_users_model_and_weather(cli, tmp_path):
    cli("init model.py")
    model, weather = tmp_path / "model.py", tmp_path / "mine.csv"
    weather.write_text("step,year_effect\n0,0.123456789012345678\n1,-1e-7\n2,0.3\n3,9\n", "utf-8")
    first = cli(
        "run model.py --engine agents --years 3 --seed 8 --weather mine.csv --set plant.growth_sd=0.2"
    )
    folder = re.search(r"Saved in (\S+)\.", first.out)[1]
    model.unlink()
    weather.unlink()
    again = cli("run --engine agents --out again --model", f"{folder}/model.py", f"{folder}/scenario.toml")
    assert again.status == 0
    assert (tmp_path / "again/series.csv").read_bytes() == (tmp_path / folder / "series.csv").read_bytes()

    (tmp_path / "again/model.py").write_text("raise SystemExit('loading ran code')", "utf-8")
    assert ipmtwin.load("again").weather["year_effect"].tolist() == [0.123456789012345678, -1e-7, 0.3]


def test_any_model_without_an_ipm_runs_on_the_engine_that_it_names():
    class Doubling:
        def __init__(self, parameters, scale, seed, classes):
            self.number = parameters["cell.initial_number"] * scale

        def state(self):
            return {"cell": self.number}

        census = state

        def step_year(self, weather, recorder):
            self.number *= 2
            return self.state()

        def introduce(self, number):
            self.number += number

    parameters = {"cell.initial_number": ipmtwin.Parameter(3)}
    model = AgentOnlyModel("cells", ("cell",), parameters, {"agents": Doubling}, "It has no IPM.", years=3)
    release = {"action": "introduce", "species": "cell", "year": 1, "number": 1}
    assert ipmtwin.run(model, scale=10, events=[release]).series["cell"].tolist() == [3, 7, 14, 28]
