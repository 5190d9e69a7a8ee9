"""What compiles beyond arithmetic: remainders, rounding, `np.interp`, and tables by year."""

import itertools
import math

import numpy as np
import pandas as pd
import pytest
from numpy_operations import OPERATIONS, PAIRS, assert_same

from ipmtwin import Model, Normal, Species, Trait
from ipmtwin.ecology.evaluation import compiler, retracing
from ipmtwin.ecology.evaluation.compiler import Program
from ipmtwin.ecology.evaluation.rates import Rates
from ipmtwin.ecology.parameters import Namespace, parameter_view


def test_compiled_operations_give_numpys_signs_nan_and_infinities():
    nothing = Namespace("name", {})
    program = Program(lambda traits, p, env: [one(*traits) for one in OPERATIONS.values()], nothing, nothing)
    with np.errstate(all="ignore"):
        for (name, operation), found in zip(
            OPERATIONS.items(), program(PAIRS, nothing, nothing), strict=True
        ):
            assert_same(found, operation(*PAIRS), name)


SIZES = np.linspace(0.5, 3, 20_000)[None]
RAIN = [1.0, 0.0, 2.0, 0.5, 1.0, -3.0]
BY_MONTH = np.outer(RAIN, [1, 2, 3])
SERIES = pd.Series(RAIN, index=range(1990, 1996))
FACTORS = {
    "list": lambda p, env: RAIN[env.year],
    "cycle": lambda p, env: tuple(RAIN)[env.year % 4],
    "array": lambda p, env: np.array(RAIN)[min(int(env.year), 3)],
    "by month": lambda p, env: BY_MONTH[env.year, env.month],
    "dict": lambda p, env: {2: 0.5}.get(env.year, 1),
    "series": lambda p, env: SERIES[1990 + env.year],
    "if": lambda p, env: p.a if env.month == 1 else 0.0,
    "math": lambda p, env: math.exp(p.a) * max(env.year, 2),
    "interp": lambda p, env: np.interp(env.year, [0, 9], [p.a, 2]),
}


def rates_of(rule):
    normal = Normal(0, 1)
    rules = {"survival": lambda x, p, env: 0.5, "growth": lambda x, p, env: normal}
    species = Species("bug", [Trait("size", 0, 9)], start=normal, quantities={"food": rule}, **rules)
    return Rates(Model("bugs", [species]), species, work=1e9)


def run(rule, values=(0.3,)):
    """Hold six years of a sweep to NumPy's answers. Returns the steps that NumPy took, and the loops made."""
    whole = []

    def watched(x, p, env):
        whole.append(isinstance(x.size, np.ndarray) and x.size.size == SIZES.size)
        return rule(x, p, env)

    compiler._kernel.cache_clear()
    for a in values:
        rates, p = rates_of(watched), parameter_view({"a": a})
        for year, month in itertools.product(range(6), range(3)):
            env = Namespace("env value", {"year": year, "month": month})
            expected = rule(Namespace("trait", {"size": SIZES[0]}), p, env)
            np.testing.assert_allclose(rates.quantity("food", None, SIZES, p, env), expected, rtol=1e-12)
    return sum(whole) - len(values), compiler._kernel.cache_info().currsize  # each run starts with a check


@pytest.mark.parametrize("way", FACTORS)
def test_one_loop_serves_every_year_and_parameter(way):
    assert run(lambda x, p, env: x.size * FACTORS[way](p, env), values=(0.3, 1.0)) == (0, 1)


def test_models_that_differ_in_a_coefficient_share_a_loop():
    compiler._kernel.cache_clear()
    nothing = Namespace("name", {})
    for slope in (0.3, 0.4, 7.0):
        program = Program(lambda traits, p, env, slope=slope: slope * traits[0], nothing, nothing)
        assert (program(SIZES, nothing, nothing) == slope * SIZES[0]).all()
    assert compiler._kernel.cache_info().currsize == 1


def test_each_branch_has_its_loop():
    assert run(lambda x, p, env: x.size * RAIN[env.year] if env.month else x.size) == (0, 2)


def test_rules_that_always_change_their_shape_are_left_to_numpy(monkeypatch):
    def compounded(x, p, env):
        return math.prod([2.0] * (env.year + int(p.a)), start=x.size)

    monkeypatch.setattr(retracing, "MOST_VARIANTS", 2)
    by_numpy, loops = run(compounded, values=(0,))
    assert by_numpy > 0 and loops == 2
    assert run(compounded, values=(10, 0)) == (2 * by_numpy, 2 * loops)  # whatever ran before it


def test_a_table_that_runs_out_is_reported_as_without_compiling():
    rates, p = rates_of(lambda x, p, env: x.size * RAIN[env.year]), parameter_view({})
    rates.quantity("food", None, SIZES, p, Namespace("env value", {"year": 0}))
    with pytest.raises(ValueError, match=r"The rule 'food' of bug failed.*index out of range"):
        rates.quantity("food", None, SIZES, p, Namespace("env value", {"year": 6}))
