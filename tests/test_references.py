"""The engines against trajectories computed outside the project.

reference/README.md gives the origin of each file.
"""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import ipmtwin

REFERENCE = Path(__file__).resolve().parent / "reference"
WEATHER = {"elk": REFERENCE / "weather-10y.csv", "elk-wolf": None}


def series(model, **options):
    return ipmtwin.run(model, jobs=1, progress=False, **options).series


@pytest.mark.parametrize(
    ("model", "years", "weather"), [("elk", 250, REFERENCE / "weather-250y.csv"), ("elk-wolf", 125, None)]
)
def test_the_published_grid_matches_in_every_column_and_month(model, years, weather):
    expected = pd.read_csv(REFERENCE / f"{model}-published-grid.csv").rename(
        columns={"breeders": "elk_breeders"}
    )
    ours = series(model, engine="ipm", grid="published", years=years, weather=weather)
    assert expected["step"].iloc[-1] == 12 * years
    np.testing.assert_allclose(ours.loc[expected["step"], expected.columns], expected, rtol=1e-8)


@pytest.mark.parametrize("model", WEATHER)
def test_the_default_grid_is_within_half_a_percent_of_the_limit(model):
    expected = pd.read_csv(REFERENCE / f"{model}-limit.csv").filter(regex="(?<!_se)$")
    ours = series(model, engine="ipm", weather=WEATHER[model])
    np.testing.assert_allclose(ours[expected.columns], expected, rtol=0.005)


@pytest.mark.parametrize(
    ("model", "scale"), [("elk", 4), pytest.param("elk-wolf", 24, marks=pytest.mark.slow)]
)
def test_many_agents_match_the_limit(model, scale):
    expected, replicates = pd.read_csv(REFERENCE / f"{model}-limit.csv")[1:], 16
    ours = series(model, engine="agents", weather=WEATHER[model], scale=scale, replicates=replicates)
    by_step = ours[ours["step"] > 0].groupby("step")
    for name in model.split("-"):
        error = np.hypot(by_step[name].sem().to_numpy(), expected[f"{name}_se"].to_numpy())
        gap = by_step[name].mean().to_numpy() - expected[name].to_numpy()
        assert np.abs(gap / error).max() < stats.t.isf(0.01 / 2 / len(gap), replicates - 1)
