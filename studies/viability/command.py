"""`viability`: how much being a finite population matters."""

from collections.abc import Sequence
from functools import partial
from typing import Any, Unpack

from ...readers.scenario_files import FilePath, Options, Source, load_scenario
from ...report.result import Chart, Result
from ...runs.job import open_job
from .text import sentences


class Viability(Result):
    """Its tables are `risk`, `replicates`, `abundance`, `examples`, `theory`, `variance`, `split`, `search`.

    Numbers in them are whole animals: they are not divided by the scale.
    """

    command = "viability"

    def lines(self) -> list[str]:
        return list(sentences(self))

    def charts(self) -> list[Chart]:
        from . import plots

        weather = " Each replicate has its own weather." if self.summary["random_weather"] else ""
        one_weather = " All in one sequence of weather." if self.summary["random_weather"] else ""
        tried = "Each number of founders tried, with its 95% interval."
        by_table = {
            "search": ("minimum-viable-population", tried, plots.search),
            "risk": ("risk", f"The risk of a loss by each time, with 95% intervals.{weather}", plots.risk),
            "abundance": ("trajectories", f"Extinct replicates count as zero.{weather}", plots.fans),
            "theory": ("theory", f"The agents, beside what the kernel predicts.{one_weather}", plots.theory),
            "split": ("variance-split", "Demographic stochasticity, and that of the weather.", plots.split),
        }
        offered = (chart for table, chart in by_table.items() if table in self.tables)
        return [Chart(name, caption, partial(draw, self)) for name, caption, draw in offered]

    def shown_tables(self) -> dict[str, str]:
        captions = {
            "search": "The probability of persisting, by number of founders, with its 95% interval.",
            "split": "The final number's coefficient of variation, in two parts, with 95% intervals.",
        }
        return {name: caption for name, caption in captions.items() if name in self.tables}


def viability(
    scenario: Source = "elk-wolf",
    *,
    species: str | None = None,
    threshold: int | None = None,
    persistence: float | None = None,
    sequences: int | None = None,
    scales: Sequence[float] | None = None,
    engine: str | None = None,
    jobs: int | None = None,
    cluster: Any = None,
    out: FilePath | None = None,
    progress: bool = True,
    **options: Unpack[Options],
) -> Viability:
    """Extinction risk, the demographic and environmental parts of the variance, and theory beside them.

    species:     the one to follow. By default one that is released, or else the rarest.
    threshold:   quasi-extinction is a fall to this many or fewer. By default a tenth of the founders.
    persistence: such as 0.95, to search for the fewest founders with that probability of lasting to the
                 end (of staying above `threshold`, if you give one).
    sequences:   of weather, for the variance split, with three replicates in each (40). 0 skips the split.
    scales:      the population sizes of the split, as multiples of the model's own.
    engine:      "agents", or "mesa", which is the default when there are `agent_classes`.
    Other options are those of `load_scenario`. With `out`, the job can resume, and is saved in that folder.
    """
    from .assess import assess
    from .question import ask

    given = load_scenario(scenario, **options)
    question = ask(given, species, engine, threshold, persistence, sequences, scales)
    question.check_work(given, cluster)
    with open_job(
        "viability", given, vars(question), jobs=jobs, cluster=cluster, out=out, progress=progress
    ) as workers:
        question.check_size(given, workers.count)
        found = assess(given, question, workers)
    return Viability.of(
        found.scenario, found.summary, found.tables, warnings=found.warnings, out=workers.destination
    )
