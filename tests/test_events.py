"""Events do the same in every engine. The model stands still, so every change is an event's."""

import numpy as np
import pytest

import ipmtwin
from ipmtwin import Become, InputError, Model, Normal, Species, Stock, Trait, Uniform
from ipmtwin.runs.engines import simulate

ENGINES = ["ipm", "agents", "mesa", "lattice"]
DEER = Species(
    "deer",
    [Trait("size", 0, 10, bounded=True)],
    survival=lambda x, p, env: p.survival,
    growth=lambda x, p, env: [Become(x.state, Normal(x.size, 1e-4))],
    start=[Become("wild", Uniform(0, 4), probability=0.5), Become("tame", Uniform(4, 8), probability=0.5)],
    states=["wild", "tame"],
    parameters={"survival": 1},
    initial_number=400,
)
GRASS = Stock("grass", "grass", lambda p, env: env.grass + p.growth)
PARK = Model("park", [DEER], parameters={"grass": 8, "growth": 0}, shared=[GRASS], steps_per_year=2, years=3)


def run_with(engine, *events, **options):
    events = [{"year": 1} | event for event in events]
    return simulate(ipmtwin.load_scenario(PARK, events=events, grid="50:bins", **options), engine)


def remove(**fields):
    return {"action": "remove", "species": "deer"} | fields


def introduce(**fields):
    return {"action": "introduce", "species": "deer"} | fields


def noise(engine, number, share):
    """Four binomial standard deviations."""
    return 1e-6 if engine == "ipm" else 4 * (number * share * (1 - share)) ** 0.5


@pytest.mark.parametrize("engine", ENGINES)
class TestEveryEngine:
    def test_a_yearly_release_comes_in_its_month_and_scales(self, engine):
        run = run_with(engine, introduce(year=0, month=1, years=2, number=10), scale=0.5)
        assert run["deer"] == pytest.approx([400, 410, 410, 420, 420, 420, 420])

    def test_released_animals_have_the_state_and_traits_given(self, engine):
        event = introduce(number=50, state="tame", traits={"size": [8, 9]})
        run = run_with(engine, event, set={"deer.initial_number": 0})
        assert (run["deer_in_tame"][2], run["deer_in_wild"][2]) == pytest.approx((50, 0))
        assert run["deer_mean_size"][2] == pytest.approx(8.5, abs=4 * (1 / 12 / 50) ** 0.5)

    def test_a_quota_takes_what_there_is(self, engine):
        run = run_with(engine, remove(year=0, number=150, years=3), scale=2)
        assert run["deer"] == pytest.approx([250, 250, 100, 100, 0, 0, 0], abs=1e-9)

    def test_a_share_is_taken_from_one_state(self, engine):
        run = run_with(engine, remove(share=0.25, state="wild"))
        before = run["deer_in_wild"][1]
        assert run["deer_in_wild"][2] == pytest.approx(0.75 * before, abs=noise(engine, before, 0.25))
        assert run["deer_in_tame"][2] == pytest.approx(run["deer_in_tame"][1])

    def test_a_cull_by_trait_takes_only_that_range(self, engine):
        run = run_with(engine, remove(share=1, traits={"size": [6, np.inf]}))
        assert run["deer"][2] == pytest.approx(300, abs=noise(engine, 400, 0.25))
        assert run["deer_mean_size"][2] == pytest.approx(3, abs=4 * (3 / 300) ** 0.5)

    def test_events_of_one_step_follow_their_order(self, engine):
        assert run_with(engine, introduce(number=5), remove(share=1))["deer"][2] == 0
        assert run_with(engine, remove(share=1), introduce(number=5))["deer"][2] == pytest.approx(5)

    def test_a_parameter_changes_for_its_period_and_a_stock_is_multiplied(self, engine):
        change = {"action": "set", "parameter": "growth", "value": 1, "years": 1}
        fire = {"action": "multiply", "stock": "grass", "factor": 0.5, "year": 2, "month": 1}
        assert run_with(engine, change, fire)["grass"].tolist() == [8, 8, 8, 9, 10, 5, 5]

    def test_a_change_reaches_the_animals_rules(self, engine):
        run = run_with(engine, {"action": "set", "parameter": "deer.survival", "value": 0})
        assert run["deer"] == pytest.approx([400, 400, 400, 0, 0, 0, 0])


def test_an_event_after_the_end_is_warned_of():
    events = [introduce(number=1, year=2), introduce(number=1, year=1995)]
    result = ipmtwin.run(PARK, engine="agents", events=events)
    (warning,) = result.summary["warnings"]
    assert warning.startswith("Event 2 (introduce) never happens") and result.series["deer"].max() == 401


def test_both_agent_engines_take_the_same_animals():
    events = introduce(number=30.5), remove(number=40, traits={"size": [1, 5]}, years=2), remove(share=0.3)
    assert run_with("mesa", *events).values == pytest.approx(run_with("agents", *events).values)


@pytest.mark.parametrize(
    ("event", "message"),
    [
        (remove(), "either share or number"),
        (remove(share=0.1, number=3), "either share or number"),
        (remove(share=25), "share is 25"),
        (remove(share=0.1, species="dear"), "Did you mean 'deer'"),
        (remove(share=0.1, state="wilde"), "Did you mean 'wild'"),
        (remove(share=0.1, traits={"size": [5, 2]}), r"\[low, high\]"),
        (remove(share=0.1, month=2), "from 0 to 1"),
        (introduce(number=1, traits={"size": 11}), "between 0 and 10"),
        (introduce(number=-1), "number is -1"),
        ({"action": "set", "parameter": "grwth", "value": 1}, "Did you mean 'growth'"),
        ({"action": "set", "parameter": "deer.initial_number", "value": 1}, "introduce or remove"),
        ({"action": "cull"}, "action must be one of"),
    ],
)
def test_a_bad_event_is_named(event, message):
    with pytest.raises(InputError, match=f"Event 1.*{message}"):
        run_with("ipm", event)


def test_an_open_range_is_saved_and_read_back(tmp_path):
    cull = {
        "action": "remove",
        "species": "sheep",
        "year": 0,
        "share": 1,
        "traits": {"size": [3, float("inf")]},
    }
    first = ipmtwin.run("soay-sheep", years=1, grid="20", events=[cull], out=tmp_path)
    again = ipmtwin.load_scenario(tmp_path / "scenario.toml")
    assert again.events[0].traits == {"size": (3, float("inf"))}
    assert ipmtwin.run(again).series.equals(first.series)
