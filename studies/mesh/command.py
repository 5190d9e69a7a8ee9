"""`mesh`: how far a grid is off and why, and which to use."""

import math
from collections.abc import Iterator, Sequence
from functools import partial
from numbers import Real
from typing import Any, Unpack

import pandas as pd

from ...ecology.errors import InputError, unknown_name
from ...ipm.choosing.grid_ladder import total_cells
from ...ipm.choosing.long_run_grid import NAMES, RATES
from ...ipm.choosing.mesh_error import relative_errors
from ...ipm.grid import EVICTIONS, RULES, grid_text
from ...ipm.long_run.readings import Key
from ...readers.scenario_files import FilePath, Options, Source, load_scenario
from ...report.result import Chart, Result, Tone
from ...report.words import capitalised, supported
from ...runs.engines import check_job, series_table
from ...runs.job import open_job
from ...wording import listed, percent
from .causes import find_causes
from .study import RATE_SHARE, MeshStudy, Trial, study_mesh

MOST_YEARS = 25
_DETAILS_SHOWN = 4


class MeshAdvice(Result):
    """`ladder` has a row for each grid tried, and `eviction` one for each way to treat the range's edges.

    `series` is the reference run. `errors` has the examined and recommended grids' errors at each step.
    """

    command = "mesh"

    @property
    def recommended_grid(self) -> str | None:
        """Text for `grid=`; None if no grid tried meets the tolerance."""
        return self.summary["recommended_grid"]

    def lines(self) -> list[str]:
        summary, examined = self.summary, self.summary["examined"]
        tolerance = percent(summary["tolerance"])
        if best := summary["recommended"]:
            lines = [
                f"Use --grid {best['grid']}",
                f"  It has the fewest cells ({best['cells']:,}) of the grids that stay within {tolerance}: "
                f"its error is {percent(best['error'])}.",
            ]
            if "measures" in self.tables:
                lines[1] = (
                    f"  It has the fewest cells ({best['cells']:,}) of the grids that stay within "
                    f"{tolerance} in the run, where its error is {percent(best['error'])}, and in "
                    f"{self._judged()}."
                )
        else:
            lines = [f"No grid tried stays within {tolerance}. The finest is {summary['reference']['grid']}"]
        lines.append(f"{summary['examined_as']}, {examined['grid']}, is {self._how_far(examined)}.")
        lines += self._long_run()
        for cause in summary["causes"]:
            lines += [
                f"  {cause['text']}",
                *(f"    {detail}" for detail in cause["details"][:_DETAILS_SHOWN]),
            ]
        return [
            *lines,
            *(f"Not judged. {what}: {why}" for what, why in summary.get("refusals", {}).items()),
            f"Errors in the run are the largest over {summary['scenario']['years']} years, against "
            f"{summary['reference']['grid']}, whose own error is put at "
            f"{percent(summary['reference_error'])}.",
        ]

    def _judged(self) -> str:
        rate = f" (to {RATE_SHARE * self.summary['tolerance']:g})"
        return listed(
            NAMES[one] + (rate if one in RATES else "") for one in self.measures["measure"].unique()
        )

    def _long_run(self) -> Iterator[str]:
        table = self.tables.get("measures", pd.DataFrame())
        for row in table.to_dict("records"):
            of = f" of {row['species']}" if table["species"].nunique() > 1 else ""
            name, digits = NAMES[row["measure"]], 7 if row["measure"] in RATES else 4
            name = name if name == "λ" else capitalised(name)
            if pd.isna(row["reference"]):
                yield f"  {name}{of} is {percent(row['examined_error'])} off."
                continue
            value = "not given" if pd.isna(row["examined"]) else f"{row['examined']:#.{digits}g}".rstrip(".")
            converged = supported(row["reference"], row["reference_error"] * row["reference"], digits)
            fine = row["examined_error"] <= row["tolerance"]
            yield f"  {name}{of} is {value}" + (", which holds." if fine else f", and should be {converged}.")

    def _how_far(self, grid: dict[str, Any]) -> str:
        if grid["error"] <= self.summary["tolerance"]:
            if (
                "measures" in self.tables
                and (self.measures["examined_error"] > self.measures["tolerance"]).any()
            ):
                years = self.summary["scenario"]["years"]
                return f"off in the long run, though its error over {years} years is {percent(grid['error'])}"
            return f"within the tolerance: its error is {percent(grid['error'])}"
        quantity = self.label(grid["quantity"])
        place = f"{quantity[:1].lower()}{quantity[1:]} at {self.when(grid['step'])}"
        return f"{percent(grid['error'])} off, in {place}"

    def tone(self) -> Tone:
        return "good" if self.recommended_grid else "unsure"

    def charts(self) -> list[Chart]:
        from .plots import errors_figure, ladder_figure, long_run_figure

        caption = (
            "Each grid's error in the long-run measures. A grid that does not give one is shown as 100% off."
        )
        long_run = (
            [Chart("long-run", caption, partial(long_run_figure, self))] if "measures" in self.tables else []
        )
        return [
            Chart(
                "ladder",
                "Each grid's largest error against the reference. A grid counts only if every finer one "
                "under its rule is also within the tolerance. Errors in the grey band cannot be told from "
                "the reference's.",
                partial(ladder_figure, self),
            ),
            *long_run,
            Chart(
                "errors", "Signed errors against the reference, through time.", partial(errors_figure, self)
            ),
        ]

    def page_tables(self) -> list[tuple[str, str, pd.DataFrame]]:
        def shown(table: pd.DataFrame) -> pd.DataFrame:
            table = table.assign(error=table["error"].map(percent)).drop(columns=["step"])
            if "lambda" in table:
                table["lambda"] = table["lambda"].map("{:.8f}".format)
            return table.drop(columns=[name for name in table if str(name).endswith("_error")])

        cheapest = self.ladder[self.ladder["trusted"]].groupby("rule", sort=False).head(1)
        findings = [(one["kind"], detail) for one in self.summary["causes"] for detail in one["details"]]
        tables = [
            (
                "Every finding",
                "About the examined grid.",
                pd.DataFrame(findings, columns=["cause", "finding"]),
            ),
            (
                "The cheapest grid under each rule",
                "A rule is absent if none of its grids can be trusted.",
                shown(cheapest.drop(columns="trusted")),
            ),
            (
                "Eviction",
                "Fine cells on the examined range, under each choice, and the reference.",
                shown(self.eviction),
            ),
        ]
        return [entry for entry in tables if len(entry[2])]

    def shown_tables(self) -> dict[str, str]:
        return {"ladder": "Every grid tried. `error` is a share: 0.01 is 1%."}


def mesh(
    scenario: Source = "elk-wolf",
    *,
    tolerance: float = 0.01,
    rules: Sequence[str] | None = None,
    eviction: str = "renormalise",
    jobs: int | None = None,
    cluster: Any = None,
    out: FilePath | None = None,
    progress: bool = True,
    **options: Unpack[Options],
) -> MeshAdvice:
    """Find the cheapest grid that meets the tolerance, and say what is wrong with a given one.

    tolerance: the largest error in numbers, stocks and trait means at any step, and in R0, life expectancy,
               generation time or an equilibrium; 0.01 is 1%. That of λ is a hundredth of it.
    rules:     quadrature rules to try, of "nodes", "midpoint", "bins", "gauss", "panels" and "adaptive".
               Default: all that may suit the model.
    eviction:  what the ladder's grids do at the range's edges: "none", "renormalise" or "pile".
    grid:      the grid to examine. Default: the published one, or else midpoints on the traits' ranges.
    Other options are those of `load_scenario`. With `out`, the result is saved in that folder.
    """
    given = load_scenario(scenario, **options)
    if not isinstance(tolerance, Real) or not 0 < tolerance < 1:
        raise InputError(
            f"tolerance is {tolerance!r}; it must be a share between 0 and 1, such as 0.01 for 1%."
        )
    chosen = [rules] if isinstance(rules, str) else list(dict.fromkeys(rules or ()))
    for kind, names, valid in (
        ("quadrature rule", chosen, RULES),
        ("eviction choice", [eviction], EVICTIONS),
    ):
        for name in names:
            if name not in valid:
                raise unknown_name(kind, name, valid)
    check_job(given, "ipm")
    judged = given.shortened(MOST_YEARS)
    settings = {"tolerance": tolerance, "rules": chosen, "eviction": eviction}
    with open_job("mesh", given, settings, jobs=jobs, cluster=cluster, out=out, progress=progress) as workers:
        study = study_mesh(judged, given, tolerance, chosen, eviction, workers)
        causes = find_causes(study)
    best = study.recommended()
    summary = {
        "recommended_grid": best and grid_text(best.grids),
        **settings,
        "rules": list(study.ladders),
        "recommended": best and _row(study, best),
        "examined": _row(study, study.examined),
        "examined_as": _examined_as(study),
        "reference": _row(study, study.reference),
        "reference_error": study.reference_error,
        "causes": [cause._asdict() for cause in causes],
        "refusals": _refusals(study),
    }
    warnings = list(study.notes)
    if study.reference_error > tolerance / 2:
        warnings.append(
            "The reference itself has not settled. Cycles may be drifting out of phase (try fewer --years), "
            "or a transition may have too little noise for any grid."
        )
    notes = []
    if judged.years < given.years:
        notes.append(f"Only {judged.years} years were run: later, cycles drift out of phase on any grid.")
    tables = _tables(study, best) | {"series": series_table(study.reference.run)}
    return MeshAdvice.of(judged, summary, tables, warnings=warnings, notes=notes, out=out)


def _examined_as(study: MeshStudy) -> str:
    if study.scenario.grid.strip().lower() not in ("auto", "published"):
        return "Your grid"
    return "The published grid" if study.scenario.ipm_model.published_grid else "The usual grid"


def _row(study: MeshStudy, trial: Trial) -> dict[str, Any]:
    error = study.error(trial)
    return {
        "grid": grid_text(trial.grids),
        "cells": total_cells(study.scenario, trial.grids),
        "seconds": trial.seconds,
        "error": error.size,
        "quantity": error.quantity,
        "step": error.step,
    } | _measure_columns(study, trial)


def _has_values(study: MeshStudy) -> bool:
    """When years differ, grids are compared over a few of them.

    That gives an error, but no long-run value.
    """
    return study.long_run is not None and study.long_run.question.environment.kind in ("constant", "feedback")


def _measure_columns(study: MeshStudy, trial: Trial) -> dict[str, float]:
    """Each measure of the first species that has it, and its largest error over all species."""
    columns: dict[str, float] = {}
    for key, error in study.measure_errors(trial).items():
        if _has_values(study):
            value = trial.measures.get(key, 0.0 if key[1] == "lambda" else math.nan)
            columns.setdefault(key[1], value if math.isfinite(value) else math.nan)
        columns[f"{key[1]}_error"] = max(error, columns.get(f"{key[1]}_error", 0.0))
    return columns


def _measures(study: MeshStudy, best: Trial | None) -> dict[str, pd.DataFrame]:
    def value(measures: dict[Key, float], key: Key) -> float:
        return (
            measures[key] if _has_values(study) and math.isfinite(measures.get(key, math.inf)) else math.nan
        )

    rows = []
    for key in study.converged:
        row = {"species": key[0], "measure": key[1], "tolerance": study.tolerance_of(key)}
        row |= {
            "reference": value(study.converged, key),
            "reference_error": min(study.converged_error(key), 1.0),
        }
        for role, trial in (("examined", study.examined), ("recommended", best)):
            if trial:
                row |= {role: value(trial.measures, key), f"{role}_error": study.measure_errors(trial)[key]}
        rows.append(row)
    return {"measures": pd.DataFrame(rows)} if rows else {}


def _refusals(study: MeshStudy) -> dict[str, str]:
    withheld = study.long_run.withheld if study.long_run else {}
    return {
        f"{capitalised(NAMES[measure]) if measure != 'lambda' else 'λ'} of {name}": why
        for (name, measure), why in withheld.items()
        if measure in NAMES
    }


def _tables(study: MeshStudy, best: Trial | None) -> dict[str, pd.DataFrame]:
    ladder = [
        {"rule": rule, **_row(study, trial), "trusted": index >= len(trials) - len(study.trusted(rule))}
        for rule, trials in study.ladders.items()
        for index, trial in enumerate(trials)
    ]
    choices = {**study.evictions, "reference": study.reference}
    errors = [
        pd.DataFrame(relative_errors(study.scenario, trial.run, study.reference.run))
        .rename_axis("step")
        .reset_index()
        .melt("step", var_name="quantity", value_name="error")
        .assign(grid=role)
        for role, trial in (("examined", study.examined), ("recommended", best))
        if trial
    ]
    return {
        "ladder": pd.DataFrame(ladder),
        "eviction": pd.DataFrame({"eviction": name, **_row(study, trial)} for name, trial in choices.items()),
        "errors": pd.concat(errors)[["grid", "quantity", "step", "error"]],
    } | _measures(study, best)
