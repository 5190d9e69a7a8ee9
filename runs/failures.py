"""What a job says when it cannot go on, and how to run the failed simulation again by itself."""

from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import NamedTuple

from ..ecology.errors import InputError
from ..ecology.scenario import Scenario
from ..readers.scenario_files import as_toml, describe


class JobStopped(InputError):
    """The job cannot go on as it was given. What was finished is kept."""


class Replicate(NamedTuple):
    """All that is needed to repeat one simulation."""

    scenario: Scenario
    engine: str
    number: int


@contextmanager
def naming_replicate(scenario: Scenario, engine: str, number: int) -> Iterator[None]:
    """Mark an error with the simulation that raised it, so that the job can say how to repeat it."""
    try:
        yield
    except Exception as error:
        mark(error, Replicate(scenario, engine, number))
        raise


def mark(error: BaseException, replicate: Replicate | None) -> None:
    vars(error)["replicate"] = replicate


def failed_replicate(error: BaseException) -> Replicate | None:
    return vars(error).get("replicate")


SCENARIO, WEATHER = "failed.toml", "failed-weather.csv"


def how_to_repeat(replicate: Replicate, folder: Path | None) -> str:
    """A command, if there is a folder for the scenario that it needs; otherwise a Python call."""
    scenario, engine, number = replicate
    has_file = scenario.source != ""
    if folder is None or not has_file or not _write_scenario(replicate, folder):
        chosen = "" if engine == "ipm" else f", first_replicate={number}, replicates=1"
        return (
            "To repeat it alone, catch this exception as `error` and call: "
            f"ipmtwin.run(error.replicate.scenario, engine={engine!r}{chosen})"
        )
    words = ["ipmtwin", "run", str(folder / SCENARIO), "--engine", engine]
    if scenario.source.lower().endswith(".py"):
        words += ["--model", scenario.source]
    if engine != "ipm":
        words += ["--first-replicate", str(number)]
    return "To repeat it alone: " + " ".join(map(_quoted, words))


def _quoted(word: str) -> str:
    """Double quotes suit every shell, Windows' included."""
    return word if all(letter.isalnum() or letter in "-_./\\:" for letter in word) else f'"{word}"'


def _write_scenario(replicate: Replicate, folder: Path) -> bool:
    """The scenario as that task had it: its scale, its parameters and its weather."""
    import pandas as pd

    scenario = replicate.scenario.replace(replicates=None)
    own_weather = scenario.weather_table is not None or (
        scenario.weather_sequence and scenario.years_follow_the_seed
    )
    try:
        if own_weather:
            table = pd.DataFrame(scenario.weather_as_written()).rename_axis("step")
            table.to_csv(folder / WEATHER, encoding="utf-8")
        text = as_toml(describe(scenario, WEATHER if own_weather else None))
        (folder / SCENARIO).write_text(text, encoding="utf-8")
    except (OSError, ValueError, TypeError):
        return False
    return True
