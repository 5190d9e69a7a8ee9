"""What a viability analysis is asked, checked and with its defaults filled in."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from numbers import Real

from ...ecology.errors import InputError, unknown_name
from ...ecology.limits import MAX_AGENTS, check_memory
from ...ecology.scenario import Scenario
from ...runs.engines import check_job
from .founders import choose_species, count_founders
from .search import fewest_replicates

ENGINES = ("agents", "mesa")
REPLICATES, SEQUENCES = 200, 40
MOST_REPLICATES = 10_000_000
_BYTES_PER_STEP = 3000  # the tables, for one species


@dataclass(frozen=True)
class Question:
    species: str
    engine: str
    replicates: int
    threshold: int  # of quasi-extinction; 0 for none
    persistence: float | None
    persist_above_threshold: bool
    sequences: int
    scales: tuple[float, ...]

    def most_founders(self, scenario: Scenario, first: int) -> int:
        """Where the search gives up."""
        others = scenario.starting_number * scenario.run_scale
        return int(max(first, min(max(16 * first, 20_000), (MAX_AGENTS - others) / 4)))

    def check_size(self, scenario: Scenario, workers: int) -> None:
        for scale in (scenario.run_scale, *self.scales):
            check_job(scenario.replace(scale=scale), self.engine, workers)
        check_memory(scenario.steps * len(scenario.model.species_names) * _BYTES_PER_STEP, "Use fewer years.")


def _whole(name: str, value: object, least: int, most: int, advice: str = "") -> int:
    if not (isinstance(value, Real) and least <= float(value) <= most and float(value).is_integer()):
        raise InputError(f"{name} is {value!r}; it must be a whole number from {least} to {most:,}{advice}.")
    return int(float(value))


def _scales(scenario: Scenario, founders: float, scales: Sequence[float] | None) -> tuple[float, ...]:
    if scales is None:  # smaller is cheaper, so go down as far as the founders allow
        lowest = 1 / 16 if founders >= 400 else 1 / 4 if founders >= 40 else 1
        return tuple(scenario.run_scale * lowest * factor for factor in (1, 4, 16))
    given = [scales] if isinstance(scales, Real | str) else list(scales)
    if not given or not all(isinstance(scale, Real) and 0 < float(scale) < math.inf for scale in given):
        raise InputError(f"scales is {scales!r}; it must be positive numbers, such as 0.25, 1 and 4.")
    return tuple(sorted({float(scale) for scale in given}))


def ask(
    scenario: Scenario,
    *,
    species: str | None = None,
    engine: str | None = None,
    threshold: int | None = None,
    persistence: float | None = None,
    sequences: int | None = None,
    scales: Sequence[float] | None = None,
) -> Question:
    engine = engine or ("mesa" if scenario.agent_classes else "agents")
    if engine == "ipm":
        raise InputError(
            "An IPM has no luck and never dies out, so viability takes the engine agents or mesa."
        )
    if engine not in ENGINES:
        raise unknown_name("engine", engine, ENGINES)
    species = choose_species(scenario, species)
    founders = count_founders(scenario, species)
    needed = 2
    if persistence is not None:
        if not (isinstance(persistence, Real) and 0 < persistence < 1):
            raise InputError(
                f"persistence is {persistence!r}; it must lie between 0 and 1. For 95%, give 0.95."
            )
        needed = fewest_replicates(persistence)
    replicates = _whole("replicates", scenario.replicates or max(REPLICATES, 2 * needed), 2, MOST_REPLICATES)
    if replicates < needed:
        raise InputError(
            f"{replicates:,} replicates cannot show a {persistence:g} chance of persisting, even if all "
            f"persist. Give at least {needed:,}."
        )
    if sequences != 0:
        sequences = _whole(
            "sequences", sequences or SEQUENCES, 4, 1_000_000, ", or 0 to skip the variance split"
        )
    elif scales is not None:
        raise InputError(
            "--scales is for the variance split, which --sequences 0 skips. Give only one of them."
        )
    return Question(
        species,
        engine,
        replicates,
        int(founders // 10) if threshold is None else _whole("threshold", threshold, 0, MAX_AGENTS),
        None if persistence is None else float(persistence),
        bool(threshold),
        sequences or 0,
        _scales(scenario, founders, scales) if sequences else (),
    )
