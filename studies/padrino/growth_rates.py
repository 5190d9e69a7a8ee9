"""The λ of one translated level: on the published cells, refined, with eviction cured, and from agents."""

import math
from typing import NamedTuple

import numpy as np

from ...compare.growth_rate import Effort, agents_growth
from ...ecology.scenario import Scenario
from ...ipm.choosing.grid_ladder import GridLadder
from ...ipm.choosing.long_run_grid import LongRunGrid
from ...ipm.long_run.readings import LongRun, Reading
from ...ipm.long_run.varying_growth import batch_means, burn_in, mean_and_margin, projected_logs
from ...ipm.projection import restarted
from ...runs.workers import Workers
from .convergence import converge, key_of, published_cells, rate_in, rate_on_published_cells
from .flows import TRUNCATED

_YEARS_COMPARED, _YEARS_AVERAGED = 20, (300, 2000)  # when the weather is drawn: to choose cells, and for λ
_CLOSE_ENOUGH = 5e-3  # an error in λ that spares the longer projection
_AGENTS_MARGIN = 1e-4
_EFFORT = Effort(work=(1.2e4, 1e5), years=(60, 120), tasks=1, from_stable=True)


class Rate(NamedTuple):
    value: float
    error: float = 0.0

    def agrees_with(self, other: "Rate") -> bool:
        return abs(self.value - other.value) <= 1e-6 * other.value + 2 * math.hypot(self.error, other.error)


class GrowthRates:
    """`treatment` is the entry's of eviction. `refined` and `cured` are the converged grids."""

    def __init__(self, scenario: Scenario, treatment: str, published: Rate | None) -> None:
        self.question = question = LongRun.of(scenario, _YEARS_COMPARED)
        self.key, ladder = key_of(question), GridLadder(question.simulated, {}, {}, 1)
        self.is_random = self.key[1] != "lambda"
        bounded = treatment == TRUNCATED
        self.cured = converge(question, ladder, "renormalise" if bounded else "pile")
        self.refined = self.cured if bounded else converge(question, ladder, treatment)
        if self.is_random:
            self._in_random_years(published)
        else:
            self.on_published_cells = Rate(rate_on_published_cells(question))
            self.with_fine_cells, self.without_eviction = map(self._converged, (self.refined, self.cured))

    def _converged(self, found: LongRunGrid) -> Rate:
        error = found.cell_error(self.key) + found.reading.doubts.get(self.key, 0.0)
        return Rate(rate_in(found.reading, self.key), error)

    def _in_random_years(self, published: Rate | None) -> None:
        """Grids are compared in the same years, where most of the weather's noise cancels."""
        on_cells = self.question.read(published_cells(self.question))
        for years in _YEARS_AVERAGED:
            base = self._logs(on_cells, years)
            mean, margin = mean_and_margin(batch_means(base))
            anchor = Rate(math.exp(mean), math.exp(mean) * margin)
            if published and anchor.agrees_with(published):  # that has less sampling error
                anchor = published
            self.on_published_cells = anchor
            self.with_fine_cells, self.without_eviction = (
                self._moved(anchor, self._logs(found.reading, years) - base, found)
                for found in (self.refined, self.cured)
            )
            if max(self.with_fine_cells.error, self.without_eviction.error) < _CLOSE_ENOUGH:
                break

    def _moved(self, anchor: Rate, gaps: np.ndarray, found: LongRunGrid) -> Rate:
        gap, margin = mean_and_margin(batch_means(gaps))
        value = anchor.value * math.exp(gap)
        return Rate(
            value, value * math.hypot(margin, anchor.error / anchor.value) + found.cell_error(self.key)
        )

    def _logs(self, reading: Reading, years: int) -> np.ndarray:
        world = restarted(self.question.scenario.replace(years=years), reading.populations)
        return projected_logs(world, reading.guide())[0][burn_in(years) :, 0]

    def of_agents(self) -> Rate:
        """Its error is half a 95% interval."""
        cured = self.without_eviction
        log_rate, margin = agents_growth(
            self.cured, self.cured.reading.populations[0], Workers(1), _AGENTS_MARGIN, _EFFORT
        )
        if not self.is_random:
            return Rate(math.exp(log_rate), math.exp(log_rate) * margin)
        value = cured.value * math.exp(log_rate)  # they met the same years as that grid
        return Rate(value, math.hypot(value * margin, cured.error))
