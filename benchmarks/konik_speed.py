"""The Konik herd's speed on both paths and, with --time-step, how its statistics depend on the step."""

import argparse
import time

import pandas as pd
from ipmtwin.agents.horses import KonikModel
from ipmtwin.ecology.konik.compiled import CompiledHerd
from ipmtwin.studies import konik_statistics as statistics

FULL_PASTURE = {"horse.initial_number": 800}


def seconds_per_year(kind, years):
    herd = kind(FULL_PASTURE, seed=1)
    start = time.process_time()
    for _ in range(years):
        row = herd.play_year({})
    return (time.process_time() - start) / years, row["horse"]


def speed():
    CompiledHerd().play_year({})  # compile, or load the cache
    slow, slow_horses = seconds_per_year(KonikModel, 2)
    fast, fast_horses = seconds_per_year(CompiledHerd, 2)
    print(f"Mesa      {slow:7.3f} CPU s a year, ending with {slow_horses:.0f} horses")
    print(f"compiled  {fast:7.3f} CPU s a year, ending with {fast_horses:.0f} horses")
    print(f"ratio     {slow / fast:7.0f}")


def time_step():
    print("steps a day, horses, births, CV of deaths, collapse years")
    for steps in (1, 2, 4, 8, 16):
        herd = CompiledHerd({"time.steps_per_day": steps}, seed=1)
        series = pd.DataFrame([herd.play_year({}) for _ in range(1000)])[100:]
        table = statistics.table_3(series)
        print(
            f"{steps:2}  {table.loc['population', 'mean']:.0f}  {table.loc['births', 'mean']:.1f}  "
            f"{table.loc['deaths', 'cv_percent']:.1f}%  {statistics.collapse_years(series).mean():.1%}",
            flush=True,
        )


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--time-step", action="store_true", help="takes about four minutes")
    time_step() if parser.parse_args().time_step else speed()
