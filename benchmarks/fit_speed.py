"""The time that `ipmtwin fit` takes without the bootstrap, from the command to the report, as a table grows:

    python benchmarks/fit_speed.py [ROWS ...]

The status is 1 if ten times the rows cost more than twelve times the time.
"""

import subprocess
import sys
import tempfile
import time
from itertools import pairwise
from pathlib import Path

import ipmtwin


def tables(rows):
    """Of sheep: a row for each year, and a record for each census."""
    agents = ipmtwin.run("soay-sheep", years=10, scale=rows / 5000, individuals=True, progress=False)
    years = agents.individuals.drop(columns="replicate").round(4)
    records = years.dropna(subset="size")[["id", "year", "size", "bred", "young"]]
    return {"years": years.head(rows), "records": records.head(rows)}


def seconds(table, folder):
    table.to_csv(folder / "sheep.csv", index=False)
    command = [sys.executable, "-m", "ipmtwin", "fit", "sheep.csv", "--bootstrap", "0", "--out", "fitted"]
    started = time.perf_counter()
    subprocess.run(command, cwd=folder, check=True, capture_output=True)
    return time.perf_counter() - started


def main():
    sizes, times = [int(rows) for rows in sys.argv[1:]] or [10_000, 100_000, 1_000_000], {}
    with tempfile.TemporaryDirectory() as folder:
        for rows in sizes:
            for layout, table in tables(rows).items():
                times.setdefault(layout, []).append((len(table), took := seconds(table, Path(folder))))
                print(f"{len(table):>9,} {layout}: {took:.1f} s", flush=True)
    pairs = (pair for own in times.values() for pair in pairwise(own))
    return int(any(later / sooner > 1.2 * more / fewer for (fewer, sooner), (more, later) in pairs))


if __name__ == "__main__":
    sys.exit(main())
