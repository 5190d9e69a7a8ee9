"""The limits that Linux's control groups put on this process, as under Slurm and Docker."""

import math
import re
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path, PurePosixPath

ROOT = Path("/")


def _text(path: Path) -> str:
    try:
        return path.read_text(encoding="utf-8", errors="surrogateescape")
    except OSError:
        return ""


def _mounts(controller: str) -> Iterator[tuple[str, str]]:
    """The group at the top of each mount, and where it is mounted. Version 2's controller has no name."""
    for line in _text(ROOT / "proc/self/mountinfo").splitlines():
        found = re.fullmatch(r"\S+ \S+ \S+ (\S+) (\S+) .* - (cgroup2?) \S+ (\S+)", line)
        if found and (controller in found[4].split(",") if controller else found[3] == "cgroup2"):
            yield _unescaped(found[1]), _unescaped(found[2])
    yield "/", f"/sys/fs/cgroup/{controller}"


def _unescaped(path: str) -> str:
    return re.sub(r"\\([0-7]{3})", lambda code: chr(int(code[1], 8)), path)


def _folders(controller: str) -> Iterator[Path]:
    """Those of this process's group and of each above it, whose limits hold too."""
    for names, group in re.findall(r"(?m)^\d+:([^:\n]*):(/.*)$", _text(ROOT / "proc/self/cgroup")):
        if names and controller not in names.split(","):
            continue
        for top, place in _mounts(controller if names else ""):
            with suppress(ValueError):  # this mount shows other groups
                below = PurePosixPath(group).relative_to(top)
                if ".." not in below.parts:
                    yield from (ROOT / place.lstrip("/") / part for part in (below, *below.parents))


def _limit(text: str) -> float:
    """No limit is written as "max", as -1, or as a huge number."""
    return int(text) if re.fullmatch(r"[1-9][0-9]*", text.strip()) else math.inf


def memory_limit() -> float:
    """In bytes; infinite if there is none."""
    texts = []
    for folder in _folders("memory"):
        texts += [_text(folder / "memory.max"), _text(folder / "memory.limit_in_bytes")]
        texts += re.findall(r"hierarchical_memory_limit (\d+)", _text(folder / "memory.stat"))
    return min(map(_limit, texts), default=math.inf)


def core_limit() -> float:
    """The cores' worth of time allowed; infinite if there is no limit."""
    cores = math.inf
    for folder in _folders("cpu"):
        first_version = [_text(folder / f"cpu.cfs_{name}_us") for name in ("quota", "period")]
        for quota, period in (_text(folder / "cpu.max").partition(" ")[::2], first_version):
            if _limit(period) < math.inf:
                cores = min(cores, _limit(quota) / _limit(period))
    return cores
