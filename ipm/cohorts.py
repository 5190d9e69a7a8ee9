"""Follow those born in one year through an IPM run, in the weather and crowding that they meet."""

from collections.abc import Collection, Iterable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ..ecology.world import World
from .density import Density, density_of

_GONE = 1e-9  # a batch is dropped when this share of it is left


class CohortSums(NamedTuple):
    """Sums over a cohort, so far. Each field may hold an array, with a value per cohort or replicate."""

    born: np.ndarray
    alive: np.ndarray
    years_lived: np.ndarray
    young: np.ndarray
    ages_at_births: np.ndarray

    def ratios(self) -> dict[str, tuple[np.ndarray, np.ndarray]]:
        """Each measure of a cohort, as a numerator and a denominator."""
        return {
            "life_expectancy": (self.years_lived, self.born),
            "lifetime_reproductive_success": (self.young, self.born),
            "generation_length": (self.ages_at_births, self.young),
        }


@dataclass
class _Batch:
    """Those first counted at one step."""

    year: int
    first_step: int
    born: float
    numbers: np.ndarray


class Cohorts:
    """They meet a world's rates, but do not act on it. `follow_for` steps both."""

    def __init__(self, world: World, species: str, years: Iterable[int]) -> None:
        self.world, self.density = world, density_of(world, species)
        self.batches: list[_Batch] = []
        self._sums = {year: dict.fromkeys(CohortSums._fields, 0.0) for year in years}

    def follow(self) -> None:
        """Move the cohorts through the next step. Call `world.share()` first."""
        step, per_year = self.world.step, self.world.model.steps_per_year
        for batch in self.batches:
            batch.numbers, births = _next(self.density, batch.numbers, young=False)
            self._sums[batch.year]["young"] += births
            self._sums[batch.year]["ages_at_births"] += births * (step + 1 - batch.first_step) / per_year
        if (year := step // per_year) in self._sums:
            young, births = _next(self.density, self.density.numbers, young=True)
            self.batches.append(_Batch(year, step + 1, births, young))
            self._sums[year]["born"] += young.sum()
        self.batches = [batch for batch in self.batches if batch.numbers.sum() > _GONE * batch.born]
        for batch in self.batches:
            self._sums[batch.year]["years_lived"] += batch.numbers.sum() / per_year

    def sums(self) -> CohortSums:
        for year, sums in self._sums.items():
            sums["alive"] = sum(batch.numbers.sum() for batch in self.batches if batch.year == year)
        return CohortSums(*np.array([[*sums.values()] for sums in self._sums.values()], float).T)


def follow_for(steps: int, world: World, cohorts: Collection[Cohorts]) -> None:
    for _ in range(steps):
        world.share()
        for cohort in cohorts:
            cohort.follow()
        world.take_step()


def _next(density: Density, numbers: np.ndarray, *, young: bool) -> tuple[np.ndarray, float]:
    """The survivors, or else the young, of these numbers, and their births."""
    after, births = np.zeros_like(numbers), 0.0
    for state, row in zip(density.species.state_list, numbers, strict=True):
        if row.any():
            step = density.step_from(state, row)
            births += step.births
            for flow in step.young if young else [step.survivors]:
                density.place(flow.numbers, flow.branches, after)
    return after, births
