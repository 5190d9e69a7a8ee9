"""Audit one entry: λ as published, with converged cells, with eviction cured, and from agents."""

import math
import types
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np

from ...compare.growth_rate import agents_rate
from ...ecology.errors import InputError
from ...ecology.model import Model
from ...ecology.scenario import Scenario
from ...ipm.choosing.grid_ladder import GridLadder
from ...ipm.choosing.long_run_grid import LongRunGrid
from ...ipm.long_run.readings import LongRun
from ...readers.padrino.entries import Entry
from ...readers.parameter_sets import read_parameter_sets
from ...runs.workers import Workers
from . import gaps
from .convergence import converge, key_of, on_the_published_grid
from .flows import NotIndividuals
from .model_file import model_file, published_eviction
from .published import Published, published_growth
from .translation import Translation, translate

NUMBERS = (
    *("lambda_published", "lambda_refined", "lambda_no_eviction", "lambda_agents", "lambda_agents_low"),
    *("lambda_agents_high", "lambda_refined_error", "lambda_no_eviction_error"),
)
NOTABLE = 0.001  # a gap in λ that gets a cause
_SAME = 1e-6  # relative
_YEARS_PROJECTED = 300  # when the weather is drawn
_AGENTS_MARGIN, _AGENTS_WORK = 2e-4, (1e4, 2e5)  # sought; and the first and most agent-steps in a run


class _Row:
    def __init__(self, ipm_id: str, level: str) -> None:
        self.ipm_id, self.level = ipm_id, level
        self.numbers: dict[str, float] = {}
        self.findings: list[str] = []
        self.causes: list[str] = []

    def note(self, cause: str, sentence: str) -> None:
        self.findings += [sentence] if sentence not in self.findings else []
        self.causes += [cause] if cause and cause not in self.causes else []

    def withhold(self, what: str, error: Exception) -> None:
        reason = str(error)
        if isinstance(error, NotIndividuals):
            self.note("not_individuals", f"It is not a population of individuals: {reason}")
        elif isinstance(error, InputError):
            self.note("refused", f"{what}: {reason}")
        else:
            self.note("refused", f"{what}: ipmtwin failed on it ({type(error).__name__}: {reason[:200]}).")

    @contextmanager
    def unless(self, what: str) -> Iterator[None]:
        """One odd entry must not stop the audit of the others."""
        try:
            with np.errstate(all="ignore"):
                yield
        except Exception as error:
            self.withhold(what, error)

    def as_data(self) -> dict[str, Any]:
        known = {name: float(value) for name, value in self.numbers.items() if math.isfinite(value)}
        words = {"findings": " ".join(self.findings), "causes": ";".join(self.causes)}
        return {"ipm_id": self.ipm_id, "level": self.level, **dict.fromkeys(NUMBERS), **known, **words}


def audit_entry(entry: Entry, seed: int) -> dict[str, Any]:
    """The model file's `code`, or "" if there is none, and `rows`, one for each level. It never raises."""
    rows, code = [_Row(entry.ipm_id, level) for level in entry.levels], ""
    failure: Exception | None = None
    try:
        with np.errstate(all="ignore"):
            translation = translate(entry)
            model = model_in(text := model_file(translation))
            sets, _ = read_parameter_sets(model.parameter_sets or {}, model)
            scenario = Scenario(model, 1, parameter_sets=sets)
        code = text
    except Exception as error:
        failure = error
    for row in rows:
        published = None
        with row.unless("It has no λ as published"):
            published = published_growth(entry.at(row.level), seed=seed)
            row.numbers["lambda_published"] = published.value
        for sentence in (*entry.notes, *(published.notes if published else ())):
            row.note("", sentence)
        if entry.metadata.periodicity != 1:
            row.note("", f"λ is for one step of {entry.metadata.periodicity:g} years.")
        if reason := failure or translation.refused.get(row.level):
            if str(reason) not in "".join(row.findings):
                row.withhold("It cannot be written as a model", reason)
            continue
        with row.unless("The other λ are withheld"):
            _audit_level(row, translation, _at_level(scenario, row, seed), published)
    return {"code": code, "rows": [row.as_data() for row in rows]}


def model_in(code: str) -> Model:
    """Run a model file's text, so that the audit is of the very model that the user gets."""
    module = types.ModuleType("ipmtwin_padrino_model")
    exec(compile(code, "<model file>", "exec"), vars(module))
    assert isinstance(module.model, Model)
    return module.model


def _at_level(scenario: Scenario, row: _Row, seed: int) -> Scenario:
    """Each row has its own random streams, so that one unlucky seed cannot move every interval alike."""
    stream = np.random.SeedSequence([seed, *f"{row.ipm_id}/{row.level}".encode(errors="replace")])
    return scenario.replace(seed=int(stream.generate_state(1)[0]), parameter_set=row.level or None)


def _audit_level(
    row: _Row, translation: Translation, scenario: Scenario, published: Published | None
) -> None:
    entry = translation.formulas.entry
    for remark in translation.remarks_on(row.level):
        row.note(remark.cause, remark.sentence)
    question = LongRun.of(scenario, _YEARS_PROJECTED)
    ladder, key = GridLadder(question.simulated.first_years(20), {}, {}, 1), key_of(question)
    treatment = published_eviction(entry.metadata.evict_type)
    bounded = treatment == "truncated_distributions"
    cured = converge(question, ladder, "renormalise" if bounded else "pile")
    refined = cured if bounded else converge(question, ladder, treatment)
    on_mesh = on_the_published_grid(question, cured.reading)
    agents = None
    with row.unless("The agents have no λ"):
        agents = agents_rate(
            cured, cured.reading, cured.reading.populations[0], Workers(1), _AGENTS_MARGIN, _AGENTS_WORK
        )
        row.numbers |= {
            "lambda_agents": agents.agents,
            "lambda_agents_low": agents.low,
            "lambda_agents_high": agents.high,
        }
    # In random years a reading is of particular years. All are moved to the long run by one factor.
    factor, margin = 1.0, 0.0
    if key[1] != "lambda":
        rate = cured.stochastic_rates(cured.reading)[key[0]]
        factor, margin = rate.value / cured.reading.values[key], rate.margin
    for name, found in (("lambda_refined", refined), ("lambda_no_eviction", cured)):
        error = found.cell_error(key) + found.reading.doubts.get(key, 0.0) + margin
        row.numbers |= {name: found.reading.values[key] * factor, f"{name}_error": error}
    if published:
        _check_the_file(row, translation, question, published, on_mesh * factor, margin)
    _explain(row, entry, on_mesh * factor, refined, cured)


def _check_the_file(
    row: _Row,
    translation: Translation,
    question: LongRun,
    published: Published,
    on_mesh: float,
    margin: float,
) -> None:
    """On its published grid, the model file must give the entry's λ, or else the findings must say so."""
    restored = on_mesh
    if translation.as_published:
        row.note("", f"Without it, the published cells give {on_mesh:.6g}.")
        try:
            restored = on_the_published_grid(
                LongRun.of(question.scenario.with_values(translation.as_published))
            )
        except InputError:  # the width can make a probability more than 1
            return
    if abs(restored - published.value) > _SAME * published.value + 2 * (margin + published.error):
        explained = "sd_zero" in row.causes or len(published.notes) > bool(published.error)
        why = "for the reason above" if explained else translation.why_unlike()
        notable = _is_notable(restored, published.value)
        row.note(
            "reading" if notable and "sd_zero" not in row.causes else "",
            f"On the published cells the model file gives {restored:.7g}, not {published.value:.7g}, {why}.",
        )


def _is_notable(one: float, other: float) -> bool:
    return abs(one - other) > NOTABLE * max(1.0, other / 20)


def _explain(row: _Row, entry: Entry, on_mesh: float, refined: LongRunGrid, cured: LongRunGrid) -> None:
    name, numbers = key_of(cured.question)[0], row.numbers
    fine, whole = numbers["lambda_refined"], numbers["lambda_no_eviction"]
    growth = refined.reading.kernels[name].growth
    flows = gaps.arrivals(refined.reading.populations[0], growth.stable, entry.trait) if growth else {}
    if _is_notable(on_mesh, fine):
        row.note("cells", gaps.on_cells(entry.trait, flows, refined.ladder.probes[name], on_mesh, fine))
    who = gaps.evicted(entry.trait, flows)
    if _is_notable(fine, whole):
        row.note("eviction", gaps.on_eviction(entry.metadata.evict_type, who, fine, whole))
    elif who:
        effect = (
            "The entry truncates its densities, so none is lost"
            if refined is cured
            else f"That moves λ by under {NOTABLE}"
        )
        row.note("", f"In a step, {who}. {effect}.")
    error = max(numbers["lambda_refined_error"], numbers["lambda_no_eviction_error"])
    if key_of(cured.question)[1] == "lambda" and _is_notable(whole + 10 * error, whole):
        row.note("", f"The finest affordable cells leave an error of up to {error:.2g} in λ.")
    if "lambda_agents" in numbers:
        gap, margin = (
            abs(numbers["lambda_agents"] - whole),
            numbers["lambda_agents_high"] - numbers["lambda_agents"],
        )
        if gap > 2 * margin + error and _is_notable(numbers["lambda_agents"], whole):
            row.note(
                "agents_differ",
                f"The agents' λ is {gap:.2g} from the IPM's for the same rules, well beyond both errors.",
            )
