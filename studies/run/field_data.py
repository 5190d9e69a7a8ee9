"""`run --individuals`: its options, its limit, and the table of individuals."""

import math
from collections.abc import Mapping
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd

from ...agents.survey import COLUMNS, MISSING, Survey, can_be_surveyed, stacked
from ...ecology.errors import InputError
from ...ecology.model import AgentOnlyModel, Model
from ...ecology.scenario import Scenario
from ...ecology.species import Species
from ...ecology.world import Trajectory
from ...readers.options import check_nesting, check_whole
from ...runs.engines import choose_engine
from ...runs.surveys import FULL_AFTER, ROWS

MOST_ROWS = 5_000_000
MOST_ERROR = 1e100  # so that no size overflows
_STATES = ("state", "state_next")


def read_options(individuals: Any, sample: Any, measurement_error: Any) -> dict[str, Any]:
    """The settings that were used, checked. Empty if no individuals are wanted."""
    check_nesting(individuals, measurement_error)
    if not isinstance(individuals, bool | np.bool_):
        raise InputError(
            f"individuals is {individuals!r}; it must be True or False. To mark a number of them, use sample."
        )
    used: dict[str, Any] = {}
    if sample is not None:
        if isinstance(sample, bool):
            raise InputError(f"sample is {sample}; it must be the number to mark each year, such as 200.")
        check_whole("sample", sample, 1)
        used["sample"] = int(sample)
    if (sd := measurement_error) is not None:
        if isinstance(sd, bool) or not isinstance(sd, Real) or sd < 0 or not sd <= MOST_ERROR:
            raise InputError(
                f"measurement_error is {sd!r}; it must be a standard deviation on the trait's own scale, "
                f"such as 0.05: a number from 0 to {MOST_ERROR:g}."
            )
        used["measurement_error"] = float(sd)
    return {"individuals": True, **used} if individuals or used else {}


def _its_traits(species: Species) -> str:
    names = " and ".join(species.trait_names)
    return f"{species.name} has two traits ({names})" if names else f"{species.name} has no trait"


def choose_agents(scenario: Scenario, engine: str | None) -> str:
    """The engine that will give the individuals. The model is judged first, as no engine could mend it."""
    model = scenario.model
    if isinstance(model, AgentOnlyModel):
        raise InputError(
            f"A table of individuals needs a model made of species with one trait. {model.name} is an "
            "agent-only model, whose engines give only its series."
        )
    if not any(map(can_be_surveyed, model.species)):
        reasons = "; ".join(map(_its_traits, model.species))
        raise InputError(f"A table of individuals needs a species with one trait, its size, but {reasons}.")
    engine = choose_engine(scenario, engine, without=["lattice"] if engine else ["lattice", "ipm"])
    if engine == "ipm":
        raise InputError(
            "The IPM follows a density, and has no individuals to record. With --individuals, --sample or "
            "--measurement-error, use --engine agents or --engine mesa."
        )
    return engine


def species_left_out(model: Model) -> list[str]:
    return [
        f"The table of individuals is for species with one trait; {_its_traits(species)} and is left out."
        for species in model.species
        if not can_be_surveyed(species)
    ]


def plan_survey(scenario: Scenario, settings: Mapping[str, Any], replicates: int) -> Survey:
    """Replicates get equal shares of the limit, so that where one stops does not depend on the others."""
    survey = Survey(settings.get("sample"), settings.get("measurement_error", 0.0), MOST_ROWS // replicates)
    founders = [
        math.floor(scenario.values[f"{species.name}.initial_number"] * scenario.scales[species.name])
        for species in scenario.ipm_model.species
        if can_be_surveyed(species) and not species.traitless  # or the founders may be out of sight
    ]
    first_year = sum(min(number, survey.sample or number) for number in founders)
    if first_year > survey.most_rows:
        raise InputError(
            f"The table of individuals would have {first_year * replicates:,} rows or more in its first "
            f"year; the limit is {MOST_ROWS:,} in all. {_advice(survey, replicates)}"
        )
    return survey


def _advice(survey: Survey, replicates: int) -> str:
    fewer = ", or run fewer replicates" if replicates > 1 else ""
    return f"Mark fewer individuals with {'a smaller --sample' if survey.sample else '--sample N'}{fewer}."


def limit_warnings(runs: Mapping[int, Trajectory], survey: Survey) -> list[str]:
    kept = [one.observed[FULL_AFTER] for one in runs.values() if FULL_AFTER in one.observed]
    if not kept:
        return []
    years = f"{min(kept):,} whole {'year' if min(kept) == 1 else 'years'}"
    ending = f", so it ends after {years}"
    if len(runs) > 1:
        ending = (
            f", or {survey.most_rows:,} for each replicate, so it ends early in {len(kept):,} of "
            f"{len(runs):,} replicates, the shortest after {years}"
        )
    return [
        f"The table of individuals is limited to {MOST_ROWS:,} rows{ending}. The series is not cut. "
        + _advice(survey, len(runs))
    ]


def individuals_table(model: Model, runs: Mapping[int, Trajectory]) -> pd.DataFrame:
    """All replicates and species in one table. The rows are taken out of `runs`, to spare memory."""
    surveyed = list(filter(can_be_surveyed, model.species))
    parts = [rows[one.name] for run in runs.values() for rows in [run.observed.pop(ROWS)] for one in surveyed]
    lengths = [part["id"].size for part in parts]
    last_ids = np.array([part["id"].max(initial=0) for part in parts])
    columns = stacked(parts)
    del parts
    columns["id"] += (last_ids.cumsum() - last_ids).repeat(lengths)
    species = np.tile(np.arange(len(surveyed)), len(runs)).repeat(lengths)

    table: dict[str, Any] = {"replicate": np.repeat(list(runs), len(surveyed)).repeat(lengths)}
    if len(model.species) > 1:
        table["species"] = np.array([one.name for one in surveyed], object)[species]
    for name in COLUMNS:
        values = columns.pop(name)
        if name not in _STATES:
            is_whole = values.dtype.kind == "i"
            table[name] = pd.arrays.IntegerArray(values, values == MISSING) if is_whole else values
        elif any(one.states for one in surveyed):
            table[name] = _state_names(surveyed, species, values)
    return pd.DataFrame(table, copy=False)


def _state_names(surveyed: list[Species], species: np.ndarray, states: np.ndarray) -> np.ndarray:
    names = np.full(states.size, None, object)
    for index, one in enumerate(surveyed):
        own = (species == index) & (states != MISSING)
        names[own] = np.array(one.state_list, object)[states[own]]
    return names
