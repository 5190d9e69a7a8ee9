"""`analyse`: growth rate, life table and sensitivities, or the long run, and individuals' lives."""

from collections.abc import Iterator, Mapping
from numbers import Integral
from typing import Any, Unpack

import pandas as pd

from ..ecology.errors import InputError
from ..ecology.scenario import Scenario
from ..ecology.scenario_files import FilePath, Options, Source, load_scenario
from .job import open_job
from .result import Chart, Result, Tone
from .summary import weather_table
from .words import capitalised, counted, number

REPLICATES = 20
LEAST_HORIZON, MOST_HORIZON = 20, 9000
_MEASURES = {
    "r0": "R0 = {}",
    "generation_time": "generation time {} years",
    "life_expectancy": "life expectancy {} years",
}
_LONG_RUNS = {
    "extinct": "The population dies out",
    "equilibrium": "Numbers settle to an equilibrium",
    "cycle": "Numbers settle into a cycle",
    "fluctuating": "Numbers fluctuate with the weather, so there is no equilibrium",
    "irregular": "Numbers keep swinging and do not repeat",
    "unsettled": "Numbers have not settled",
    "growing": "Numbers keep growing",
    "declining": "Numbers keep falling",
}


class Analysis(Result):
    """`summary["lambda"]` is the first species' growth rate, and `measures` has every figure by species."""

    command = "analyse"

    def lines(self) -> list[str]:
        summary = self.summary
        lines = [*(self._long_run() if summary["environment"] == "feedback" else self._growth())]
        for name in summary["model"]["species"]:
            lines += self._cohorts(name)
        lines += [f"Not given. {what}: {why}" for what, why in summary["refusals"].items()]
        grid = summary["scenario"]["grid"]
        return [*lines, f"These figures are for the grid {grid}. `ipmtwin mesh` measures a grid's error."]

    def _growth(self) -> Iterator[str]:
        for name, measures in self.summary["species"].items():
            yield self._rate(name, measures)
            known = [
                text.format(number(measures[key])) for key, text in _MEASURES.items() if measures.get(key)
            ]
            if "stochastic_lambda" in measures and "lambda" in measures:
                known.insert(0, f"the mean kernel has λ = {measures['lambda']:.4f}")
            if known:
                yield f"  {known[0][0].upper()}{'; '.join(known)[1:]}."
            if "lambda" in measures:
                share = measures["reproduction_elasticity"]
                yield f"  Elasticity of λ: {1 - share:.0%} survival and growth, {share:.0%} reproduction."
            largest = species_rows(self, "sensitivities", name).dropna().head(3)
            if len(largest):
                listed = ", ".join(f"{row.parameter} ({row.elasticity:+.3g})" for row in largest.itertuples())
                yield f"  Parameters of the largest elasticity: {listed}."

    def _rate(self, name: str, measures: Mapping[str, Any]) -> str:
        rate = measures.get("stochastic_lambda", measures.get("lambda"))
        if rate is None:
            return f"{capitalised(name)} has no long-run growth rate."
        change = f"{'grows' if rate >= 1 else 'shrinks'} by {number(100 * abs(rate - 1), 3)}% a year"
        if "stochastic_lambda" not in measures:
            return f"{capitalised(name)}: λ = {rate:.6f}. The population {change}."
        kind, doubt = "long-run", ""
        if low := measures.get("stochastic_lambda_low"):
            kind, doubt = (
                "stochastic",
                f"95% interval {low:.4f} to {measures['stochastic_lambda_high']:.4f}, ",
            )
        years = counted(self.summary["horizon"], "year")
        return f"{capitalised(name)}: {kind} growth rate {rate:.4f} ({doubt}from {years}). It {change}."

    def _long_run(self) -> Iterator[str]:
        summary, kind = self.summary, self.summary["long_run"]
        text = _LONG_RUNS[kind]
        if period := summary["period"]:
            length = f"{period} years" if summary["period_is_exact"] else f"about {period:.1f} years"
            text += f" of {length}" if kind == "cycle" else f"; the strongest swing lasts {length}"
        elif kind == "equilibrium" and summary["model"]["steps_per_year"] > 1:
            text += ": each year repeats the last"
        yield f"{text} (projected for {counted(summary['horizon'], 'year')})."
        if kind == "unsettled":
            yield "  A larger --horizon gives them longer."
        if kind == "growing":
            yield "  The feedback does not hold them. For λ, take the Totals out of the model."
        for name, measures in summary["species"].items():
            if name in summary["extinct"] and len(summary["species"]) > 1:
                yield f"  {capitalised(name)}: extinct."
            if "mean_number" in measures:
                mean, low, high = (number(measures[f"{key}_number"]) for key in ("mean", "low", "high"))
                yield f"  {capitalised(name)}: " + (
                    f"{mean}." if low == high else f"mean {mean}, from {low} to {high}."
                )
            if measures.get("generation_length"):
                life, generation = (
                    number(measures[key], 3) for key in ("life_expectancy", "generation_length")
                )
                yield f"    Life expectancy {life} years; generation length {generation} years."

    def _cohorts(self, name: str) -> Iterator[str]:
        rows = species_rows(self, "cohorts", name).dropna()
        if not len(rows):
            return
        held = int(rows["ipm"].between(rows["low"], rows["high"]).sum())
        yield (
            f"Cohorts of {name} in {self.summary['replicates']:,} runs of the agents: the IPM's value lies "
            f"within {held} of {len(rows)} intervals of 95%."
        )
        first = rows[rows["cohort"] == rows["cohort"].min()]
        left = first["still_alive"].iloc[0]
        advice = " (more --years would see whole lives)" if left > 0.02 else ""
        yield f"  The first cohort, of which {left:.1%} outlive the run{advice}:"
        for row in first.itertuples():
            agents = f"{number(row.agents, 3)} ({number(row.low, 3)} to {number(row.high, 3)})"
            unit = "young" if row.measure == "lifetime_reproductive_success" else "years"
            yield f"    {capitalised(row.measure)} ({unit}): agents {agents}, IPM {number(row.ipm, 3)}."

    def tone(self) -> Tone:
        return "unsure" if self.summary.get("long_run") == "unsettled" else "plain"

    def charts(self) -> list[Chart]:
        from .analyse_plots import charts

        return charts(self)

    def shown_tables(self) -> dict[str, str]:
        stochastic = self.summary["environment"] != "constant"
        captions = {
            "measures": "Times are in years. Rates are per year.",
            "long_run": "Over the equilibrium's year, one cycle, or else the second half of the projection.",
            "sensitivities": f"Of {'the long-run growth rate' if stochastic else 'λ'}, to each parameter. "
            "A parameter that cannot change a little by itself has none.",
            "cohorts": "Those born in each year, followed to the run's end, when a share is still alive.",
        }
        return {name: caption for name, caption in captions.items() if name in self.tables}


def species_rows(result: Result, table: str, species: str) -> Any:
    """One species' part of a table, without the columns that are only another's."""
    whole = result.tables.get(table, pd.DataFrame({"species": []}))
    own = whole[whole["species"] == species]
    specific = [name for name in own if str(name).startswith("at_") or str(name).endswith("state")]
    return own.drop(columns=[name for name in specific if own[name].isna().all()])


def _over_horizon(scenario: Scenario, horizon: int | None) -> Scenario:
    """The scenario, as long as the long run. A user's own weather lasts as long as it does."""
    per_year = scenario.model.steps_per_year
    if horizon is None:
        years = 1000 if per_year == 1 else 200
        lengths = [len(column) // per_year for column in (scenario.weather_table or {}).values()]
        if (horizon := min([years, *lengths])) < LEAST_HORIZON:
            raise InputError(
                f"The weather file holds {counted(horizon, 'year')}; the long run needs {LEAST_HORIZON}."
            )
    if not isinstance(horizon, Integral) or not LEAST_HORIZON <= horizon <= MOST_HORIZON:
        raise InputError(
            f"horizon is {horizon!r}; it must be a whole number from {LEAST_HORIZON} to {MOST_HORIZON:,}."
        )
    return scenario.replace(years=int(horizon))


def _with_smooth_grid(given: Scenario, settled: Scenario) -> Scenario:
    """`auto` may find 30 cells enough for one trait. More cost little, and make better plots."""
    from ..ipm.grid import grid_text, read_grids

    model = given.ipm_model
    chosen, grids = read_grids(given.grid, model), read_grids(settled.grid, model)
    for species in model.species:
        if species.name not in chosen and len(species.traits) == 1:
            grid, wanted = grids[species.name], min(100, 300 // len(species.state_list))
            grids[species.name] = grid.refined(max(wanted / grid.cells[0], 1))
    return settled.replace(grid=grid_text(grids))


def analyse(
    scenario: Source = "soay-sheep",
    *,
    horizon: int | None = None,
    histories: bool = True,
    jobs: int | None = None,
    cluster: Any = None,
    out: FilePath | None = None,
    progress: bool = True,
    **options: Unpack[Options],
) -> Analysis:
    """Work out λ, the life table and sensitivities; with feedback, the equilibrium or cycle.

    horizon:   the most years for which the IPM is projected, to settle or to average over the weather.
               By default 1,000, or 200 for a model with seasons.
    histories: whether to run agents for `years`, record their lives, and hold them against the IPM.
    Other options are those of `load_scenario`. With `out`, the result is saved in that folder.
    """
    from ..compare.engines import check_job, settle_grid
    from ..studies.findings import Findings
    from ..studies.growth_analysis import analyse_growth
    from ..studies.life_histories import analyse_lives
    from ..studies.long_run import analyse_long_run

    given, found = load_scenario(scenario, **options), Findings()
    model, replicates = given.ipm_model, given.replicates or REPLICATES
    if given.events:
        found.warnings.append(
            "The scenario's events are left out: they last for a time, and this is the long run."
        )
    if given.agent_classes:
        found.warnings.append("Your agent classes are left out: this describes the model's own rules.")
    given = given.replace(events=(), agent_classes=())
    _over_horizon(given, horizon)
    settings = {"horizon": horizon, "histories": histories}
    with open_job(
        "analyse", given, settings, jobs=jobs, cluster=cluster, out=out, progress=progress
    ) as workers:
        check_job(given, "agents" if histories else "ipm", min(workers.count, replicates))
        settled = _with_smooth_grid(given, settle_grid(given))
        check_job(settled, "ipm")
        long = _over_horizon(settled, horizon)
        if model.has_feedback:
            analyse_long_run(long, found, workers.bar)
        else:
            analyse_growth(long, found, workers)
        if histories:
            analyse_lives(settled, replicates, found, workers)
    measures = {name: found.measures[name] for name in model.species_names}
    for name, own in measures.items():
        known = {measure: value for measure, value in own.items() if value is not None}
        found.add("measures", pd.DataFrame({"measure": list(known), "value": list(known.values())}), name)
    summary = {"lambda": measures[model.species_names[0]].get("lambda"), **found.summary}
    summary |= {"species": measures, "refusals": found.refusals}
    result = Analysis.of(settled, summary, found.tables(), warnings=found.warnings)
    if settled.weather_table is not None and long.years > settled.years:  # all that a repeat will need
        result.tables |= weather_table(long)
    if out is not None:
        result.save(out)
    return result
