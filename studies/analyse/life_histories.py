"""Agents' lives, and their cohorts held against the same cohorts in the IPM."""

from collections.abc import Mapping
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from ...agents.histories import MOST_LIVES, Columns, cohort_sums, life_histories
from ...ecology.limits import Outgrown
from ...ecology.scenario import Scenario, scale_of
from ...ecology.species import Species
from ...estimates import t_quantile
from ...ipm.cohorts import Cohorts, CohortSums, follow_for
from ...ipm.projection import ipm_world
from ...runs.workers import Workers
from .tables import Findings

MOST_COHORTS = 20  # each costs the IPM as much as the population does
_LEAST_COUNT = 30  # with fewer births behind it, a ratio's interval would not hold
_LIVES_IF_SHORTENED = 200_000  # in a run


def analyse_lives(scenario: Scenario, replicates: int, found: Findings, workers: Workers) -> None:
    """Both sides stop at the scenario's end, so both miss the same part of the later cohorts' lives."""
    if (within_reach := _years_within_reach(scenario)) < scenario.years:
        found.warnings.append(
            f"Life histories and cohorts cover only the first {within_reach} of the {scenario.years} years: "
            "after that there are too many lives to record."
        )
        scenario = scenario.first_years(within_reach)
    lives, _, stopped = life_histories(scenario)
    for species in scenario.ipm_model.species:
        found.add("histories", history_table(species, lives[species.name]), species.name)
    runs = [_summed(lives, stopped, scenario.years)]
    del lives
    if not stopped:
        runs += workers.map("Recording life histories", partial(_run, scenario), range(1, replicates))
    if reason := next((run["stopped"] for run in runs if run["stopped"]), ""):
        found.refusals["Cohorts"] = f"a run of the agents was cut short. {reason}"
        return
    years = np.unique(np.linspace(0, scenario.years - 1, MOST_COHORTS).round().astype(int))
    world = ipm_world(scenario)
    cohorts = {name: Cohorts(world, name, years.tolist()) for name in world.populations}
    workers.bar.begin("Following cohorts", scenario.years)
    try:
        for year in range(scenario.years):
            follow_for(scenario.model.steps_per_year, world, cohorts.values())
            workers.bar.show("Following cohorts", year + 1, scenario.years)
    except Outgrown as error:
        found.refusals["Cohorts"] = str(error)
        return
    found.summary["replicates"] = replicates
    for name, followed in cohorts.items():
        agents = CohortSums(*np.array([run["sums"][name][years] for run in runs]).transpose(2, 0, 1))
        found.add("cohorts", cohort_table(years, followed.sums(), agents), name)


def _years_within_reach(scenario: Scenario) -> int:
    """All of them, unless the IPM shows that unchecked growth would cut the agents short."""
    if scenario.model.has_feedback:
        return scenario.years
    ipm, scale = ipm_world(scenario).run(), scenario.scale or 1.0
    lives = np.max(
        [
            (ipm[name][0] + np.nancumsum(ipm[f"{name}_births"])) * scale_of(scale, name)
            for name in scenario.model.species_names
        ],
        axis=0,
    )
    if lives[-1] < 0.8 * MOST_LIVES:  # runs scatter about the IPM
        return scenario.years
    most = min(max(_LIVES_IF_SHORTENED, 4 * lives[0]), 0.8 * MOST_LIVES)
    return max((int(np.argmax(lives >= most)) - 1) // scenario.model.steps_per_year, 1)


def _run(scenario: Scenario, replicate: int) -> dict[str, Any]:
    lives, _, stopped = life_histories(scenario, replicate)
    return _summed(lives, stopped, scenario.years)


def _summed(lives: Mapping[str, Columns], stopped: str, years: int) -> dict[str, Any]:
    return {"stopped": stopped, "sums": {name: cohort_sums(own, years) for name, own in lives.items()}}


def history_table(species: Species, lives: Columns) -> pd.DataFrame:
    """A row per individual. Founders have no parent and no cohort."""
    founder = lives["parent"] < 0
    table = pd.DataFrame({"id": np.arange(founder.size) + 1})
    table["parent"] = pd.Series(lives["parent"] + 1, dtype="Int64").mask(founder)
    table["cohort"] = pd.Series(lives["cohort"], dtype="Int64").mask(founder)
    for column in ("first_step", "last_step", "died", "years_lived", "young"):
        table[column] = lives[column]
    births_at_known_ages = table["young"].mask(founder | (table["young"] == 0))
    table["mean_age_at_births"] = lives["summed_ages_at_births"] / births_at_known_ages
    if species.states:
        table["initial_state"] = np.array([*map(str, species.states)])[lives["first_state"]]
    for name, values in zip(species.trait_names, lives["first_traits"], strict=True):
        table[f"initial_{name}"] = values
    return table


def cohort_table(years: np.ndarray, ipm: CohortSums, agents: CohortSums) -> pd.DataFrame:
    """`agents` has a row per replicate. Individuals in one run share its crowding, so the run is the unit."""
    replicates, parts = len(agents.born), []
    for measure, (top, bottom) in agents.ratios().items():
        with np.errstate(all="ignore"):
            pooled = top.sum(axis=0) / bottom.sum(axis=0)
            spread = np.sqrt(((top - pooled * bottom) ** 2).sum(axis=0) / (replicates - 1) / replicates)
            margin = t_quantile(replicates, alpha=0.05) * spread / bottom.mean(axis=0)
            counted = agents.born if measure == "life_expectancy" else np.minimum(agents.born, agents.young)
            margin[(counted.sum(axis=0) < _LEAST_COUNT) | (replicates < 2) | (margin < 1e-9)] = np.nan
            columns = {"cohort": years, "measure": measure, "ipm": np.divide(*ipm.ratios()[measure])}
            columns |= {"agents": pooled, "low": pooled - margin, "high": pooled + margin}
            columns["still_alive"] = ipm.alive / ipm.born
            columns["agents_born"] = agents.born.sum(axis=0).astype(int)
        parts.append(pd.DataFrame(columns))
    return pd.concat(parts).dropna(subset="ipm").sort_values("cohort", kind="stable")
