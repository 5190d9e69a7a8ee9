"""Fitted rates as model.py. Users' text reaches it only inside string literals."""

import math
import re
import textwrap
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np

from ...ecology.model import Model
from ...readers.individuals.table import Individuals
from ...readers.model_files import RUN_NAME
from ...readers.model_formulas import written
from ...readers.padrino.formulas import Call, Node, Number
from ..python_source import LINE, docstring, number_text, quoted, statement
from .design import Design, Rate
from .estimation import Estimates

SPECIES = "individuals"
YEARS = 10
BIRTHS = {
    "independent": "Births do not depend on the parent's survival",
    "survivors": "Only survivors breed",
    "fatal": "Breeding is fatal, and survival is that of non-breeders",
    "survivors_fatal": "Only survivors breed, and breeding then kills them",
}
_MARGIN = 0.1  # of the sizes seen, added at each end, as is usual
_FIGURES = 9
_IMPORTED = {"Bernoulli", "Fixed", "Model", "NegativeBinomial", "Normal", "Parameter", "Poisson"}
_IMPORTED |= {"Species", "Trait", "logistic"}


def model_from(code: str) -> Model:
    names: dict[str, Any] = {"__name__": RUN_NAME}
    exec(compile(code, "model.py", "exec"), names)
    return names["model"]


def _rounded(value: float, figures: int = _FIGURES) -> str:
    return number_text(float(f"{value:.{figures}g}"))


def outwards(low: float, high: float, margin: float = 0.0) -> tuple[float, float]:
    """Widened by this share, and rounded outwards to three figures of its length."""
    span, decimals = high - low, 2 - math.floor(math.log10(high - low))
    unit = 10.0**-decimals
    ends = math.floor((low - margin * span) / unit + 1e-9), math.ceil((high + margin * span) / unit - 1e-9)
    return round(ends[0] * unit, decimals), round(ends[1] * unit, decimals)


def formula_text(rate: Rate) -> str:
    """In R's style, with `year` crossed with each term that has a value for each year."""
    labels = []
    for term in rate.terms:
        needs_i = any(isinstance(one, Call) and not one.function.isalnum() for one in term.factors)
        needs_i &= not term.label.endswith("]")  # a factor's level
        label = f"I({term.label})" if needs_i and len(term.factors) == 1 else term.label
        labels += [f"{label}:year" if term.by_year else label] if term.factors else []
    first = rate.terms[0]
    labels += ["0"] if first.factors else ["year"] if first.by_year else []
    return f"{rate.name} ~ {' + '.join(labels) or '1'}"


@dataclass(frozen=True)
class ModelFile:
    """With `held`, the rates beyond the sizes that were followed are those at the nearest of them."""

    name: str
    data: Individuals
    design: Design
    found: Estimates
    number: int
    held: bool = False

    @property
    def followed(self) -> tuple[float, float]:
        sizes = self.data.rows["size"][self.data.followed]
        return float(sizes.min()), float(sizes.max())

    @property
    def trait_range(self) -> tuple[float, float]:
        return outwards(*self.data.sizes_seen, _MARGIN)

    @property
    def needs_holding(self) -> str:
        """A term that has no value at some sizes, if there is one. A spread is always held."""
        rates = (rate for rate in self.design.rates.values() if rate.family != "spread")
        return next((term.label for rate in rates for term in rate.terms if term.fails_somewhere), "")

    @property
    def size_label(self) -> str:
        (name,) = self.data.columns["size"]
        return f"log({name})" if self.data.log_size else name

    @property
    def size_words(self) -> str:
        (name,) = self.data.columns["size"]
        return f"{'the natural logarithm of ' if self.data.log_size else ''}the column {name!r}"

    def code(self, *, any_values: bool = False) -> str:
        """With `any_values` a litter is Poisson, which has the same λ and takes a mean above 1."""
        rules = dict(self._rules(any_values))
        blocks = ["\n".join([f"def {name}(x, p, env):", *lines]) for name, lines in rules.items()]
        body = "\n\n\n".join([*blocks, self._species(list(rules)) + "\n\n" + self._model()])
        imported = [
            name
            for name in sorted(_IMPORTED)
            if re.search(rf"\b{name}\(", re.sub(r'"(\\.|[^"\\])*"', "", body))
        ]
        libraries = ["import numpy as np"] if "np." in "".join(blocks) else []
        libraries += ["import pandas as pd"] if self._yearly else []
        head = [docstring(self._about()), *(["\n".join(libraries)] if libraries else [])]
        head.append(f"from ipmtwin import {', '.join(imported)}")
        if len(head[-1]) > LINE:
            head[-1] = "\n".join(["from ipmtwin import (", *(f"    {name}," for name in imported), ")"])
        if self._clips:
            low, high = map(_rounded, self.followed)
            head.append(f"SMALLEST, LARGEST = {low}, {high}  # the sizes that were followed")
        return "\n\n".join(head) + "\n\n\n" + body + "\n"

    def _about(self) -> list[str | list[str]]:
        low, high = self.followed
        beyond = "keep their values at the nearest end" if self.held else "follow the regressions"
        sizes = (
            f"Size is {self.size_words}. Individuals were followed from {low:.4g} to {high:.4g}; beyond "
            f"that, rates {beyond}."
        )
        about: list[str | list[str]] = [f"An IPM that `ipmtwin fit` made from {self.name}.", sizes]
        about.append([formula_text(rate) for rate in self.design.rates.values()])
        if not self.design.has_recruits:
            return [*about, "The table has too few recruits, so this model has no births."]
        yearly = " The parameters are an average year's; --parameter-set takes a year, or random."
        return [*about, f"{BIRTHS[self.design.births]}.{yearly if self.design.has_year_effects else ''}"]

    def _predictor(self, rate: str, size: str) -> str:
        names = {"size": size} | {name: f"p.{name}" for name in self.design.covariates}
        return " + ".join(
            " * ".join([f"p.{term.parameter}", *(_factor(one, names) for one in term.factors)])
            for term in self.design.rates[rate].terms
        )

    def _rules(self, any_values: bool) -> Iterator[tuple[str, list[str]]]:
        rates, size = self.design.rates, "size" if self.held else "x.size"

        def rule(*steps: tuple[str, str]) -> list[str]:
            lines = [line for start, expression in steps for line in statement(start, expression, 4)]
            holds = any(re.search(r"(?<![\w.])size\b", expression) for _, expression in steps)
            return ["    size = np.clip(x.size, SMALLEST, LARGEST)", *lines] if holds else lines

        yield "survival", rule(("return ", f"logistic({self._predictor('survival', size)})"))
        mean = "mean = ", self._predictor("growth", size)
        if "growth_sd" in rates:  # an exponential spread would soon outgrow the sizes themselves
            sd = "sd = ", f"np.exp({self._predictor('growth_sd', 'size')})"
            yield "growth", rule(mean, sd, ("return ", "Normal(mean, sd)"))
        else:
            yield "growth", rule(mean, ("return ", "Normal(mean, p.growth_sd)"))
        if not self.design.has_recruits:
            return
        if "breeding" in rates:
            yield "breeding", rule(("return ", f"logistic({self._predictor('breeding', size)})"))
        yield "litter", rule(*self._litter(size, any_values))
        mean = (
            "mean = ",
            self._predictor("recruit_size", size) if "recruit_size" in rates else "p.recruit_size_intercept",
        )
        drawn = "Fixed(mean)" if self._recruits_are_alike else "Normal(mean, p.recruit_size_sd)"
        yield "offspring", rule(mean, ("return ", drawn))

    def _litter(self, size: str, any_values: bool) -> Iterator[tuple[str, str]]:
        """Of recruits. Establishment thins each of these distributions into another of its kind."""
        mean, family = "p.establishment", "logistic" if self.design.counted else "poisson"
        if "young" in self.design.rates:
            mean, family = f"{mean} * young", self.design.rates["young"].family
            link = "logistic" if family == "logistic" else "np.exp"
            yield "young = ", f"{link}({self._predictor('young', size)})"
        most = np.max(self.found.yearly.get("establishment", self.found.values["establishment"]))
        if family == "negative-binomial":
            yield "return ", f"NegativeBinomial({mean}, p.young_dispersion)"
        elif family == "logistic" and most <= 1 and not any_values:
            yield "return ", f"Bernoulli({mean})"
        else:
            yield "return ", f"Poisson({mean})"

    @property
    def _recruits_are_alike(self) -> bool:
        return self.found.values["recruit_size_sd"] <= 1e-9 * np.ptp(self.trait_range)

    def _species(self, rules: list[str]) -> str:
        low, high = map(number_text, self.trait_range)
        trait = f'[Trait("size", {low}, {high})],  # the sizes seen, and a tenth more at each end'
        if self._clips:  # a grid has cell edges at the ends of this range, and so on the rules' corners
            trait = '[Trait("size", SMALLEST, LARGEST)],  # the default grid widens this as it needs'
        sizes, lines = self.data.rows["size"][self.data.followed], [quoted(SPECIES) + ",", trait]
        lines += [f"{name}={name}," for name in rules]
        lines += [f"births={quoted(self.design.births)},"] if self.design.has_recruits else []
        start = f"Normal({_rounded(sizes.mean(), 5)}, {_rounded(sizes.std(), 5)})"
        lines += [f"start={start},  # the mean and sd of the table's sizes"]
        lines += [f"initial_number={self.number},"]
        return "\n".join([f"{SPECIES} = Species(", *(f"    {line}" for line in lines), ")"])

    def _model(self) -> str:
        lines = ["parameters = {", *(f"    {self._parameter(name)}" for name in self.parameters), "}"]
        arguments = [quoted(self.name), f"[{SPECIES}]", "parameters=parameters", f"years={YEARS}"]
        if yearly := self._yearly:
            columns = {"year": map(str, self.design.years)}
            columns |= {name: map(_rounded, self.found.yearly[name]) for name in yearly}
            lines += ["years = {"]
            for name, values in columns.items():
                text = f'"{name}": [{", ".join(values)}],'
                lines += textwrap.wrap(text, LINE, initial_indent=" " * 4, subsequent_indent=" " * 8)
            lines.append("}")
            arguments.append("parameter_sets=pd.DataFrame(years)")
        if len(call := f"model = Model({', '.join(arguments)})") <= LINE:
            return "\n".join([*lines, call])
        return "\n".join([*lines, "model = Model(", *(f"    {one}," for one in arguments), ")"])

    @property
    def parameters(self) -> list[str]:
        """Those that the rules read, in their order."""
        code = "\n".join(line for _, lines in self._rules(False) for line in lines)
        return list(dict.fromkeys(re.findall(r"\bp\.(\w+)", code)))

    @property
    def _clips(self) -> bool:
        return any("SMALLEST" in lines[0] for _, lines in self._rules(False))

    @property
    def _yearly(self) -> list[str]:
        return [name for name in self.parameters if name in self.found.yearly]

    def _parameter(self, name: str) -> str:
        origin = (
            "user" if name in self.design.given else "assumed" if name in self.design.covariates else "fitted"
        )
        fields = [_rounded(self.found.values[name]), f'origin="{origin}"']
        if name in self.design.covariates:
            fields.append(f"meaning={quoted(self.design.covariates[name].meaning)}")
        elif name in ("establishment", "growth_sd", "recruit_size_sd", "young_dispersion"):
            fields.append("low=0")
        error = self.found.errors.get(name, math.nan)
        remark = f"  # standard error {error:.2g}" if math.isfinite(error) else ""
        return f'"{name}": Parameter({", ".join(fields)}),{remark}'


def _factor(node: Node, names: dict[str, str]) -> str:
    is_power = isinstance(node, Call) and node.function == "^" and isinstance(node.arguments[1], Number)
    return written(node, names, python=True, within=not is_power)
