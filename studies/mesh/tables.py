"""The tables of `mesh`."""

import math
from typing import Any

import pandas as pd

from ...ipm.choosing.grid_ladder import total_cells
from ...ipm.choosing.mesh_error import relative_errors
from ...ipm.grid import grid_text
from ...ipm.long_run.readings import Key
from ...runs.engines import series_table
from .study import MeshStudy, Trial


def trial_row(study: MeshStudy, trial: Trial) -> dict[str, Any]:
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
    """When years differ, grids are compared over a few of them, which gives no long-run value."""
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
        known = _has_values(study) and math.isfinite(measures.get(key, math.inf))
        return measures[key] if known else math.nan

    rows = []
    for key in study.converged:
        row = {"species": key[0], "measure": key[1], "tolerance": study.tolerance_of(key)}
        row["reference"] = value(study.converged, key)
        row["reference_error"] = min(study.converged_error(key), 1.0)
        for role, trial in (("examined", study.examined), ("recommended", best)):
            if trial:
                row |= {role: value(trial.measures, key), f"{role}_error": study.measure_errors(trial)[key]}
        rows.append(row)
    return {"measures": pd.DataFrame(rows)} if rows else {}


def mesh_tables(study: MeshStudy, best: Trial | None) -> dict[str, pd.DataFrame]:
    ladder = [
        {"rule": name, **trial_row(study, trial), "trusted": index >= len(trials) - len(study.trusted(name))}
        for name, trials in study.ladders.items()
        for index, trial in enumerate(trials)
    ]
    choices = {**study.evictions, "reference": study.reference}
    errors = [
        pd.DataFrame(relative_errors(study.scenario, trial.run, study.reference.run))
        .reset_index(names="step")
        .melt("step", var_name="quantity", value_name="error")
        .assign(grid=role)
        for role, trial in (("examined", study.examined), ("recommended", best))
        if trial
    ]
    return {
        "ladder": pd.DataFrame(ladder),
        "eviction": pd.DataFrame(
            {"eviction": name, **trial_row(study, trial)} for name, trial in choices.items()
        ),
        "errors": pd.concat(errors)[["grid", "quantity", "step", "error"]],
        **_measures(study, best),
        "series": series_table(study.reference.run),
    }
