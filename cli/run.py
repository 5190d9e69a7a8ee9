"""`ipmtwin run`."""

from typing import Annotated, Any

import typer

from .options import (
    Cluster,
    CountsFile,
    Jobs,
    Out,
    Plots,
    ScenarioName,
    destination,
    finish,
    scenario_options,
)


@scenario_options()
def command(
    scenario: ScenarioName = "elk-wolf",
    engine: Annotated[
        str | None,
        typer.Option(
            metavar="ipm|agents|mesa", help="What runs the rules. Default: the IPM, if there is one."
        ),
    ] = None,
    counts: CountsFile = None,
    jobs: Jobs = None,
    cluster: Cluster = None,
    out: Out = None,
    plots: Plots = None,
    **options: Any,
) -> None:
    """Simulate a scenario with one engine."""
    from ..report.run import run

    out = destination(out, "run", scenario, engine or "")
    finish(run(scenario, engine=engine, counts=counts, jobs=jobs, cluster=cluster, out=out, **options), plots)
