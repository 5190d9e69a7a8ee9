"""`calibrate`: fit parameters to target statistics or to counts."""

from collections.abc import Mapping
from functools import partial
from typing import Any, Unpack

import pandas as pd

from ...ecology.errors import InputError
from ...ecology.scenario import Scenario
from ...readers.options import check_whole
from ...readers.overlay import read_overlay
from ...readers.scenario_files import FilePath, Options, Source, load_scenario
from ...report.result import Chart, Result, Tone
from ...runs.engines import series_table
from ...runs.job import open_job
from ..statistics import Wanted, month_number, settle_burn_in
from ..trials import check_trials
from .fit import fit_parameters, pose_problem
from .targets import count_targets, read_bounds, read_targets
from .text import sentences

MOST_STARTS = 1000


class CalibrateResult(Result):
    """Tables: `parameters`, `targets`, `starts`, and the `series` of the fitted scenario."""

    command = "calibrate"

    def lines(self) -> list[str]:
        return sentences(self)

    def tone(self) -> Tone:
        if not self.targets.query("kind == 'statistic'")["met"].all():
            return "bad"
        return "good" if self.parameters["pinned_down"].all() else "unsure"

    def charts(self) -> list[Chart]:
        from . import plots

        return [
            Chart(
                "parameters",
                "Each parameter between its bounds. A bar spans the values that fit about as well, "
                "once the other parameters are adjusted.",
                partial(plots.parameters, self),
            ),
            Chart("series", "One run with the fitted values.", partial(plots.series, self)),
        ]

    def shown_tables(self) -> dict[str, str]:
        return {
            "parameters": "From low to high, no target moves by more than the tolerance.",
            "targets": "A miss is measured in tolerances: the target is met between -1 and 1.",
            "starts": "Where each start ended. The misfit is the root mean square miss.",
        }


def _long_enough(scenario: Scenario, counts: pd.DataFrame, month: int, years_are_free: bool) -> Scenario:
    needed = max(int(counts["time"].max()) + (month > 0), 1)
    if years_are_free:
        return scenario.replace(years=needed)
    if scenario.years < needed:
        raise InputError(
            f"The counts need a run of {needed} years, not {scenario.years}. Use --years {needed}."
        )
    return scenario


def calibrate(
    scenario: Source = "elk-wolf",
    *,
    fit: Mapping[str, Any],
    targets: Mapping[Wanted, Any] | None = None,
    counts: FilePath | None = None,
    month: str | int = 0,
    engine: str | None = None,
    burn_in: int | None = None,
    tolerance: float = 0.05,
    starts: int = 4,
    jobs: int | None = None,
    cluster: Any = None,
    out: FilePath | None = None,
    progress: bool = True,
    **options: Unpack[Options],
) -> CalibrateResult:
    """Fit parameters by least squares from several starts, and say which of them are identifiable.

    fit:       bounds by parameter: {"elk.metabolic_slope": (0.4, 0.5)}, or "10%" either side of its value.
    targets:   a value or a (low, high) range by statistic: {"elk": 7911, "wolf:max": (90, 110)}.
               A statistic is COLUMN[:SUMMARY][:MONTH], or your own function(series, p).
    counts:    a table of yearly counts, taken in `month`. Their first year is the run's first.
    engine:    "ipm", "agents" or "mesa". By default as in `run`: Mesa when there are `agent_classes`.
    burn_in:   years that the statistics leave out. Default: the first half.
    tolerance: the share by which a target may be missed and still count as met.
    """
    loaded = load_scenario(scenario, **options)
    check_whole("starts", starts, 1, MOST_STARTS)
    for name, given in (("fit", fit), ("targets", targets or {})):
        if not isinstance(given, Mapping):
            raise InputError(f"{name} must be a dict from names to values, not {given!r}.")
    count_month = month_number(month, loaded.model.step_names, loaded.model.steps_per_year)
    tables: dict[str, pd.DataFrame] = {}
    notes: list[str] = []
    all_targets = read_targets(targets or {}, loaded)
    if counts is not None:
        table = read_overlay(counts, loaded)[0]["counts"]
        loaded = _long_enough(loaded, table, count_month, not all_targets and options.get("years") is None)
        tables, notes = read_overlay(counts, loaded)  # its notes speak of the run's length
        all_targets += count_targets(table, loaded, count_month)
    burn_in = settle_burn_in(burn_in, loaded, [target.statistic for target in all_targets])
    bounds = read_bounds(fit, loaded)
    check_trials(loaded, engine, cluster, ("starts", "parameters"), int(starts) * (len(bounds) + 1))
    problem = pose_problem(loaded, bounds, all_targets, engine=engine, burn_in=burn_in, tolerance=tolerance)
    trial = problem.trial
    settings = {"engine": trial.engine, "burn_in": burn_in, "tolerance": tolerance, "month": count_month}
    job_settings = settings | {"fit": bounds, "targets": all_targets, "starts": starts}
    with open_job(
        "calibrate", trial.scenario, job_settings, jobs=jobs, cluster=cluster, out=out, progress=progress
    ) as workers:
        found = fit_parameters(problem, starts, workers)
    values = {name: found.scenario.values[name] for name in bounds}
    tables |= {"parameters": found.parameters, "targets": found.targets, "starts": found.starts}
    tables["series"] = series_table(trial.run(values))
    warnings = [
        f"Start {row.start} could not be run: {row.problem}"
        for row in found.starts.itertuples()
        if row.problem
    ]
    if not found.converged:
        warnings.append("The fit was still improving when it stopped. Calibrate its scenario.toml to go on.")
    summary = {"fitted": values, "misfit": found.misfit, "replicates": trial.replicates, **settings}
    return CalibrateResult.of(
        found.scenario, summary, tables, warnings=warnings, notes=notes, out=workers.destination
    )
