import numpy as np
import pytest
from closed_forms import GRID, seasonal
from hypothesis import given
from hypothesis import strategies as st

from ipmtwin import InputError, load_scenario
from ipmtwin.studies.spans import Span, read_span, read_values
from ipmtwin.studies.statistics import parse_statistics, settle_burn_in
from ipmtwin.studies.trials import prepare_trial


def measured(*wanted, engine="ipm", burn_in=2):
    scenario = load_scenario(seasonal, grid=GRID)
    statistics = parse_statistics(wanted, scenario)
    return prepare_trial(scenario, engine, statistics, settle_burn_in(burn_in, scenario, statistics)).measure(
        {}
    )


def test_summaries_cover_the_steps_after_the_burn_in():
    # Steps 9 to 16 are kept, in which the clock reads 19 to 26.
    expected = {
        "clock": 22.5,
        "clock:min": 19,
        "clock:MAX": 26,
        "clock:sd": np.sqrt(63 / 12),
        "clock:cv": np.sqrt(63 / 12) / 22.5,
        "clock:last": 26,
        "clock:growth": (26 / 18) ** 0.5,
        "clock:spring": (22 + 26) / 2,
        "clock:min:Summer": 19,
        "clock:last:3": 25,
        "clock:growth:autumn": 24 / 20,
    }
    assert measured(*expected) == pytest.approx(list(expected.values()))


@pytest.mark.parametrize("engine", ["ipm", "agents", "mesa"])
def test_shared_values_are_those_of_the_step_just_taken(engine):
    assert measured("step_taken:min", "step_taken:last", engine=engine).tolist() == [8, 15]


def test_a_function_gets_the_same_steps_and_the_parameters():
    assert measured(lambda series, p: series["step"].min() * 100 + len(series) + p.first) == [918]


@pytest.mark.parametrize(
    ("wanted", "message"),
    [
        ("clok", "Did you mean 'clock'"),
        ("clock:maen", "Did you mean 'mean'"),
        ("clock:4", "from 0 to 3"),
        ("clock:min:Spring:x", r"COLUMN\[:SUMMARY\]"),
        (3, "text such as"),
        (lambda series: 1, r"takes \(series, p\)"),
    ],
)
def test_a_bad_statistic_is_explained(wanted, message):
    with pytest.raises(InputError, match=message):
        measured(wanted)


@pytest.mark.parametrize(("wanted", "burn_in"), [("clock", 4), ("clock", -1), ("clock:growth:1", 3)])
def test_the_burn_in_must_leave_something_to_measure(wanted, burn_in):
    with pytest.raises(InputError, match="burn_in"):
        measured(wanted, burn_in=burn_in)


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("1, 2,3", [1, 2, 3]),
        ("-1..2.5", Span(-1, 2.5)),
        ("10%", Span(-22, -18)),
        ("±10%", Span(-22, -18)),
        ("+10%", [-18]),
        ("−5%,5%", [-21, -19]),
        ([1, 2], [1, 2]),
        ((1, 2), Span(1, 2)),
        (np.array([1, 2, 4]), [1, 2, 4]),
    ],
)
def test_values_and_ranges(text, expected):
    found = read_values("x", text, base=-20)
    assert found == expected
    assert type(found) is type(expected)


@given(st.text("0123456789.,%-+e ±infa", max_size=8))
def test_any_text_gives_a_finite_range_or_a_message(text):
    try:
        low, high = read_span("x", text, base=2.0)
    except InputError as error:
        assert str(error).startswith("x: ")
    else:
        assert -np.inf < low < high < np.inf
