"""From the text of an R expression to a tree. Only the functions in `FUNCTIONS` are understood."""

import math
import re
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass
from functools import lru_cache
from typing import NamedTuple, TypeAlias

from ...ecology.errors import InputError

MAX_CHARACTERS = 20_000
MAX_DEPTH = 100


@dataclass(frozen=True)
class Number:
    """TRUE and FALSE are 1 and 0, and NA is NaN."""

    value: float


@dataclass(frozen=True)
class Name:
    name: str


@dataclass(frozen=True)
class Text:
    value: str


@dataclass(frozen=True)
class Call:
    """A function or an operator. `arguments` gives its named arguments, however they were written."""

    function: str
    arguments: tuple["Node", ...]
    keywords: tuple[tuple[str, "Node"], ...] = ()


Node: TypeAlias = Number | Name | Text | Call

# Each function's arguments, by R's names. Those after "|" may be left out, and "..." is any number of them.
FUNCTIONS = {
    **dict.fromkeys(("exp", "expm1", "log10", "log2", "log1p", "sqrt", "abs", "sign", "floor"), "x"),
    **dict.fromkeys(("ceiling", "sin", "cos", "tan", "tanh", "gamma", "lgamma", "mean", "length"), "x"),
    **dict.fromkeys(("is.na", "is.nan", "is.finite", "as.numeric"), "x"),
    **dict.fromkeys(("sum", "prod", "max", "min", "pmax", "pmin", "c"), "..."),
    "log": "x | base",
    "round": "x | digits",
    "ifelse": "test yes no",
    "plogis": "q | location scale",
    "qlogis": "p | location scale",
    "pnorm": "q | mean sd",
    "dnorm": "x | mean sd",
    "rep": "x | times each",
    "matrix": "data",
    "kronecker": "X Y",
    # Only for the environment.
    "sample": "x",
    "sig_mat": "...",
    "MVN": "mean sigma",
}
# A density of the next size, or a yearly draw. With `first_arg = TRUE`, the variate comes before these.
DENSITIES = {
    "Norm": "| mean sd",
    "Lognorm": "| meanlog sdlog",
    "Expo": "| rate",
    "Unif": "| min max",
    "Gamma": "shape | rate",
}
_DEFAULTS = {"mean": 0, "sd": 1, "meanlog": 0, "sdlog": 1, "rate": 1, "min": 0, "max": 1}
_CONSTANTS = {
    "TRUE": 1.0,
    "FALSE": 0.0,
    "Inf": math.inf,
    "NA": math.nan,
    "NaN": math.nan,
    "NA_real_": math.nan,
}

# How tightly each operator binds, as in R's ?Syntax.
_COMPARISON = 4
_INFIX = {
    **{"|": 1, "&": 2, "+": 5, "-": 5, "*": 6, "/": 6, "%%": 7, "%/%": 7, ":": 8, "^": 10},
    **dict.fromkeys(("<", ">", "<=", ">=", "==", "!="), _COMPARISON),
}
_PREFIX = {"!": 3, "-": 9, "+": 9}
_SYNONYMS = {"**": "^", "&&": "&", "||": "|"}

NAME = r"(?:[^\W\d_]|\.(?!\d))[\w.]*"
_TOKEN = re.compile(
    rf"""\s*(?:(?P<number>(?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:[eE][+-]?[0-9]+)?L?)
    |(?P<name>{NAME})
    |(?P<text>"[^"\\]*"|'[^'\\]*')
    |(?P<sign><-|\*\*|&&|\|\||%%|%/%|[<>=!]=|[-+*/^<>&|!:()\[\],=])
    |(?P<end>(?:\#.*)?\Z))""",
    re.VERBOSE,
)


class _Token(NamedTuple):
    kind: str
    text: str
    position: int


def _tokens(text: str) -> Iterator[_Token]:
    position = 0
    while match := _TOKEN.match(text, position):
        kind = str(match.lastgroup)
        yield _Token(kind, _SYNONYMS.get(match[kind], match[kind]), match.start(kind))
        if kind == "end":
            return
        position = match.end()
    # The parser reports it, so that an unknown function before it is named first.
    rest = text[position:].lstrip()
    yield _Token("stray", rest[0], len(text) - len(rest))


class _Parser:
    """Precedence climbing."""

    def __init__(self, text: str, any_function: bool) -> None:
        self.tokens, self.any_function = list(_tokens(text))[::-1], any_function

    def accept(self, sign: str) -> bool:
        found = self.tokens[-1][:2] == ("sign", sign)
        if found:
            self.tokens.pop()
        return found

    def expect(self, sign: str) -> None:
        if not self.accept(sign):
            raise self.unexpected(repr(sign))

    def unexpected(self, wanted: str) -> InputError:
        token = self.tokens[-1]
        if token.kind == "end":
            return InputError(f"the formula ends where {wanted} should follow.")
        return InputError(f"the formula has {token.text[:40]!r} where {wanted} should be.")

    def expression(self, tighter_than: int, depth: int) -> Node:
        if depth > MAX_DEPTH:
            raise _too_deep()
        left = self.operand(depth)
        compared = False
        while True:
            token = self.tokens[-1]
            binding = _INFIX.get(token.text, 0) if token.kind == "sign" else 0
            if binding <= tighter_than:
                return left
            if compared and binding == _COMPARISON:
                raise InputError("R cannot chain comparisons. Join them with &.")
            compared = binding == _COMPARISON
            self.tokens.pop()
            right = self.expression(binding - 1 if token.text == "^" else binding, depth + 1)
            left = Call(token.text, (left, right))

    def operand(self, depth: int) -> Node:
        for sign, binding in _PREFIX.items():
            if self.accept(sign):
                inner = self.expression(binding, depth + 1)
                return inner if sign == "+" else Call("neg" if sign == "-" else sign, (inner,))
        node = self.atom(depth)
        while self.accept("["):
            node = Call("[", (node, self.expression(0, depth + 1)))
            self.expect("]")
        return node

    def atom(self, depth: int) -> Node:
        if self.accept("("):
            inner = self.expression(0, depth + 1)
            self.expect(")")
            return inner
        if self.tokens[-1].kind not in ("number", "name", "text"):
            raise self.unexpected("a number or a name")
        kind, text, _ = self.tokens.pop()
        if kind == "number":
            return Number(float(text.removesuffix("L")))
        if kind == "text":
            return Text(text[1:-1])
        if self.accept("("):
            return self.call(text, depth)
        return Number(_CONSTANTS[text]) if text in _CONSTANTS else Name(text)

    def call(self, function: str, depth: int) -> Call:
        if not (self.any_function or function in FUNCTIONS or function in DENSITIES):
            raise InputError(f"unknown function {function[:40]!r}.")
        given: list[Node] = []
        keywords: list[tuple[str, Node]] = []
        while not self.accept(")"):
            if (given or keywords) and not self.accept(","):
                raise self.unexpected("',' or ')'")
            if self.tokens[-1].kind == "name" and self.tokens[-2][:2] == ("sign", "="):
                keyword = self.tokens.pop().text
                self.tokens.pop()
                keywords.append((keyword, self.expression(0, depth + 1)))
            else:
                given.append(self.expression(0, depth + 1))
        call = Call(function, tuple(given), tuple(keywords))
        if not self.any_function:
            arguments(call)
        return call


def _too_deep() -> InputError:
    return InputError(f"the formula is nested more than {MAX_DEPTH} deep.")


@lru_cache(maxsize=4096)
def parse(text: str, any_function: bool = False) -> Node:
    """The tree of an R expression. The message of an InputError is written to follow a table and row.

    With `any_function`, the caller must check the calls.
    """
    if len(text) > MAX_CHARACTERS:
        raise InputError(f"the formula is too long or too deeply nested: over {MAX_CHARACTERS:,} characters.")
    parser = _Parser(text, any_function)
    node = parser.expression(0, 0)
    if parser.tokens[-1].kind != "end":
        raise parser.unexpected("an operator")
    # A long sum is deep too, though the parser meets it in a loop.
    layer = [node]
    for _ in range(MAX_DEPTH + 1):
        layer = [child for parent in layer for child in children(parent)]
    if layer:
        raise _too_deep()
    return node


def arguments(call: Call) -> dict[str, Node]:
    """A function's arguments by R's names for them. A density's include its defaults, and any variate `x`."""
    keywords = dict(call.keywords)
    if len(keywords) < len(call.keywords):
        raise InputError(f"{call.function}() is given one argument twice.")
    density = call.function in DENSITIES
    signature = DENSITIES[call.function] if density else FUNCTIONS[call.function]
    if density:
        first = keywords.pop("first_arg", Number(0))
        if first not in (Number(0), Number(1), Name("T"), Name("F")):
            raise InputError("first_arg must be TRUE or FALSE.")
        signature = f"x {signature}" if first in (Number(1), Name("T")) else signature
    if signature == "...":
        if keywords or not call.arguments:
            raise InputError(f"{call.function}() takes one or more values, without names.")
        return {str(place): node for place, node in enumerate(call.arguments)}
    needed, _, optional = (part.split() for part in signature.partition("|"))
    free = [name for name in needed + optional if name not in keywords]
    bound = dict(zip(free, call.arguments, strict=False)) | keywords
    if len(call.arguments) > len(free) or not set(needed) <= set(bound) <= {*needed, *optional}:
        raise InputError(f"{call.function}() takes these arguments: {', '.join(needed + optional)}.")
    if density:
        bound = {name: Number(_DEFAULTS[name]) for name in optional} | bound
    return {name: bound[name] for name in needed + optional if name in bound}


def children(node: Node) -> tuple[Node, ...]:
    if not isinstance(node, Call):
        return ()
    return (*node.arguments, *(value for keyword, value in node.keywords if keyword != "first_arg"))


def walk(node: Node) -> Iterator[Node]:
    """The node and all below it, from left to right."""
    waiting = [node]
    while waiting:
        yield (node := waiting.pop())
        waiting.extend(reversed(children(node)))


def names_in(node: Node) -> list[str]:
    """Each name once, from left to right."""
    return list(dict.fromkeys(part.name for part in walk(node) if isinstance(part, Name)))


def replace_names(node: Node, replacement: Callable[[str], Node] | Mapping[str, Node]) -> Node:
    if isinstance(node, Name):
        return replacement(node.name) if callable(replacement) else replacement.get(node.name, node)
    if not isinstance(node, Call):
        return node
    return Call(
        node.function,
        tuple(replace_names(part, replacement) for part in node.arguments),
        tuple((keyword, replace_names(part, replacement)) for keyword, part in node.keywords),
    )
