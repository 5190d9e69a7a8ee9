"""`ipmtwin census`."""

from functools import partial
from pathlib import Path
from typing import Annotated, Any

import typer

from .options import Jobs, Out, Plots, destination, finish

PANEL = "Papers and counts"


def _option(panel: str, metavar: str, text: str) -> Any:
    return typer.Option(metavar=metavar, help=text, rich_help_panel=panel, show_default=False)


_reading = partial(_option, "Reading a table, where it is ambiguous")
_across = partial(_option, "Across populations")
_simulated = partial(_option, "Counting a simulation")


def command(
    counts: Annotated[
        list[Path],
        typer.Argument(metavar="FILE...", help="Yearly counts (CSV, TSV or .xlsx), or a result folder."),
    ],
    year: Annotated[str | None, _reading("COLUMN", "The column of years or dates.")] = None,
    count: Annotated[
        list[str] | None, _reading("COLUMN", "The counts. Repeat for more, or give `all`.")
    ] = None,
    population: Annotated[str | None, _reading("COLUMN", "The column that names populations.")] = None,
    sheet: Annotated[str | None, _reading("NAME", "A workbook's sheet, by name or number.")] = None,
    encoding: Annotated[str | None, _reading("NAME", "The code page, such as cp1250.")] = None,
    decimal: Annotated[str | None, _reading("point|comma", "The decimal mark.")] = None,
    covariate: Annotated[str | None, _across("COLUMN", "Relate density dependence to this column.")] = None,
    covariate_file: Annotated[
        Path | None, _across("FILE", "A table with a row for each population. Default: the counts' own.")
    ] = None,
    seed: Annotated[int | None, _across("N", "Seed of the hierarchical model's sampler.")] = None,
    month: Annotated[
        str | None, _simulated("NAME|N", "The step of the year at which to count. Default: 0.")
    ] = None,
    burn_in: Annotated[
        int | None, _simulated("YEARS", "Years to leave out. Default: the first half.")
    ] = None,
    jobs: Jobs = None,
    out: Out = None,
    plots: Plots = None,
) -> None:
    """Measure density dependence in yearly counts, real or simulated."""
    from ..studies.census.command import census
    from ..studies.census.inputs import source_name

    result = census(
        counts,
        year=year,
        count=count,
        population=population,
        covariate=covariate,
        covariate_file=covariate_file,
        sheet=sheet,
        encoding=encoding,
        decimal=decimal,
        month=month,
        burn_in=burn_in,
        seed=seed,
        jobs=jobs,
        out=destination(out, "census", *map(source_name, counts)),
    )
    finish(result, plots)
