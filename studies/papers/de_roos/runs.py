"""The Konik runs behind De Roos et al. (2009), each boiled down to the paper's statistics."""

from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from ....ecology.parameters import parameter_view
from ....presets.konik.parameters import PARAMETERS, YEAR
from ....presets.konik.recorder import Recorder
from ....readers.scenario_files import load_scenario
from ....runs.herds import run_herd
from . import statistics

SNOW_CHANCES = {"baseline": 0.0, "snow 20%": 0.2, "snow 50%": 0.5, "snow 80%": 0.8}
VARIANTS: dict[str, dict[str, float]] = {
    **{name: {"snow.chance": chance} for name, chance in SNOW_CHANCES.items()},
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
        played = run_herd(scenario.replace(weather_sequence=run.replicate), "agents", run.replicate, recorder)
        series = pd.DataFrame(played.values, columns=played.columns).iloc[self.transient + 1 :]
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
