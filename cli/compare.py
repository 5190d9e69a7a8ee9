"""`ipmtwin compare`."""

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

PANEL = "Simulate and compare"
STATUS = {"agree": 0, "differ": 1, "inconclusive": 3}


@scenario_options()
def command(
    scenario: ScenarioName = "elk-wolf",
    tolerance: Annotated[
        float, typer.Option(metavar="SHARE", help="The largest gap that counts as agreement; 0.05 is 5%.")
    ] = 0.05,
    lambda_tolerance: Annotated[
        float,
        typer.Option(metavar="X", help="Without feedback, how far the IPM's λ may be from the agents'."),
    ] = 0.001,
    check: Annotated[
        bool, typer.Option("--check", help="Exit with status 1 for differ, and 3 for inconclusive.")
    ] = False,
    counts: CountsFile = None,
    jobs: Jobs = None,
    cluster: Cluster = None,
    out: Out = None,
    plots: Plots = None,
    **options: Any,
) -> None:
    """Run a model as agents and as an IPM, and say whether they agree, and if not, why.

    The agents run at a ladder of scales, and the verdict is about its top. `--scale` and `--replicates` set
    the top; by default they are chosen to give a verdict in about a minute.
    """
    from ..compare.command import compare

    folder = destination(out, "compare", scenario)
    options |= {"tolerance": tolerance, "lambda_tolerance": lambda_tolerance}
    result = compare(scenario, counts=counts, jobs=jobs, cluster=cluster, out=folder, **options)
    finish(result, plots, STATUS[result.verdict] if check else 0)
