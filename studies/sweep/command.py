"""`sweep`: what parameters do to a run's statistics."""

from collections.abc import Mapping, Sequence
from functools import partial
from typing import Any, Unpack

from ...readers.scenario_files import FilePath, Options, Source, load_scenario
from ...report.result import Chart, Result
from ...runs.job import open_job
from ..statistics import Wanted, parse_statistics, settle_burn_in
from ..trials import check_trials, prepare_trial
from .designs import GRID, MORRIS, ONE_AT_A_TIME, SOBOL, make_design
from .tables import check_column_names, effects_table, indices_table, runs_table
from .text import sentences

_CAPTIONS = {
    "runs": "Every run: its parameter values, then its statistics.",
    "effects": "Each run against the baseline. An elasticity is the % change in a statistic per 1% change "
    "in the parameter.",
    MORRIS: "An effect is the change over a parameter's whole range, at the slope between two runs. mu_star "
    "is their mean size, with a 95% interval; a large sigma means curvature or interactions.",
    SOBOL: "The share of a statistic's variance that a parameter explains alone (first order) and with its "
    "interactions (total), with 95% intervals.",
}


class SweepResult(Result):
    """Tables: `runs`; and `effects` (one at a time) or `indices` (Morris, Sobol)."""

    command = "sweep"

    def lines(self) -> list[str]:
        return sentences(self)

    def charts(self) -> list[Chart]:
        from . import plots

        method = self.summary["method"]
        responses = Chart(
            "responses", "Each statistic against each parameter.", partial(plots.responses, self)
        )
        if method == ONE_AT_A_TIME:
            caption = "The change from the baseline at each parameter's lowest and highest value."
            return [Chart("effects", caption, partial(plots.effects, self)), responses]
        if method == GRID and len(self.summary["varied"]) > 1:
            caption = "Each statistic over the first two parameters, averaged over any others."
            return [Chart("surface", caption, partial(plots.surface, self)), responses]
        if "indices" in self.tables:
            return [Chart("indices", _CAPTIONS[method], partial(plots.indices, self)), responses]
        return [responses]

    def shown_tables(self) -> dict[str, str]:
        for name in ("indices", "effects"):
            if name in self.tables:
                return {name: _CAPTIONS.get(name) or _CAPTIONS[self.summary["method"]]}
        return {"runs": _CAPTIONS["runs"]}


def sweep(
    scenario: Source = "elk-wolf",
    *,
    vary: Mapping[str, Any],
    method: str = ONE_AT_A_TIME,
    samples: int | None = None,
    statistics: Sequence[Wanted] | Wanted | None = None,
    engine: str | None = None,
    burn_in: int | None = None,
    jobs: int | None = None,
    cluster: Any = None,
    out: FilePath | None = None,
    progress: bool = True,
    **options: Unpack[Options],
) -> SweepResult:
    """Vary parameters and follow statistics. All runs share their weather and their random numbers.

    vary:       by parameter, or by a pattern such as "wolf.*": a list of values, a (low, high) tuple,
                or "10%" either side of its value.
    method:     "one-at-a-time", "grid" (every combination), "morris" or "sobol".
    samples:    values across a range (5), Morris trajectories (20), or Sobol base points (256).
    statistics: COLUMN[:SUMMARY][:MONTH], such as "elk:max", or functions (series, p). Default: mean numbers.
    engine:     "ipm", "agents" or "mesa". By default as in `run`: Mesa when there are `agent_classes`.
    burn_in:    years that the statistics leave out. Default: the first half.
    """
    loaded = load_scenario(scenario, **options)
    wanted = [statistics] if isinstance(statistics, str) or callable(statistics) else statistics
    followed = parse_statistics(wanted or loaded.model.species_names, loaded)
    burn_in = settle_burn_in(burn_in, loaded, followed)
    check_runs = partial(check_trials, loaded, engine, cluster, ("samples", "parameters"))
    design = make_design(vary, loaded, method, samples, check_runs)
    trial = prepare_trial(loaded, engine, followed, burn_in)
    check_column_names(design, trial)
    settings = {"method": method, "engine": trial.engine, "burn_in": burn_in}
    job_settings = settings | {"vary": (design.names, design.points), "statistics": followed}
    with open_job(
        "sweep", trial.scenario, job_settings, jobs=jobs, cluster=cluster, out=out, progress=progress
    ) as workers:
        runs = runs_table(design, trial, workers)
    tables, failed, warnings = {"runs": runs}, runs[runs["problem"] != ""], []
    if len(failed):
        run, problem = failed[["run", "problem"]].iloc[0]
        warnings.append(f"{len(failed):,} of {len(runs):,} runs could not be finished. Run {run}: {problem}")
    if method == ONE_AT_A_TIME:
        tables["effects"] = effects_table(design, runs, trial.names)
    elif method in (MORRIS, SOBOL) and failed.empty:
        tables["indices"] = indices_table(design, runs, trial.names, loaded.seed)
    summary = settings | {"varied": design.names, "statistics": trial.names, "replicates": trial.replicates}
    return SweepResult.of(
        trial.scenario, summary, tables, warnings=warnings, notes=design.notes, out=workers.destination
    )
