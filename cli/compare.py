"""`ipmtwin compare`."""

from pathlib import Path
from typing import Annotated, Any

import typer

from ..runs.own_process import use_one_thread
from .options import CountsFile, ScenarioName, execute, option, shared_options

PANEL = "Simulate and compare"
YOURS = "Judge your own IPM in place of ours"
STATUS = {"agree": 0, "differ": 1, "inconclusive": 3}


@shared_options()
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
    kernel: Annotated[
        list[Path] | None,
        option("FILE", "Your matrix K, built on --grid. Repeat for P and F.", YOURS, "--kernel"),
    ] = None,
    blocks: Annotated[
        str | None,
        option(
            "NAMES", "The order of states or traits in its rows, as seed,plant. Default: the model's.", YOURS
        ),
    ] = None,
    projection: Annotated[
        Path | None, option("FILE", "Your time series, for a model with feedback or weather.", YOURS)
    ] = None,
    **options: Any,
) -> None:
    """Run a model as agents and as an IPM, and say whether they agree, and if not, why.

    The agents run at a ladder of scales, and the verdict is about its top. `--scale` and `--replicates` set
    the top; by default each species gets the scale that the tolerance calls for.
    """
    use_one_thread()
    from ..compare.command import compare

    options |= {"kernel": kernel or None, "blocks": blocks, "projection": projection}
    result = execute(
        compare, scenario, options, tolerance=tolerance, lambda_tolerance=lambda_tolerance, counts=counts
    )
    raise typer.Exit(STATUS[result.summary["verdict"]] if check else 0)
