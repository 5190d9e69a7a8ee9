"""The Konik herd's speed on both paths in CPU time; or how its statistics depend on the time step or
on the reading of the paper."""

import argparse
import time

import pandas as pd

from ipmtwin.presets.konik.compiled import CompiledHerd
from ipmtwin.presets.konik.horses import KonikModel
from ipmtwin.studies.papers.de_roos import statistics

FULL_PASTURE = {"horse.initial_number": 800}
READINGS = {
    "Conversions exchanged": {"horse.storage_cost": 39.3, "horse.reserve_yield": 54.6},
    "39.3 MJ/kg both ways": {"horse.storage_cost": 39.3},
    "54.6 MJ/kg both ways": {"horse.reserve_yield": 54.6},
    "Plain sines in eq. 7": {"vegetation.season_shape": 1},
    "First foal at five": {"horse.breeding_age": 4},
}


def seconds_per_year(kind, years):
    herd = kind(FULL_PASTURE, seed=1)
    start = time.process_time()
    for _ in range(years):
        row = herd.step_year({})
    return (time.process_time() - start) / years, row["horse"]


def speed():
    CompiledHerd().step_year({})  # compile, or load the cache
    slow, slow_horses = seconds_per_year(KonikModel, 2)
    fast, fast_horses = seconds_per_year(CompiledHerd, 2)
    print(f"Mesa      {slow:7.3f} CPU s a year, ending with {slow_horses:.0f} horses")
    print(f"compiled  {fast:7.3f} CPU s a year, ending with {fast_horses:.0f} horses")
    print(f"ratio     {slow / fast:7.0f}")


def measures(series):
    table = statistics.table_3(series)
    return {
        "Horses": table.loc["population", "mean"],
        "Births": table.loc["births", "mean"],
        "CV of deaths (%)": table.loc["deaths", "cv_percent"],
        "Collapse years (%)": 100 * statistics.collapse_years(series).mean(),
        "Autocorrelation at 3 years": statistics.autocorrelation(series["horse_after_foaling"], 3),
    }


def long_run(label, parameters, years):
    """One run, without its first century. Standard errors come from nine equal stretches of the rest."""
    herd = CompiledHerd(parameters, seed=1)
    series = pd.DataFrame([herd.step_year({}) for _ in range(years)])[100:]
    stretches = series.groupby((series.index - 100) * 9 // len(series))
    errors = pd.DataFrame([measures(stretch) for _, stretch in stretches]).sem()
    cells = [f"{name} {value:.2f} ± {errors[name]:.2f}" for name, value in measures(series).items()]
    print(f"{label}: {'; '.join(cells)}", flush=True)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--time-step", action="store_true", help="takes about four minutes")
    parser.add_argument("--readings", action="store_true", help="takes about two minutes")
    options = parser.parse_args()
    if options.time_step:
        for steps in (1, 2, 4, 16):
            long_run(f"{steps} a day", {"time.steps_per_day": steps}, 1000)
    elif options.readings:
        for label, parameters in READINGS.items():
            long_run(label, parameters, 460)
    else:
        speed()


if __name__ == "__main__":
    main()
