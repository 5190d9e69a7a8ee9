"""A user's rule gives a Mesa agent what NumPy would give, though it mostly runs as plain Python."""

import copy
import operator
import pickle
from dataclasses import dataclass
from functools import partial
from types import ModuleType, SimpleNamespace

import numpy as np
import pandas as pd
import pytest
from numpy_operations import OPERATIONS, PAIRS, assert_same

import ipmtwin
from ipmtwin import Become, Gamma, LogNormal, Model, Normal, Poisson, Species, Total, Trait, logistic
from ipmtwin.ecology.errors import RuleError
from ipmtwin.ecology.evaluation import one_animal
from ipmtwin.ecology.parameters import Namespace, parameter_view

pytestmark = pytest.mark.mesa
P, ENV = parameter_view({"slope": 2.0}), Namespace("env value", {"year": 0, "rain": 1.5})


@pytest.fixture
def by_numpy(monkeypatch):
    """The names of the rules that were given arrays of one, call by call."""
    names, original = [], one_animal._RuleForOne._untranslated

    def noting(self, *arguments):
        names.append(self.name)
        return original(self, *arguments)

    monkeypatch.setattr(one_animal._RuleForOne, "_untranslated", noting)
    return names


def for_one(rule):
    both = (Normal(0, 1), Normal(0, 1))
    species = Species(
        "bug",
        [Trait("size", -9, 9), Trait("fat", -9, 9)],
        survival=rule,
        growth=lambda x, p, env: both,
        start=both,
        quantities={"mass": lambda x, p, env: 0},
    )
    return one_animal.rules_for_one(Model("bugs", [species]), species)["survival"]


def bug(size=3.0, fat=1.0, **more):
    return SimpleNamespace(size=size, fat=fat, state=None, **{"mass": lambda: size + fat} | more)


UNARY = [np.sqrt, np.exp, np.expm1, np.log, np.log1p, np.log10, np.sin, np.tan, np.tanh, np.floor, logistic]
EVERY = OPERATIONS | {one.__name__: lambda a, b, one=one: one(a) for one in UNARY}
EVERY |= {one.__name__: one for one in (operator.truediv, np.power, np.minimum, np.maximum)}


@pytest.mark.parametrize("name", EVERY)
def test_one_animal_gets_numpys_signs_nan_and_infinities(name, by_numpy):
    operation = EVERY[name]
    ask = for_one(lambda x, p, env: operation(x.size, x.fat))
    for _ in range(3):
        ask(bug(0.5, 1.5), P, ENV)
    assert len(by_numpy) == 1
    found = np.array([ask(bug(*pair), P, ENV) for pair in PAIRS.T.tolist()], float)
    with np.errstate(all="ignore"):
        assert_same(found, operation(*PAIRS), name)


def test_the_side_of_a_where_that_is_not_taken_costs_nothing(by_numpy):
    ask = for_one(lambda x, p, env: np.where(x.size > 0, np.sqrt(x.size), 0.0))
    assert [ask(bug(size), P, ENV) for size in (-1.0, 4.0, -9.0)] == [0, 2, 0]
    assert len(by_numpy) == 1


@dataclass
class Settings:
    food: float = 1.0

    def __call__(self):
        return self.food


class Defaults:
    food = 1.0


FOOD = 1.0


def global_food():
    return FOOD


def changes():
    """Ways for a rule to read a value from outside, each with a way to change it."""
    enclosed = 1.0

    def set_enclosed(value):
        nonlocal enclosed
        enclosed = value

    module = ModuleType("helpers")
    vars(module).update(__file__="helpers.py", food=1.0)
    ways = {
        "global": (global_food, partial(operator.setitem, globals(), "FOOD")),
        "enclosed": (lambda: enclosed, set_enclosed),
    }
    for table in ([1.0], {0: 1.0}, np.ones(3), pd.Series([1.0, 2.0])):
        ways[type(table).__name__] = (lambda table=table: table[0], partial(operator.setitem, table, 0))
    nested, frame, normal = ({"a": [1.0]},), pd.DataFrame({"a": [1.0], "b": [2]}), Normal(1.0, 1.0)
    ways["nested"] = (lambda: nested[0]["a"][0], partial(operator.setitem, nested[0]["a"], 0))
    ways["frame"] = (lambda: frame.loc[0, "a"], partial(operator.setitem, frame.loc, (0, "a")))
    ways["distribution"] = (lambda: normal.mean, partial(setattr, normal, "mean"))
    for holder in (module, SimpleNamespace(food=1.0), Defaults(), type("Own", (), {"food": 1.0})):
        ways[type(holder).__name__] = (
            partial(lambda one: one.food, holder),
            partial(setattr, holder, "food"),
        )
    ways["callable"] = (settings := Settings(), partial(setattr, settings, "food"))
    return ways


@pytest.mark.parametrize("way", changes())
def test_a_value_from_outside_may_change_between_any_two_calls(way, by_numpy):
    read, change = changes()[way]
    ask = for_one(lambda x, p, env: x.size * read())
    for food in (1.0, 5.0, 1.0):
        assert ask(bug(), P, ENV) == 3 * read()
        change(food)
        assert [ask(bug(size), P, ENV) for size in (1.0, 2.0)] == [food, 2 * food]
    assert len(by_numpy) <= 4  # once for each change


def test_parameters_env_and_what_the_agent_keeps_may_change(by_numpy):
    ask = for_one(lambda x, p, env: x.size * p.slope + env.rain * x.skill + getattr(p, "bonus", 0))
    p, env = copy.copy(P), copy.copy(ENV)
    assert ask(bug(skill=2), p, env) == 9
    env.rain = 10.0
    assert ask(bug(skill=0.5), p, env) == 11
    assert len(by_numpy) == 1
    p.slope = 1.0
    assert ask(bug(skill=1.0), p, env) == 13
    p.bonus = 100
    assert ask(bug(skill=1.0), p, env) == 113


BY_YEAR = {
    "table": lambda env: [1, 1, 1, 7][env.year],
    "if": lambda env: 7 if env.year == 3 else 1,
    "type": lambda env: 7 if isinstance(env.year, int) and env.year == 3 else 1,
    "not": lambda env: np.where(~(env.year < 3) == -1, 7, 1),
}


@pytest.mark.parametrize("way", BY_YEAR)
def test_a_rule_that_needs_the_year_is_translated_each_year(way, by_numpy):
    factor = BY_YEAR[way]
    ask = for_one(lambda x, p, env: x.size * factor(env))
    years = [Namespace("env value", {"year": year}) for year in range(4)]
    assert [ask(bug(1.0), P, env) for env in years for _ in range(3)] == [1] * 9 + [7] * 3
    assert len(by_numpy) == 4


def test_random_numbers_tallies_and_tags_are_not_frozen():
    rng, calls = np.random.default_rng(0), []
    ask = for_one(lambda x, p, env: x.size * (rng.random() < 0.99))
    expected = 3.0 * (np.random.default_rng(0).random(200) < 0.99)
    assert [ask(bug(), P, ENV) for _ in expected] == expected.tolist()
    ask = for_one(lambda x, p, env: calls.append(1) or x.size)
    assert [ask(bug(), P, ENV) for _ in range(9)] == [3] * len(calls)
    ask = for_one(lambda x, p, env: x.size * (x.tag % 2))
    assert [ask(bug(tag=2**62 + k), P, ENV) for k in range(2)] == [0, 3]


def test_a_quantity_is_asked_for_only_as_often_as_the_rule_does():
    masses = iter([2.0, 4.0, 0.0, 5, np.array([8.0])])
    ask = for_one(lambda x, p, env: 1 / x.mass())
    assert [ask(bug(mass=masses.__next__), P, ENV) for _ in range(5)] == [0.5, 0.25, np.inf, 0.2, 0.125]


@pytest.mark.parametrize("kind", [int, bool, float])
def test_a_result_keeps_its_type(kind):
    ask = for_one(lambda x, p, env: np.where(x.size > 1, kind(1), kind(0)))
    assert [type(ask(bug(), P, ENV)) for _ in range(2)] == [kind, kind]


@pytest.mark.parametrize("fault", [{"mass": lambda: [][0]}, {"count": 0}])
def test_a_failure_reads_the_same_before_and_after_translation(fault):
    ask, messages = for_one(lambda x, p, env: np.where(x.size > 5, 1 / x.count, x.mass())), []
    for _ in range(2):
        with pytest.raises(RuleError, match=r"'survival' of bug failed.*at size = 3") as caught:
            ask(bug(**{"count": 1} | fault), P, ENV)
        messages.append(str(caught.value))
        assert ask(bug(count=1), P, ENV) == 4
    assert messages[0] == messages[1]


def test_a_rule_may_catch_what_a_quantity_raises():
    def guarded(x, p, env):
        try:
            return x.mass()
        except IndexError:
            return -x.size

    ask, masses = for_one(guarded), [1.0, 2.0]
    assert [ask(bug(mass=masses.pop), P, ENV) for _ in range(3)] == [2, 1, -3]


MAST = [1.0, 0.2, 2.5]


def shrub_growth(x, p, env):
    size = LogNormal(np.log(x.size + 0.4) - 1e-4 * env.cover, 0.2)
    if x.state == "adult":
        return size
    matures = np.interp(x.size, [0.5, 3], [0.1, 0.9])
    return [Become("adult", size, probability=matures), Become("young", size, probability=1 - matures)]


def shrubs(growth=shrub_growth):
    shrub = Species(
        "shrub",
        [Trait("size", 0.01, 12, bounded=True)],
        states=["young", "adult"],
        survival=lambda x, p, env: np.where(~x.tall(), 0.7, logistic(x.area() ** 0.3)),
        growth=growth,
        breeding=lambda x, p, env: (x.state == "adult") * x.tall().astype(float),
        litter=lambda x, p, env: Poisson(0.2 * MAST[env.year % 3] * np.sqrt(x.size)),
        offspring=lambda x, p, env: Become("young", Gamma(4, 0.1 + 0.01 * x.size)),
        quantities={"area": lambda x, p, env: x.size**2, "tall": lambda x, p, env: x.size > 1},
        reported=["tall"],
        start=Become("young", LogNormal(0, 0.5)),
        initial_number=200,
    )
    return Model("shrubs", [shrub], shared=[Total("cover", "shrub", lambda x, p, env: x.area())], years=8)


def test_a_model_of_ones_own_has_the_animals_of_the_array_engine(by_numpy):
    mesa, arrays = (ipmtwin.run(shrubs(), engine=engine).series for engine in ("mesa", "agents"))
    pd.testing.assert_frame_equal(mesa, arrays, rtol=1e-9)
    assert by_numpy.count("growth") == 2  # once for each state
    assert len(by_numpy) < 30


@pytest.mark.parametrize("clone", [copy.deepcopy, lambda model: pickle.loads(pickle.dumps(model))])
def test_a_copy_goes_on_to_the_last_digit_as_the_original(clone):
    model = ipmtwin.MesaModel(shrubs())
    model.step()
    twin = clone(model)
    model.run_model()
    twin.run_model()
    assert [one.size for one in twin.agents] == [one.size for one in model.agents]


def test_a_bad_branch_is_reported_though_no_animal_takes_it():
    def growth(x, p, env):
        return [Become("young", Normal(1, 1)), Become("adult", Gamma(-x.size, 1), probability=0)]

    with pytest.raises(RuleError, match="a distribution whose shape is -"):
        ipmtwin.MesaModel(shrubs(growth)).step()
