"""R's expressions: their grammar, and their values. Expected values follow R's own manual."""

import math

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import stats

from ipmtwin import InputError
from ipmtwin.readers.padrino import densities
from ipmtwin.readers.padrino.evaluation import evaluate
from ipmtwin.readers.padrino.formulas import FUNCTIONS, Call, Name, Number, Text, arguments, parse

NAN = math.nan


@pytest.mark.parametrize(
    ("text", "value"),
    [
        ("-2^2", -4),
        ("2^-1", 0.5),
        ("2^3^2", 512),
        ("2^-1 * 4", 2),
        ("2 ** 3", 8),
        ("8 / 2 / 2 - 1 - 1", 0),
        ("2 * -3 + +1", -5),
        ("-1:2", [-1, 0, 1, 2]),
        ("1:3 * 2 - 1", [1, 3, 5]),
        ("3:1^2", [3, 2, 1]),
        ("-7 %% 3 * 2", 4),
        ("1e-7 * 1E+7 + .5 + 1L + 2.", 4.5),
        ("!1 > 2", 1),
        ("1 | 0 & 0", 1),
        ("c(NA & FALSE, NA | TRUE, NA & TRUE, NA > 1, 1 != 2)", [0, 1, NAN, NAN, 1]),
        ("-c(4, 5)[2]^2", -25),
        ("1 / Inf + TRUE  # a comment", 1),
        ("(-8)^(1/3)", NAN),
        ("ifelse(c(-1, 4) < 0, 0, sqrt(c(-1, 4)))", [0, 2]),
        ("ifelse(c(NA, 1), 2, 3)", [NAN, 2]),
        ("ifelse(1 < 2, c(7, 8), 0)", 7),
        ("ifelse('dry' == \"dry\", 1, 2)", 1),
        ("1:4 + c(10, 20)", [11, 22, 13, 24]),
        ("c(rep(1:2, 2), rep(0, 0), rep(1:2, each = 2), rep(5:6, 1:2))", [1, 2, 1, 2, 1, 1, 2, 2, 5, 6, 6]),
        ("kronecker(matrix(1:2), c(1, 10))", [1, 10, 2, 20]),
        ("c(max(1, 2:5), min(3:4, 9), sum(1:3, 4), prod(2:4), mean(1:2))", [5, 3, 10, 24, 1.5]),
        ("pmin(1:3, 2) + pmax(1:3, 2)", [3, 4, 5]),
        ("c(log(8, 2), log(base = 10, 100), log10(1000), round(2.5), round(1.26, 1))", [3, 2, 3, 2, 1.3]),
        ("c(plogis(log(3)), qlogis(0.5), pnorm(1, sd = 2, 1), pnorm(1, 1, 0))", [0.75, 0, 0.5, 1]),
        ("dnorm(c(0, 1, 1, 0), 0, c(0, 0, -1, 1))", [math.inf, 0, NAN, (2 * math.pi) ** -0.5]),
    ],
)
def test_values_are_rs(text, value):
    np.testing.assert_allclose(evaluate(parse(text), {}), value, atol=1e-12)


def test_a_tree_keeps_names_and_keywords():
    tree = parse("Norm((z.b_2), sd = 'a', first_arg = TRUE)")
    assert tree == Call("Norm", (Name("z.b_2"),), (("sd", Text("a")), ("first_arg", Number(1))))
    assert arguments(tree) == {"x": Name("z.b_2"), "mean": Number(0), "sd": Text("a")}


def test_on_the_mesh_size_now_varies_fastest_and_a_sum_runs_over_the_cells():
    sizes = np.array([1.0, 2.0, 4.0])
    names = {"z_1": sizes[None, :], "z_2": sizes[:, None]}
    assert evaluate(parse("z_1 * c(rep(1, 3), rep(0, 6))"), names, 3).tolist() == [
        [1, 2, 4],
        [0] * 3,
        [0] * 3,
    ]
    assert evaluate(parse("c(sum(z_1), max(z_1 - z_2), z_1[2], z_2[2])"), names, 3).tolist() == [7, 3, 2, 1]
    with pytest.raises(InputError, match="2 values does not fit"):
        evaluate(parse("z_1 * 1:2"), names, 3)


@pytest.mark.parametrize("function", sorted(set(FUNCTIONS) - {"sample", "MVN"}))
def test_every_function_that_is_allowed_has_a_value(function):
    count = len(FUNCTIONS[function].partition("|")[0].split())
    assert np.isfinite(evaluate(parse(f"{function}({', '.join(['0.5'] * count)})"), {}))


@pytest.mark.parametrize(
    ("family", "parameters", "known"),
    [
        ("Norm", (1, 2), stats.norm(1, 2)),
        ("Lognorm", (0.3, 0.5), stats.lognorm(0.5, scale=math.exp(0.3))),
        ("Expo", (2,), stats.expon(scale=0.5)),
        ("Unif", (0.2, 2), stats.uniform(0.2, 1.8)),
        ("Gamma", (3, 2), stats.gamma(3, scale=0.5)),
    ],
)
def test_densities_take_rs_parameters(family, parameters, known):
    x, shares = np.array([-1, 0, 0.5, 1.5, 4]), np.array([0.1, 0.8])
    with np.errstate(divide="ignore"):
        np.testing.assert_allclose(densities.pdf(family, x, *parameters), known.pdf(x))
        np.testing.assert_allclose(densities.cdf(family, x, *parameters), known.cdf(x))
    np.testing.assert_allclose(densities.quantile(family, shares, *parameters), known.ppf(shares))


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("system('ls')", "unknown function 'system'"),
        ("__import__('os')", "has '_'"),
        ("a$b", "has '\\$'"),
        ("a<-1", "has '<-'"),
        ("a; b", "has ';'"),
        ("2 x", "has 'x' where an operator"),
        ("1 < a < 2", "cannot chain"),
        ("exp(1", "ends where"),
        ("", "ends where"),
        ("exp(1, 2)", "takes these arguments: x"),
        ("pnorm(1, lower.tail = FALSE)", "takes these arguments: q, mean, sd"),
        ("max(a, na.rm = TRUE)", "without names"),
        pytest.param("(" * 5000 + "1" + ")" * 5000, "nested more than 100", id="brackets"),
        pytest.param("-" * 5000 + "1", "nested more than 100", id="signs"),
        pytest.param("1" + "+1" * 5000, "nested more than 100", id="sum"),
        pytest.param("1" * 30_000, "too long", id="long"),
    ],
)
def test_what_is_not_in_the_grammar_is_refused(text, message):
    with pytest.raises(InputError, match=message):
        parse(text)


LEAVES = st.floats(0, 1e300).map(abs).map(Number) | st.sampled_from(["a", "z_1", "p.r", ".b"]).map(Name)
BINDING = {
    "|": 1,
    "&": 2,
    "<": 4,
    "==": 4,
    "+": 5,
    "-": 5,
    "*": 6,
    "/": 6,
    ":": 8,
    "neg": 9,
    "^": 10,
}  # ?Syntax
TREES = st.recursive(
    LEAVES,
    lambda parts: (
        st.builds(Call, st.sampled_from(sorted(set(BINDING) - {"neg"})), st.tuples(parts, parts))
        | st.builds(Call, st.sampled_from(["neg", "exp"]), st.tuples(parts))
    ),
    max_leaves=10,
)


def written(node, least=0):
    """With only the brackets that precedence needs."""
    if not isinstance(node, Call):
        return repr(node.value) if isinstance(node, Number) else node.name
    if node.function == "exp":
        return f"exp({written(node.arguments[0])})"
    binding = BINDING[node.function]
    if node.function == "neg":
        text = f"- {written(node.arguments[0], binding)}"
    else:
        left = written(node.arguments[0], binding + (node.function in ("^", "<", "==")))
        text = f"{left} {node.function} {written(node.arguments[1], binding + (node.function != '^'))}"
    return f"({text})" if binding < least else text


@given(TREES)
def test_a_tree_is_read_back_from_its_text(tree):
    assert parse(written(tree)) == tree


PIECES = [
    *"()[],=+-*/^:<!&'.#\\ λ²٣\n\0",
    "1",
    "0",
    "1e9",
    "NA",
    "a",
    "c(",
    "rep(",
    "ifelse(",
    "Norm(",
    "max(",
]


@settings(max_examples=200)
@given(st.lists(st.sampled_from(PIECES), max_size=8).map("".join))
def test_any_text_has_a_value_or_an_input_error(text):
    try:
        value = evaluate(parse(text), {"a": [1.0, 2.0]})
    except InputError as error:
        assert str(error).endswith(".")
    else:
        assert value.dtype == float
