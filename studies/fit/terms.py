"""A formula's terms as columns of numbers, each with a parameter whose name is safe in Python."""

import keyword
import re
import unicodedata
from dataclasses import dataclass, field
from functools import reduce
from itertools import count, product
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from ...ecology.errors import InputError
from ...readers.cells import show
from ...readers.individuals.table import Individuals
from ...readers.model_formulas import MOST_TERMS, Formula, evaluate, written
from ...readers.padrino.formulas import Call, Name, Node, Number, names_in, replace_names, walk

SIZE, YEAR = Name("size"), Name("year")
MOST_YEARS = 100
_RESERVED = {"size", "year", "individuals", "initial_number"}
_RESERVED |= {"establishment", "growth_sd", "young_dispersion", "recruit_size_sd"}
_LONGEST_NAME = 24


class Term(NamedTuple):
    """One coefficient. Its `factors` name only `size` and covariates' parameters."""

    label: str
    parameter: str
    factors: tuple[Node, ...]
    by_year: bool

    def at(self, values: dict[str, Any]) -> np.ndarray:
        parts = (evaluate(factor, values) for factor in self.factors)
        with np.errstate(all="ignore"):
            return reduce(np.multiply, parts, np.ones(np.shape(values["size"])))

    @property
    def fails_somewhere(self) -> bool:
        """Whether some sizes, such as negative ones, give it no value."""
        calls = (one for factor in self.factors for one in walk(factor) if isinstance(one, Call))
        return any(_is_partial(call) for call in calls if "size" in names_in(call))


def _is_partial(call: Call) -> bool:
    if call.function == "^":
        power = call.arguments[1]
        return not (isinstance(power, Number) and power.value >= 0 and power.value % 1 == 0)
    if call.function == "/":
        return "size" in names_in(call.arguments[1])
    return call.function.startswith(("log", "sqrt"))


class Covariate(NamedTuple):
    """A column other than size, or one level of it. In the model it is a parameter, at the value `held`."""

    label: str
    values: np.ndarray
    held: float
    meaning: str


@dataclass
class Vocabulary:
    """The names of one model's parameters, and its covariates by those names."""

    data: Individuals
    covariates: dict[str, Covariate] = field(default_factory=dict)
    baselines: dict[str, str] = field(default_factory=dict)  # the first level of each factor
    first_levels: dict[Node, str] = field(default_factory=dict)  # the label of "none of the others"
    taken: set[str] = field(default_factory=lambda: set(_RESERVED))

    def new_name(self, wish: str, otherwise: str) -> str:
        plain = unicodedata.normalize("NFKD", wish).encode("ascii", "ignore").decode()
        stem = "_".join(re.findall(r"[a-z0-9]+", plain.lower()))[: 2 * _LONGEST_NAME].strip("_")
        if not stem[:1].isalpha() or keyword.iskeyword(stem):
            stem = otherwise
        name = next(one for at in count(1) if (one := f"{stem}_{at}".removesuffix("_1")) not in self.taken)
        self.taken.add(name)
        return name

    def _covariate(self, label: str, values: np.ndarray, held: float, meaning: str) -> Name:
        name = next((name for name, one in self.covariates.items() if one.label == label), None)
        if name is None:
            name = self.new_name(label[:_LONGEST_NAME], "covariate")
            self.covariates[name] = Covariate(label, values, held, meaning)
        return Name(name)

    def _column(self, name: str) -> tuple[str, pd.Series]:
        role = self.data.known_as.get(name, name)
        if role not in self.data.covariates:
            raise InputError(
                f"{name!r} is the table's {role.replace('_', ' ')}, so it cannot be such a term."
            )
        if self.data.covariates[role][self.data.followed].isna().all():
            raise InputError(f"{name!r} has no values in the rows that are used.")
        return role.removeprefix("$"), self.data.covariates[role]

    def _number(self, name: str, of_recruits: bool) -> Node:
        role = self.data.known_as.get(name, name)
        if role == "size" or (of_recruits and role == "parent_size"):
            return SIZE
        label, values = self._column(name)
        if values.dtype == object:
            raise InputError(f"{name!r} holds text, so it can only stand by itself, as a factor.")
        mean = float(values[self.data.followed].mean())
        return self._covariate(label, values.to_numpy(), mean, f"The column {label}, at its mean")

    def _levels(self, name: str, all_of_them: bool) -> list[Node]:
        """As in R, the first level is the baseline."""
        label, values = self._column(name)
        levels = sorted(values[self.data.followed].dropna().unique(), key=_in_order)
        if not 1 < len(levels) <= MOST_TERMS:
            raise InputError(f"{name!r} has {len(levels):,} levels; a factor needs from 2 to {MOST_TERMS}.")
        self.baselines[label], known = show(levels[0]), values.isin(levels)
        marks: list[Node] = [
            self._covariate(
                f"{label}[{show(level)}]",
                np.where(known, values == level, np.nan),
                0.0,
                f"1 where {label} is {show(level)}",
            )
            for level in levels[1:]
        ]
        first = reduce(lambda rest, mark: Call("-", (rest, mark)), marks, _ONE)
        self.first_levels[first] = f"{label}[{show(levels[0])}]"
        return [first, *marks] if all_of_them else marks

    def _factor_name(self, node: Node) -> str | None:
        """The column, if the node stands for its levels."""
        name = node.arguments[0] if isinstance(node, Call) and node.function == "factor" else node
        if not isinstance(name, Name):
            return None
        role = self.data.known_as.get(name.name, name.name)
        is_text = role in self.data.covariates and self.data.covariates[role].dtype == object
        return name.name if name is not node or is_text or role == "year" else None

    def _is_year(self, node: Node) -> bool:
        name = self._factor_name(node)
        return name is not None and self.data.known_as.get(name, name) == "year"

    def terms(self, rate: str, formula: Formula) -> list[Term]:
        """A term that is crossed with the year has a coefficient for each year."""
        plain: dict[frozenset[Node], tuple[list[Node], bool]] = {}
        for term in formula.terms:
            factors = [node for node in term if not self._is_year(node)]
            earlier = plain.get(frozenset(factors), (factors, False))
            plain[frozenset(factors)] = earlier[0], earlier[1] or len(factors) < len(term)
        for key, (factors, by_year) in list(plain.items()):  # levels differ from the first, so it varies too
            for simpler in (key - {node} for node in factors if by_year and self._factor_name(node)):
                if simpler in plain:
                    plain[simpler] = plain[simpler][0], True
        found = []
        for key, (factors, by_year) in sorted(plain.items(), key=lambda item: len(item[0])):
            choices = [
                self._levels(name, key - {node} not in plain)
                if (name := self._factor_name(node))
                else [replace_names(node, lambda name: self._number(name, rate == "recruit_size"))]
                for node in factors
            ]
            for chosen in product(*choices):
                found.append(self._term(rate, chosen, by_year))
                if len(found) > MOST_TERMS:
                    raise InputError(f"it has more than {MOST_TERMS} terms.")
        return found

    def _term(self, rate: str, factors: tuple[Node, ...], by_year: bool) -> Term:
        labels = {name: one.label for name, one in self.covariates.items()}
        labels["size"] = "parent_size" if rate == "recruit_size" else "size"
        label = ":".join(self.first_levels.get(one) or written(one, labels) for one in factors) or "intercept"
        names = {name: name for name in labels}
        wish = (
            "slope"
            if factors == (SIZE,)
            else " ".join(self.first_levels.get(one) or written(one, names) for one in factors)
        )
        wish = wish.replace("^2", " squared").replace("^3", " cubed") or "intercept"
        return Term(label, self.new_name(f"{rate} {wish}", rate), factors, by_year)


_ONE: Node = Number(1.0)


def _in_order(level: str | float) -> str | float:
    return level.casefold() if isinstance(level, str) else level
