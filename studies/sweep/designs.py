"""Which parameter values a sweep runs."""

import itertools
import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from ...ecology.errors import InputError, import_extra, unknown_name
from ...ecology.scenario import Scenario
from ...readers.options import check_whole
from ..spans import Span, read_span, read_values
from ..trials import parameters_named

ONE_AT_A_TIME = "one-at-a-time"
GRID = "grid"
MORRIS = "morris"
SOBOL = "sobol"
DEFAULT_SAMPLES = {ONE_AT_A_TIME: 5, GRID: 5, MORRIS: 20, SOBOL: 256}
MOST_RUNS = 1_000_000


@dataclass(frozen=True)
class Design:
    """`points` has a row per run and a column per parameter. One at a time, the first row is the baseline."""

    method: str
    names: tuple[str, ...]
    points: np.ndarray
    spans: tuple[Span, ...] = ()  # that Morris and Sobol samples were drawn from
    notes: tuple[str, ...] = ()

    def values(self, run: int) -> dict[str, float]:
        return dict(zip(self.names, self.points[run].tolist(), strict=True))


def salib_problem(names: tuple[str, ...], spans: tuple[Span, ...]) -> dict[str, Any]:
    return {"num_vars": len(names), "names": list(names), "bounds": [list(span) for span in spans]}


def _levels(name: str, given: Any, scenario: Scenario, method: str, samples: int) -> list[float] | Span:
    parameter, base = scenario.model.all_parameters[name], scenario.values[name]
    found = (read_span if method in (MORRIS, SOBOL) else read_values)(name, given, base)
    if isinstance(found, Span) and method in (ONE_AT_A_TIME, GRID):
        spaced = np.linspace(*read_span(name, found), samples)
        found = [float(round(value)) if parameter.whole else float(f"{value:.15g}") for value in spaced]
    for value in found:
        parameter.check(name, value)
    return found if isinstance(found, Span) else list(dict.fromkeys(found))


def _read(
    vary: Mapping[str, Any], scenario: Scenario, method: str, samples: int
) -> tuple[dict[str, Any], list[str]]:
    """A pattern passes over the parameters that it cannot vary; one that is named must be right."""
    if not isinstance(vary, Mapping) or not vary:
        raise InputError("Name a parameter and its values: --vary NAME=1,2,3, NAME=1..3 or NAME=10%.")
    levels, notes = {}, []
    for pattern, given in vary.items():
        names, problems = parameters_named(pattern, scenario), []
        for name in names:
            try:
                found = _levels(name, given, scenario, method, samples)
                if len(names) > 1:
                    _check_alone(name, found, scenario)
                levels[name] = found
            except InputError as error:
                problems.append((name, error))
        if len(problems) == len(names):
            raise problems[0][1]
        notes += [f"{pattern} passes over {name}: {error}" for name, error in problems]
    return levels, notes


def _check_alone(name: str, values: list[float] | Span, scenario: Scenario) -> None:
    if scenario.model.all_parameters[name].whole or set(values) == {scenario.values[name]}:
        raise InputError("it is a whole number or 0. Name it in full, with values, to vary it.")
    for value in values:
        scenario.with_values({name: value})


def _count_runs(levels: Mapping[str, Any], method: str, samples: int) -> int:
    if method == GRID:
        return math.prod(map(len, levels.values()))
    if method == ONE_AT_A_TIME:
        return 1 + sum(map(len, levels.values()))
    return samples * (len(levels) + (1 if method == MORRIS else 2))


def _one_at_a_time(levels: Mapping[str, list[float]], scenario: Scenario) -> np.ndarray:
    base = {name: scenario.values[name] for name in levels}
    changed = [base | {name: value} for name in levels for value in levels[name] if value != base[name]]
    if not changed:
        raise InputError("Every value given is the one that the parameter already has. Give some others.")
    return np.array([list(values.values()) for values in (base, *changed)])


def _sampled(spans: Mapping[str, Span], method: str, samples: int, seed: int) -> np.ndarray:
    sampler = import_extra(f"SALib.sample.{method}", "sensitivity")
    problem = salib_problem(tuple(spans), tuple(spans.values()))
    options = {"calc_second_order": False} if method == SOBOL else {}
    low, high = np.array(list(spans.values())).T
    return np.clip(sampler.sample(problem, samples, seed=seed, **options), low, high)


def _settle_samples(method: str, samples: int | None) -> int:
    if method not in DEFAULT_SAMPLES:
        raise unknown_name("method", method, DEFAULT_SAMPLES)
    if samples is None:
        return DEFAULT_SAMPLES[method]
    check_whole("samples", samples, 2, MOST_RUNS)
    if method == SOBOL and samples & (samples - 1):
        below = 1 << (int(samples).bit_length() - 1)
        raise InputError(
            f"samples is {samples}; Sobol points need a power of 2, such as {below} or {2 * below}."
        )
    return int(samples)


def make_design(
    vary: Mapping[str, Any],
    scenario: Scenario,
    method: str,
    samples: int | None,
    check_runs: Callable[[int], None],
) -> Design:
    """Every run's values are checked here, before any is simulated."""
    samples = _settle_samples(method, samples)
    levels, notes = _read(vary, scenario, method, samples)
    if (runs := _count_runs(levels, method, samples)) > MOST_RUNS:
        raise InputError(
            f"This sweep has {runs:,} runs; the limit is {MOST_RUNS:,}. Vary fewer parameters, take fewer "
            "samples, or screen them first with --method morris."
        )
    check_runs(runs)
    spans: tuple[Span, ...] = ()
    if method == ONE_AT_A_TIME:
        points = _one_at_a_time(levels, scenario)
    elif method == GRID:
        points = np.array(list(itertools.product(*levels.values())))
    else:
        points, spans = _sampled(levels, method, samples, scenario.seed), tuple(levels.values())
        whole = [scenario.model.all_parameters[name].whole for name in levels]
        points[:, whole] = points[:, whole].round()
    design = Design(method, tuple(levels), points, spans, tuple(notes))
    for run in range(len(points)):
        try:
            scenario.with_values(design.values(run))
        except InputError as error:
            raise InputError(f"Run {run} of the sweep cannot be simulated: {error}") from None
    return design
