"""Decide which kernels are survival and which are births, and which factor is the probability of breeding.

Nothing in the database marks these. λ does not depend on them, but R0 and the risk of extinction do.
"""

import re
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np

from ...readers.padrino.formulas import Call, Name, Node
from ...wording import listed
from .evidence import Evidence
from .flows import Flow, Remark
from .nodes import ONE, call, factors_of, product, total
from .unified import Unified

_OF_BIRTH, _OF_SURVIVAL = re.compile(r"fec|clon|repro|recruit", re.I), re.compile(r"surv|grow", re.I)


@dataclass
class Birth:
    """`breeding` and `litter` are factors. A `shared` birth happens in the species' breeding event."""

    flow: Flow
    breeding: list[Node]
    litter: list[Node]
    needs_survival: bool = False
    shared: bool = False


@dataclass
class LifeCycle:
    """`moves` has the kernels that an individual itself takes, by its state, and `reasons` says why.

    `fatal` is the factor 1 - b that the kernel of survival lost, since `births` now implies it.
    """

    moves: dict[str, list[Flow]] = field(default_factory=dict)
    births: list[Birth] = field(default_factory=list)
    kind: str = "independent"
    fatal: Node | None = None
    reasons: list[str] = field(default_factory=list)
    remarks: list[Remark] = field(default_factory=list)


def read_life_cycle(formulas: Unified, evidence: Evidence, flows: Sequence[Flow]) -> LifeCycle:
    cycle, reader = LifeCycle(), _Reader(formulas, evidence)
    born: list[Flow] = []
    for state in formulas.entry.states:
        own = sorted((flow for flow in flows if flow.kernel.start == state), key=reader.score, reverse=True)
        moves = cycle.moves[state] = []
        for flow in own:
            is_move, reason = reader.judged(flow, moves)
            (moves if is_move else born).append(flow)
            cycle.reasons.append(f"{flow.kernel.id} is {'survival' if is_move else 'birth'}: {reason}.")
            if not is_move and reader.should_be_a_move(flow):
                cycle.remarks.append(reader.above_one(flow, moves))
    born.sort(key=flows.index)
    if born:
        reader.share_out(cycle, born)
        barren = np.flatnonzero(~evidence(total([flow.number for flow in born])).any(axis=(1, 2)))
        if barren.size:
            sentence = "No size in the range has any young, so λ is only the rate at which survivors persist."
            cycle.remarks.append(Remark("no_reproduction", sentence, tuple(barren.tolist())))
    else:
        sentence = (
            "The entry has no reproduction, so λ is only the rate at which its longest-lived class persists."
        )
        cycle.remarks.append(Remark("no_reproduction", sentence))
    return cycle


class _Reader:
    def __init__(self, formulas: Unified, evidence: Evidence) -> None:
        self.formulas, self.evidence, self.sized = formulas, evidence, formulas.entry.trait.name

    def _labels(self, flow: Flow, apart_from: Sequence[Flow] = ()) -> list[str]:
        """Of the row of its density, or else of those of its factors that the other kernels lack."""
        known = {factor for other in apart_from for factor in other.factors}
        names = [factor.name for factor in flow.factors if isinstance(factor, Name) and factor not in known]
        return list(flow.labels) or [self.formulas.labels.get(name, "") for name in names]

    def _keeps_size(self, flow: Flow) -> bool:
        return flow.distribution is not None and "now" in self.formulas.needs(flow.distribution)

    def score(self, flow: Flow) -> tuple[bool, int, bool, bool]:
        """How like survival a kernel is, with the strongest evidence first."""
        labels = " ".join(self._labels(flow))
        by_label = bool(_OF_SURVIVAL.search(labels)) - bool(_OF_BIRTH.search(labels))
        stays = flow.kernel.start == flow.kernel.end
        return (
            self.evidence.is_probability(flow.number),
            by_label + self._keeps_size(flow),
            stays,
            flow.kernel.id[0] == "P",
        )

    def should_be_a_move(self, flow: Flow) -> bool:
        _, by_labels_and_size, _, named_p = self.score(flow)
        return flow.kernel.start != self.sized or (
            self._keeps_size(flow) and by_labels_and_size + named_p > 1
        )

    def judged(self, flow: Flow, moves: Sequence[Flow]) -> tuple[bool, str]:
        """Whether it can join the `moves` from its state, and why."""
        kernel, others = flow.kernel, listed(move.kernel.id for move in moves) if moves else ""
        if not self.evidence.is_probability(flow.number):
            return False, f"it reaches {self.evidence(flow.number).max():.3g} for one individual"
        if not self.evidence.is_probability(together := total([one.number for one in (*moves, flow)])):
            return (
                False,
                f"together with {others} it reaches {self.evidence(together).max():.3g} for one individual",
            )
        bounded = f"together with {others} it never exceeds 1" if moves else "it never exceeds 1"
        if kernel.start != self.sized:
            return True, f"it leaves {kernel.start}, a state with no trait, and {bounded}"
        labels = self._labels(flow, moves)
        by_birth = [label for label in labels if _OF_BIRTH.search(label)]
        by_survival = [label for label in labels if _OF_SURVIVAL.search(label)]
        if by_birth and not (by_survival or (self._keeps_size(flow) and not moves and kernel.id[0] == "P")):
            return False, f"the entry labels its rates {by_birth[0]}"
        if self._keeps_size(flow):
            label = f", and the entry labels it {by_survival[0]}" if by_survival else ""
            return True, f"{bounded}, the next size depends on the size now{label}"
        if by_survival:
            return True, f"{bounded}, and the entry labels it {by_survival[0]}"
        if kernel.id[0] in "FCR" or (kernel.family == "CC" and kernel.id[0] != "P"):
            return False, "the next size does not depend on the size now, and its name suggests births"
        return True, f"{bounded}, and nothing marks it as reproduction"

    def above_one(self, flow: Flow, moves: Sequence[Flow]) -> Remark:
        most = self.evidence(total([one.number for one in (*moves, flow)])).max()
        sentence = (
            f"With the kernel {flow.kernel.id}, survival reaches {most:.4g}, so the entry is not a "
            "population of individuals. The model file has that kernel as births, which leaves λ as it is."
        )
        return Remark("survival_above_1", sentence)

    def share_out(self, cycle: LifeCycle, born: Sequence[Flow]) -> None:
        """Take survival and the probability of breeding out of each birth's factors."""
        moves = cycle.moves[self.sized]
        survival = list(moves[0].factors) if len(moves) == 1 else []
        kept = {*survival, *(part for one in survival if isinstance(one, Call) for part in one.arguments)}
        factors = [self._opened(flow.factors, kept) for flow in born]
        sized = [own for flow, own in zip(born, factors, strict=True) if flow.kernel.start == self.sized]
        deadly = next((b for own in sized for b in own if self._is_fatal(b, survival)), None)
        if deadly:
            survival.remove(fatal := call("-", ONE, deadly))
            cycle.fatal = fatal
        after_survival = [bool(survival) and not Counter(survival) - Counter(own) for own in factors]
        all_survive = all(after for after, own in zip(after_survival, factors, strict=True) if deadly in own)
        for flow, own, after in zip(born, factors, after_survival, strict=True):
            from_sized = flow.kernel.start == self.sized
            shared = from_sized and deadly in own
            # Beside a fatal event, survival is a plain factor of any other.
            after &= from_sized and (not deadly or (shared and all_survive))
            for factor in survival if after else ():
                own.remove(factor)
            breeding = [deadly] if deadly and shared else [one for one in own if self._is_breeding(one)][:1]
            for factor in breeding:
                own.remove(factor)
            cycle.births.append(Birth(flow, breeding, own, after, shared))
        if deadly:
            cycle.kind = "survivors_fatal" if all_survive else "fatal"
            return
        first = cycle.births[0]
        cycle.kind = "survivors" if first.needs_survival else "independent"
        for birth in cycle.births:
            birth.shared = _event(birth) == _event(first)

    def _opened(self, factors: Sequence[Node], kept: set[Node]) -> list[Node]:
        """A vital rate that is only a product gives way to its factors."""
        opened = []
        for factor in factors:
            formula = self.formulas.meaning(factor)
            is_product = isinstance(formula, Call) and formula.function in ("*", "/")
            parts = factors_of(formula) if is_product and factor not in kept else [factor]
            inner = self._opened(parts, kept) if len(parts) > 1 else parts
            opened += inner if any(one in kept or self._is_breeding(one) for one in inner) else [factor]
        return opened

    def _is_fatal(self, factor: Node, survival: list[Node]) -> bool:
        if (spared := call("-", ONE, factor)) not in survival:
            return False
        rest = product([one for one in survival if one != spared])
        return self.evidence.is_probability(factor) and self.evidence.is_probability(rest)

    def _is_breeding(self, factor: Node) -> bool:
        """A logistic curve or a step in size. A count that happens to stay below 1 is neither."""
        formula = self.formulas.meaning(factor)
        if not isinstance(formula, Call) or "now" not in self.formulas.needs(factor):
            return False
        if isinstance(factor, Name) and _OF_SURVIVAL.search(self.formulas.labels[factor.name]):
            return False
        if formula.function == "ifelse":
            branches = [self.formulas.meaning(branch) for branch in formula.arguments[1:]]
            plain = all(
                not self.formulas.needs(one) or getattr(one, "function", "") == "plogis" for one in branches
            )
            return plain and self.evidence.is_probability(factor)
        return formula.function in ("plogis", "pnorm") and bool(np.isfinite(self.evidence(factor)).all())


def _event(birth: Birth) -> tuple[str, list[Node], bool]:
    return birth.flow.kernel.start, birth.breeding, birth.needs_survival
