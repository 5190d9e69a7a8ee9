"""The verdict in plain sentences."""

import math
from collections.abc import Iterator, Mapping
from typing import Any

from ..ecology.scenario import scale_text, simplest
from ..report.result import Result
from ..report.words import capitalised, counted, number
from ..wording import listed, percent
from .causes import CONSTRUCTION, UNKNOWN
from .equivalence import FEWEST_TO_AGREE
from .tables import OWN_CLASSES, judged, top_scales


def _percent(result: Result, share: float, sign: str = "") -> str:
    """To about a fiftieth of the tolerance, and less finely far beyond it."""
    tolerance = result.summary["tolerance"]
    decimals = max(math.ceil(-math.log10(2.5 * tolerance)), 1)
    return percent(share, sign, decimals=decimals - (abs(share) > 1.99 * max(tolerance, 0.05)))


def verdict_lines(result: Result) -> list[str]:
    first = (_growth_rates, _gaps) if _by_lambda_alone(result) else (_gaps, _advice, _growth_rates)
    parts = (_headline, _their_own, *first, _evidence, _split, _extinctions, _mesa)
    return [line for part in parts for line in part(result)]


def _by_lambda_alone(result: Result) -> bool:
    """Or by a slip in a user's kernel: the run itself did not differ."""
    return result.summary["verdict"] == "differ" != result.summary.get("verdict_of_the_run", "differ")


def _their_own(result: Result) -> Iterator[str]:
    """How a user's kernel or projection compares with our IPM."""
    summary = result.summary
    yield from (summary[key]["finding"] for key in ("kernel", "projection") if key in summary)
    yield from (f"  {fault['sentence']}" for fault in summary.get("kernel_faults", ()))


def _growth_rates(result: Result) -> Iterator[str]:
    for row in result.tables["growth_rates"].to_dict("records") if "growth_rates" in result.tables else ():
        name = "stochastic λ" if row["stochastic"] else "λ"
        decimals = min(max(1 - math.floor(math.log10((row["high"] - row["low"]) / 2 + 1e-12)), 3), 6)
        ipm, agents, low, high = (f"{row[key]:.{decimals}f}" for key in ("ipm", "agents", "low", "high"))
        subject = (
            judged(result.summary)
            if row["species"] == result.summary.get("kernel", {}).get("species")
            else "the IPM"
        )
        yield (
            f"In the long run {row['species']} has {name} = {ipm} in {subject}, and {agents} as agents with "
            f"no grid (95% interval {low} to {high})."
        )
        tolerance = result.summary["lambda_tolerance"]
        if row["differs"]:
            way = "high" if row["gap"] > 0 else "low"
            gap = f"{abs(row['gap']):.2g}"
            off = f"The IPM's is {gap} too {way}" if subject == "the IPM" else f"Your λ is too {way} by {gap}"
            yield f"  {off}. {row['why']}"
        elif max(-row["gap_low"], row["gap_high"]) > tolerance:
            yield f"  The agents cannot tell if {subject}'s is within {tolerance:g} of theirs."
    for name, why in result.summary.get("lambda_refusals", {}).items():
        yield f"The λ of {name} is not compared: {why}"


def _headline(result: Result) -> Iterator[str]:
    summary = result.summary
    subject = capitalised(judged(summary))
    tolerance, years = f"{100 * summary['tolerance']:g}%", counted(summary["scenario"]["years"], "year")
    if not summary["mesa_check"]["matches"]:
        yield "Verdict: differ. Mesa agents and the array engine do not give the same animals."
        return
    if summary.get("kernel", {}).get("slip_decides"):
        agreed = summary["verdict_of_the_run"] == "agree"
        though = f", though {years} of its numbers are within {tolerance} of the agents'" if agreed else ""
        yield f"Verdict: differ. Your kernel has a slip, so it is not the model of the rules{though}."
        return
    if _by_lambda_alone(result):
        though = f", though {years} of numbers agree" if summary["verdict_of_the_run"] == "agree" else ""
        allowed = summary["lambda_tolerance"]
        yield f"Verdict: differ. {subject}'s λ is more than {allowed:g} from the agents'{though}."
        return
    within = f"within {tolerance} of the agents in every check"
    yield {
        "agree": f"Verdict: agree. {subject} is {within}, over {years}.",
        "differ": f"Verdict: differ. {subject} is more than {tolerance} from the agents, within {years}.",
        "inconclusive": f"Verdict: inconclusive. The runs cannot tell if the gap is within {tolerance}.",
    }[summary["verdict"]]


def _when(result: Result, row: Mapping[str, Any]) -> str:
    summary = result.summary
    per_year, names = summary["model"]["steps_per_year"], summary["model"]["step_names"]
    if summary["stationary_from_step"] is None:
        if per_year > 1 and row["step"] == per_year * summary["scenario"]["years"]:
            return f"at step {row['step']} (the end)"
        return f"{'in' if per_year == 1 else 'at'} {result.when(row['step'])}"
    if per_year == 1 or row.get("kind") in ("mean", "spread", "distribution"):
        return "over the settled years"
    month = row["step"] % per_year
    return f"in {names[month] if names else f'step {month}'} of the settled years"


def _gap(result: Result, row: Mapping[str, Any]) -> str:
    subject, bounded = f"{row['description']} {_when(result, row)}", result.summary["replicates"] > 1
    if row["kind"] == "distribution":
        interval = f" ({_percent(result, row['low'])} to {_percent(result, row['high'])})" if bounded else ""
        return f"{subject}: a distance of {_percent(result, row['gap'])}{interval}"
    interval = f" {_interval(result, row)}" if bounded else ""
    digits = max(2 - math.floor(math.log10(result.summary["tolerance"])), 4)
    values = f"{number(row['ipm'], digits)} against {number(row['agents'], digits)}"
    if floor := _floor(row):
        gap = _percent(result, row["gap"], "+")
        return f"{subject}: {values} for the agents, a gap of {gap}{interval}. {floor}"
    size = f"{_percent(result, abs(row['gap']))} {'above' if row['gap'] > 0 else 'below'}"
    return f"{subject}: {judged(result.summary)} is {size} the agents{interval}, {values}"


def _floor(row: Mapping[str, Any]) -> str:
    """Why the gap is not simply a share of the agents' value, if it is not."""
    ipm, agents, kind = row["ipm"], row["agents"], row["kind"]
    # Folders of release 0.1.0 do not record the floor, but their gaps imply it.
    floor = row.get("floor", abs((ipm - agents) / row["gap"]) if row["gap"] and kind != "spread" else 0.0)
    if kind == "spread" and min(ipm, agents) < floor:
        return f"A spread under one cell of the grid counts as one cell, {number(floor)}"
    if abs(agents) >= floor * (1 - 1e-9):
        return ""
    reason = {
        "stock": "its mean over the run",
        "mean": "the trait's spread or one cell of the grid, whichever is more",
        "variation": "the usual amount",
    }.get(kind, "the fewest animals that a gap is measured against")
    return f"That is a share of {number(floor)}, {reason}"


def _interval(result: Result, row: Mapping[str, Any]) -> str:
    return f"({_percent(result, row['low'], '+')} to {_percent(result, row['high'], '+')})"


def _scale_words(summary: Mapping[str, Any]) -> str:
    """Such as "16", or "2 for elk and 400 for wolf"."""
    scale = simplest(top_scales(summary))
    if isinstance(scale, Mapping):
        return listed(f"{value:g} for {name}" for name, value in scale.items())
    return f"{scale:g}"


def _gaps(result: Result) -> Iterator[str]:
    leading, table = result.summary["largest_gap"], result.largest_gaps
    opening = {"agree": "Largest gap", "differ": "Main gap", "inconclusive": "Least certain"}[
        leading["verdict"]
    ]
    yield f"{opening}: {_gap(result, leading)}."
    others = table[(table["verdict"] == "differ") & (table["quantity"] != leading["quantity"])]
    ordered = others.sort_values("kind", key=lambda kind: kind != "number", kind="stable")
    for row in ordered.head(2).to_dict("records"):
        yield f"Also {_gap(result, row)}."
    if len(others) > 2:
        yield f"In all, {len(others) + 1} of {len(table)} quantities differ."


def _advice(result: Result) -> Iterator[str]:
    summary = result.summary
    scale, classes = _scale_words(summary), " and ".join(summary["model"]["agent_classes"])
    if summary["cause"] == "discretisation":
        grid = "the IPM's grid follow the IPM" if judged(summary) == "the IPM" else "this grid go astray too"
        yield (
            f"Why: discretisation. Agents held to {grid}, and free agents do not. "
            "`ipmtwin mesh` finds what is wrong with the grid, and one that is good enough."
        )
    elif summary["cause"] == CONSTRUCTION:
        why = f"Why: construction. Most of that gap lies between {judged(summary)} and ours on the same grid."
        yield why if "kernel" in summary else f"{why} Its rules, founders or grid are not those given here."
    elif summary["cause"] == UNKNOWN:
        yield f"The cause is not known. {summary['projection']['doubt']}"
    elif summary["cause"] == "finite size":
        yield (
            f"Why: finite size. At scale {scale} even agents on the IPM's own grid stray from it: with "
            "feedback, the mean of small populations is not the IPM. A larger --scale shows if they converge."
        )
    elif summary["cause"] == "rules" and classes and summary["mesa_check"]["matches"]:
        yield f"Why: the rules differ. The IPM knows nothing of what {classes} changed."
    elif summary["cause"] == "rules":
        yield (
            "Why: the rules differ between engines. Look for a rule that draws its own random numbers, keeps "
            "a value between calls, or takes a sum or mean over x (use a Total for that)."
        )
    elif summary["verdict"] == "inconclusive":
        few = (
            f"Fewer than {FEWEST_TO_AGREE} runs never agree. "
            if summary["replicates"] < FEWEST_TO_AGREE
            else ""
        )
        if needed := summary["replicates_needed"]:
            option = scale_text(simplest(top_scales(summary)))
            yield f"{few}More runs should settle it: --scale {option} --replicates {needed}"
        else:
            yield f"{few}More replicates are unlikely to settle it: change --tolerance, or raise --scale."


def _evidence(result: Result) -> Iterator[str]:
    summary, ladder = result.summary, result.ladder
    classes = summary["model"]["agent_classes"]
    engine = f"Mesa agents with {' and '.join(classes)}" if classes else "agents"
    text = f"From {counted(summary['replicates'], 'run')} of {engine} at scale {_scale_words(summary)}."
    if "ensembles" in result.tables and (earlier := result.ensembles["alpha"].count() - 1):
        text += f" {'A smaller trial' if earlier == 1 else 'Two smaller trials'} came first, and left doubt."
    if summary["convergence_slope"] is not None:
        first, last = ladder.iloc[0], ladder.iloc[-1]
        shared = max(top_scales(summary).values()) > summary["scale"]
        errors = [percent(level["error"]) for level in (first, last)]
        text += (
            f" {'With one scale for all, one' if shared else 'One'} run's error is {errors[0]} at scale "
            f"{first['scale']:g} and {errors[1]} at {last['scale']:g}: convergence slope "
            f"{summary['convergence_slope']:z.2f} (noise alone gives -0.5)."
        )
    yield text
    if (settled := summary["stationary_from_step"]) is not None:
        yield (
            "Over so long a horizon cycles drift out of phase, so stationary statistics are compared, not "
            f"trajectories: means and variation after year {settled // summary['model']['steps_per_year']}."
        )


def _split(result: Result) -> Iterator[str]:
    """For one species at one step: those of the main gap if numbers differ, and otherwise the last step."""
    split, leading = result.split, result.summary["largest_gap"]
    if (leading["kind"], leading["verdict"]) == ("number", "differ"):
        species, step = leading["quantity"], leading["step"]
    else:
        species, step = split["species"].iloc[0], split["step"].max()
    rows = split[(split["species"] == species) & (split["step"] == step)]
    parts = {row["part"]: row for row in rows.to_dict("records")}
    own, noise = parts.pop(OWN_CLASSES, None), parts.pop("sampling noise")
    subject = f"{species} numbers {_when(result, noise)}"
    least = (own or noise).get("floor", math.nan)
    floor = f" That is in shares of {number(least)} animals, as there are fewer." if least > 0 else ""
    if own is None:
        others = ", ".join(f"{name} {_with_interval(result, row)}" for name, row in parts.items())
        yield (
            f"At scale {noise['scale']:g}, the gap in {subject} splits into "
            f"sampling noise ±{_percent(result, noise['estimate'])}, {others}.{floor}"
        )
    elif split.loc[split["part"] == OWN_CLASSES, ["low", "high"]].to_numpy().any():
        change = _with_interval(result, own)
        yield f"With the same random numbers, your classes change {subject} by {change}.{floor}"
    else:
        yield "With the same random numbers, your classes and the model's rules agreed in every run."


def _with_interval(result: Result, row: Mapping[str, Any]) -> str:
    exact = row["part"] == CONSTRUCTION
    return _percent(result, row["estimate"], "+") + ("" if exact else f" {_interval(result, row)}")


def _extinctions(result: Result) -> Iterator[str]:
    summary = result.summary
    levels = {_scale_words(level): level for level in (summary["real_size"], summary)}
    counts = [
        f"{species} in {count:,} of {counted(level['replicates'], 'run')} at scale {scale}"
        for scale, level in levels.items()
        for species, count in level["extinct"].items()
        if count
    ]
    if counts:
        yield f"Died out: {'; '.join(counts)}. Those runs stay in the means."


def _mesa(result: Result) -> Iterator[str]:
    check = result.summary["mesa_check"]
    if check["matches"]:
        own_rules = ", on the model's own rules" if result.summary["model"]["agent_classes"] else ""
        steps = counted(check["steps"], "step")
        yield f"Mesa and the array engine gave the same animals for {steps}{own_rules}."
    else:
        yield f"Mesa and the array engine first part at {result.when(check['step'])}, in {check['quantity']}."
