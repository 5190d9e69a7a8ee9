"""R's model formulas, such as `surv ~ size + I(size^2)`, as terms. They are parsed, and never run as code."""

import re
from collections.abc import Iterable, Mapping
from functools import reduce
from itertools import product
from typing import Any, NamedTuple

import numpy as np

from ..ecology.errors import InputError
from .padrino.formulas import Call, Name, Node, Number, names_in, parse, replace_names, walk

Term = tuple[Node, ...]  # its factors, which are multiplied. The intercept has none

MOST_TERMS, MOST_DEGREE = 50, 6
FUNCTIONS = ("log", "log10", "log2", "log1p", "exp", "sqrt", "abs")  # NumPy has the same names
_FACTORS = ("factor", "as.factor", "C")
_OPERATORS: dict[str, Any] = {"+": np.add, "-": np.subtract, "*": np.multiply, "/": np.divide, "^": np.power}
_QUOTED = re.compile(r"`([^`]+)`")
_STAND_IN = "quoted.name."


class Formula(NamedTuple):
    """A factor `Call("factor", (Name,))` asks for a level for each value of a column."""

    text: str
    response: str
    terms: list[Term]
    is_raw: bool = True  # False if R would have made a polynomial orthogonal

    @property
    def names(self) -> list[str]:
        return [name for term in self.terms for factor in term for name in names_in(factor)]


def read_formula(text: str) -> Formula:
    if not isinstance(text, str):
        raise InputError(f"A formula is text, such as 'survival ~ size', not a {type(text).__name__}.")
    quoted = {f"{_STAND_IN}{at}": Name(name) for at, name in enumerate(_QUOTED.findall(text))}
    stand_ins = iter(quoted)
    left, *right = _QUOTED.sub(lambda _: f" {next(stand_ins)} ", text).split("~")
    try:
        if len(right) != 1 or not left.strip():
            raise InputError("write a rate, ~ and its terms, as in 'survival ~ size + I(size^2)'.")
        response, terms = (replace_names(parse(side, True), quoted) for side in (left, right[0]))
        if not isinstance(response, Name):
            raise InputError("its left side must be a rate or a column. For log sizes, give --log-size.")
        polynomials = (one for one in walk(terms) if isinstance(one, Call) and one.function == "poly")
        is_raw = all(dict(one.keywords).get("raw") in (Number(1), Name("T")) for one in polynomials)
        found = sorted(_terms(terms, [()]), key=len)
        if not found:
            raise InputError("it has no terms. For a constant, write ~ 1.")
        return Formula(text, response.name, found, is_raw)
    except InputError as error:
        hint = " Put a name with spaces or signs in backticks." if "should be" in str(error) else ""
        raise InputError(f"The formula {text[:200]!r}: {error}{hint}") from None


def _distinct(terms: Iterable[Term]) -> list[Term]:
    found: dict[frozenset[Node], Term] = {}
    for term in terms:
        found.setdefault(frozenset(term), tuple(dict.fromkeys(term)))
    if len(found) > MOST_TERMS:
        raise InputError(f"it has more than {MOST_TERMS} terms.")
    return list(found.values())


def _crossed(left: list[Term], right: list[Term]) -> list[Term]:
    return _distinct([*left, *right, *(one + other for one, other in product(left, right))])


def _terms(node: Node, before: list[Term]) -> list[Term]:
    """The terms `before`, with this node's added or taken away."""
    match node:
        case Call("+", (left, right)):
            return _terms(right, _terms(left, before))
        case Call("-", (left, right)):
            return _terms(Call("neg", (right,)), _terms(left, before))
        case Call("neg", (right,)):
            gone = {frozenset(term) for term in _terms(right, [])}
            return [term for term in before if frozenset(term) not in gone]
        case Number(0):
            return [term for term in before if term]
    return _distinct([*before, *_own_terms(node)])


def _own_terms(node: Node) -> list[Term]:
    match node:
        case Number(1):
            return [()]
        case Call("*", (left, right)):
            return _crossed(_terms(left, []), _terms(right, []))
        case Call(":", (left, right)):
            return [one + other for one, other in product(_terms(left, []), _terms(right, []))]
        case Call("^", (left, Number(order))) if order in range(1, MOST_DEGREE + 1):
            if len(terms := _terms(left, [])) == 1:
                raise InputError("in a formula ^ crosses terms. For a power, write I(size^2).")
            return reduce(_crossed, [terms] * int(order))
        case Call("poly", (inner, *rest), keywords):
            degree = rest[0] if rest else dict(keywords).get("degree", Number(1))
            if not (isinstance(degree, Number) and degree.value in range(1, MOST_DEGREE + 1)):
                raise InputError(f"poly() takes a column and a degree from 1 to {MOST_DEGREE}.")
            powers = range(2, int(degree.value) + 1)
            base = _arithmetic(inner)
            return [(base,), *((Call("^", (base, Number(float(power)))),) for power in powers)]
        case Call(function, (Name() as name,), ()) if function in _FACTORS:
            return [(Call("factor", (name,)),)]
        case Call("|", _):
            raise InputError(
                "random effects are not fitted. --year-effects gives each year its own intercept."
            )
        case Name("."):
            raise InputError("name the terms in place of the dot.")
        case Number() | Call("/" | "^", _):
            raise InputError("put arithmetic inside I(), as in I(size/10).")
    return [(_arithmetic(node),)]


def _arithmetic(node: Node) -> Node:
    match node:
        case Name():
            return node
        case Number(value) if np.isfinite(value):
            return node
        case Call("I", (inner,), ()):
            return _arithmetic(inner)
        case Call(function, parts, ()) if function in _OPERATORS or function == "neg":
            return Call(function, tuple(map(_arithmetic, parts)))
        case Call(function, (inner,), ()) if function in FUNCTIONS:
            return Call(function, (_arithmetic(inner),))
    what = f"{node.function[:40]!r} as written" if isinstance(node, Call) else "this"
    known = ", ".join(f"{name}()" for name in ("I", "poly", "factor", *FUNCTIONS))
    raise InputError(f"{what} is not understood. A term may use columns, numbers, + - * / ^ and {known}.")


def evaluate(node: Node, values: Mapping[str, Any]) -> Any:
    """NaN or infinite where the arithmetic has no answer."""
    if isinstance(node, Name):
        return values[node.name]
    if isinstance(node, Number):
        return node.value
    assert isinstance(node, Call)
    function = np.negative if node.function == "neg" else _OPERATORS.get(node.function)
    with np.errstate(all="ignore"):
        return (function or getattr(np, node.function))(*(evaluate(part, values) for part in node.arguments))


def written(node: Node, names: Mapping[str, str], *, python: bool = False, within: bool = False) -> str:
    """As R or as Python, with these texts for the names. `within` another operator, it gets brackets."""
    if isinstance(node, Name):
        return names[node.name]
    if isinstance(node, Number):
        return repr(node.value).removesuffix(".0")
    assert isinstance(node, Call)
    if node.function in FUNCTIONS:
        return f"{'np.' if python else ''}{node.function}({written(node.arguments[0], names, python=python)})"
    parts = [written(part, names, python=python, within=True) for part in node.arguments]
    sign = {"^": "**" if python else "^"}.get(node.function, f" {node.function} ")
    text = f"-{parts[0]}" if node.function == "neg" else sign.join(parts)
    return f"({text})" if within else text
