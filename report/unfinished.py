"""What a stopped job had finished, as a result."""

import json
from pathlib import Path

import pandas as pd

from ..compare.engines import series_table
from ..compare.journal import read_journal
from ..ecology.errors import InputError
from ..ecology.scenario_files import FilePath
from ..ecology.world import Trajectory
from .folders import UNFINISHED
from .job import JOB, JOURNAL
from .result import Result
from .words import counted


class Unfinished(Result):
    """`finished` has a row for each task. `series` has the trajectories of those tasks that give one."""

    def lines(self) -> list[str]:
        stages = self.finished.groupby("stage", sort=False).size()
        return [
            f"An unfinished `{self.summary['command']}`, with {counted(len(self.finished), 'task')} done.",
            *(f"  {stage}: {count:,}" for stage, count in list(stages.items())[:20]),
            "Give the same command again to finish it.",
        ]

    def title(self) -> str:
        return f"ipmtwin {self.summary['command']}, unfinished"

    def save(self, out: FilePath, plots: str | None = None) -> Path:
        raise InputError("An unfinished job is not a result yet. Save a table of it: .series.to_csv(path).")


def load_unfinished(folder: Path) -> Unfinished:
    tasks, series = [], []
    try:
        job = json.loads((folder / UNFINISHED / JOB).read_text(encoding="utf-8"))
        summary = {"command": job["command"], "scenario": job["scenario"], "warnings": [], "notes": []}
        for stage, task, result in read_journal(folder / UNFINISHED / JOURNAL):
            tasks.append((stage, task))
            if isinstance(result, Trajectory):
                table = series_table(result).drop(columns="replicate")
                table.insert(0, "task", task)
                table.insert(0, "stage", stage)
                series.append(table)
    except (OSError, ValueError, LookupError, TypeError) as error:
        raise InputError(f"{folder} holds an unfinished job that cannot be read: {error}.") from None
    tables = {"finished": pd.DataFrame(tasks, columns=["stage", "task"])}
    if series:
        tables["series"] = pd.concat(series, ignore_index=True)
    result = Unfinished(summary, tables)
    result.folder = folder
    return result
