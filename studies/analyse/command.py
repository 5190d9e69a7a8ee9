"""`analyse`: growth rate, life table and sensitivities, or the long run, and individuals' lives."""

import math
from collections.abc import Iterator, Mapping
from dataclasses import replace
from numbers import Integral
from typing import TYPE_CHECKING, Any, Unpack

import pandas as pd

from ...ecology.errors import InputError, RuleError
from ...ecology.scenario import Scenario
from ...readers.scenario_files import FilePath, Options, Source, load_scenario
from ...report.result import Chart, Result, Tone
from ...report.summary import weather_table
from ...report.words import capitalised, counted, number, supported
from ...runs.job import open_job
from ...runs.workers import Workers
from .findings import Findings
from .plots import species_rows

if TYPE_CHECKING:
    from ...ipm.long_run.readings import LongRun

REPLICATES = 20
MOST_HORIZON = 9000
_WORTH_REPEATING = 1e-4  # with a larger error, λ is also given in full, to check against other software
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
        if not any("errors" in measures for measures in summary["species"].values()):  # an earlier release's
            return [*lines, f"These figures are for the grid {grid}. `ipmtwin mesh` measures a grid's error."]
        return [*lines, f"These figures are for the grid {grid}. One without ± is right to its last digit."]

    def _growth(self) -> Iterator[str]:
        for name, measures in self.summary["species"].items():
            yield self._rate(name, measures)
            known = [
                text.format(_shown(measures, key)) for key, text in _MEASURES.items() if measures.get(key)
            ]
            if "stochastic_lambda" in measures and "lambda" in measures:
                known.insert(0, f"the mean kernel has λ = {_shown(measures, 'lambda', 5)}")
            if known:
                yield f"  {known[0][0].upper()}{'; '.join(known)[1:]}."
            if (share := measures.get("reproduction_elasticity")) is not None:
                error = measures.get("errors", {}).get("reproduction_elasticity") or 0.0
                doubt = f", each ± {math.ceil(100 * error)}%" if error > 0.005 else ""
                parts = f"{1 - share:z.0%} survival and growth, {share:z.0%} reproduction"
                yield f"  Elasticity of λ: {parts}{doubt}."
            largest = species_rows(self, "sensitivities", name).dropna().head(3)
            if len(largest):
                listed = ", ".join(
                    f"{row['parameter']} "
                    f"({supported(row['elasticity'], row.get('elasticity_error'), 3, '+')})"
                    for row in largest.to_dict("records")
                )
                yield f"  Parameters of the largest elasticity: {listed}."

    def _rate(self, name: str, measures: Mapping[str, Any]) -> str:
        key = "stochastic_lambda" if "stochastic_lambda" in measures else "lambda"
        if (rate := measures.get(key)) is None:
            return f"{capitalised(name)}: no growth rate is given. The reason follows."
        error, shown = measures.get("errors", {}).get(key, 0.0), _shown(measures, key, 7)
        if error is None:
            return f"{capitalised(name)}: on this grid alone, the growth rate is {rate:.6f}. See the warning."
        if abs(rate - 1) <= error and error <= 1e-6:
            change = "neither grows nor shrinks"
        elif abs(rate - 1) <= 1.2 * error:
            change = "may grow or shrink: the error is too large to tell"
        else:
            pace = supported(100 * abs(rate - 1), 100 * error, 3)
            change = f"{'grows' if rate >= 1 else 'shrinks'} by {pace}% a year"
        if key == "lambda":
            exactly = f" ({rate:.6f} on this grid)" if error > _WORTH_REPEATING else ""
            return f"{capitalised(name)}: λ = {shown}{exactly}. The population {change}."
        if (low := measures.get("stochastic_lambda_low")) is None:
            years = counted(self.summary["horizon"], "year")
            return f"{capitalised(name)}: long-run growth rate {shown} (over {years}). It {change}."
        interval = (
            ""
            if "errors" in measures
            else f" (95% interval {low:.4f} to {measures['stochastic_lambda_high']:.4f})"
        )
        return f"{capitalised(name)}: stochastic growth rate {shown}{interval}. It {change}."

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
                mean, low, high = (_shown(measures, f"{key}_number") for key in ("mean", "low", "high"))
                yield f"  {capitalised(name)}: " + (
                    f"{mean}." if low == high else f"mean {mean}, from {low} to {high}."
                )
            if measures.get("generation_length"):
                life, generation = (
                    _shown(measures, key, 3) for key in ("life_expectancy", "generation_length")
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
        yield f"  The first cohort up to the end of the run, which {left:.1%} outlive{advice}:"
        for row in first.itertuples():
            agents = f"{number(row.agents, 3)} ({number(row.low, 3)} to {number(row.high, 3)})"
            unit = "young" if row.measure == "lifetime_reproductive_success" else "years"
            yield f"    {capitalised(row.measure)} ({unit}): agents {agents}, IPM {number(row.ipm, 3)}."

    def tone(self) -> Tone:
        return "unsure" if self.summary.get("long_run") == "unsettled" else "plain"

    def charts(self) -> list[Chart]:
        from .plots import charts

        return charts(self)

    def page_tables(self) -> list[tuple[str, str, pd.DataFrame]]:
        rows = [
            (name, measure.replace("_", " "), _shown(measures, measure, 7 if "lambda" in measure else 4))
            for name, measures in self.summary["species"].items()
            for measure, value in measures.items()
            if isinstance(value, int | float) and measure in measures.get("errors", measures)
        ]
        table = pd.DataFrame(rows, columns=["species", "measure", "value"])
        return [("measures", "Times are in years. Rates are per year.", table)] if rows else []

    def shown_tables(self) -> dict[str, str]:
        stochastic = self.summary["environment"] != "constant"
        captions = {
            "long_run": "Over the equilibrium's year, one cycle, or else the second half of the projection.",
            "sensitivities": f"Of {'the long-run growth rate' if stochastic else 'λ'}, to each parameter. "
            "Where there is none, the reason says why.",
            "cohorts": "Those born in each year, followed to the run's end, when a share is still alive.",
        }
        return {name: caption for name, caption in captions.items() if name in self.tables}


def _shown(measures: Mapping[str, Any], key: str, digits: int = 4) -> str:
    """A measure to the digits that its error supports.

    A growth rate has as many decimals on either side of 1.
    """
    errors, value = measures.get("errors", {}), measures[key]
    if key in errors and errors[key] is None:
        return f"{number(value, 3)} (error unknown)"
    return supported(value, errors.get(key), digits - ("lambda" in key and 0.1 <= value < 1))


def _analyse_ipm(
    question: "LongRun", scenario: Scenario, workers: Workers, slopes: bool
) -> tuple[Scenario, Findings]:
    from ...ipm.choosing.grid_faults import faults_of
    from ...ipm.choosing.settle import grid_for_the_long_run
    from .growth import analyse_growth
    from .long_run import analyse_long_run

    try:
        settled, choice, reading = grid_for_the_long_run(question, scenario, workers.bar)
        found = Findings(warnings=list(faults_of(choice, reading)))
        if scenario.model.has_feedback:
            analyse_long_run(choice, reading, found, workers.bar)
        else:
            analyse_growth(choice, reading, found, workers, slopes=slopes)
    except RuleError as error:
        if not question.environment.independent:
            raise
        # An even sample of the weather has rarer years than the horizon does.
        plain = replace(question, environment=question.environment._replace(independent=False))
        settled, found = _analyse_ipm(plain, scenario, workers, slopes)
        found.warnings.append(
            f"Only the horizon's own years are averaged, since a rule fails in rarer weather. {error}"
        )
    return settled, found


def analyse(
    scenario: Source = "soay-sheep",
    *,
    horizon: int | None = None,
    histories: bool = True,
    sensitivities: bool = True,
    jobs: int | None = None,
    cluster: Any = None,
    out: FilePath | None = None,
    progress: bool = True,
    **options: Unpack[Options],
) -> Analysis:
    """Work out λ, the life table and sensitivities; with feedback, the equilibrium or cycle.

    horizon:       the most years for which the IPM is projected, to settle or to average over the weather.
                   By default 1,000, or 200 for a model with seasons.
    histories:     whether to run agents for `years`, record their lives, and hold them against the IPM.
    sensitivities: whether to work out the growth rate's sensitivity to each parameter.
    Other options are those of `load_scenario`. With `out`, the result is saved in that folder.
    """
    from ...ipm.long_run.readings import LEAST_HORIZON, LongRun
    from ...runs.engines import check_job
    from .life_histories import analyse_lives

    given, left_out = load_scenario(scenario, **options), []
    model, replicates = given.ipm_model, given.replicates or REPLICATES
    if given.events:
        left_out.append("The scenario's events are left out: they last for a time, and this is the long run.")
    if given.agent_classes:
        left_out.append("Your agent classes are left out: this describes the model's own rules.")
    given = given.replace(events=(), agent_classes=())
    if horizon is not None and not (
        isinstance(horizon, Integral) and LEAST_HORIZON <= horizon <= MOST_HORIZON
    ):
        raise InputError(
            f"horizon is {horizon!r}; it must be a whole number from {LEAST_HORIZON} to {MOST_HORIZON:,}."
        )
    settings = {"horizon": horizon, "histories": histories, "sensitivities": sensitivities}
    with open_job(
        "analyse", given, settings, jobs=jobs, cluster=cluster, out=out, progress=progress
    ) as workers:
        check_job(given, "agents" if histories else "ipm", min(workers.count, replicates))
        check_job(given, "ipm")
        question = LongRun.of(given, horizon)
        settled, found = _analyse_ipm(question, given, workers, sensitivities)
        if histories:
            analyse_lives(settled, replicates, found, workers)
    species = {name: found.measures[name] | {"errors": found.errors[name]} for name in model.species_names}
    for name in model.species_names:
        rows = [(one, value, found.errors[name].get(one)) for one, value in found.measures[name].items()]
        table = pd.DataFrame(rows, columns=["measure", "value", "error"]).dropna(subset="value")
        found.add("measures", table.astype({"value": float, "error": float}), name)
    summary = {"lambda": species[model.species_names[0]].get("lambda"), **found.summary}
    summary |= {"species": species, "refusals": found.refusals}
    result = Analysis.of(settled, summary, found.tables(), warnings=[*left_out, *found.warnings])
    if settled.weather_table is not None and question.scenario.years > settled.years:
        result.tables |= weather_table(question.scenario)  # all that a repeat will need
    if out is not None:
        result.save(out)
    return result
