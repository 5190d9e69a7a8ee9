"""The paper's statistics on series small enough to work out by hand."""

import numpy as np
import pandas as pd
import pytest
from statsmodels.tsa.stattools import acf

from ipmtwin.ecology.errors import InputError
from ipmtwin.ecology.parameters import parameter_view
from ipmtwin.presets.konik.parameters import resolve
from ipmtwin.studies.papers.de_roos import statistics

P = parameter_view(resolve({}))
# From foaling to foaling, 6, 20 and 42 horses die.
SERIES = pd.DataFrame(
    {
        "horse_after_foaling": [80, 100, 120, 90],
        "horse_births": [20, 26, 40, 12],
        "horse_mares": [50, 50, 50, 50],
        "horse_deaths": [8, 16, 37, 15],
        "horse_deaths_before_foaling": [3, 1, 5, 10],
    },
    index=[101, 102, 103, 104],
)


def test_table_3_counts_from_foaling_to_foaling():
    table = statistics.table_3(SERIES)
    assert table.loc["population"].tolist() == pytest.approx([100, 20, 80, 120])
    assert table.loc["deaths", ["mean", "min", "max"]].tolist() == pytest.approx([68 / 3, 6, 42])
    assert statistics.foals_per_100_mares(SERIES) == pytest.approx(49)


def test_a_collapse_takes_more_than_a_fifth():
    assert statistics.collapse_years(SERIES).to_dict() == {101: False, 102: False, 103: True}
    shares = statistics.toll_distribution(SERIES)
    assert shares[shares > 0].to_dict() == pytest.approx({"5-10%": 1 / 3, "15-20%": 1 / 3, "30-35%": 1 / 3})


def test_mortality_is_pooled_within_each_kind_of_year():
    ages = pd.DataFrame(
        [(100, 0, 9, 9), (101, 0, 20, 2), (102, 0, 30, 8), (103, 0, 40, 30), (103, 1, 10, 10)],
        columns=["year", "age_class", "horses", "deaths"],
    )
    table = statistics.mortality_by_age(SERIES, ages)
    assert table["collapse"].tolist() == [0.75, 1]
    assert table.loc[0, "other"] == 0.2
    assert table.loc[1, "other"] is pd.NA


def test_autocorrelation_matches_statsmodels():
    counts = np.random.default_rng(1).normal(size=50).cumsum()
    assert statistics.autocorrelation(counts, 3) == pytest.approx(acf(counts, nlags=3)[3])


def test_an_extinct_herd_gives_zeros_and_a_short_series_a_message():
    assert (statistics.table_3(SERIES * 0) == 0).all().all()
    assert statistics.autocorrelation(np.zeros(9), 3) == 0
    with pytest.raises(InputError, match="at least 3 years"):
        statistics.table_3(SERIES[:2])
    with pytest.raises(InputError, match="lag"):
        statistics.autocorrelation([1, 2, 3], 3)


def test_the_running_count_of_deaths_starts_again_after_foaling():
    count = statistics.deaths_so_far(pd.DataFrame({"deaths": np.ones(730, int)}), P)
    assert count[[30, 31, 395, 396]].tolist() == [31, 1, 365, 1]


def test_figure_5():
    table = statistics.energy_demands(np.arange(0, 20, 0.25), P).set_index("age_years")
    assert 1 <= table["growth_mj"].idxmax() <= 2
    assert table["fasting_days"].is_monotonic_increasing
    # Without growth, dW/dt = -σ W^(3/4) / ε has a closed form.
    days = 4 * 39.3 / 0.6 * ((25.5 / 0.7) ** 0.25 - (25.5 / 0.9) ** 0.25)
    assert table.loc[0, "fasting_days_without_growth"] == pytest.approx(days)
    assert table.loc[0.75:, "fasting_days"].min() > 30


def test_condition_is_averaged_within_age_groups():
    horses = pd.DataFrame({"time": 1.0, "age": [365, 731, 4000], "reserve": [10, 20, 30], "mass": 100})
    table = statistics.condition_by_age(horses)
    assert dict(zip(table["group"], table["condition"], strict=True)) == pytest.approx(
        {"foals": 0.1, "older": 0.25}
    )
