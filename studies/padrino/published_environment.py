"""The stochastic growth rate of an entry whose environment is drawn anew at each step."""

import math
from collections.abc import Mapping

import numpy as np
from scipy.special import ndtri

from ...ecology.errors import InputError
from ...estimates import margin_of_mean
from ...readers.padrino.densities import quantile
from ...readers.padrino.evaluation import Value, evaluate
from ...readers.padrino.formulas import Call, arguments
from ...readers.padrino.tables import located
from .published_kernel import KernelBuilder

RUNS, _PILOTS = 8, 4
_SOUGHT = 2e-4  # a standard error of log λ
FEWEST_STEPS, MOST_STEPS = 100, 1200  # of a run
_ENTRIES_IN_A_RUN = 2.5e7  # so that a larger kernel gets fewer steps


def draw_environment(builder: KernelBuilder, steps: int, rng: np.random.Generator) -> dict[str, Value]:
    """Each draw's values, with a row for each step."""
    draws = {}
    for row in builder.entry.environment:
        if row.drawn:
            assert isinstance(row.expression, Call)
            with located(row.where), np.errstate(all="ignore"):
                draws[row.name] = _draw(row.expression, builder.given, steps, rng)
                if not np.isfinite(draws[row.name]).all():
                    raise InputError(f"{row.expression.function}() cannot be drawn with these values.")
    return draws


def _stratified(steps: int, rng: np.random.Generator) -> Value:
    """One uniform number from each of `steps` equal slices, shuffled, so every run meets the same climate."""
    return (rng.permutation(steps) + rng.random(steps)) / steps


def _draw(call: Call, constants: Mapping[str, Value], steps: int, rng: np.random.Generator) -> Value:
    values = [evaluate(part, constants) for part in arguments(call).values()]
    if call.function == "MVN":
        mean, covariance = values[0].ravel(), values[1]
        try:
            covariance = covariance.reshape(mean.size, mean.size)
            root = np.linalg.cholesky(covariance) if np.allclose(covariance, covariance.T) else None
        except ValueError:
            root = None
        if root is None:
            raise InputError(f"MVN() needs a positive definite {mean.size} × {mean.size} covariance matrix.")
        return np.asarray(mean + (root @ ndtri([_stratified(steps, rng) for _ in mean])).T)
    if call.function == "sample":
        choices = values[0].ravel()
        if choices.size == 1 and choices[0] >= 1:  # R then samples from 1 to that number
            return np.asarray(1 + np.floor(_stratified(steps, rng) * np.floor(choices[0])))
        if not choices.size:
            raise InputError("sample() has nothing to choose from.")
        return np.asarray(choices[(_stratified(steps, rng) * choices.size).astype(int)])
    if "x" in arguments(call) or any(value.ndim for value in values):
        raise InputError(f"{call.function}() must be given single numbers, and no variate.")
    return quantile(call.function, _stratified(steps, rng), *values)


def _run(builder: KernelBuilder, numbers: Value, steps: int, rng: np.random.Generator) -> float:
    """The mean log growth, or −∞ if the population dies out. `numbers` moves on, and always sums to 1."""
    draws, log_growth = draw_environment(builder, steps, rng), 0.0
    for step in range(steps):
        after = builder.matrix({name: values[step] for name, values in draws.items()}) @ numbers
        if not after.any():
            return -math.inf
        if not 0 < after.sum() < math.inf:
            raise InputError("the kernel has negative entries, and the population's size turns negative.")
        numbers[:] = after / after.sum()
        log_growth += math.log(after.sum())
    return log_growth / steps


def stochastic_growth(builder: KernelBuilder, seed: int) -> tuple[float, float, int]:
    """The stochastic λ, half the width of its 95% interval, and the steps that it rests on."""
    rng, numbers = np.random.default_rng(seed), np.full(builder.size, 1 / builder.size)
    # The pilots forget the start, and set the length of the runs that count.
    pilots = [_run(builder, numbers, FEWEST_STEPS // 2, rng) for _ in range(_PILOTS)]
    if -math.inf in pilots:
        return 0.0, 0.0, _PILOTS * FEWEST_STEPS // 2
    wanted = FEWEST_STEPS / 2 * np.var(pilots[1:], ddof=1) / RUNS / _SOUGHT**2
    steps = int(max(min(wanted, _ENTRIES_IN_A_RUN / builder.size**2, MOST_STEPS), FEWEST_STEPS))
    means = np.array([_run(builder, numbers, steps, rng) for _ in range(RUNS)])
    if not (rate := math.exp(means.mean())):
        return 0.0, 0.0, RUNS * steps
    return rate, rate * math.expm1(float(margin_of_mean(means))), RUNS * steps
