"""The stepping interface, on the Mesa model and the compiled herd."""

import math

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from ipmtwin.ecology.errors import InputError
from ipmtwin.presets.konik.compiled import CompiledHerd
from ipmtwin.presets.konik.horses import Horse, KonikModel
from ipmtwin.presets.konik.parameters import PARAMETERS
from ipmtwin.presets.konik.recorder import Recorder

BOTH = pytest.mark.parametrize("kind", [KonikModel, CompiledHerd])


def eventful_run(kind, parameters):
    herd, recorder = kind(parameters, scale=0.5, seed=7), Recorder(horses_every=73)
    rows = [herd.census()]
    for year in range(7):
        if year == 2:
            herd.remove(share=0.3)
            herd.introduce(5)
        if year == 4:
            herd.remove(number=2)
            herd.set_parameters({"vegetation.area": 12, "horse.gestation": 260})
        rows.append(herd.step_year({"snow_days": 20 * (year % 2)}, recorder))
    return pd.DataFrame(rows), recorder


@pytest.mark.parametrize("parameters", [{}, {"horse.pregnancy_needs_condition": 1, "time.steps_per_day": 3}])
def test_one_seed_gives_the_same_horses_on_both_paths(parameters):
    parameters = {**parameters, "horse.initial_number": 30, "vegetation.area": 30}
    (slow, slow_detail), (fast, fast_detail) = (
        eventful_run(k, parameters) for k in (KonikModel, CompiledHerd)
    )
    assert fast.horse_births.sum() > 0
    assert fast.horse_starved.sum() > 0
    pd.testing.assert_frame_equal(slow, fast, rtol=1e-6)
    for table in ("horses", "daily", "ages"):
        pd.testing.assert_frame_equal(getattr(slow_detail, table)(), getattr(fast_detail, table)(), rtol=1e-6)


def test_rows_days_and_age_classes_add_up_and_recording_changes_nothing():
    herd, plain = (CompiledHerd({"horse.initial_number": 700}, 0.1, seed=2) for _ in range(2))
    recorder, rows = Recorder(horses_every=100), [herd.census()]
    for _ in range(15):
        rows.append(herd.step_year({}, recorder))
        assert plain.step_year({}) == rows[-1]
    series, ages, daily = pd.DataFrame(rows), recorder.ages(), recorder.daily()
    assert not series.isna().any().any()
    years = series[1:]
    assert series.horse.diff()[1:].tolist() == (years.horse_births - years.horse_deaths).tolist()
    between_foalings = daily.deaths[31:-334].to_numpy().reshape(-1, 365).sum(axis=1)
    assert ages.groupby("year").deaths.sum().tolist() == between_foalings.tolist()
    assert ages.groupby("year").horses.sum().tolist() == years.horse_after_foaling[:-1].tolist()
    assert ages[ages.year == 1].age_class.tolist() == [5]  # released at four, five on 1 May
    assert daily[daily.day == 31].horse.tolist() == years.horse_after_foaling.tolist()
    assert set(daily[daily.births > 0].day) == {31}


def test_births_and_background_deaths_have_the_published_rates():
    herd = CompiledHerd({"vegetation.area": 100, "time.steps_per_day": 1}, scale=500, seed=3)
    first, second = herd.step_year({}), herd.step_year({})
    assert (first["horse_births"], first["horse_starved"]) == (0, 0)
    risk = 1 - math.exp(-3.86e-5 * 365 - math.exp(-10.8) * (math.exp(2160 / 912.5) - math.exp(1795 / 912.5)))
    assert abs(first["horse_deaths"] - 10_000 * risk) < 4 * math.sqrt(10_000 * risk)
    mares = second["horse_mares"]
    assert abs(second["horse_births"] - 0.56 * mares) < 4 * math.sqrt(mares * 0.56 * 0.44)


def test_a_filly_first_foals_at_four():
    herd, recorder = CompiledHerd({"horse.pregnancy_chance": 1}), Recorder(horses_every=365)
    for _ in range(7):
        herd.step_year({}, recorder)
    horses = recorder.horses()
    assert horses[horses.pregnant].age.min() == 4 * 365 - 30


def test_an_empty_pasture_starts_on_its_yearly_cycle():
    herd = CompiledHerd({"horse.initial_number": 0})
    assert herd.census()["vegetation_kg"] == pytest.approx(herd.step_year({})["vegetation_kg"], rel=1e-3)


def test_scale_multiplies_the_area_and_the_starting_number():
    small, large = CompiledHerd().census(), CompiledHerd(scale=3).census()
    assert (small["horse"], large["horse"]) == (20, 60)
    assert large["vegetation_kg"] == pytest.approx(3 * small["vegetation_kg"])


@BOTH
def test_an_extinct_herd_has_zeros_and_can_be_restocked(kind):
    herd = kind({"vegetation.area": 0.01})
    herd.step_year({})
    row = herd.step_year({})
    assert {value for name, value in row.items() if name.startswith("horse")} == {0}
    assert row["vegetation_kg"] > 0
    assert herd.remove(number=3) == 0
    herd.introduce(4)
    assert herd.horses()["female"].tolist() == [True, False, True, False]


@pytest.mark.parametrize(
    ("act", "words"),
    [
        (lambda herd: herd.introduce(-1), "at least 0"),
        (lambda herd: herd.remove(), "either a share or a number"),
        (lambda herd: herd.remove(share=0.1, number=1), "either a share or a number"),
        (lambda herd: herd.remove(share=20), "between 0 and 1"),
        (lambda herd: herd.step_year({"snow": 1}), "snow_days"),
        (lambda herd: herd.step_year({"snow_days": math.nan}), "finite"),
        (lambda herd: herd.set_parameters({"snow.chance": 2}), "snow.chance"),
        (lambda herd: CompiledHerd(scale=0), "positive"),
        (lambda herd: Recorder(horses_every=0), "horses_every"),
    ],
)
def test_bad_input_is_named_and_leaves_the_herd_as_it_was(act, words):
    herd = CompiledHerd()
    with pytest.raises(InputError, match=words):
        act(herd)
    assert herd.step_year({}) == CompiledHerd().step_year({})


@st.composite
def extreme_parameters(draw):
    names = [name for name in PARAMETERS if name not in ("horse.initial_number", "time.steps_per_day")]
    chosen = draw(st.lists(st.sampled_from(names), max_size=5))
    return {name: draw(st.sampled_from([PARAMETERS[name].low, PARAMETERS[name].high])) for name in chosen}


@settings(max_examples=80, deadline=None, derandomize=True)
@given(extreme_parameters())
def test_parameters_at_their_limits_are_refused_or_give_finite_rows(parameters):
    try:
        herd = CompiledHerd({**parameters, "time.steps_per_day": 1})
    except InputError:
        return
    rows = np.array([list(herd.step_year({}).values()) for _ in range(3)])
    assert np.isfinite(rows).all()
    assert (rows >= 0).all()


def test_the_mesa_model_steps_by_the_day_and_takes_a_subclass():
    class Gelding(Horse):
        def conceive(self):
            pass

    parameters = {"horse.initial_number": 6, "horse.pregnancy_chance": 1, "time.steps_per_day": 1}
    model = KonikModel(parameters, horse_class=Gelding)
    for _ in range(400):
        model.step()
    assert model.step_year({})["horse_births"] == 0
    collected = model.datacollector.get_model_vars_dataframe()
    assert len(collected) == 731
    assert collected.iloc[-1][["year", "day", "horse"]].tolist() == [1, 365, len(model.agents)]
