"""`census`: density dependence in yearly counts, after Wang et al. (2006)."""

from collections.abc import Mapping, Sequence
from functools import partial
from typing import Any

import pandas as pd

from ...readers.options import check_whole
from ...readers.scenario_files import FilePath
from ...report.result import Chart, Result
from ...runs.destination import check_destination
from ...runs.workers import Workers
from .fit import CensusFit, fit_census, fit_tables
from .hierarchy import fit_hierarchy, missing_sampler
from .inputs import CountSource, gather_counts, gather_covariate, source_name
from .regression import regress_strength
from .selection import Selection
from .series import by_population
from .start import check_start
from .text import MOST_SHOWN, fit_warnings, sentences


class Census(Result):
    """`populations`, `starts` and `models` hold the fits, and `states` the best model's estimates."""

    command = "census"

    def title(self) -> str:
        return f"ipmtwin census: {', '.join(self.summary['sources'])}"

    def lines(self) -> list[str]:
        return sentences(self)

    def charts(self) -> list[Chart]:
        from . import plots

        names = list(self.summary["populations"])
        some = f" The first {MOST_SHOWN} populations." if len(names) > MOST_SHOWN else ""
        counts = f"The counts, and the true numbers as the best model estimates them.{some}"
        estimates = "Estimates of b with 95% intervals. Further left is stronger."
        untested = [name for name, fit in self.summary["populations"].items() if fit.get("no_interval")]
        residuals = (
            "The best model's standardised one-step errors. They should show no pattern in time, stay "
            "within the dashed lines in autocorrelation, and follow the diagonal."
        )
        charts = [
            Chart("counts", counts, partial(plots.counts, self.states, self.populations.head(MOST_SHOWN))),
            Chart("density-dependence", estimates, partial(plots.estimates, self.populations, self.models)),
        ]
        if tested := [name for name in names if name not in untested][: MOST_SHOWN // 3]:
            charts.append(Chart("residuals", residuals, partial(plots.residuals, self.states, tested)))
        if "covariate" in self.summary:
            caption = "Each point is a population. Both fits are drawn so that higher means stronger."
            charts.insert(0, Chart("covariate", caption, partial(plots.covariate, self)))
        return charts

    def shown_tables(self) -> dict[str, str]:
        captions = {
            "hierarchy": "Posterior medians and 95% intervals: the line for 1 + b, and the spread about it.",
            "populations": "b is averaged over the three models by their AICc weights.",
            "starts": "Did the counts begin at equilibrium (stationary) or not (free)? b is that of ar1.",
            "models": "Maximum-likelihood fits. Variances are on the log scale.",
        }
        if any(fit.get("no_interval") for fit in self.summary["populations"].values()):
            captions["populations"] += " Without has_interval, b_low and b_high are b's whole range."
            for name in "starts", "models":
                captions[name] += " For a population with no interval, these numbers are no evidence."
        return {name: caption for name, caption in captions.items() if name in self.tables}


def _fit(start: str | None, task: tuple[str, tuple[Any, Any]]) -> CensusFit:
    return fit_census(*task[1], task[0], start)


def census(
    counts: CountSource | Sequence[CountSource],
    *,
    year: str | None = None,
    count: str | Sequence[str] | None = None,
    population: str | None = None,
    only: str | Sequence[str] | None = None,
    from_year: int | None = None,
    to_year: int | None = None,
    log_base: str | float | None = None,
    start: str | None = None,
    covariate: str | Mapping[str, float] | pd.Series | None = None,
    covariate_file: FilePath | pd.DataFrame | None = None,
    sheet: str | int | None = None,
    encoding: str | None = None,
    decimal: str | None = None,
    month: str | int | None = None,
    burn_in: int | None = None,
    seed: int | None = None,
    jobs: int | None = None,
    out: FilePath | None = None,
    progress: bool = True,
) -> Census:
    """Measure density dependence in yearly counts, with three Gompertz state-space models.

    counts:    a file, a DataFrame, a result or its folder; or a list of these.
    year, count, population: columns, where the reader cannot tell. `count` may name several, or be "all".
    only, from_year, to_year: the populations to fit, by name, and the first and last year (all).
    log_base:  "e", 10 or 2, if the table holds logarithms of counts.
    start:     "stationary" or "free": whether the counts begin at equilibrium (chosen on the evidence).
    covariate: a column of `covariate_file` (by default, of the counts), or values by population.
    sheet, encoding, decimal: how to read a file, where that is ambiguous.
    month, burn_in: for a result, the step of the year to count, by name or number (0), and the years to
               leave out (half).
    seed:      of the hierarchical model's sampler. Nothing else is random.
    """
    seed = 1 if seed is None else seed
    check_whole("seed", seed, 0)
    check_start(start)
    selection = Selection.of(only, from_year, to_year)
    check_destination(out)
    sources = list(counts) if isinstance(counts, list | tuple) else [counts]
    spelling = {"population": population, "encoding": encoding, "decimal": decimal}
    ignore = covariate if isinstance(covariate, str) and covariate_file is None else None
    reading = {"ignore": ignore, "year": year, "count": count, "sheet": sheet, "log_base": log_base}
    found = gather_counts(sources, selection, month=month, burn_in=burn_in, **reading, **spelling)
    series = by_population(found.table)
    given = gather_covariate(covariate, covariate_file, sources, list(series), **spelling)
    with Workers(jobs, progress=progress) as workers:
        fitted = workers.map(
            "Fitting", partial(_fit, start), list(series.items()), lambda task: repr(task[0])
        )
        fits = dict(zip(series, fitted, strict=True))
        each = {name: fit.summary() for name, fit in fits.items()}
        summary: dict[str, Any] = {"sources": list(map(source_name, sources)), "populations": each}
        summary["start_given"] = start is not None
        if len(fits) == 1:
            (one,) = each.values()
            summary |= {key: one[key] for key in ("b", "b_interval", "best", "start", "starts", "models")}
        tables, warnings = fit_tables(fits), [*found.warnings, *fit_warnings(fits)]
        measured = {name: fit for name, fit in fits.items() if not fit.no_interval}
        if given:
            tables["populations"].insert(1, "covariate", [float(given.values[name]) for name in fits])
            if len(measured) < 3 or len({given.values[name] for name in measured}) < 2:
                warnings.append(
                    f"No slope against {given.name} was fitted: that needs at least 3 populations whose b "
                    "has an interval, and not all with the same covariate."
                )
                measured = {}
            elif len(measured) < len(fits):
                warnings.append(
                    f"The slope against {given.name} is from the {len(measured):,} populations whose b has "
                    "an interval."
                )
        if given and measured:
            line = regress_strength(measured, given.values)
            summary |= {"covariate": given.name, "regression": line.summary()}
            if missing := missing_sampler():
                warnings.append(missing)
            else:
                workers.bar.begin("Sampling", 1)
                show = partial(workers.bar.show, "Sampling")
                table = found.table[found.table["population"].isin(measured)]
                posterior = fit_hierarchy(table, given.values, start=start, seed=int(seed), progress=show)
                summary |= {"seed": int(seed), "hierarchy": posterior.summary()}
                shrunk = posterior.populations.set_index("population")[["b", "b_low", "b_high"]]
                tables["populations"] = tables["populations"].join(
                    shrunk.add_prefix("hierarchy_"), on="population"
                )
                tables["hierarchy"] = posterior.parameters.rename_axis("parameter")
                tables["draws"] = posterior.draws
                warnings += posterior.warnings
    notes = [*found.notes, *(f"Covariate: {note}" for note in (given.notes if given else ()))]
    return Census.of(None, summary, tables, warnings=warnings, notes=notes, out=out)
