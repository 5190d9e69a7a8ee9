"""What a job says when it cannot go on."""

from collections.abc import Iterator
from contextlib import contextmanager
from typing import NamedTuple

from ..ecology.errors import InputError
from ..ecology.scenario import Scenario


class JobStopped(InputError):
    """A task failed, a worker died or the disk filled. What was finished is kept."""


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
