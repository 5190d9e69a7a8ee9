"""`census`: density dependence in yearly counts, after Wang et al. (2006)."""

from collections.abc import Iterator, Mapping, Sequence
from functools import partial
from numbers import Integral
from typing import Any

import pandas as pd

from ...ecology.errors import InputError
from ...readers.scenario_files import FilePath
from ...report.result import Chart, Result
from ...report.words import counted, number
from ...runs.destination import check_destination
from ...runs.progress import Bar
from ...runs.workers import Workers
from .fit import CensusFit, fit_census
from .hierarchy import convergence_words, fit_hierarchy, missing_sampler
from .inputs import CountSource, gather_counts, gather_covariate, source_name
from .regression import regress_strength
from .series import by_population

MOST_SHOWN = 12
_MODEL_WORDS = {
    "random_walk": "no density dependence",
    "ar1": "direct density dependence",
    "ar2": "direct and delayed density dependence",
}


def _with_interval(value: float, ends: Sequence[float]) -> str:
    return f"{value:.3f} (95% interval {ends[0]:.3f} to {ends[1]:.3f})"


def _slope(fit: Mapping[str, Any]) -> str:
    low, high = fit["slope_interval"]
    return f"{number(fit['slope'], 3)} (95% interval {number(low, 3)} to {number(high, 3)})"


class Census(Result):
    """`populations` and `models` hold the fits, and `states` the counts with the best model's estimates."""

    command = "census"

    def title(self) -> str:
        return f"ipmtwin census: {', '.join(self.summary['sources'])}"

    def lines(self) -> list[str]:
        fits = list(self.summary["populations"].values())
        if len(fits) == 1:
            return self._one_population(fits[0])
        lines = self._across() if "regression" in self.summary else []
        clear = sum(fit["best"] != "random_walk" for fit in fits)
        b = self.populations["b"]
        lines.append(
            f"The best model has density dependence in {clear:,} of {len(fits):,} populations. "
            f"Model-averaged b runs from {b.min():.3f} to {b.max():.3f}."
        )
        for fit in fits[:MOST_SHOWN]:
            own = _with_interval(fit["b"], fit["b_interval"])
            lines.append(f"  {fit['population']}: {own}; best model {fit['best']}.")
        if len(fits) > MOST_SHOWN:
            lines.append(f"  And {len(fits) - MOST_SHOWN:,} more, in populations.csv.")
        return lines

    def _one_population(self, fit: Mapping[str, Any]) -> list[str]:
        models = fit["models"]
        missing = f" and {counted(fit['missing_years'], 'missing year')}" if fit["missing_years"] else ""
        lines = [
            f"Density dependence has {1 - models['random_walk']['weight']:.0%} of the AICc weight. "
            f"Model-averaged b is {_with_interval(fit['b'], fit['b_interval'])}.",
            f"{fit['population']}: {counted(fit['counted_years'], 'count')}{missing}. "
            "At b = 0 density does not affect next year's growth; at -1 a departure is undone in a year.",
        ]
        for name, model in models.items():
            b = "" if name == "random_walk" else f"; b = {_with_interval(model['b'], model['b_interval'])}"
            c = f", c = {model['c']:.3f}" if name == "ar2" else ""
            lines.append(
                f"  {name} ({_MODEL_WORDS[name]}): weight {model['weight']:.0%}{b}{c}; process variance "
                f"{model['process_variance']:.3g}, observation variance {model['observation_variance']:.3g}."
            )
        checks = models[fit["best"]]["checks"]
        p_values = f"Ljung-Box p = {checks['ljung_box_p']:.2g}, Shapiro-Wilk p = {checks['shapiro_p']:.2g}"
        return [*lines, f"Residuals of {fit['best']}: {p_values}."]

    def _across(self) -> list[str]:
        name, line, bayes = (self.summary.get(key) for key in ("covariate", "regression", "hierarchy"))
        assert line is not None
        # A negative slope of 1 + b and a positive slope of |b| both mean stronger density dependence.
        ends = [-end for end in bayes["slope_interval"]] if bayes else line["slope_interval"]
        trend = (
            "strengthens with"
            if min(ends) > 0
            else "weakens with"
            if max(ends) < 0
            else "has no clear trend with"
        )
        method = "the hierarchical model" if bayes else "least squares"
        weight = "" if line["weight"] is None else f", AICc weight {line['weight']:.0%} against no slope"
        lines = [
            f"Density dependence {trend} {name}, by {method}.",
            f"  Least squares: the slope of |b| is {_slope(line)}; r² = {line['r_squared']:.2f}{weight}.",
        ]
        if bayes:
            checks = convergence_words(self.hierarchy)
            lines.append(f"  Hierarchical model: the slope of 1 + b is {_slope(bayes)}; {checks}.")
        return lines

    def charts(self) -> list[Chart]:
        from . import plots

        names = list(self.summary["populations"])
        some = f" The first {MOST_SHOWN} populations." if len(names) > MOST_SHOWN else ""
        charts = [
            Chart(
                "counts",
                f"The counts, and the true numbers as the best model estimates them.{some}",
                partial(plots.counts, self.states, self.populations.head(MOST_SHOWN)),
            ),
            Chart(
                "density-dependence",
                "Estimates of b with 95% intervals. Further left is stronger.",
                partial(plots.estimates, self.populations, self.models),
            ),
            Chart(
                "residuals",
                "The best model's standardised one-step errors. They should show no pattern in time, stay "
                "within the dashed lines in autocorrelation, and follow the diagonal.",
                partial(plots.residuals, self.states, names[: MOST_SHOWN // 3]),
            ),
        ]
        if "covariate" in self.summary:
            caption = "Each point is a population. Both fits are drawn so that higher means stronger."
            draw = partial(
                plots.covariate, self.populations, self.tables.get("draws"), self.summary["covariate"]
            )
            charts.insert(0, Chart("covariate", caption, draw))
        return charts

    def shown_tables(self) -> dict[str, str]:
        captions = {
            "hierarchy": "Posterior medians and 95% intervals: the line for 1 + b, and the spread about it.",
            "populations": "b is averaged over the three models by their AICc weights.",
            "models": "Maximum-likelihood fits. Variances are on the log scale.",
        }
        return {name: caption for name, caption in captions.items() if name in self.tables}


def _fit(task: tuple[str, tuple[Any, Any]]) -> CensusFit:
    return fit_census(*task[1], task[0])


def _fit_warnings(fits: Mapping[str, CensusFit]) -> Iterator[str]:
    """Each kind of warning once, with the populations that have it."""
    for problem in dict.fromkeys(problem for fit in fits.values() for problem in fit.warnings):
        names = [name for name, fit in fits.items() if problem in fit.warnings]
        if len(fits) == 1:
            yield f"{problem[0].upper()}{problem[1:]}. {fits[names[0]].warnings[problem]}"
        else:
            listed = ", ".join(names[:5]) + ", …" * (len(names) > 5)
            yield f"In {len(names):,} of {len(fits):,} populations ({listed}), {problem}."


def _fit_tables(fits: Mapping[str, CensusFit]) -> dict[str, pd.DataFrame]:
    populations = pd.DataFrame(
        [
            (name, fit.counted_years, fit.missing_years, fit.best.name, fit.b, *fit.b_interval)
            for name, fit in fits.items()
        ],
        columns=["population", "counted_years", "missing_years", "best", "b", "b_low", "b_high"],
    )
    states = pd.concat({name: fit.best.states for name, fit in fits.items()}, names=["population", None])
    return {
        "populations": populations,
        "models": pd.concat([fit.table for fit in fits.values()], ignore_index=True),
        "states": states.reset_index("population").reset_index(drop=True),
    }


def _add_hierarchy(
    summary: dict[str, Any],
    tables: dict[str, pd.DataFrame],
    counts: pd.DataFrame,
    covariate: Mapping[str, float],
    seed: int,
    bar: Bar,
) -> Sequence[str]:
    """Add the hierarchical model to the summary and tables, and return its warnings."""
    if missing := missing_sampler():
        return [missing]
    bar.begin("Sampling", 1)
    fit = fit_hierarchy(counts, covariate, seed=seed, progress=partial(bar.show, "Sampling"))
    summary |= {"seed": seed, "hierarchy": fit.summary()}
    shrunk = fit.populations[["b", "b_low", "b_high"]].add_prefix("hierarchy_")
    tables["populations"] = tables["populations"].join(shrunk)
    tables |= {"hierarchy": fit.parameters.rename_axis("parameter"), "draws": fit.draws}
    return fit.warnings


def census(
    counts: CountSource | Sequence[CountSource],
    *,
    year: str | None = None,
    count: str | Sequence[str] | None = None,
    population: str | None = None,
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
    covariate: a column of `covariate_file` (by default, of the counts), or values by population.
    sheet, encoding, decimal: how to read a file, where that is ambiguous.
    month, burn_in: for a result, the step of the year to count, by name or number (0), and the years to
               leave out (half).
    seed:      of the hierarchical model's sampler. Nothing else is random.
    """
    seed = 1 if seed is None else seed
    if not isinstance(seed, Integral) or seed < 0:
        raise InputError(f"seed is {seed!r}; it must be a whole number, at least 0.")
    check_destination(out)
    sources = list(counts) if isinstance(counts, list | tuple) else [counts]
    spelling = {"population": population, "encoding": encoding, "decimal": decimal}
    ignore = covariate if isinstance(covariate, str) and covariate_file is None else None
    found = gather_counts(
        sources, ignore=ignore, year=year, count=count, sheet=sheet, month=month, burn_in=burn_in, **spelling
    )
    series = by_population(found.table)
    given = gather_covariate(covariate, covariate_file, sources, list(series), **spelling)
    with Workers(jobs, progress=progress) as workers:
        fitted = workers.map("Fitting", _fit, list(series.items()), lambda task: repr(task[0]))
        fits = dict(zip(series, fitted, strict=True))
        each = {name: fit.summary() for name, fit in fits.items()}
        summary: dict[str, Any] = {"sources": list(map(source_name, sources)), "populations": each}
        if len(fits) == 1:
            (only,) = each.values()
            summary |= {key: only[key] for key in ("b", "b_interval", "best", "models")}
        tables, warnings = _fit_tables(fits), [*found.warnings, *_fit_warnings(fits)]
        if given:
            summary |= {"covariate": given.name, "regression": regress_strength(fits, given.values).summary()}
            tables["populations"].insert(1, "covariate", [float(given.values[name]) for name in fits])
            warnings += _add_hierarchy(summary, tables, found.table, given.values, int(seed), workers.bar)
    notes = [*found.notes, *(f"Covariate: {note}" for note in (given.notes if given else ()))]
    return Census.of(None, summary, tables, warnings=warnings, notes=notes, out=out)
