"""`calibrate`: fit parameters to target statistics or to counts."""

from collections.abc import Mapping
from typing import TYPE_CHECKING, Any, Unpack

import numpy as np
import pandas as pd

from ...ecology.errors import InputError
from ...ecology.scenario import Scenario
from ...readers.overlay import read_overlay
from ...readers.scenario_files import FilePath, Options, Source, load_scenario
from ...report.result import Chart, Result, Tone
from ...report.words import counted, number
from ...runs.engines import series_table
from ...runs.job import open_job
from ..statistics import Wanted, month_number, settle_burn_in
from .fit import check_starts, fit_parameters, pose_problem
from .targets import count_targets, read_bounds, read_targets

if TYPE_CHECKING:
    from matplotlib.figure import Figure


def target_words(low: float, high: float) -> str:
    if np.isnan(low) or np.isnan(high):
        return f"at most {number(high)}" if np.isnan(low) else f"at least {number(low)}"
    return number(low) if low == high else f"{number(low)} to {number(high)}"


class CalibrateResult(Result):
    """Tables: `parameters`, `targets`, `starts`, and the `series` of the fitted scenario."""

    command = "calibrate"

    def _statistics(self) -> pd.DataFrame:
        return self.targets[self.targets["kind"] == "statistic"]

    def _quality(self) -> str:
        statistics, counts = self._statistics(), self.targets[self.targets["kind"] == "count"]
        tolerance, parts = self.summary["tolerance"], []
        if len(statistics):
            met = f"{statistics['met'].sum()} of {counted(len(statistics), 'target')}"
            parts.append(f"meets {met} within {100 * tolerance:g}%")
        if len(counts):
            typical = np.expm1(tolerance * np.sqrt(np.mean(counts["miss"] ** 2)))
            parts.append(f"misses {counted(len(counts), 'count')} by {typical:.1%} (root mean square)")
        return " and ".join(parts)

    def lines(self) -> list[str]:
        parameters, starts = self.parameters, self.starts
        pinned = f"{parameters['pinned_down'].sum()} of {counted(len(parameters), 'parameter')}"
        lines = [f"The fit {self._quality()}, and pins down {pinned}."]
        for row in parameters.itertuples():
            verdict = "pinned down" if row.pinned_down else "not pinned down"
            lines.append(
                f"  {row.parameter} = {number(row.fitted, 6)}, {verdict} "
                f"({number(row.low)} to {number(row.high)} fit about as well)"
                + (f": {row.note}." if row.note else ".")
            )
        for row in self._statistics().query("not met").itertuples():
            wanted = target_words(row.target_low, row.target_high)
            lines.append(f"Missed: {row.statistic} is {number(row.fitted)}; the target is {wanted}.")
        squares = starts["misfit"] ** 2 * len(self.targets)
        as_good = int((squares <= squares.min() + 1).sum())
        lines.append(f"{as_good} of {counted(len(starts), 'start')} reached as good a fit.")
        lines.append("The result folder's scenario.toml holds these values, marked as fitted.")
        return lines

    def tone(self) -> Tone:
        if not self._statistics()["met"].all():
            return "bad"
        return "good" if self.parameters["pinned_down"].all() else "unsure"

    def charts(self) -> list[Chart]:
        return [
            Chart(
                "parameters",
                "Each parameter between its bounds. A bar spans the values that fit about as well, "
                "once the other parameters are adjusted.",
                self._plot_parameters,
            ),
            Chart("series", "One run with the fitted values.", self._plot_series),
        ]

    def shown_tables(self) -> dict[str, str]:
        return {
            "parameters": "From low to high, no target moves by more than the tolerance.",
            "targets": "A miss is measured in tolerances: the target is met between -1 and 1.",
            "starts": "Where each start ended. The misfit is the root mean square miss.",
        }

    def _plot_parameters(self) -> "Figure":
        from ...report.style import GREY, INK, ORANGE, SKY, panels, shared_legend

        table = self.parameters
        figure, axes = panels(len(table), height=0.62 + 0.5 / len(table))
        for ax, row in zip(axes, table.itertuples(), strict=True):
            colour, label = (SKY, "Pinned down") if row.pinned_down else (ORANGE, "Not pinned down")
            ax.barh(0, row.high - row.low, 1.0, left=row.low, color=colour, edgecolor=colour, label=label)
            ends = self.starts.dropna(subset="misfit")[row.parameter]
            ax.plot(ends, 0 * ends, "|", color=GREY, ms=16, label="Where a start ended", clip_on=False)
            ax.plot(row.fitted, 0, "o", color=INK, label="Fitted", clip_on=False)
            ax.set(xlim=(row.lower_bound, row.upper_bound), ylim=(-1, 1), yticks=[])
            ax.spines["left"].set_visible(False)
            unit = self.summary["model"]["parameters"][row.parameter]["unit"]
            ax.set_ylabel(
                row.parameter + (f"\n({unit})" if unit else ""), rotation=0, ha="right", va="center"
            )
        shared_legend(figure)
        return figure

    def _plot_series(self) -> "Figure":
        from ...ecology.model import ENGINES
        from ...report.style import ENGINE_COLOURS, GREY, INK, panels_for, plain_numbers, shared_legend

        model, engine = self.summary["model"], self.summary["engine"]
        figure, axes = panels_for(len(model["species"]), 1)
        for ax, species in zip(axes, model["species"], strict=True):
            years = self.series["step"] / model["steps_per_year"]
            ax.plot(years, self.series[species], color=ENGINE_COLOURS[engine], label=ENGINES[engine])
            if len(self._statistics()) and self.summary["burn_in"]:
                ax.axvspan(0, self.summary["burn_in"], color=GREY, alpha=0.12, lw=0, label="Burn-in")
            if "counts" in self.tables and len(own := self.counts[self.counts["species"] == species]):
                time = own["time"] + self.summary["month"] / model["steps_per_year"]
                ax.plot(time, own["count"], "o", color=INK, markersize=4, label="Counts")
            ax.set(xlabel="Years since the start", ylabel=self.label(species))
            ax.set_ylim(bottom=0)
            plain_numbers(ax)
        shared_legend(figure)
        return figure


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
    """Fit parameters by least squares from several starts, and say which of them the targets pin down.

    fit:       bounds by parameter: {"elk.metabolic_slope": (0.4, 0.5)}, or "10%" either side of its value.
    targets:   a value or a (low, high) range by statistic: {"elk": 7911, "wolf:max": (90, 110)}.
               A statistic is COLUMN[:SUMMARY][:MONTH], or your own function(series, p).
    counts:    a table of yearly counts, taken in `month`. Their first year is the run's first.
    engine:    "ipm" (the default, where there is one), "agents" or "mesa".
    burn_in:   years that the statistics leave out. Default: the first half.
    tolerance: the share by which a target may be missed and still count as met.
    """
    loaded = load_scenario(scenario, **options)
    check_starts(starts)
    for name, given in (("fit", fit), ("targets", targets or {})):
        if not isinstance(given, Mapping):
            raise InputError(f"{name} must be a dict from names to values, not {given!r}.")
    count_month = month_number(month, loaded)
    tables: dict[str, pd.DataFrame] = {}
    notes: list[str] = []
    aims = read_targets(targets or {}, loaded)
    if counts is not None:
        table = read_overlay(counts, loaded)[0]["counts"]
        loaded = _long_enough(loaded, table, count_month, not aims and options.get("years") is None)
        tables, notes = read_overlay(counts, loaded)  # its notes speak of the run's length
        aims += count_targets(table, loaded, count_month)
    burn_in = settle_burn_in(burn_in, loaded, [aim.statistic for aim in aims])
    bounds = read_bounds(fit, loaded)
    problem = pose_problem(loaded, bounds, aims, engine=engine, burn_in=burn_in, tolerance=tolerance)
    trial = problem.trial
    settings = {"engine": trial.engine, "burn_in": burn_in, "tolerance": tolerance, "month": count_month}
    deciding = settings | {"fit": bounds, "targets": aims, "starts": starts}
    with open_job(
        "calibrate", trial.scenario, deciding, jobs=jobs, cluster=cluster, out=out, progress=progress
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
    if not found.settled:
        warnings.append("The fit was still improving when it stopped. Calibrate its scenario.toml to go on.")
    summary = {"fitted": values, "misfit": found.misfit, "replicates": trial.replicates, **settings}
    return CalibrateResult.of(found.scenario, summary, tables, warnings=warnings, notes=notes, out=out)
