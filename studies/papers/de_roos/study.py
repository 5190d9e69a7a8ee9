"""The Konik runs behind De Roos et al. (2009), each reduced to the paper's statistics."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from ....ecology.parameters import parameter_view
from ....presets.konik.parameters import PARAMETERS, YEAR, resolve
from ....presets.konik.recorder import Recorder
from ....readers.scenario_files import load_scenario
from ....runs.herds import run_herd
from ....runs.workers import Workers
from ..claims import Reproduction
from . import statistics
from .claims import (
    SNOW_PROBABILITIES,
    Measured,
    age_rows,
    collapse_rows,
    exchanged_rows,
    gap_notes,
    table_3_rows,
)
from .statistics import TOLL_CLASSES, energy_demands

VARIANTS: dict[str, dict[str, float]] = {
    **{name: {"snow.chance": probability} for name, probability in SNOW_PROBABILITIES.items()},
    "half productivity": {"vegetation.winter_capacity": 1000, "vegetation.summer_capacity": 3000},
    "double productivity": {"vegetation.winter_capacity": 4000, "vegetation.summer_capacity": 12000},
    "condition-dependent": {"horse.pregnancy_needs_condition": 1},
    "condition-dependent, β = 0.75": {"horse.pregnancy_needs_condition": 1, "horse.pregnancy_chance": 0.75},
    # Not published: Table 2's ε_a and ε_c the other way round. It comes closer to the paper's results,
    # but a horse then gets more energy from its reserve than it put in.
    "conversions exchanged": {
        "horse.storage_cost": PARAMETERS["horse.reserve_yield"].value,
        "horse.reserve_yield": PARAMETERS["horse.storage_cost"].value,
    },
}
DRAWN_YEARS, CLOSE_YEARS, AGE_CLASSES, LAGS = 150, 12, 31, 10
_DAYS_APART = 5
NOTES = (
    "Nothing was fitted: every parameter that the paper gives has its printed value. Horses are counted just "
    "after foaling, and deaths from one foaling to the next.",
    "Table 2's two energy conversions were also run the other way round (39.3 MJ to store a kg, 54.6 MJ from "
    "burning it). That reading makes energy from nothing, so it is only shown for comparison.",
)


class Run(NamedTuple):
    variant: str
    replicate: int


_DRAWN = (Run("baseline", 0), Run("condition-dependent", 0))  # Figs. 2, 6 and 7 show their days


@dataclass(frozen=True)
class Design:
    """The length and number of the runs. The defaults are the paper's."""

    years: int
    transient: int
    seed: int
    baseline_runs: int = 10
    variant_runs: int = 10
    scale: float = 1.0

    @property
    def plan(self) -> list[Run]:
        return [
            Run(variant, replicate)
            for variant in VARIANTS
            for replicate in range(self.baseline_runs if variant == "baseline" else self.variant_runs)
        ]

    def measure(self, run: Run) -> dict[str, Any]:
        """Numbers and arrays only, so that a job can keep them. Replicates have their own snow."""
        scenario = load_scenario(
            "konik", years=self.years, seed=self.seed, scale=self.scale, set=VARIANTS[run.variant]
        )
        recorder = Recorder(horses_every=_DAYS_APART, horses_from=self.years - CLOSE_YEARS + 1)
        trajectory = run_herd(
            scenario.replace(weather_sequence=run.replicate), "agents", run.replicate, recorder
        )
        series = pd.DataFrame(trajectory.values, columns=trajectory.columns).iloc[self.transient + 1 :]
        table = statistics.table_3(series).stack()
        dying = statistics.mortality_by_age(series, recorder.ages()).reindex(range(AGE_CLASSES))
        condition = statistics.condition_by_age(recorder.horses())
        by_group = condition.pivot(index="time", columns="group", values="condition")
        daily = recorder.daily()
        found = {
            **{f"{count}_{measure}": float(value) for (count, measure), value in table.items()},
            "collapse_percent": 100 * float(statistics.collapse_years(series).mean()),
            "foals_per_100_mares": statistics.foals_per_100_mares(series),
            "foals_lead": float((by_group["foals"] - by_group["yearlings"]).mean()),
            "autocorrelation": np.array(
                [statistics.autocorrelation(series["horse_after_foaling"], lag) for lag in range(1, LAGS + 1)]
            ),
            "daily_autocorrelation": statistics.autocorrelation(
                daily["horse"][self.transient * YEAR :], 3 * YEAR
            ),
            "toll_percent": 100 * statistics.toll_distribution(series).to_numpy(),
            "dying_percent": 100 * dying.to_numpy(float, na_value=np.nan),
        }
        if run in _DRAWN:
            found |= {"days": self._days(daily, scenario.values), "condition": _arrays(condition)}
        return found

    def _days(self, daily: pd.DataFrame, values: dict[str, float]) -> dict[str, Any]:
        daily["deaths_since_foaling"] = statistics.deaths_so_far(daily, parameter_view(values))
        # Days 30 and 31 lie either side of foaling, where numbers are lowest and highest.
        kept = daily.tail(DRAWN_YEARS * YEAR).query(f"day % {_DAYS_APART} == 0 or day == 31")
        return _arrays(kept[["time", "horse", "deaths_since_foaling", "vegetation_kg_per_ha"]])


def _arrays(table: pd.DataFrame) -> dict[str, list[Any]]:
    return {str(name): column.tolist() for name, column in table.items()}


def _spread(values: np.ndarray, **labels: Sequence[Any]) -> pd.DataFrame:
    """Mean and standard deviation over replicates, as the paper's bars have."""
    replicates = pd.DataFrame(values)
    return pd.DataFrame({**labels, "percent": replicates.mean(), "sd": replicates.std()})


def _tables(runs: Measured, drawn: Mapping[str, Mapping[str, Any]]) -> dict[str, pd.DataFrame]:
    dying = runs["baseline"]["dying_percent"]
    parts = {
        ("days", "variant"): {name: pd.DataFrame(found["days"]) for name, found in drawn.items()},
        ("tolls", "variant"): {
            name: _spread(runs[name]["toll_percent"], toll=TOLL_CLASSES) for name in VARIANTS
        },
        ("mortality", "years"): {
            kind: _spread(dying[..., at], age=range(dying.shape[1]))
            for at, kind in enumerate(("collapse", "other"))
        },
        ("autocorrelation", "variant"): {
            name: pd.DataFrame(
                {
                    "lag_years": range(1, LAGS + 1),
                    "autocorrelation": runs[name]["autocorrelation"].mean(axis=0),
                }
            )
            for name in VARIANTS
        },
    }
    tables = {
        name: pd.concat(pieces, names=[key]).reset_index(key).reset_index(drop=True)
        for (name, key), pieces in parts.items()
    }
    return tables | {"condition": pd.DataFrame(drawn["baseline"]["condition"])}


def study(workers: Workers, *, full: bool, seed: int) -> Reproduction:
    return reproduction(workers, Design(1000, 100, seed) if full else Design(350, 50, seed, variant_runs=5))


def reproduction(workers: Workers, design: Design) -> Reproduction:
    groups: dict[str, list[dict[str, Any]]] = {}
    results = workers.map(
        "Konik herds", design.measure, design.plan, lambda run: f"{run.variant}, run {run.replicate}"
    )
    for run, found in zip(design.plan, results, strict=True):
        groups.setdefault(run.variant, []).append(found)
    runs = {
        name: {key: np.array([one[key] for one in group]) for key in group[-1]}
        for name, group in groups.items()
    }
    drawn = {name: group[0] for name, group in groups.items() if "days" in group[0]}
    demands = energy_demands(np.arange(0, 10.01, 0.05), parameter_view(resolve({})))
    full = design.years >= 1000
    shortened = (
        f"Runs last {design.years} years, of which {design.transient} are left out (paper: 1,000 and 100), "
        "so their least and most values are not judged.",
        f"Each variant has {design.variant_runs} runs and the baseline {design.baseline_runs} (paper: 10).",
    )
    return Reproduction(
        [*table_3_rows(runs, full), *collapse_rows(runs), *age_rows(runs, demands), *exchanged_rows(runs)],
        _tables(runs, drawn) | {"demands": demands},
        shortened=() if full else shortened,
        notes=(*NOTES, *gap_notes(runs)),
    )
