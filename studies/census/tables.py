"""The tables of `census`."""

from collections.abc import Mapping

import pandas as pd

from .fit import CensusFit
from .hierarchy import Hierarchy


def fit_tables(fits: Mapping[str, CensusFit]) -> dict[str, pd.DataFrame]:
    populations = pd.DataFrame(
        [
            (name, fit.counted_years, fit.missing_years, fit.best.name, fit.b, *fit.b_interval)
            for name, fit in fits.items()
        ],
        columns=["population", "counted_years", "missing_years", "best", "b", "b_low", "b_high"],
    )
    states = pd.concat({name: fit.best.states for name, fit in fits.items()}, names=["population", None])
    return {
        "populations": populations,
        "models": pd.concat([fit.table for fit in fits.values()], ignore_index=True),
        "states": states.reset_index("population").reset_index(drop=True),
    }


def hierarchy_tables(posterior: Hierarchy, populations: pd.DataFrame) -> dict[str, pd.DataFrame]:
    shrunk = posterior.populations[["b", "b_low", "b_high"]].add_prefix("hierarchy_")
    return {
        "populations": populations.join(shrunk),
        "hierarchy": posterior.parameters.rename_axis("parameter"),
        "draws": posterior.draws,
    }
