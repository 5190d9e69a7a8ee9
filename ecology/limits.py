"""The sizes of job that are refused before any work."""

import math
from functools import cache

import psutil

from . import cgroups
from .errors import InputError

MAX_YEARS = 10_000
MAX_CELLS = 4_000_000
MAX_AGENTS = 50_000_000
BYTES_PER_PROCESS = 400e6  # Python, the libraries and the compiler, before any animals
_ALWAYS_ROOM = 2**20  # bytes. Asking the system takes longer than filling them


class Outgrown(Exception):
    """A population passed the limit in mid-run. What was computed so far is kept."""


def check_agents(number: float, subject: str) -> None:
    if number > MAX_AGENTS:
        raise InputError(f"{subject} {number:.3g} agents; the limit is {MAX_AGENTS:,}. Use a smaller scale.")


@cache
def _allowed_memory() -> float:
    return cgroups.memory_limit()


def machine_memory() -> int:
    """What this process may use: all that there is, or less in a container or a batch queue."""
    return int(min(psutil.virtual_memory().total, _allowed_memory()))


def most_workers(cores: int) -> int:
    """One for each core, if the time allowed can keep them busy and memory can hold them and their parent."""
    return max(1, math.ceil(min(cores, cgroups.core_limit(), machine_memory() // BYTES_PER_PROCESS - 1)))


def _gigabytes(size: float) -> str:
    return f"{size / 1e9:,.{0 if size >= 1e10 else 1}f} GB"


def check_memory(needed_bytes: float, advice: str) -> None:
    if needed_bytes > _ALWAYS_ROOM and needed_bytes > (memory := machine_memory()):
        holder = "its container or batch job allows" if memory == _allowed_memory() else "this machine has"
        raise InputError(
            f"This job needs about {_gigabytes(needed_bytes)} of memory, and {holder} "
            f"{_gigabytes(memory)}. {advice}"
        )
