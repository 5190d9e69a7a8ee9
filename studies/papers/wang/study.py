"""Wang et al. (2006) asked of our elk: does more variable weather strengthen density dependence?"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import partial
from itertools import product
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from ....ecology.scenario import Scenario
from ....estimates import Estimate
from ....readers.scenario_files import load_scenario
from ....runs.engines import series_table, simulate
from ....runs.workers import Workers
from ...census.fit import fit_census
from ...census.hierarchy import convergence_words, fit_hierarchy, missing_sampler
from ...census.regression import regress_strength, slope_of
from ...census.series import by_population, yearly_counts
from ..claims import EXACT, Reproduction, Row, above, below, proportion
from ..elk_runs import APRIL

LEVELS = (0.0, 0.25, 0.5, 0.75, 1.0)
FULL_HERDS = 20
NEAR_MINUS_ONE = 0.25  # a b this close to -1 leaves next to no trace of last year's count


def _winters(level: float) -> dict[str, float]:
    """Three months of snow on average: always three at level 0, and one or four at level 1."""
    probabilities = (level / 3, 0.0, 1 - level, 2 * level / 3)
    return {
        f"weather.snow_chance_{months}": probability for months, probability in enumerate(probabilities, 1)
    }


def _summers(level: float) -> dict[str, float]:
    """The preset's mean regrowth, in a range that widens until it reaches the limit of full regrowth."""
    return {"weather.regrowth_low": 0.35 * (1 - level), "weather.regrowth_high": 0.35 * (1 + level)}


class Gradient(NamedTuple):
    """`values` are the parameters at a level, and `monthly` is what adds up to a year's weather."""

    covariate: str
    values: Callable[[float], dict[str, float]]
    monthly: Callable[[Any], np.ndarray]


GRADIENTS = {
    "winter": Gradient("CV of months of snow", _winters, lambda weather: weather["snow"]),
    "summer": Gradient("CV of yearly regrowth", _summers, lambda weather: 1 - weather["regrowth_a"]),
}


@dataclass(frozen=True)
class Design:
    """`herds` at each level of each gradient, counted for `years` after the `burn_in`."""

    herds: int
    scale: float
    seed: int
    years: int = 75  # the paper's longest series
    burn_in: int = 20

    @property
    def plan(self) -> list[tuple[str, float]]:
        return [(name, level) for name, level, _ in product(GRADIENTS, LEVELS, range(self.herds))]

    def scenario(self, herd: int) -> Scenario:
        """Each herd has its own weather, so herds are independent."""
        name, level = self.plan[herd]
        years, values = self.burn_in + self.years, GRADIENTS[name].values(level)
        scenario = load_scenario("elk", years=years, set=values, seed=self.seed, scale=self.scale)
        return scenario.replace(weather_sequence=herd)

    def survey(self, herd: int) -> dict[str, Any]:
        """Counts at the end of winter, as the paper's were, and the weather's CV in the years counted."""
        scenario = self.scenario(herd)
        series = series_table(simulate(scenario, "agents", herd))
        counts = yearly_counts(series, ["elk"], 12, APRIL, self.burn_in)
        monthly = GRADIENTS[self.plan[herd][0]].monthly(scenario.weather)
        yearly = monthly.reshape(-1, 12).sum(axis=1)[self.burn_in :]
        return {
            "year": counts["year"].to_numpy(),
            "count": counts["count"].to_numpy(),
            "covariate": round(float(yearly.std(ddof=1) / yearly.mean()), 12),
        }


def exact_b(counts: np.ndarray) -> float:
    """b of ar1 for counts known to have no observation error: the slope of growth on log number."""
    logs = np.log(counts)
    return slope_of(logs[:-1], np.diff(logs)).value


def _direction(slope: Estimate) -> str:
    return "stronger" if slope.low > 0 else "weaker" if slope.high < 0 else "not clearly changed"


def _measure(
    name: str, counts: pd.DataFrame, seed: int, workers: Workers
) -> tuple[pd.DataFrame, list[Row], str]:
    """One gradient's table of herds, its rows, and its result in words."""
    words = GRADIENTS[name].covariate
    series, covariate = by_population(counts), counts.groupby("population")["covariate"].first().to_dict()
    fits = {herd: fit_census(*pair, herd) for herd, pair in series.items()}
    line = regress_strength(fits, covariate)
    herds = line.table[["population", "covariate", "b", "b_low", "b_high"]].assign(
        best=[fit.best.name for fit in fits.values()],
        separates_errors=[fit.best.separates_errors for fit in fits.values()],
        exact_b=[exact_b(numbers) for _, numbers in series.values()],
        mean_count=[numbers.mean() for _, numbers in series.values()],
    )
    averaged = Estimate(line.slope, *line.slope_interval)
    exact = slope_of(herds["covariate"], herds["exact_b"].abs())
    row = partial(Row, section=f"More variable {name}s: slopes on the {words}", interval="least squares")
    fit_words = f"r² = {line.r_squared:.2f} (paper: 0.70); AICc weight {line.weight:.2f} (paper: 0.79)."
    rows = [
        row(
            f"{name}_strength",
            "Model-averaged |b| (Fig. 2b)",
            "rises",
            above(0),
            agents=averaged,
            note=fit_words,
        ),
        *_hierarchy(row, name, counts, covariate, seed, workers),
        row(
            f"{name}_exact",
            "|b| with no observation error",
            "rises",
            above(0),
            agents=exact,
            note="Not the paper's method: only a simulation's counts are known to be exact.",
        ),
        row(
            f"{name}_numbers",
            "Mean number of elk",
            "falls",
            below(0),
            agents=slope_of(herds["covariate"], herds["mean_count"]),
            note="The paper's explanation of its result.",
        ),
    ]
    finding = (
        f"With more variable {name}s, density dependence is {_direction(averaged)} by the paper's "
        f"regression, and {_direction(exact)} when the counts are taken as exact."
    )
    return herds, rows, finding


def _hierarchy(
    row: partial[Row], name: str, counts: pd.DataFrame, covariate: dict, seed: int, workers: Workers
) -> Iterator[Row]:
    if missing_sampler():
        return
    label = f"Sampling ({name}s)"
    workers.bar.begin(label, 1)
    fit = fit_hierarchy(counts, covariate, seed=seed, progress=partial(workers.bar.show, label))
    yield row(
        f"{name}_hierarchy",
        "1 + b in the hierarchical model (Table 2)",
        "falls",
        below(0),
        agents=Estimate(fit.slope, *fit.slope_interval),
        interval="posterior",
        note=" ".join([f"{convergence_words(fit.parameters)}.", *fit.warnings]),
    )


def regulation_note(herds: pd.DataFrame) -> str:
    median = herds["exact_b"].median()
    note = (
        f"Their median b is {median:.2f} (paper: 0 to -0.31). The best model cannot separate process error "
        f"from observation error in {(~herds['separates_errors']).sum()} of the {len(herds)} herds."
    )
    if abs(median + 1) < NEAR_MINUS_ONE:
        note += " With b this near -1, counts hardly depend on last year's, and the two errors look alike."
    return note


def reproduction(workers: Workers, design: Design) -> Reproduction:
    surveys = workers.map("Elk herds", design.survey, range(len(design.plan)), lambda herd: f"herd {herd}")
    counts = pd.concat(
        pd.DataFrame({"gradient": name, "population": f"herd {herd}", **survey})
        for herd, ((name, _), survey) in enumerate(zip(design.plan, surveys, strict=True))
    )
    tables, rows, findings = [], [], []
    for name in GRADIENTS:
        herds, own, finding = _measure(name, counts[counts["gradient"] == name], design.seed, workers)
        tables.append(herds.assign(gradient=name))
        rows += own
        findings.append(finding)
    herds = pd.concat(tables, ignore_index=True)
    found = Row(
        "density_dependence",
        "Herds whose best model has density dependence (%)",
        "4 of 5",
        above(50),
        agents=proportion((herds["best"] != "random_walk").sum(), len(herds), scale=100),
        interval=EXACT,
        section="All herds",
    )
    notes = [
        *findings,
        f"{len(herds)} independent herds of agents were counted at the start of April for {design.years} "
        f"years, after {design.burn_in} left out. Mean weather is the same at all levels of a gradient.",
        regulation_note(herds),
        "The elk model has no space, so the paper's result on spatial variation is not tested.",
        *filter(None, [missing_sampler()]),
    ]
    shortened = (
        f"Herds are at scale {design.scale:g}, and {design.herds} are run at each level of variability "
        f"(in full: scale 1, and {FULL_HERDS}).",
    )
    data = {"herds": herds, "counts": counts.reset_index(drop=True)}
    return Reproduction([found, *rows], data, shortened if design.scale < 1 else (), notes)


def study(workers: Workers, *, full: bool, seed: int) -> Reproduction:
    return reproduction(workers, Design(FULL_HERDS, 1.0, seed) if full else Design(6, 0.25, seed))
