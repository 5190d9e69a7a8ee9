"""A rule gives the same answers compiled, run by NumPy, and asked of one Mesa agent."""

import operator
from types import SimpleNamespace

import numpy as np
import pytest
from hypothesis import HealthCheck, Phase, given, settings
from hypothesis import strategies as st

from ipmtwin import Model, Normal, Species, Trait, logistic
from ipmtwin.ecology.evaluation import operations
from ipmtwin.ecology.evaluation.calling import individuals
from ipmtwin.ecology.evaluation.compiler import Program
from ipmtwin.ecology.evaluation.one_animal import rules_for_one
from ipmtwin.ecology.evaluation.rates import Rates
from ipmtwin.ecology.evaluation.tracing import Untraceable
from ipmtwin.ecology.parameters import Namespace, parameter_view

P = parameter_view({"bug.slope": 0.7, "bug.zero": 0.0, "shift": -1.3}, "bug")
ENV = Namespace("env value", {"month": 3, "rain": 2.5})
TRAITS = np.hstack([np.random.default_rng(0).normal(0.5, 2, (2, 40)), [[0, 1, -1, 2], [0, 0, 1, -2]]])
MANY = np.tile(TRAITS, 200)  # enough for a user's rules to be compiled

UNARY = [operator.neg, abs, np.sqrt, np.exp, np.log, np.log1p, np.expm1, np.log10, np.tanh, np.sin, np.cos]
UNARY += [np.floor, np.square, logistic, lambda z: np.clip(z, -1, 2)]
UNARY += [lambda z, k=k: z**k for k in (2, 3, -1, 0)]
# The one known difference: NumPy gives most roots of minus infinity a value, and compiled code gives NaN.
UNARY += [lambda z, k=k: np.maximum(z, -1e300) ** k for k in (0.5, 0.75, 2 / 3, -0.3)]
BINARY = [operator.add, operator.sub, operator.mul, operator.truediv, np.power, np.minimum, np.maximum]
BINARY += [
    lambda a, b: np.where(a > b, a, 0),
    lambda a, b: np.where(~(a <= 1) & (b != 0), b, a),
    lambda a, b: np.where((a >= 0) | (b == 1), 1, b),
    lambda a, b: (a < b) * b,
    lambda a, b: 1 - (a < b),
]
LEAVES = [
    lambda x, p, env: x.size,
    lambda x, p, env: x.fat,
    lambda x, p, env: x.size * p.slope + env.month,
    lambda x, p, env: x.fat * p.bug.zero,
    lambda x, p, env: p.shift / x.size + env.rain,
]
expressions = st.recursive(
    st.sampled_from(LEAVES),
    lambda inner: st.tuples(st.sampled_from(UNARY), inner) | st.tuples(st.sampled_from(BINARY), inner, inner),
    max_leaves=4,
)


def value(expression, x, p, env, disturb=lambda z: z):
    if callable(expression):
        return disturb(expression(x, p, env))
    operation, *operands = expression
    return disturb(operation(*(value(operand, x, p, env, disturb) for operand in operands)))


def bug(**quantities):
    species = Species(
        "bug",
        [Trait("size", -9, 9), Trait("fat", -9, 9)],
        survival=lambda x, p, env: 0.5,
        growth=lambda x, p, env: (Normal(0, 1), Normal(0, 1)),
        start=(Normal(0, 1), Normal(0, 1)),
        quantities=quantities,
    )
    return Model("bugs", [species]), species


def well_conditioned(expression, x, expected):
    """Where errors of a few units in the last place, at every operation, do not show."""
    rng, steady = np.random.default_rng(1), np.ones(TRAITS.shape[1], bool)
    for _ in range(24):
        shaken = value(expression, x, P, ENV, lambda z: z * (1 + rng.normal(0, 1e-13, np.shape(z))))
        steady &= np.isclose(shaken, expected, rtol=1e-9, atol=0, equal_nan=True)
    return steady


@settings(
    max_examples=4,
    deadline=None,
    derandomize=True,
    phases=[Phase.generate],
    suppress_health_check=list(HealthCheck),
)
@given(st.lists(expressions, min_size=25, max_size=25))
def test_random_expressions_compile_to_what_numpy_gives(batch):
    species = bug()[1]

    def together(traits, p, env):
        return [value(one, individuals(species, None, traits, p, env), p, env) for one in batch]

    x, compared = individuals(species, None, TRAITS, P, ENV), 0
    with np.errstate(all="ignore"):
        for expression, compiled in zip(batch, Program(together, P, ENV)(TRAITS, P, ENV), strict=True):
            expected = value(expression, x, P, ENV)
            steady = well_conditioned(expression, x, expected)
            np.testing.assert_allclose(compiled[steady], expected[steady], rtol=1e-8, atol=1e-290)
            compared += steady.sum()
    assert compared > len(batch) * TRAITS.shape[1] / 2


def by_assignment(x, p, env):
    rate = np.zeros_like(x.size)
    rate[x.size > 1] = 0.9
    return rate


def in_place(x, p, env):
    doubled = x.mass()
    doubled *= 2
    return doubled - x.mass()


HABITS = {
    "assignment": (by_assignment, np.where(TRAITS[0] > 1, 0.9, 0)),
    "in place": (in_place, TRAITS.sum(axis=0)),
    "astype": (lambda x, p, env: (x.size > 1).astype(float), TRAITS[0] > 1),
    "not": (lambda x, p, env: np.where(~(x.size > 1), 1, 2), 1 + (TRAITS[0] > 1)),
    "sum of truths": (lambda x, p, env: (x.size > 1) + (x.fat > 1), (TRAITS > 1).any(axis=0)),
    "guarded root": (lambda x, p, env: np.where(x.size > 0, x.size**0.5, 0), np.sqrt(TRAITS[0].clip(0))),
    "guarded ratio": (lambda x, p, env: np.where(x.size == 0, 1, x.size / x.size), 1),
    "if on env": (lambda x, p, env: x.size if env.month == 3 else x.fat, TRAITS[0]),
    "list by month": (lambda x, p, env: [1, 2, 3, 4][env.month] * x.size, 4 * TRAITS[0]),
    "design matrix": (lambda x, p, env: np.column_stack([x.size, x.fat]) @ [2, 3], [2, 3] @ TRAITS),
    "polynomial": (lambda x, p, env: np.polyval([1, 0, 2], x.size), TRAITS[0] ** 2 + 2),
    "interp": (lambda x, p, env: np.interp(x.size, [0, 1], [0, 1]), TRAITS[0].clip(0, 1)),
    "comprehension": (lambda x, p, env: [max(z, 0.0) for z in x.size], TRAITS[0].clip(0)),
}


@pytest.mark.parametrize("habit", HABITS)
def test_ordinary_numpy_habits_work_every_way(habit):
    rule, expected = HABITS[habit]
    model, species = bug(mass=lambda x, p, env: x.size + x.fat, habit=rule)
    for work in (0, 1e9):
        answer = Rates(model, species, work=work).quantity("habit", None, MANY, P, ENV)[: TRAITS.shape[1]]
        assert answer == pytest.approx(expected * np.ones(TRAITS.shape[1]))
    ask = rules_for_one(model, species)["habit"]
    animals = (
        SimpleNamespace(size=size, fat=fat, state=None, mass=lambda m=size + fat: m, habit=None)
        for size, fat in TRAITS.T.tolist()
    )
    assert np.ravel([ask(animal, P, ENV) for animal in animals]) == pytest.approx(answer)


def test_a_branch_on_a_parameter_is_not_frozen_into_the_code():
    with pytest.raises(Untraceable):
        Program(lambda traits, p, env: traits[0] if p.slope > 0 else traits[1], P, ENV)


DROUGHTS = {3: 0.5, "3": 0.5, "year 03": 0.5}
NOW = {}


def swallowing(env):
    try:
        return DROUGHTS[env.year]
    except Exception:
        return 1.0


LOOKUPS = {
    "str": lambda env: DROUGHTS.get(str(env.year), 1.0),
    "repr": lambda env: DROUGHTS.get(repr(env.year), 1.0),
    "f-string": lambda env: DROUGHTS.get(f"{env.year}", 1.0),
    "format": lambda env: DROUGHTS.get(f"year {env.year:02d}", 1.0),
    "key": lambda env: DROUGHTS.get(env.year, 1.0),
    "caught": swallowing,
    "attribute": lambda env: 0.5 if getattr(env.year, "real", 0) == 3 else 1.0,
}
UNSEEN_BY_A_TRACE = {
    "type": lambda env: DROUGHTS.get(env.year, 1.0) if isinstance(env.year, int) else 1.0,
    "variable": lambda env: DROUGHTS.get(NOW["year"], 1.0),
}


@pytest.mark.parametrize("way", LOOKUPS)
def test_a_traced_value_does_not_become_text_or_a_key(way):
    with pytest.raises(Untraceable):
        Program(lambda traits, p, env: traits[0] * LOOKUPS[way](env), P, Namespace("env", {"year": 0}))


@pytest.mark.parametrize("way", LOOKUPS | UNSEEN_BY_A_TRACE)
def test_a_table_by_year_holds_in_every_year_of_a_compiled_run(way):
    left = (LOOKUPS | UNSEEN_BY_A_TRACE)[way]
    rates = Rates(*bug(food=lambda x, p, env: x.size * left(env)), work=1e9)
    for NOW["year"] in range(5):
        food = rates.quantity("food", None, MANY, P, Namespace("env", NOW))
        np.testing.assert_allclose(food, MANY[0] * (0.5 if NOW["year"] == 3 else 1.0))


def test_compiled_code_is_used_unless_it_is_wrong(monkeypatch):
    calls = []

    def food(x, p, env):
        calls.append(np.size(x.size) if isinstance(x.size, np.ndarray) else 0)
        return np.sqrt(x.size**2 + 1)

    rates = Rates(*bug(food=food), work=1e9)
    for _ in range(3):
        rates.quantity("food", None, MANY, P, Namespace("env", {}))
    assert calls.count(MANY.shape[1]) == 1  # NumPy saw them all only for the first check
    monkeypatch.setitem(operations.ARITHMETIC, "sqrt", "{0}")
    found = Rates(*bug(food=food), work=1e9).quantity("food", None, MANY, P, ENV)
    np.testing.assert_allclose(found, np.hypot(MANY[0], 1))
