"""Run a scenario with other parameter values, and measure it."""

import fnmatch
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import lru_cache
from typing import Any

import numpy as np

from ..ecology.errors import InputError, unknown_name
from ..ecology.model import Stock
from ..ecology.parameters import Namespace
from ..ecology.scenario import Scenario
from ..ecology.world import Callback, Trajectory, World
from ..ipm.choosing.settle import audited_grid
from ..readers.scenario_files import founded
from ..runs.engines import UNUSED_CLASSES, check_job, choose_engine, simulate
from ..runs.job_size import check_size
from .statistics import Statistic

AGENT_REPLICATES = 4


class TrialFailed(Exception):
    """These parameter values give no statistics. Other values may."""


def simulate_with_shared(
    scenario: Scenario, engine: str, replicate: int = 0, callback: Callback | None = None
) -> Trajectory:
    """`simulate`, with a column for each total and shared value. Like flows, they are of the step taken."""
    envs: list[Namespace] = []

    def keep_env(world: World, observed: dict[Any, Any]) -> None:
        envs.append(world.env)  # it is filled in when the step is taken
        if callback:
            callback(world, observed)

    run, shared = simulate(scenario, engine, replicate, keep_env), scenario.model.shared
    names = [one.name for one in shared if not isinstance(one, Stock) and one.name not in run.columns]
    values = np.zeros((len(run.values), len(names)))
    for step, env in enumerate(envs[: len(values) - 1], start=1):
        values[step] = [getattr(env, name) for name in names]
    return replace(run, columns=(*run.columns, *names), values=np.hstack([run.values, values]))


@lru_cache(maxsize=1)
def _changed(scenario: Scenario, values: tuple[tuple[str, float], ...]) -> Scenario:
    """Stable founders follow the parameters, as under --set. Replicates share the search for them."""
    return founded(scenario.with_values(dict(values)))


@dataclass(frozen=True)
class Trial:
    """What stays the same from run to run: all share the weather, and a replicate's random numbers."""

    scenario: Scenario
    engine: str
    statistics: Sequence[Statistic]
    burn_in: int

    @property
    def replicates(self) -> int:
        return 1 if self.engine == "ipm" else self.scenario.replicates or AGENT_REPLICATES

    @property
    def names(self) -> list[str]:
        return [statistic.name for statistic in self.statistics]

    def run(self, values: Mapping[str, float], replicate: int = 0) -> Trajectory:
        try:
            run = simulate_with_shared(_changed(self.scenario, tuple(values.items())), self.engine, replicate)
        except InputError as error:
            raise TrialFailed(str(error)) from error
        if run.stopped:
            raise TrialFailed(run.stopped)
        return run

    def measure(self, values: Mapping[str, float], replicate: int = 0) -> np.ndarray:
        run, scenario = self.run(values, replicate), self.scenario.with_values(values)
        measured = np.array([statistic(run, scenario, self.burn_in) for statistic in self.statistics])
        for name, value in zip(self.names, measured, strict=True):
            if not np.isfinite(value):
                raise TrialFailed(f"The statistic {name!r} is {value}.")
        return measured


def check_trials(
    scenario: Scenario, engine: str | None, cluster: Any, fewer: Sequence[str], trials: int
) -> None:
    """Refuse more trials than could be finished. `fewer` names the options that decide their number."""
    trial = Trial(scenario, choose_engine(scenario, engine), (), 0)
    check_size(scenario, trial.engine, trial.replicates, cluster, times=trials, fewer=fewer)


def prepare_trial(
    scenario: Scenario, engine: str | None, statistics: Sequence[Statistic], burn_in: int
) -> Trial:
    """Settle the engine and the grid, and run one year to learn whether the statistics' columns exist."""
    engine = choose_engine(scenario, engine)
    if engine in ("ipm", "lattice"):
        scenario = audited_grid(scenario)
        if scenario.agent_classes:
            scenario = scenario.replace(notes=(*scenario.notes, UNUSED_CLASSES))
    check_job(scenario, engine)
    columns = simulate_with_shared(scenario.first_years(1), engine).columns
    for statistic in statistics:
        if statistic.column is not None and statistic.column not in columns:
            raise unknown_name("column", statistic.column, columns)
    return Trial(scenario, engine, tuple(statistics), burn_in)


def parameters_named(pattern: str, scenario: Scenario) -> list[str]:
    """The parameter of that name, in any letter case, or those that a pattern such as `wolf.*` matches."""
    known = scenario.model.all_parameters
    if pattern in known:
        return [pattern]
    found = [name for name in known if fnmatch.fnmatchcase(name.casefold(), pattern.strip().casefold())]
    if not found:
        raise unknown_name("parameter", pattern, known)
    return found
