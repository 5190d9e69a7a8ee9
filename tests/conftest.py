import shlex
from pathlib import Path
from typing import NamedTuple

import pytest
from hypothesis import settings

from ipmtwin.cli.main import main

settings.register_profile("repeatable", derandomize=True, deadline=None, database=None)
settings.load_profile("repeatable")


class Done(NamedTuple):
    status: int
    out: str
    err: str


@pytest.fixture
def cli(tmp_path, monkeypatch, capsys):
    """Run `ipmtwin` in this process, in an empty folder: cli("run elk --out", path)."""
    monkeypatch.chdir(tmp_path)
    monkeypatch.delenv("IPMTWIN_DEBUG", raising=False)

    def run(line, *more):
        capsys.readouterr()
        status = main([*shlex.split(line), *map(str, more)])
        return Done(status, *capsys.readouterr())

    return run


@pytest.fixture(scope="session")
def checkout():
    return Path(__file__).resolve().parent.parent
