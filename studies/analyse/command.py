"""The function `analyse` and its result."""

from typing import Any, Unpack

import pandas as pd

from ...readers.options import check_whole
from ...readers.scenario_files import FilePath, Options, Source, load_scenario
from ...report.result import Chart, Result, Tone
from ...report.summary import weather_table
from ...runs.job import open_job
from ...runs.job_size import check_size
from .life_text import with_error
from .text import sentences

REPLICATES = 20
MOST_HORIZON = 9000


class Analysis(Result):
    """`summary["lambda"]` is the first species' growth rate, and `measures` has every figure by species."""

    command = "analyse"

    def lines(self) -> list[str]:
        return sentences(self)

    def tone(self) -> Tone:
        return "unsure" if self.summary.get("long_run") == "unsettled" else "plain"

    def charts(self) -> list[Chart]:
        from .plots import charts

        return charts(self)

    def page_tables(self) -> list[tuple[str, str, pd.DataFrame]]:
        rows = [
            (name, measure.replace("_", " "), with_error(measures, measure, 7 if "lambda" in measure else 4))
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
            "passage": "From birth, to a trait of at least that value or to a state. Years are the mean "
            "among those who reach it.",
            "parameter_sets": "Each set as if it held for ever. The reason says why a figure is missing.",
            "cohorts": "Those born in each year, followed to the run's end, when a share is still alive.",
        }
        return {name: caption for name, caption in captions.items() if name in self.tables}


def analyse(
    scenario: Source = "soay-sheep",
    *,
    horizon: int | None = None,
    histories: bool = True,
    sensitivities: bool = True,
    passage: str | None = None,
    matrices: bool = False,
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
    passage:       a size or a state to which passage times are wanted, as "size=3.2" or "adult".
    matrices:      whether to add the tables `P`, `F` and `mesh`: the kernel as plain matrices, for R.
    Other options are those of `load_scenario`. With `out`, the result is saved in that folder.
    """
    from ...ipm.long_run.readings import LEAST_HORIZON, LongRun
    from ...runs.engines import check_job
    from .growth import Wanted
    from .life_histories import analyse_lives
    from .matrices import add_matrices
    from .targets import read_target
    from .whole_ipm import analyse_ipm, analyse_sets

    given, left_out = load_scenario(scenario, **options), []
    model, replicates = given.ipm_model, given.replicates or REPLICATES
    if given.events:
        left_out.append("The scenario's events are left out: they last for a time, and this is the long run.")
    if given.agent_classes:
        left_out.append("Your agent classes are left out: this describes the model's own rules.")
    given = given.replace(events=(), agent_classes=())
    if horizon is not None:
        check_whole("horizon", horizon, LEAST_HORIZON, MOST_HORIZON)
    targets = {} if passage is None else read_target(passage, model.species)
    if histories:
        check_size(given, "agents", replicates, cluster)
    settings = {
        "horizon": horizon,
        "histories": histories,
        "sensitivities": sensitivities,
        "passage": passage,
    }
    with open_job(
        "analyse", given, settings, jobs=jobs, cluster=cluster, out=out, progress=progress
    ) as workers:
        check_job(given, "agents" if histories else "ipm", min(workers.count, replicates))
        check_job(given, "ipm")
        question = LongRun.of(given, horizon)
        settled, found = analyse_ipm(question, given, workers, Wanted(sensitivities, targets))
        if matrices:
            add_matrices(settled, question.environment, found)
        if given.parameter_sets and given.parameter_set is None:
            analyse_sets(given, horizon, found, workers)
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
    if workers.destination:
        result.save(workers.destination)
    return result
