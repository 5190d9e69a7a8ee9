"""Refuse, before any work, a job that could never be finished."""

from collections.abc import Sequence
from typing import Any

from ..ecology.errors import InputError
from ..ecology.scenario import Scenario
from .pools import count_cores

MOST_REPLICATES = 10_000_000
MOST_SIMULATIONS = 100_000_000
MOST_DAYS = 30
CLUSTER_CORES = 1000  # a cluster's workers come and go, so it is taken to be a large one
# Less than a fast machine takes with the simplest model, so that no job is refused that would finish in time.
_SECONDS_PER_STEP = 5e-5
_SECONDS_PER_ANIMAL_STEP = {"agents": 1e-8, "mesa": 2e-6}


def check_size(
    scenario: Scenario,
    engine: str,
    replicates: int,
    cluster: Any,
    *,
    times: int = 1,
    fewer: Sequence[str] = (),
) -> None:
    """The job runs its replicates at least this many `times`. `fewer` names what else could be cut down."""
    if replicates > MOST_REPLICATES:
        raise InputError(f"replicates is {replicates:,}; the limit is {MOST_REPLICATES:,}.")
    simulations = replicates * times
    counts = [*fewer, "replicates"] if replicates > 1 else list(fewer)
    if simulations > MOST_SIMULATIONS:
        raise InputError(
            f"This job needs at least {simulations:,} simulations; the limit is {MOST_SIMULATIONS:,}. "
            f"Use fewer {' or '.join(counts)}."
        )
    step = _SECONDS_PER_STEP + scenario.starting_agents * _SECONDS_PER_ANIMAL_STEP.get(engine, 0)
    cores = count_cores() if cluster is None else CLUSTER_CORES
    days = simulations * scenario.steps * step / cores / 86_400
    if days > MOST_DAYS:
        where = "this machine" if cluster is None else f"a cluster of {cores:,} cores"
        remedies = [f"fewer {' or '.join([*counts, 'years'])}"]
        remedies += ["a smaller scale"] if engine != "ipm" else []
        remedies += ["--cluster"] if cluster is None else []
        raise InputError(
            f"This job has at least {simulations:,} simulations of {scenario.steps:,} steps, which would "
            f"take {days:,.0f} days or more on {where}; the limit is {MOST_DAYS} days. "
            f"Use {', or '.join(remedies)}."
        )
