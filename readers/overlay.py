"""A user's counts, lined up with a simulation so that they can be drawn over it."""

from collections.abc import Sequence
from contextlib import suppress

import pandas as pd

from ..ecology.errors import InputError
from ..ecology.scenario import Scenario
from .cells import words
from .counts import Counts, read_counts
from .scenario_files import FilePath


def _read(path: FilePath, species: Sequence[str]) -> Counts:
    """Columns named for the model's species are the counts; failing that, the reader chooses."""
    for named in (species, *([name] for name in species)):
        with suppress(InputError):
            return read_counts(path, count=named)
    try:
        return read_counts(path)
    except InputError as error:
        if " --" not in str(error):
            raise
        raise InputError(
            f"{error} (That option belongs to `ipmtwin census`. For --counts, call the columns "
            f"year and {' or '.join(species)}.)"
        ) from None


def read_overlay(path: FilePath | None, scenario: Scenario) -> tuple[dict[str, pd.DataFrame], list[str]]:
    """The result's `counts` table (species, population, year, time, count) and notes, if any."""
    if path is None:
        return {}, []
    names = scenario.model.species_names
    counts = _read(path, names)
    table = counts.table.dropna(subset="count")
    first = int(table["year"].min())
    species = {
        population: next((name for name in names if set(words(name)) <= set(words(population))), names[0])
        for population in table["population"].unique()
    }
    table = table.assign(species=table["population"].map(species), time=table["year"] - first)
    drawn = "; ".join(f"{population!r} over {name}" for population, name in species.items())
    notes = [*counts.notes, f"Counts are drawn with {first} as the start of the run: {drawn}."]
    if table["time"].max() > scenario.years:
        notes.append(f"The counts go on after the run ends; --years {table['time'].max()} would cover them.")
    return {"counts": table[["species", "population", "year", "time", "count"]]}, notes
