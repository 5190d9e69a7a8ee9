"""Expand a kernel's formula into a sum of products, as far as it involves the next size or the cell width."""

import math
from dataclasses import dataclass, replace

from ...ecology.errors import InputError
from ...readers.padrino.formulas import DENSITIES, Call, Name, Node, Number
from .nodes import NEXT, ONE, WIDTH, ZERO, call, factors_of, product
from .unified import Unified

BELOW, ABOVE = Number(-math.inf), Number(math.inf)
_MOST_TERMS = 16


@dataclass(frozen=True)
class Term:
    """A product. Its `shapes` depend on the next size, which must lie between `low` and `high`."""

    factors: tuple[Node, ...] = ()
    shapes: tuple[Node, ...] = ()
    widths: int = 0
    low: Node = BELOW
    high: Node = ABOVE
    labels: tuple[str, ...] = ()  # of the rows that hold the shapes

    def __mul__(self, other: "Term") -> "Term":
        low = _tighter("pmax", self.low, other.low, BELOW)
        high = _tighter("pmin", self.high, other.high, ABOVE)
        factors, shapes = self.factors + other.factors, self.shapes + other.shapes
        return Term(factors, shapes, self.widths + other.widths, low, high, self.labels + other.labels)


def _tighter(function: str, one: Node, other: Node, none: Node) -> Node:
    return other if one == none else one if other == none else call(function, one, other)


def terms_of(formulas: Unified, node: Node) -> list[Term]:
    if formulas.is_plain(node):
        return [] if node == ZERO else [Term(tuple(factors_of(node)))]
    if node == WIDTH:
        return [Term(widths=1)]
    if isinstance(node, Name) and node != NEXT:
        label = Term(labels=(formulas.labels[node.name],))
        return [term * label for term in terms_of(formulas, formulas.definitions[node.name])]
    terms = [Term(shapes=(node,))]
    match node:
        case Call("*", (left, right)):
            rights = terms_of(formulas, right)
            terms = [one * other for one in terms_of(formulas, left) for other in rights]
        case Call("/", (left, right)) if formulas.meaning(right) == WIDTH:
            terms = [term * Term(widths=-1) for term in terms_of(formulas, left)]
        case Call("/", (left, right)) if formulas.is_plain(right):
            terms = [term * Term((call("/", ONE, right),)) for term in terms_of(formulas, left)]
        case Call("+", (left, right)):
            terms = terms_of(formulas, left) + terms_of(formulas, right)
        case Call("-", (left, right)):
            terms = _difference(terms_of(formulas, left), terms_of(formulas, right)) or terms
        case Call("ifelse", (test, yes, no)):
            terms = _chosen(formulas, test, yes, no) or terms
    if len(terms) > _MOST_TERMS:
        raise InputError(f"the kernel is a sum of more than {_MOST_TERMS} terms.")
    return terms


def _difference(left: list[Term], right: list[Term]) -> list[Term]:
    """As in g - s * g. Empty unless both sides differ only in their factors."""
    if len(left) != 1 or len(right) != 1 or replace(left[0], factors=()) != replace(right[0], factors=()):
        return []
    return [replace(left[0], factors=(call("-", product(left[0].factors), product(right[0].factors)),))]


def _chosen(formulas: Unified, test: Node, yes: Node, no: Node) -> list[Term]:
    """Empty if the test is not understood."""
    match formulas.meaning(test), formulas.meaning(yes), formulas.meaning(no):
        case _, Call(family, first), Call(other, second) if (
            family == other in DENSITIES and formulas.is_plain(test)
        ):
            parts = (a if a == b else call("ifelse", test, a, b) for a, b in zip(first, second, strict=True))
            return [Term(shapes=(call(family, *parts),))]
        case _ if formulas.is_plain(test):
            sides = Term((call("ifelse", test, ONE, ZERO),)), Term((call("ifelse", test, ZERO, ONE),))
        case Call("is.na" | "is.nan", (tested,)), _, _ if tested == no:
            return terms_of(formulas, no)  # a density that has no value is refused later
        case Call("<" | "<=" | ">" | ">=" as sign, (left, right)), _, _ if NEXT in (left, right):
            if not formulas.is_plain(limit := right if left == NEXT else left):
                return []
            sides = Term(high=limit), Term(low=limit)
            sides = sides if (sign[0] == "<") == (left == NEXT) else sides[::-1]
        case _:
            return []
    return [
        term * side for node, side in zip((yes, no), sides, strict=True) for term in terms_of(formulas, node)
    ]
