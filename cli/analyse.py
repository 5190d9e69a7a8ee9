"""`ipmtwin analyse`."""

from typing import Annotated, Any

import typer

from .options import Cluster, Jobs, Out, Plots, ScenarioName, destination, finish, scenario_options

PANEL = "Study a model"


@scenario_options()
def command(
    scenario: ScenarioName = "soay-sheep",
    horizon: Annotated[
        int | None,
        typer.Option(
            metavar="N", help="The most years to project the IPM. Default: 1,000, or 200 with seasons."
        ),
    ] = None,
    histories: Annotated[
        bool, typer.Option(help="Run agents, record their lives, and hold their cohorts against the IPM's.")
    ] = True,
    sensitivities: Annotated[
        bool, typer.Option(help="Work out the growth rate's sensitivity to each parameter.")
    ] = True,
    jobs: Jobs = None,
    cluster: Cluster = None,
    out: Out = None,
    plots: Plots = None,
    **options: Any,
) -> None:
    """Work out the growth rate, life table and sensitivities, or the equilibrium or cycle."""
    from ..studies.analyse.command import analyse

    out = destination(out, "analyse", scenario)
    options |= {"horizon": horizon, "histories": histories, "sensitivities": sensitivities}
    result = analyse(scenario, jobs=jobs, cluster=cluster, out=out, **options)
    finish(result, plots)
