"""The faults of a user's kernel in plain sentences, and as entries of the summary."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from ...ipm.choosing.audit import EVICTED
from ...ipm.matrices import BlockOrder
from ...report.words import number
from ...wording import listed, percent
from .diagnosis import Diagnosis, Fault, Rounding
from .effects import WORTH_NAMING, Effect
from .parts import GROWTH, NUMBER_OF_YOUNG, PARTS, SURVIVAL
from .slips import EXACT
from .variants import Spread, Term, Variants

_NOTICEABLE = 0.02  # of the largest difference in a column
_MOST_LISTED = 4


def kernel_summary(found: Diagnosis, faults: Sequence[Fault], verdict: str) -> dict[str, Any]:
    about = {
        "species": found.variants.species.name,
        "lambda": found.effect.after,
        "lambda_of_ours": found.effect.before,
        "grid": str(found.grid),
        "distance": found.distance,
        "finding": _finding(found, faults, verdict),
    }
    return {"kernel": about, "kernel_faults": [_entry(found, fault) for fault in faults]}


def _rates(effect: Effect) -> tuple[str, str]:
    """With enough digits to tell them apart."""
    gap = abs(effect.after - effect.before) / max(effect.before, 1.0)
    digits = min(max(3 - math.floor(math.log10(gap)), 5), 9) if 0 < gap < math.inf else 7
    return f"{effect.before:#.{digits}g}", f"{effect.after:#.{digits}g}"


def _on_lambda(effect: Effect) -> str:
    if math.isnan(effect.before + effect.after):
        return "What that does to λ could not be solved for."
    if abs(effect.after - effect.before) < 1e-8 * effect.before:
        return "That leaves λ as it is" + (
            ", but changes the numbers and their sizes." if effect.size > 0.01 else "."
        )
    return "That alone takes λ from {} to {}.".format(*_rates(effect))


def _finding(found: Diagnosis, faults: Sequence[Fault], verdict: str) -> str:
    where = f" on the grid {found.grid}" if found.grid.cells else ""
    if faults:
        count = "1 fault" if len(faults) == 1 else f"{len(faults)} faults"
        opening = "Even so, beside" if verdict == "agree" else "Beside"
        return f"{opening} the kernel that the rules give{where}, yours has {count}:"
    opening = "No fault found: your kernel"
    if found.distance < EXACT:
        return f"{opening} is the one that the rules give{where}, to rounding error."
    apart = f"{opening} is {percent(found.distance)} from the one that the rules give{where}"
    if found.within_grid and found.effect.size >= WORTH_NAMING:
        return (
            f"{apart}. On cells so wide, sound ways to integrate differ as much, and a small slip could hide "
            "in that. Build it on more cells to be sure."
        )
    return f"{apart}, which is too little to matter. {_on_lambda(found.effect).replace(' alone', '')}"


def _entry(found: Diagnosis, fault: Fault) -> dict[str, Any]:
    variants, sizes = found.variants, None
    flows = {min(term.flow, 1) for term in fault.terms}
    part = "PFK"[flows.pop() if len(flows) == 1 else 2]
    if isinstance(fault.detail, BlockOrder):
        names = ",".join(fault.detail.names(variants.species))
        sentence = (
            f"Its rows and columns are in another order than was assumed. It matches with --blocks {names}."
        )
        part = "order of blocks"
    elif isinstance(fault.detail, Rounding):
        sentence, part = (
            f"Its entries are rounded to {fault.detail.decimals} decimals. Save them in full.",
            "rounding",
        )
    elif isinstance(fault.detail, str):
        part = fault.detail
        sentence, sizes = _other(found, part)
    else:
        sentence = _slip(found, fault)
    entry = {"kind": fault.kind, "part": part, "sentence": f"{sentence} {_on_lambda(fault.effect)}"}
    return entry | {"sizes": sizes, "lambda_change": fault.effect.after - fault.effect.before}


def _where(variants: Variants, terms: Sequence[Term], *, sized_only: bool = False) -> str:
    """Such as "growth and reproduction", or "growth from seed to plant"."""
    species, found = variants.species, []
    apart = len(species.ways) > 1 and variants.scenario.model.steps_per_year == 1
    for flow in sorted({term.flow for term in terms}):
        name = (
            "growth"
            if not flow
            else f"reproduction ({species.ways[flow - 1].name})"
            if apart
            else "reproduction"
        )
        own = [term for term in terms if term.flow == flow]
        eligible = (one for one in variants.terms if not sized_only or variants.rows[one.target].size > 1)
        if all(one in own for one in eligible if one.flow == flow):
            found.append(name)
        else:
            found += [
                f"{name} from {species.states[one.origin]} to {species.states[one.target]}" for one in own
            ]
    return _some(found, "blocks")


def _some(items: list[str], kind: str) -> str:
    more = len(items) - _MOST_LISTED + 1
    return listed(items if more < 2 else [*items[: _MOST_LISTED - 1], f"{more} more {kind}"])


def _slip(found: Diagnosis, fault: Fault) -> str:
    variants, species = found.variants, found.variants.species
    if fault.kind == "transposed":
        whole = len(fault.terms) == len(variants.terms)
        subject = (
            "The matrix"
            if whole
            else "Reproduction (F)"
            if fault.terms[0].flow
            else "Survival and growth (P)"
        )
        return (
            f"{subject} is transposed. Columns must be what an individual is now, and rows what it becomes; "
            "in R, t() turns it round."
        )
    where = _where(variants, fault.terms, sized_only=fault.kind != "survival_in_reproduction")
    if fault.kind == "cell_width":
        widths = variants.density.mesh.widths
        width = f", {number(widths[0])}," if np.ptp(widths) < 1e-9 * widths[0] else ""
        if fault.detail == -1:
            return f"The cell width{width} is left out of {where}. Multiply each density by it once."
        return f"The cell width{width} is applied once too often in {where}."
    if isinstance(fault.detail, Spread):
        where = "growth" if fault.detail.rules == ("growth",) else where
        traits = listed(species.traits[at].words for at in fault.detail.traits)
        if fault.detail.power > 1:
            return f"A variance is used as an sd: in {where}, the sd of {traits} is the square of the rules'."
        return (
            f"An sd is used as a variance: in {where}, the sd of {traits} is the square root of the rules'."
        )
    if fault.kind == "survival_in_reproduction":
        ways = [species.ways[min(term.flow, len(species.ways)) - 1] for term in fault.terms]
        needed = all(way.needs_survival for way in ways)
        if fault.detail == -1:
            return f"Survival is left out of {where}." + (
                " In the rules, only survivors breed." if needed else ""
            )
        if needed:
            return f"Survival is put into {where} twice."
        return f"Survival is put into {where} once too often. In the rules, a parent need not survive."
    choices = dict.fromkeys(found.recipe[term].build.eviction for term in fault.terms)
    fates = " or ".join(f"{EVICTED[choice]} ('{choice}')" for choice in choices)
    stated = variants.stated.eviction
    return (
        f"Eviction: in your {where}, those who pass an edge of the range {fates}. "
        f"With this --grid they {EVICTED[stated]} ('{stated}')."
    )


def _place(variants: Variants, columns: np.ndarray) -> str:
    """Where these columns of one state lie, such as "in state adult at size 2.1 to 3"."""
    state, spans = variants.species.state_list[variants.states[columns[0]]], []
    for at, trait in enumerate(variants.species.traits if variants.sized[columns[0]] else ()):
        values, everyone = variants.traits[at, columns], variants.traits[at, variants.sized]
        ends = dict.fromkeys(number(end, 3) for end in (values.min(), values.max()))
        whole = np.ptp(values) > 0.95 * np.ptp(everyone)
        spans.append(f"every {trait.words}" if whole else f"{trait.words} {' to '.join(ends)}")
    words = [] if state is None else [f"in state {state}"]
    return " ".join([*words, f"at {' and '.join(spans)}"] if spans else words)


def _other(found: Diagnosis, part: str) -> tuple[str, list[float] | None]:
    """The sentence, and the range of the first trait in which the part differs."""
    variants, differences = found.variants, found.differences
    apart = differences.by_column[part] / found.pairing.importance
    columns = np.flatnonzero(apart > _NOTICEABLE * apart.max())
    places = [_place(variants, own) for rows in variants.rows if (own := np.intersect1d(rows, columns)).size]
    common = found.pairing.stable + 1e-9 * found.pairing.importance
    worst = int(columns[np.argmax((apart * common)[columns])])
    side = PARTS.index(part) // 2
    theirs, ours = differences.theirs[side][:, worst], differences.ours[side][:, worst]
    if part in (SURVIVAL, NUMBER_OF_YOUNG):
        example = f"yours is {number(theirs.sum())} where the rules give {number(ours.sum())}"
    else:
        example = _shapes(variants, theirs, ours, "survivors" if part == GROWTH else "young")
    place = _place(variants, np.array([worst]))
    subject = part.capitalize() if part in (SURVIVAL, GROWTH) else f"The {part}"
    sentence = f"{subject} differs {_some(places, 'states')}, and no usual slip explains it. "
    sentence += f"{place[0].upper()}{place[1:]}, {example}."
    named = {fault.detail for fault in found.faults}
    if part == SURVIVAL and variants.species.breeding_kills and NUMBER_OF_YOUNG in named:
        sentence += " Breeding is fatal here, so a fault in its probability would change this and the young."
    if part == NUMBER_OF_YOUNG and differences.theirs[1].sum() < 1e-6 * differences.ours[1].sum():
        sentence += " If this is P alone, give F with a second --kernel."
    if found.guessed and part == differences.ranked[0]:
        sentence += " From K alone the part is not certain: give P and F apart."
    sizes = variants.traits[0, columns[variants.sized[columns]]] if variants.species.traits else ()
    return sentence, [float(min(sizes)), float(max(sizes))] if len(sizes) else None


def _shapes(variants: Variants, theirs: np.ndarray, ours: np.ndarray, who: str) -> str:
    """The state's share, or the trait's mean and sd, that differs most between two columns."""
    species, found = variants.species, []
    columns = np.maximum([theirs, ours], 0.0)
    for state, rows in zip(species.state_list, variants.rows, strict=True):
        shares = columns[:, rows].sum(axis=1) / columns.sum(axis=1)
        if state is not None:
            yours, rules = map(percent, shares)
            found.append(
                (np.ptp(shares), f"{yours} of your {who} are in state {state}, where the rules give {rules}")
            )
        for at, trait in enumerate(species.traits if rows.size > 1 and shares.all() else ()):
            values, weights = (
                variants.traits[at, rows],
                columns[:, rows] / columns[:, rows].sum(axis=1)[:, None],
            )
            means = weights @ values
            sds = np.sqrt((weights * (values - means[:, None]) ** 2).sum(axis=1))
            moved = shares.min() * min((np.ptp(means) + np.ptp(sds)) / (2 * sds.max() + 1e-300), 0.5)
            yours, rules = (
                f"mean {number(mean)} and sd {number(sd, 3)}" for mean, sd in zip(means, sds, strict=True)
            )
            found.append(
                (moved, f"the {trait.words} of your {who} has {yours}, where the rules give {rules}")
            )
    return max(found)[1]
