"""Build formulas, and take products apart."""

from collections.abc import Sequence
from functools import reduce

from ...readers.padrino.formulas import Call, Name, Node, Number

NOW, NEXT, WIDTH = Name("<now>"), Name("<next>"), Name("<width>")  # the size now and next, and the cell width
ONE, ZERO = Number(1.0), Number(0.0)


def call(function: str, *parts: Node) -> Call:
    return Call(function, parts)


def rounded(value: float) -> Number:
    """Without the noise of arithmetic in its last digits."""
    return Number(float(f"{value:.13g}"))


def product(factors: Sequence[Node]) -> Node:
    def times(left: Node, right: Node) -> Node:
        if isinstance(right, Call) and right.function == "/" and right.arguments[0] == ONE:
            return call("/", left, right.arguments[1])
        return call("*", left, right)

    return reduce(times, factors) if factors else ONE


def total(parts: Sequence[Node]) -> Node:
    return reduce(lambda left, right: call("+", left, right), parts) if parts else ZERO


def factors_of(node: Node) -> list[Node]:
    match node:
        case Call("*", (left, right)):
            return factors_of(left) + factors_of(right)
        case Call("/", (left, right)) if left != ONE:
            return [*factors_of(left), call("/", ONE, right)]
    return [] if node == ONE else [node]


def negated(node: Node) -> Node:
    if isinstance(node, Call) and node.function == "neg":
        return node.arguments[0]
    if isinstance(node, Call) and node.function in ("*", "/"):
        return call(node.function, negated(node.arguments[0]), node.arguments[1])
    return call("neg", node)
