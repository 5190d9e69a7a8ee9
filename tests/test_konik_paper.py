"""Long runs against the published results of De Roos et al. (2009)."""

import numpy as np
import pandas as pd
import pytest

from ipmtwin.presets.konik.compiled import CompiledHerd
from ipmtwin.presets.konik.herd import draw_weather
from ipmtwin.presets.konik.parameters import EXCHANGED
from ipmtwin.presets.konik.recorder import Recorder
from ipmtwin.studies.papers.de_roos import statistics
from ipmtwin.studies.papers.de_roos.study import VARIANTS

pytestmark = pytest.mark.slow
TRANSIENT = 100


def run(parameters, years):
    herd, recorder, weather = CompiledHerd(parameters, seed=1), Recorder(), np.random.default_rng(0)
    rows = {year: herd.step_year(draw_weather(weather, herd.p), recorder) for year in range(1, years + 1)}
    return pd.DataFrame.from_dict(rows, orient="index").iloc[TRANSIENT:], recorder


@pytest.fixture(scope="module")
def baseline():
    return run({}, 700)


def test_table_3_and_collapse_years(baseline):
    series, _ = baseline
    table = statistics.table_3(series)
    assert table.loc["population", "mean"] == pytest.approx(1003, rel=0.15)
    assert table.loc["births", "mean"] == pytest.approx(165, rel=0.15)
    assert table.loc["deaths", "cv_percent"] == pytest.approx(78.3, abs=10)
    assert 0.29 <= statistics.collapse_years(series).mean() <= 0.39


def test_yearlings_die_most(baseline):
    series, recorder = baseline
    dying = statistics.mortality_by_age(series, recorder.ages()).loc[:20]  # before senescence
    assert dying.idxmax().tolist() == [1, 1]
    assert dying.loc[1, "collapse"] > 0.95


def test_snow_matters_little(baseline):
    """Snow in half the winters moves the means by less than one year differs from the next."""
    snowy, plain = (statistics.table_3(series) for series, _ in (run(VARIANTS["snow 50%"], 250), baseline))
    assert (abs(snowy["mean"] / plain["mean"] - 1) < plain["cv_percent"] / 100).all()
    assert snowy.loc["population", "mean"] < plain.loc["population", "mean"]


def test_exchanged_conversions_give_the_published_level():
    table = statistics.table_3(run({name: one.value for name, one in EXCHANGED.items()}, 250)[0])
    for name, mean, cv in (("population", 1003, 0.079), ("births", 165, 0.087)):
        assert table.loc[name, "mean"] == pytest.approx(mean, rel=4 * cv / np.sqrt(149))
