import codecs

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from ipmtwin import InputError, load, load_scenario
from ipmtwin.readers.scenario_files import as_toml, describe

CLEAN = 'model = "elk"\nyears = 3\nseed = 4\n[set]\nelk.metabolic_slope = 0.47  # café\n'


def read(tmp_path, content, **options):
    path = tmp_path / "scenario.toml"
    path.write_bytes(content.encode() if isinstance(content, str) else content)
    return load_scenario(path, **options)


@pytest.mark.parametrize(
    "content",
    [
        CLEAN,
        codecs.BOM_UTF8 + CLEAN.encode(),
        CLEAN.encode("utf-16"),
        CLEAN.encode("cp1252"),
        CLEAN.replace("\n", "\r\n"),
        CLEAN.replace("\n", "\r"),
        CLEAN.replace("years", "Years").replace("[set]", "[SET]").replace("elk", "Elk"),
        CLEAN.replace("elk.metabolic_slope", '"elk.metabolic_slope"'),
        CLEAN.replace("[set]\nelk.", "[set.elk]\n"),
        CLEAN.replace(" = ", "\u00a0=\u00a0"),
    ],
)
def test_ordinary_variants_give_the_same_scenario(tmp_path, content):
    scenario = read(tmp_path, content)
    assert (scenario.source, scenario.years, scenario.seed) == ("elk", 3, 4)
    assert scenario.set == {"elk.metabolic_slope": 0.47}


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("", "names no model"),
        (CLEAN.replace("years", "yeras"), "Did you mean 'years'"),
        (CLEAN.replace("0.47", "0,47"), "line 5.*decimals take a point"),
        (CLEAN.replace('"elk"', "“elk”"), "line 1.*straight"),
        (CLEAN.replace("[set]\n", ""), r"Parameters go under \[set\]"),
        (CLEAN + "scale = 2\n", r"scale is a setting.*above \[set\]"),
        (CLEAN.replace("years = 3", "years = 3\nYears = 5"), "years is given twice"),
        (CLEAN + '"elk.metabolic_slope" = 0.5\n', "metabolic_slope is given twice"),
        (CLEAN + "Elk.Metabolic_slope = 0.5\n", "metabolic_slope is given twice"),
        (CLEAN.replace("years = 3", "years = true"), "years is True"),
        (CLEAN.replace("years = 3", "years = 2.5"), "years is 2.5"),
        (CLEAN.replace("0.47", "nan"), "finite"),
        (CLEAN.replace("0.47", "true"), "metabolic_slope is True"),
        ("format_version = 2\nnew = 1\n" + CLEAN, "upgrade"),
        (CLEAN + '[[events]]\naction = "cull"\n', "Event 1: action must be one of"),
        (CLEAN + '[[events]]\naction = "remove"\nspecies = "elk"\nshare = 0.1\n', "year is missing"),
        (CLEAN + '[events]\naction = "remove"\n', r"\[\[events\]\]"),
    ],
)
def test_a_bad_file_is_named_with_its_fault(tmp_path, content, message):
    with pytest.raises(InputError, match=f"scenario.toml.*{message}"):
        read(tmp_path, content)


def test_options_replace_settings_and_add_to_parameters(tmp_path):
    content = CLEAN.replace("years = 3", "years = 99999") + "elk.growth_share = 7\n"
    scenario = read(tmp_path, content, years=2, set={"elk.growth_share": 0.4})
    assert (scenario.years, scenario.seed) == (2, 4)
    assert scenario.set == {"elk.metabolic_slope": 0.47, "elk.growth_share": 0.4}


def test_a_fitted_value_that_the_user_changes_is_the_users(tmp_path):
    content = 'fitted = ["elk.metabolic_slope"]\n' + CLEAN
    assert read(tmp_path, content).origin("elk.metabolic_slope") == "fitted"
    assert read(tmp_path, content, set={"elk.metabolic_slope": 0.5}).origin("elk.metabolic_slope") == "user"


def test_a_scenario_file_runs_no_code(tmp_path):
    (tmp_path / "model.py").write_text("raise SystemExit('ran')", encoding="utf-8")
    with pytest.raises(InputError, match=r"runs no code.*--model"):
        read(tmp_path, 'model = "model.py"')


def test_weather_is_found_beside_the_scenario_file(tmp_path):
    rows = "".join(f"{step},0.25,{step % 2}\n" for step in range(36))
    (tmp_path / "weather.csv").write_text("step,regrowth_a,snow\n" + rows, encoding="utf-8")
    weather = read(tmp_path, 'weather = "weather.csv"\n' + CLEAN).weather
    assert weather["regrowth_a"].tolist() == [0.25] * 36 and weather["snow"].tolist() == [0, 1] * 18


def test_weather_depends_on_the_seed_alone_and_a_longer_run_extends_it():
    short, long, other = (load_scenario("elk", years=n, seed=seed) for n, seed in ((2, 1), (5, 1), (2, 2)))
    assert np.array_equal(short.weather["regrowth_a"], long.weather["regrowth_a"][:24])
    assert not np.array_equal(short.weather["regrowth_a"], other.weather["regrowth_a"])


def test_a_scenario_is_written_back_whole(tmp_path):
    events = [
        {"action": "introduce", "species": "wolf", "number": 9, "year": 1, "traits": {"reserve_kg": (1, 2)}}
    ]
    options = {"scale": 0.5, "replicates": 3, "grid": "40x30", "set": {"elk.growth_share": 1 / 3}}
    scenario = load_scenario("elk-wolf", years=np.int64(2), seed=2**70, events=events, **options)
    again = read(tmp_path, as_toml(describe(scenario)))
    assert (again.years, again.seed, again.events) == (2, 2**70, scenario.events)
    assert {name: getattr(again, name) for name in options} == options


NAMES = st.sampled_from(
    ["years", "seed", "scale", "grid", "set", "events", "fitted", "action", "year", "elk"]
)
VALUES = st.recursive(
    st.integers() | st.floats() | st.booleans() | st.sampled_from(["", "elk", "remove", "set"]),
    lambda inner: st.lists(inner, max_size=2) | st.dictionaries(NAMES, inner, max_size=3),
    max_leaves=5,
)


@settings(max_examples=150)
@given(st.dictionaries(NAMES, VALUES, max_size=2))
def test_any_settings_give_a_scenario_or_a_message(tmp_path_factory, written):
    try:
        scenario = read(tmp_path_factory.getbasetemp(), as_toml({"model": "elk", **written}))
    except InputError as error:
        assert "scenario.toml" in str(error)
    else:
        assert 1 <= scenario.years <= 10_000


@pytest.mark.parametrize(
    "nested",
    ["a = " + "[" * 5000 + "]" * 5000, "a = " + "{a=" * 5000 + "1" + "}" * 5000, "a." * 2000 + "a = 1"],
    ids=["lists", "tables", "dots"],
)
def test_deep_nesting_in_a_file_is_bad_input(tmp_path, nested):
    with pytest.raises(InputError, match=r"scenario\.toml: Lists or tables are nested more than 20 deep"):
        read(tmp_path, CLEAN + nested)


@pytest.mark.parametrize("option", ["set", "grid", "events", "years"])
def test_deep_nesting_in_an_option_is_bad_input(option):
    nested = 1
    for _ in range(5000):
        nested = {"a": nested}
    with pytest.raises(InputError, match="nested more than 20 deep"):
        load_scenario("elk", **{option: nested})


@pytest.mark.parametrize("depth", [600, 5000])
@pytest.mark.parametrize("file", ["summary.json", "unfinished/job.json"])
def test_deep_nesting_in_a_result_folder_is_bad_input(tmp_path, file, depth):
    (tmp_path / "unfinished").mkdir()
    (tmp_path / "unfinished/finished.bin").touch()
    start = '{"format_version": 1, "command": "run", "files": {}, "columns": {}, "scenario": '
    (tmp_path / file).write_text(start + "[" * depth + "]" * depth + "}", encoding="utf-8")
    with pytest.raises(InputError, match=r"damaged|cannot be read"):
        load(tmp_path)
