"""A rule that goes wrong is named, with a trait value at which it does, by every engine."""

import math
import re

import numpy as np
import pytest
from scipy import stats

import ipmtwin as it
from ipmtwin import Become, InputError, Model, Normal, Shared, Species, Total, Trait
from ipmtwin.runs.engines import simulate

ENGINES = ["ipm", "agents", "lattice", pytest.param("mesa", marks=pytest.mark.mesa)]
GOOD = {
    "survival": lambda x, p, env: 0.99,
    "growth": lambda x, p, env: Normal(x.size, 0.3),
    "litter": lambda x, p, env: it.Poisson(1.0),
    "offspring": lambda x, p, env: Normal(1, 0.3),
    "start": it.Uniform(0, 4),
    "initial_number": 200,
    "parameters": {"slope": 1.0},
}


def newts(shared=(), **changes):
    return Model("pond", [Species("newt", [Trait("size", 0, 4)], **GOOD | changes)], shared=shared)


def message_from(model, engine, **options):
    with pytest.raises(InputError) as caught:
        simulate(it.load_scenario(model, years=2, grid="40", **options), engine)
    return str(caught.value)


def if_large(x, bad, good):
    return np.where(x.size > 3, bad, good)


def raises_if_large(x, p, env):
    if (x.size > 3).any():
        raise KeyError("too large")
    return 0.5


ONLY_WHEN_LARGE = {
    "NaN": ("survival", lambda x, p, env: np.sqrt(3 - x.size) / 2, "NaN"),
    "above one": ("survival", lambda x, p, env: x.size / 3, "between 0 and 1"),
    "below zero": ("breeding", lambda x, p, env: if_large(x, -0.1, 0.5), "-0.1"),
    "negative sd": ("growth", lambda x, p, env: Normal(2, 3 - x.size), "sd is -"),
    "zero sd": ("offspring", lambda x, p, env: Normal(2, if_large(x, 0, 1)), "sd is 0"),
    "infinite mean": ("growth", lambda x, p, env: Normal(if_large(x, np.inf, 2), 1), "mean is inf"),
    "gamma": ("growth", lambda x, p, env: it.Gamma(if_large(x, -1, 9), 0.2), "shape is -1"),
    "lognormal": ("growth", lambda x, p, env: it.LogNormal(0, if_large(x, np.nan, 0.2)), "sdlog is NaN"),
    "crossed limits": ("growth", lambda x, p, env: it.TruncatedNormal(2, 1, x.size, 3), "high - low"),
    "SciPy": ("growth", lambda x, p, env: stats.t(5, 2, if_large(x, -1, 0.3)), "scale"),
    "negative litter": ("litter", lambda x, p, env: it.Poisson(3 - x.size), "mean is -"),
    "dispersion": ("litter", lambda x, p, env: it.NegativeBinomial(1, if_large(x, 0, 1)), "size is 0"),
    "Bernoulli": ("litter", lambda x, p, env: it.Bernoulli(x.size / 3), "between 0 and 1"),
    "exception": ("survival", raises_if_large, "KeyError: 'too large' [test_bad_rules.py, line"),
    "branches": (
        "growth",
        lambda x, p, env: [Become(None, Normal(2, 1), probability=q) for q in (0.5, if_large(x, 0.4, 0.5))],
        "sum 0.9",
    ),
}
ALWAYS = {
    "shape": ("survival", lambda x, p, env: np.full((x.size.size, 2), 0.5), "wrong shape"),
    "column": ("growth", lambda x, p, env: Normal(x.size[:, None], 1), "wrong shape"),
    "no return": ("survival", lambda x, p, env: None, "`return` missing"),
    "text": ("survival", lambda x, p, env: "0.5", "a str"),
    "complex": ("survival", lambda x, p, env: (-p.slope) ** 0.5, "complex"),
    "number for a distribution": ("growth", lambda x, p, env: x.size + 1, "Normal(mean, sd)"),
    "the class itself": ("growth", lambda x, p, env: Normal, "Normal(mean, sd)"),
    "discrete": ("offspring", lambda x, p, env: stats.poisson(2), "continuous"),
    "two for one": ("growth", lambda x, p, env: (Normal(1, 1), Normal(1, 1)), "one for each of size"),
    "number for a litter": ("litter", lambda x, p, env: 2.0, "Poisson"),
    "unknown state": ("growth", lambda x, p, env: Become("adult", Normal(1, 1)), "'adult'"),
    "array of states": (
        "growth",
        lambda x, p, env: Become(if_large(x, 1, 0), Normal(1, 1)),
        "list of Become",
    ),
    "parameter typo": ("survival", lambda x, p, env: p.slop, "Did you mean 'slope'?"),
    "trait typo": ("survival", lambda x, p, env: x.sise, "Did you mean 'size'?"),
    "brackets": ("survival", lambda x, p, env: p["slope"], "p.name"),
    "R's power": ("survival", lambda x, p, env: x.size ^ 2, "**"),
}


@pytest.mark.parametrize("engine", ENGINES)
@pytest.mark.parametrize("fault", ONLY_WHEN_LARGE | ALWAYS)
def test_a_bad_rule_is_named_with_a_trait_value(fault, engine):
    name, rule, words = (ONLY_WHEN_LARGE | ALWAYS)[fault]
    message = message_from(newts(**{name: rule}), engine)
    assert f"The rule '{name}' of newt" in message
    assert words in message
    size = float(re.search(r"\(at size = (\S+)\)", message)[1])
    assert size > 3 or fault in ALWAYS


@pytest.mark.parametrize("fault", ["NaN", "negative sd", "negative litter"])
def test_compiled_rules_are_checked_too(fault):
    name, rule, words = ONLY_WHEN_LARGE[fault]
    message = message_from(newts(**{name: rule}), "agents", scale=1000)
    assert f"'{name}'" in message and words in message
    assert float(re.search(r"size = (\S+)\)", message)[1]) > 3


@pytest.mark.parametrize("engine", ["ipm", "agents"])
@pytest.mark.parametrize(
    ("rule", "words"),
    [
        (lambda x, p, env: 0.9 if x.size > 2 else 0.5, "np.where"),
        (lambda x, p, env: math.exp(-x.size), "np.exp"),
        (lambda x, p, env: np.add(x.size, 1, out=x.size), "in place"),
        (lambda x, p, env: it.logistic(x.size - x.size.mean()), "use a `Total`"),
        (lambda x, p, env: np.random.default_rng().random(), "random numbers"),
    ],
)
def test_a_rule_that_cannot_work_on_arrays_is_told_how(rule, words, engine):
    assert words in message_from(newts(survival=rule), engine, scale=1000)


@pytest.mark.parametrize("engine", ENGINES)
@pytest.mark.parametrize(
    ("model", "words"),
    [
        (newts([Total("cover", "newt", lambda x, p, env: np.log(3 - x.size))]), ["total cover", "size = 3"]),
        (newts([Total("cover", "newt", lambda x, p, env: x.area)]), ["total cover", "'area'"]),
        (newts([Shared("food", lambda p, env: p.slope)]), ["'food'", "Did you mean 'newt.slope'?"]),
        (newts(season=lambda p, env: env.mnth == 0), ["'season'", "Did you mean 'month'?"]),
        (newts(season=lambda p, env: None), ["'season'", "True or False"]),
        (newts(start=Normal(1, -1)), ["'start'", "sd is -1"]),
        (newts(states=["egg", "adult"]), ["'start'", "Become('egg'"]),
        (newts(quantities={"area": lambda x, p, env: None}, reported=["area"]), ["'area'", "`return`"]),
    ],
)
def test_the_other_rules_are_named_too(model, words, engine):
    message = message_from(model, engine)
    assert [word for word in words if word not in message] == []


@pytest.mark.parametrize(
    ("make", "words"),
    [
        (lambda: newts(survival=0.8), "lambda x, p, env"),
        (lambda: newts(breeding=0), "lambda x, p, env"),
        (lambda: newts(survival=lambda z: 0.5), r"function of \(x, p, env\), not of \(z\)"),
        (lambda: newts(season=lambda x, p, env: True), r"function of \(p, env\)"),
        (lambda: newts(offspring=None), "needs an `offspring` rule"),
        (lambda: newts(births="survivor"), "Did you mean 'survivors'"),
        (lambda: newts(states="adult"), "list of names"),
        (lambda: newts(parameters={"s.int": [1, 2]}), "one number"),
        (lambda: newts(parameters={"lambda": 1}), "Python keyword"),
        (lambda: newts([Total("all", "newts")]), "Did you mean 'newt'"),
        (lambda: Trait("size", 0, math.inf), "agents may leave it"),
        (lambda: Trait("size", "0", "4"), "finite numbers"),
    ],
)
def test_a_malformed_model_is_refused_as_it_is_made(make, words):
    with pytest.raises(InputError, match=words):
        make()
