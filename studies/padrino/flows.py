"""Split each kernel into a number of individuals and a distribution of their next size.

A distribution is a `Call` too: one of PADRINO's families without its variate, `cut(whole, low, high)`,
`shifted(size, increment)`, `Mixture(weight, part, weight, part, ...)` or `Histogram(edges, weights)`.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from functools import reduce
from typing import NamedTuple

import numpy as np

from ...ecology.errors import InputError
from ...readers.padrino.database import located
from ...readers.padrino.entries import Kernel
from ...readers.padrino.formulas import DENSITIES, Call, Name, Node, Number, walk
from .evidence import Evidence
from .unified import NEXT, NOW, ONE, WIDTH, ZERO, Unified, call

_MOST_TERMS, _MOST_BINS = 16, 200
_FEW_BINS = 24  # each bin of a Histogram is a branch, so more are quicker as one distribution, `Steps`
TABLES = ("Histogram", "Steps")
_BELOW, _ABOVE = Number(-math.inf), Number(math.inf)
_NARROWEST = 1e-9  # of the range: the spread that stands in for none


class NotIndividuals(InputError):
    """No rules for individuals have this kernel."""


class Remark(NamedTuple):
    """A finding that the formulas themselves show. `cause` is its short word, if it can move λ."""

    cause: str
    sentence: str
    levels: tuple[int, ...] | None = None  # those that it concerns, if not all


@dataclass(frozen=True)
class Term:
    """A product. Its `shapes` depend on the next size, which must lie between `low` and `high`."""

    factors: tuple[Node, ...] = ()
    shapes: tuple[Node, ...] = ()
    widths: int = 0
    low: Node = _BELOW
    high: Node = _ABOVE
    labels: tuple[str, ...] = ()  # of the rows that hold the shapes

    def __mul__(self, other: "Term") -> "Term":
        low = _tighter("pmax", self.low, other.low, _BELOW)
        high = _tighter("pmin", self.high, other.high, _ABOVE)
        factors, shapes = self.factors + other.factors, self.shapes + other.shapes
        return Term(factors, shapes, self.widths + other.widths, low, high, self.labels + other.labels)


@dataclass(frozen=True)
class Flow:
    """One kernel: each individual gives the product of the `factors`, whose sizes follow `distribution`.

    extra_widths: the cell widths that the entry has beyond what the kernel needs; negative if it lacks one.
    """

    kernel: Kernel
    factors: tuple[Node, ...]
    distribution: Node | None
    labels: tuple[str, ...] = ()
    extra_widths: int = 0
    remarks: tuple[Remark, ...] = field(default=(), compare=False)

    @property
    def number(self) -> Node:
        return product(self.factors)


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


def _tighter(function: str, one: Node, other: Node, none: Node) -> Node:
    return other if one == none else one if other == none else call(function, one, other)


def cut(whole: Node, low: Node, high: Node) -> tuple[Node, Node]:
    """The probability between two sizes, and the distribution there."""
    if isinstance(whole, Call) and whole.function == "shifted":
        shift, increment = whole.arguments
        ends = (end if end in (_BELOW, _ABOVE) else call("-", end, shift) for end in (low, high))
        mass, part = cut(increment, *ends)
        return mass, call("shifted", shift, part)
    return call("mass", whole, low, high), call("cut", whole, low, high)


class Splitter:
    def __init__(self, formulas: Unified, evidence: Evidence) -> None:
        self.formulas, self.evidence, self.trait = formulas, evidence, formulas.entry.trait

    def flows(self) -> list[Flow]:
        flows = []
        for kernel, formula in zip(self.formulas.entry.kernels, self.formulas.kernels, strict=True):
            self._kernel, self._remarks = kernel, list[Remark]()
            flows.append(self._flow(kernel, self._terms(formula)))
        return self._with_catches(flows)

    def _refusal(self, what: str) -> NotIndividuals:
        return NotIndividuals(f"the kernel {self._kernel.id} {what}.")

    # Expanding a formula into a sum of products.

    def _terms(self, node: Node) -> list[Term]:
        needs = self.formulas.needs(node)
        if not needs & {"next", "width"}:
            return [] if node == ZERO else [Term(tuple(factors_of(node)))]
        if node == WIDTH:
            return [Term(widths=1)]
        if isinstance(node, Name) and node != NEXT:
            label = Term(labels=(self.formulas.labels[node.name],))
            return [term * label for term in self._terms(self.formulas.definitions[node.name])]
        terms = [Term(shapes=(node,))]
        match node:
            case Call("*", (left, right)):
                rights = self._terms(right)
                terms = [one * other for one in self._terms(left) for other in rights]
            case Call("/", (left, right)) if self.formulas.meaning(right) == WIDTH:
                terms = [term * Term(widths=-1) for term in self._terms(left)]
            case Call("/", (left, right)) if self._is_plain(right):
                terms = [term * Term((call("/", ONE, right),)) for term in self._terms(left)]
            case Call("+", (left, right)):
                terms = self._terms(left) + self._terms(right)
            case Call("ifelse", (test, yes, no)):
                terms = self._chosen(test, yes, no) or terms
        if len(terms) > _MOST_TERMS:
            raise InputError(f"the kernel {self._kernel.id} is a sum of more than {_MOST_TERMS} terms.")
        return terms

    def _is_plain(self, *nodes: Node) -> bool:
        return not any(self.formulas.needs(node) & {"next", "width"} for node in nodes)

    def _chosen(self, test: Node, yes: Node, no: Node) -> list[Term] | None:
        if self._is_plain(test):
            one, other = self.formulas.meaning(yes), self.formulas.meaning(no)
            both = isinstance(one, Call) and isinstance(other, Call)
            if both and one.function == other.function and one.function in DENSITIES:  # type: ignore[union-attr]
                pairs = zip(one.arguments, other.arguments, strict=True)  # type: ignore[union-attr]
                parts = (a if a == b else call("ifelse", test, a, b) for a, b in pairs)
                return [Term(shapes=(call(one.function, *parts),))]  # type: ignore[union-attr]
            sides = Term((call("ifelse", test, ONE, ZERO),)), Term((call("ifelse", test, ZERO, ONE),))
        else:
            match self.formulas.meaning(test):
                case Call("is.na" | "is.nan", (tested,)) if tested == no:
                    return self._terms(no)  # a density that has no value is refused later
                case Call("<" | "<=" | ">" | ">=" as sign, (left, right)) if NEXT in (left, right):
                    limit = right if left == NEXT else left
                    if not self._is_plain(limit):
                        return None
                    sides = Term(high=limit), Term(low=limit)
                    sides = sides if (sign[0] == "<") == (left == NEXT) else sides[::-1]
                case _:
                    return None
        return [
            term * side for node, side in zip((yes, no), sides, strict=True) for term in self._terms(node)
        ]

    # Reading each product.

    def _flow(self, kernel: Kernel, terms: list[Term]) -> Flow:
        sized = kernel.end == self.trait.name
        terms = terms or [Term((ZERO,), widths=sized)]
        if kernel.start != self.trait.name and "now" in self.formulas.needs(
            total([n for t in terms for n in (*t.factors, *t.shapes)])
        ):
            raise self._refusal(f"reads the size of those in {kernel.start}, who have none")
        widths = {term.widths for term in terms}
        if len(widths) > 1:
            raise self._refusal("has the cell width in some of its terms only")
        extra = widths.pop() - sized if self.formulas.entry.general else 0
        parts = [self._part(term, sized) for term in terms]
        common = [
            factor
            for factor in parts[0][0]
            if all(own.count(factor) == parts[0][0].count(factor) for own, _ in parts)
        ]
        distribution = parts[0][1]
        if len(parts) > 1:
            weights = [product([factor for factor in own if factor not in common]) for own, _ in parts]
            common.append(total(weights))
            if sized:
                pairs = zip(weights, (part for _, part in parts), strict=True)
                distribution = call("Mixture", *(node for pair in pairs for node in pair if node))
        labels = tuple(label for term in terms for label in term.labels[:1])
        return Flow(kernel, tuple(common), distribution, labels, extra, tuple(dict.fromkeys(self._remarks)))

    def _part(self, term: Term, sized: bool) -> tuple[list[Node], Node | None]:
        """A term's factors, and its distribution."""
        is_cut = (term.low, term.high) != (_BELOW, _ABOVE)
        if any("width" in self.formulas.needs(shape) for shape in term.shapes):
            raise self._refusal("uses the cell width other than as a factor")
        if not sized:
            if term.shapes or is_cut:
                raise self._refusal(f"depends on the next size, though those in {self._kernel.end} have none")
            return list(term.factors), None
        found = self._density(term.shapes[0]) if len(term.shapes) == 1 else None
        factors, distribution = found or self._no_density(term.shapes)
        if is_cut:
            if isinstance(distribution, Call) and distribution.function in TABLES:
                raise InputError(
                    f"the kernel {self._kernel.id} cuts a table of values, which is not translated."
                )
            mass, distribution = cut(distribution, term.low, term.high)
            factors.append(mass)
            if (least := float(self.evidence(mass).max())) < 0.999 and not self.formulas.needs(mass):
                sentence = f"cuts its density without rescaling it, which keeps {least:.1%} of those it gives"
                self._remarks.append(Remark("", f"The kernel {self._kernel.id} {sentence}."))
        return [*term.factors, *factors], distribution

    def _density(self, shape: Node) -> tuple[list[Node], Node] | None:
        if not isinstance(shape, Call):
            return None
        factors: list[Node] = []
        if shape.function == "exp" and (written := self._written_normal(shape.arguments[0])):
            shape, scale = written
            factors = [scale]
        family = "Norm" if shape.function == "dnorm" else shape.function
        if family not in DENSITIES or not self._is_plain(*shape.arguments[1:]):
            return None
        variate, *given = self.formulas.meaning(shape.arguments[0]), *shape.arguments[1:]
        if family in ("Norm", "Lognorm"):
            given[1] = self._positive(given[1])
        match variate:
            case Call("-", (left, shift)) if left == NEXT and self._is_plain(shift):
                if family == "Norm":
                    return factors, call(family, call("+", shift, given[0]), given[1])
                return factors, call("shifted", shift, call(family, *given))
        return (factors, call(family, *given)) if variate == NEXT else None

    def _written_normal(self, power: Node) -> tuple[Call, Node] | None:
        """exp(-(next - mean)² / d) as a normal density, and the factor that this lacks."""
        meaning = self.formulas.meaning
        match meaning(power):
            case Call("neg", (inner,)):
                match meaning(inner):
                    case Call("/", (square, divisor)):
                        pass
                    case _:
                        return None
            case Call("/", (Call("neg", (square,)), divisor)):
                pass
            case _:
                return None
        match meaning(square):
            case Call("^", (Call("-", (left, mean)), Number(2))) if left == NEXT:
                sd = call("sqrt", call("/", divisor, Number(2)))
                return call("Norm", NEXT, mean, sd), call("sqrt", call("*", Number(math.pi), divisor))
        return None

    def _positive(self, spread: Node) -> Node:
        none = (self.evidence(spread) == 0).any(axis=(1, 2))
        if not none.any():
            return spread
        sentence = (
            f"A density in {self._kernel.id} has a standard deviation of 0, so the published mesh misses it and "
            "loses those individuals. Here they are kept, at its mean."
        )
        self._remarks.append(Remark("sd_zero", sentence, tuple(np.flatnonzero(none).tolist())))
        return call(
            "pmax", spread, Number(float(f"{_NARROWEST * (self.trait.upper - self.trait.lower):.0e}"))
        )

    def _no_density(self, shapes: Sequence[Node]) -> tuple[list[Node], Node]:
        """Values that are the same for every parent are a histogram on the published cells."""
        formulas, (low, high), name = self.formulas, (self.trait.lower, self.trait.upper), self._kernel.id
        if not shapes:
            sentence = (
                f"The kernel {name} has no density of the next size, so each unit of the range gets its whole "
                f"number. That is read as {high - low:.4g} times as many, spread evenly over the range."
            )
            self._remarks.append(Remark("no_density", sentence))
            return [Number(float(f"{high - low:.15g}"))], call("Unif", Number(low), Number(high))
        whole = [*shapes, *(formulas.definitions[rate] for rate in formulas.rates_in(shapes))]
        if any(isinstance(part, Call) and part.function in DENSITIES for one in whole for part in walk(one)):
            raise self._refusal(
                "uses a density as if it were a size or a number, so it is no distribution of sizes"
            )
        with located(self._kernel.where):
            values = self.evidence.of_next_size(product(shapes))
        if values is None:
            raise InputError(f"the kernel {name} depends on the next size in a way that is not translated.")
        if not (np.isfinite(values).all() and (values >= 0).all() and values.any()):
            raise self._refusal("has values that are negative or missing, or are all 0")
        starts = np.flatnonzero(np.diff(values, prepend=-1.0))
        if starts.size > _MOST_BINS:
            raise InputError(f"the kernel {name} has a table of more than {_MOST_BINS} different values.")
        edges = np.linspace(low, high, values.size + 1)[[*starts, values.size]]
        weights = values[starts] * np.diff(edges)
        if abs((mass := float(weights.sum())) - 1) > 0.01:
            sentence = (
                f"The kernel {name} has no density of the next size: what stands for one sums to {mass:.4g}, "
                "not 1. That is read as so many times as many individuals, in a histogram on the published cells."
            )
            self._remarks.append(Remark("no_density", sentence))
        columns = (
            call("c", *(Number(float(f"{one:.12g}")) for one in column)) for column in (edges, weights / mass)
        )
        return [Number(float(f"{mass:.12g}"))], call(
            "Histogram" if starts.size <= _FEW_BINS else "Steps", *columns
        )

    def _with_catches(self, flows: list[Flow]) -> list[Flow]:
        """A discrete state that takes 1 - pnorm(limit, mean, sd) has those who outgrow that same normal.

        They must not also stay in the continuous state, once eviction is cured.
        """
        for catch in [flow for flow in flows if flow.kernel.family == "CD"]:
            for factor in map(self.formulas.meaning, catch.factors):
                match factor:
                    case Call("-", (Number(1), Call("pnorm", (limit, *normal)))):
                        ends, beyond = (_BELOW, limit), lambda at: at >= self.trait.upper
                    case Call("pnorm", (limit, *normal)):
                        ends, beyond = (limit, _ABOVE), lambda at: at <= self.trait.lower
                    case _:
                        continue
                if NOW in walk(limit) or not beyond(self.evidence(limit)).all():
                    continue
                for index, flow in enumerate(flows):
                    if flow.kernel.family == "CC" and flow.distribution == call("Norm", *normal):
                        mass, part = cut(call("Norm", *normal), *ends)
                        flows[index] = replace(flow, factors=(*flow.factors, mass), distribution=part)
        return flows
