"""How the growth rate responds to each parameter: a slope with its error, or the reason that there is none.

A tiny change gives the slope at once when rates respond smoothly. It sees nothing of a parameter that decides
which side of a line something falls: a size at maturity, or the chance of a fire. Those need larger changes,
and the whole analysis again.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cache, partial
from typing import NamedTuple

import numpy as np
import pandas as pd

from ...ecology.errors import InputError
from ...ecology.scenario import Scenario
from ...ecology.weather_sample import GROUPS, even_sample
from ...ipm.density import Density, a_year_on
from ...ipm.grid import Grids
from ...ipm.long_run.environment import environment
from ...ipm.long_run.readings import LongRun
from ...ipm.long_run.varying_growth import (
    Guide,
    effects_of_weather,
    long_run_growth,
    mean_and_margin,
    mean_effects,
    own_effects,
)
from ...ipm.projection import densities, probes, restarted
from ...runs.workers import Workers

# Changes are shares of the parameter's value, or of this if it is 0.
_SIZE_OF_ZERO = 0.1
_NUDGES = (1e-5, 3e-7, 1e-8)  # the errors of rounding and of truncation are both near 1e-10 at the first
_SEARCHED = 0.05  # how far to look for steps that a nudge would miss
_CHANGES = (0.05, 0.2, 0.5)
_CHANGES_OF_A_THRESHOLD = (5e-4, 4e-3, 0.03, 0.12)  # cells move with it, so small ones serve
_CLOSE_ENOUGH, _TOO_UNEVEN = 0.01, 0.2  # errors, as shares of the slope
_NO_EFFECT = 1e-8  # an elasticity
_BISECTIONS = 12
_QUICK_YEARS, _QUICK_YEARS_OF_FEW_KINDS = 32, 1024  # in each group

Curve = Callable[[float], np.ndarray | None]  # from a change; None if the model refuses it


class Slope(NamedTuple):
    """Of log λ, by the share that the parameter changes."""

    value: float = np.nan
    error: float = np.nan
    reason: str = ""


_WHOLE = Slope(reason="it is a whole number")
_STUCK = Slope(reason="the model accepts no small change in it alone")
_UNSETTLING = Slope(reason="any change in it makes the years differ")
_OPENING = Slope(
    reason="a change in it leads to a state that nobody now reaches, and that would outgrow the rest"
)
_CORNER = Slope(reason="the growth rate has a jump or a corner at this value")
_STEPS = Slope(reason="the growth rate changes with it in steps, not smoothly")
_FIXED_CELLS = Slope(
    reason="it moves a threshold, which this grid's cells cannot follow; the default grid's can"
)


@dataclass(frozen=True)
class Basis:
    """A grid with its stable distributions and values.

    `meshed` is the scenario from which its cells were made.
    """

    question: LongRun
    meshed: Scenario
    grids: Grids
    guide: Guide
    per_group: int = 0  # years, in an even sample of the weather

    def at(self, name: str, change: float, scenario: Scenario) -> Scenario:
        return scenario.with_values({name: scenario.values[name] + change * _size(scenario, name)})

    def quickly(self, populations: Sequence[Density], name: str, change: float) -> np.ndarray:
        """Log growth in one year from the stable distribution.

        In constant years, its slope is exactly λ's.
        """
        scenario, kind = self.at(name, change, self.question.simulated), self.question.environment
        if kind.independent:
            few = self.per_group >= _QUICK_YEARS_OF_FEW_KINDS
            sample = even_sample(
                scenario, _QUICK_YEARS_OF_FEW_KINDS if few else min(self.per_group, _QUICK_YEARS)
            )
            return mean_effects(
                sample, effects_of_weather(scenario, populations, self.guide, sample.years)
            ).mean(1)
        if kind.kind != "constant":
            return own_effects(restarted(scenario, populations), self.guide).mean(axis=0)
        after, totals = a_year_on(restarted(scenario, populations), self.guide.stable), []
        for species, value in self.guide.value.items():
            unknown = after[species][np.isnan(value)].sum() > 1e-12 * after[species].sum()
            totals.append(np.inf if unknown else np.nan_to_num(value) @ after[species])
        with np.errstate(divide="ignore"):
            return np.log(totals)

    def wholly(self, populations: Sequence[Density] | None, name: str, change: float) -> np.ndarray:
        """Log λ by species, as batches. Without `populations`, the cells are made afresh."""
        populations = populations or densities(self.at(name, change, self.meshed), self.grids)
        scenario, kind = self.at(name, change, self.question.scenario), self.question.environment
        if kind.kind != "constant":
            return long_run_growth(scenario, kind, populations, self.guide, self.per_group).batches
        values = LongRun(scenario, kind).read(populations).values
        logs = np.log([values.get((species, "lambda"), np.nan) for species in self.guide.value])
        return np.tile(logs[:, None, None], GROUPS)


def _size(scenario: Scenario, name: str) -> float:
    return abs(scenario.values[name]) or _SIZE_OF_ZERO


def sensitivities(
    basis: Basis, check: Basis, rates: dict[str, float], untied: dict[str, bool], workers: Workers
) -> dict[str, pd.DataFrame]:
    """A table for each species in `rates`. The slopes on another grid, `check`, show the grid's error."""
    scenario = basis.question.scenario
    names = [name for name in scenario.model.all_parameters if not name.endswith(".initial_number")]
    unmoved = None
    if names and basis.question.environment.kind != "constant":
        unmoved = basis.wholly(None, names[0], 0.0)
    task = partial(_task, basis, check, unmoved, {species: untied[species] for species in rates})
    answers = workers.map("Sensitivities", task, names, "the parameter {}".format)
    slopes = [{species: Slope(*fields) for species, fields in answer.items()} for answer in answers]
    values, sizes = (
        np.array([of(name) for name in names]) for of in (scenario.values.get, partial(_size, scenario))
    )
    tables = {}
    for species, rate in rates.items():
        slope, error = (np.array([one[species][part] for one in slopes]) for part in (0, 1))
        table = pd.DataFrame(
            {
                "parameter": names,
                "value": values,
                "sensitivity": slope * rate / sizes,
                "elasticity": slope * values / sizes + 0.0,
                "error": error * rate / sizes,
                "elasticity_error": error * np.abs(values) / sizes,
                "reason": [one[species].reason for one in slopes],
            }
        )
        others = tuple(f"{other}." for other in scenario.model.species_names if other != species)
        idle = np.array([name.startswith(others) for name in names], bool) & (slope == 0)
        tables[species] = table[~idle].sort_values("elasticity", key=abs, ascending=False, kind="stable")
    return tables


def _task(
    basis: Basis, check: Basis, unmoved: np.ndarray | None, untied: dict[str, bool], name: str
) -> dict[str, tuple[float, float, str]]:
    """Plain tuples, which a job can save."""
    slopes = _slopes(basis, check, unmoved, untied, name)
    return {species: (float(one.value), float(one.error), one.reason) for species, one in slopes.items()}


def _slopes(
    basis: Basis, check: Basis, unmoved: np.ndarray | None, untied: dict[str, bool], name: str
) -> dict[str, Slope]:
    scenario = basis.question.scenario
    if scenario.model.all_parameters[name].whole:
        return dict.fromkeys(untied, _WHOLE)
    constant = basis.question.environment.kind == "constant"
    if constant and any(
        _curve(lambda change: _unsettles(basis, name, change))(side * _SEARCHED) for side in (1, -1)
    ):
        return dict.fromkeys(untied, _UNSETTLING)
    cells = [densities(one.meshed, one.grids) for one in (basis, check)]
    quick = [_curve(partial(one.quickly, own, name)) for one, own in zip((basis, check), cells, strict=True)]
    whole = [
        _curve(lambda change: basis.wholly(None, name, change) if change or unmoved is None else unmoved),
        _curve(partial(check.wholly, None, name)),
    ]
    held, moves, found = _curve(partial(basis.wholly, cells[0], name)), _moves_a_threshold(basis, name), {}
    for index, species in enumerate(scenario.model.species_names):
        if species not in untied:
            continue
        own_quick = _of_species(quick[0], index), _of_species(quick[1], index)
        own_whole = _of_species(whole[0], index), _of_species(whole[1], index)
        if species in moves:
            follows = basis.grids[species].follows_thresholds
            slope = (
                _by_large_changes(*own_whole, _CHANGES_OF_A_THRESHOLD, moving=True)
                if follows
                else _FIXED_CELLS
            )
        elif not untied[species]:  # the stable distribution does not decide the slope
            slope = _by_large_changes(*own_whole, _CHANGES_OF_A_THRESHOLD, moving=True)
        else:
            slope, nudge = _by_a_nudge(*own_quick)
            if not slope.reason and _hides_steps(own_quick[0], slope.value):
                on_check = own_whole[1] if constant else partial(_moved_by_the_grid, own_whole[0], *own_quick)
                slope = _by_large_changes(own_whole[0], on_check, _CHANGES, moving=False)
            elif not slope.reason and unmoved is not None and (after := held(nudge)) is not None:
                value, margin = mean_and_margin((after[index] - unmoved[index]) / nudge)
                slope = Slope(value, margin + slope.error)
        found[species] = slope if slope.reason or np.isfinite(slope.value) else _CORNER
    return found


def _moved_by_the_grid(whole: Curve, quick: Curve, quick_on_check: Curve, change: float) -> np.ndarray | None:
    """The whole analysis on the other grid, without projecting: single years show how the grids differ."""
    batches, here, there = whole(change), quick(change), quick_on_check(change)
    if batches is None or here is None or there is None:
        return None
    return batches + (there - here) / len(batches)


def _unsettles(basis: Basis, name: str, change: float) -> np.ndarray:
    moved = basis.at(name, change, basis.question.scenario)
    return np.array(environment(moved, thorough=False).kind != "constant")


def _curve(function: Callable[[float], np.ndarray]) -> Curve:
    @cache
    def curve(change: float) -> np.ndarray | None:
        try:
            return function(change)
        except InputError:
            return None

    return curve


def _of_species(curve: Curve, index: int) -> Curve:
    return lambda change: None if (values := curve(change)) is None else values[index]


def _moves_a_threshold(basis: Basis, name: str) -> set[str]:
    """The species in whose rules a jump lies elsewhere after a small change."""

    def jumps(change: float) -> dict[str, np.ndarray]:
        places = {}
        for species, probe in probes(basis.at(name, change, basis.meshed), basis.grids).items():
            lists = [(probe.upright(trait), trait) for trait in range(len(probe.ranges))]
            lists += [(row, 1) for row in probe.across(probe.cross_lines(1))] if len(lists) == 2 else []
            shares = (
                one.at / np.ptp(probe.ranges[trait])
                for found, trait in lists
                for one in found
                if not one.width
            )
            places[species] = np.sort(list(shares))
        return places

    before = jumps(0.0)
    if not any(places.size for places in before.values()):
        return set()
    for change in (_SEARCHED, -_SEARCHED, _NUDGES[0], -_NUDGES[0]):
        try:
            after = jumps(change)
        except InputError:
            continue
        return {
            species
            for species, places in before.items()
            if places.shape != after[species].shape
            or not np.allclose(places, after[species], rtol=0, atol=2e-8)
        }
    return set()


def _one_sided(curve: Curve, change: float) -> list[float]:
    """The slopes towards each side that the model accepts."""
    here, ends = curve(0.0), {side: curve(side) for side in (change, -change)}
    assert here is not None
    with np.errstate(invalid="ignore"):
        return [float(end - here) / side for side, end in ends.items() if end is not None]


def _by_a_nudge(curve: Curve, on_check: Curve) -> tuple[Slope, float]:
    """The slope, and a change that gives it. A smaller nudge gets past sharp bends, but not past a corner."""
    for nudge in _NUDGES:
        if not (slopes := _one_sided(curve, nudge)):
            return _STUCK, nudge
        if not np.isfinite(slopes).all():
            return _OPENING, nudge
        value, rounding = float(np.mean(slopes)), 1e-15 / nudge * any(slopes)
        if np.ptp(slopes) <= 0.1 * abs(value) + 100 * rounding:
            other = np.mean(_one_sided(on_check, nudge) or value)
            error = np.ptp(slopes) / 2 + rounding + 2 * np.nan_to_num(abs(other - value), posinf=0.0)
            error += 10 * nudge * abs(value) * (len(slopes) == 1)
            return Slope(value, float(error)), nudge if curve(nudge) is not None else -nudge
    return _CORNER, nudge


def _hides_steps(curve: Curve, slope: float) -> bool:
    """Whether larger changes do something that neither the slope nor curvature explains."""
    here = curve(0.0)
    assert here is not None

    def surprise(change: float) -> float:
        end = curve(change)
        return 0.0 if end is None or not np.isfinite(end) else float(end - here) - slope * change

    if abs(slope) < _NO_EFFECT / 100:
        if not any(
            abs(surprise(side * change)) > _NO_EFFECT * change for side in (1, -1) for change in (0.5, 0.05)
        ):
            return False
        if slope == 0:
            return True
    # A smooth curve's surprise falls as the cube of the change, when both sides are taken together.
    change, both = _SEARCHED, curve(_SEARCHED) is not None and curve(-_SEARCHED) is not None
    size = abs(surprise(change) - surprise(-change))
    tolerated = _CLOSE_ENOUGH * abs(slope) + _NO_EFFECT
    if size <= tolerated * change:
        return False
    while (
        change > _NUDGES[0]
        and (half := abs(surprise(change / 2) - surprise(-change / 2))) > tolerated * change / 2
    ):
        change, size = change / 2, half
    if change <= _NUDGES[0] or 0.7 < half * (8 if both else 4) / size < 1.3:
        return False
    # Close in on the largest surprise. A step stays as large, and a corner does not.
    near, far = 0.0, max((change, -change), key=lambda side: abs(surprise(side)))
    for _ in range(_BISECTIONS):
        middle = (near + far) / 2
        first, second = abs(surprise(middle) - surprise(near)), abs(surprise(far) - surprise(middle))
        near, far = (near, middle) if first > second else (middle, far)
    return abs(surprise(far) - surprise(near)) > 16 * size / 2**_BISECTIONS


def _by_large_changes(curve: Curve, on_check: Curve, changes: Sequence[float], *, moving: bool) -> Slope:
    """Differences over a change and over half of it, which must tell one story.

    Take the change that errs least.
    """
    best = _STUCK
    for change in changes:
        if (found := _difference(curve, change)) is None:
            continue
        value, sampling, uneven, plain = found
        if not (moving or value or uneven):  # no step has been crossed yet
            best = best if np.isfinite(best.value) else _STEPS
            continue
        with np.errstate(invalid="ignore"):
            other = _secant(on_check, change)
            gap = 0.0 if other is None else abs(np.nan_to_num(mean_and_margin(other)[0] - plain, posinf=0.0))
        error = sampling + uneven + 2 * gap + _NO_EFFECT
        if not uneven <= _TOO_UNEVEN * abs(value) + sampling + 100 * _NO_EFFECT:
            best = best if np.isfinite(best.value) else _STEPS
        elif not error >= best.error:
            best = Slope(value, error)
            if error <= _CLOSE_ENOUGH * abs(value) + 100 * _NO_EFFECT:
                break
    return best


def _secant(curve: Curve, change: float) -> np.ndarray | None:
    ends = {side: end for side in (change, -change) if (end := curve(side)) is not None}
    if len(ends) == 1 and (here := curve(0.0)) is not None:
        ends[0.0] = here
    if len(ends) < 2:
        return None
    (one, first), (other, second) = ends.items()
    with np.errstate(invalid="ignore"):
        return (first - second) / (one - other)


def _difference(curve: Curve, change: float) -> tuple[float, float, float, float] | None:
    """The slope, its sampling error, how far the curve is from smooth, and the plain secant."""
    wide, narrow = _secant(curve, change), _secant(curve, change / 2)
    if wide is None or narrow is None:
        return None
    points = [curve(share * change) for share in (-1, -0.5, 0, 0.5, 1)]
    both = all(point is not None for point in points)
    with np.errstate(invalid="ignore"):
        bend, bend_margin = mean_and_margin(narrow - wide)
        # Richardson's extrapolation, unless the bend that it takes out is only noise.
        value, margin = mean_and_margin(
            wide + (narrow - wide) * (4 / 3 if both else 2) * (abs(bend) > bend_margin)
        )
        corner = 0.0
        if both:  # a fourth difference, which a corner keeps from vanishing
            corner, corner_margin = mean_and_margin(
                np.tensordot([1, -4, 6, -4, 1], np.array(points), 1) / (2 * change)
            )
            corner = max(abs(corner) - corner_margin, 0.0)
    return value, margin, 4 / 3 * abs(bend) + corner, mean_and_margin(wide)[0]
