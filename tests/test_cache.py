"""Whatever state the cache of compiled code is in, results are the same."""

import errno
import os
import random
import subprocess
import sys
from pathlib import Path

import numba
import numpy as np
import pandas as pd
import platformdirs
import pytest
from numba.core import caching

from ipmtwin.ecology.evaluation import cache, compiler
from ipmtwin.ecology.evaluation.cache import cached_njit
from ipmtwin.ecology.parameters import parameter_view

DAMAGE = {
    "empty": lambda content: b"",
    "cut short": lambda content: content[: len(content) // 2],
    "garbage": lambda content: random.Random(1).randbytes(len(content)),
    "one bit": lambda content: (
        content[: (at := len(content) // 3)] + bytes([content[at] ^ 1]) + content[at + 1 :]
    ),
}


@pytest.fixture
def folder(tmp_path, monkeypatch):
    monkeypatch.setenv("IPMTWIN_CACHE", str(tmp_path / "cache"))
    monkeypatch.setattr(numba.config, "CACHE_DIR", "")
    monkeypatch.setattr(cache, "_told", False, raising=False)
    monkeypatch.chdir(tmp_path)
    return tmp_path / "cache"


def double(x):
    return 2 * x


def was_loaded(value=21):
    """Compile `double` as a new process would, and check it."""
    compiled = cached_njit()(double)
    assert compiled(value) == 2 * value
    return bool(compiled.stats.cache_hits)


def rule_was_loaded():
    compiler._kernel.cache_clear()
    p = parameter_view({"slope": 3.0})
    program = compiler.Program(lambda traits, p, env: p.slope * traits[0] + 0.125, p, p)
    assert program(np.array([[1.0, 2.0]]), p, p).tolist() == [3.125, 6.125]
    return bool(program._kernel.stats.cache_hits)


def damage(folder, pattern, kind):
    files = [path for path in folder.rglob(pattern) if path.is_file()]
    assert files
    for path in files:
        path.write_bytes(DAMAGE[kind](path.read_bytes()))


@pytest.mark.parametrize("pattern", ["*.nbi", "*.nbc"])
def test_a_damaged_file_is_compiled_again_and_mended(folder, pattern):
    assert not was_loaded()
    for kind in DAMAGE:
        damage(folder, pattern, kind)
        spared = (pattern, kind) == ("*.nbi", "one bit")  # that bit of an index may mean nothing
        assert (not was_loaded() or spared) and was_loaded(), kind


def test_a_rules_damaged_files_are_mended(folder):
    assert not rule_was_loaded()
    damage(folder, "*.py", "garbage")
    assert rule_was_loaded()
    damage(folder, "*", "cut short")
    assert not rule_was_loaded() and rule_was_loaded()


def test_a_change_to_a_called_functions_file_is_seen(folder, tmp_path):
    """As when an upgrade changes one file and not another."""

    def compiled(file, **scope):
        scope["__name__"] = __name__
        exec(compile(file.read_text(encoding="utf-8"), str(file), "exec"), scope)
        return cached_njit()(scope[file.stem])

    inner, outer = tmp_path / "inner.py", tmp_path / "outer.py"
    outer.write_text("def outer(): return inner()", encoding="utf-8")
    for value in (1, 2):
        inner.write_text(f"def inner(): return {value}", encoding="utf-8")
        assert compiled(outer, inner=compiled(inner))() == value


def test_code_for_other_types_is_never_run(folder):
    """Two processes that compile at once can each take the first free name."""
    assert not was_loaded(21) and not was_loaded(0.25)
    whole, fraction = sorted(folder.rglob("*.nbc"))
    fraction.write_bytes(whole.read_bytes())
    assert not was_loaded(0.25) and was_loaded(21)


@pytest.mark.parametrize("fault", ["a file", "no home", "a full disk"])
def test_without_a_cache_all_runs_and_says_so_once(folder, monkeypatch, caplog, fault):
    def full(*arguments):
        raise OSError(errno.ENOSPC, "No space left on device")

    if fault == "a file":
        folder.touch()
    elif fault == "no home":
        monkeypatch.delenv("IPMTWIN_CACHE")
        monkeypatch.setattr(platformdirs, "user_cache_dir", lambda name: f"~/.cache/{name}")
        monkeypatch.setattr(os.path, "expanduser", os.fspath)  # as it does when it finds no home
    else:
        monkeypatch.setattr(caching.IndexDataCacheFile, "_save_data", full)
    assert not was_loaded() and not was_loaded() and not rule_was_loaded()
    assert caplog.text.count("IPMTWIN_CACHE") == 1 and not Path("~").exists()


@pytest.mark.slow
def test_commands_that_share_a_damaged_cache_agree_with_a_sound_one(folder):
    def start(out, jobs):
        words = "-m ipmtwin run soay-sheep --engine agents --years 3 --replicates 4 --scale 100"
        command = [sys.executable, *words.split(), "--jobs", jobs, "--out", out]
        return subprocess.Popen(command, stdout=subprocess.DEVNULL, stderr=subprocess.PIPE)

    def series(out, process):
        errors = process.communicate()[1]
        assert process.returncode == 0 and not errors, errors.decode()
        return pd.read_csv(Path(out, "series.csv"))

    sound = series("sound", start("sound", "1"))
    damage(folder, "*", "cut short")
    together = {"one": start("one", "1"), "workers": start("workers", "2")}
    for out, process in together.items():
        pd.testing.assert_frame_equal(series(out, process), sound, check_exact=True)
