"""The sizes of job that are refused before any work."""

import psutil

from .errors import InputError

MAX_YEARS = 10_000
MAX_CELLS = 4_000_000
MAX_AGENTS = 50_000_000


class Outgrown(Exception):
    """A population passed the limit in mid-run. What was computed so far is kept."""


def check_agents(number: float, subject: str) -> None:
    if number > MAX_AGENTS:
        raise InputError(f"{subject} {number:.3g} agents; the limit is {MAX_AGENTS:,}. Use a smaller scale.")


def machine_memory() -> int:
    return int(psutil.virtual_memory().total)


def check_memory(needed_bytes: float, advice: str) -> None:
    if needed_bytes > machine_memory():
        raise InputError(
            f"This job needs about {needed_bytes / 1e9:,.0f} GB of memory, and this machine has "
            f"{machine_memory() / 1e9:.0f} GB. {advice}"
        )
