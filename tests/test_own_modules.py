"""Modules and data beside a model: each model gets its own, wherever it runs, and a result keeps them."""

import importlib
import json
import os
import re
import shutil
import subprocess
import sys
import tomllib
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack

import cloudpickle
import pytest

import ipmtwin
from ipmtwin import InputError

# Nothing is born, so after two years the IPM has 100 × survival² plants.
MODEL = """\
import ipmtwin as it
{top}

def survival(x, p, env):
    {rule}

def growth(x, p, env):
    getattr(it, "at_step", bool)(env.step)  # lets a test stop a job
    return it.Normal(0, 1)

plant = it.Species(
    "plant", [it.Trait("size", -6, 6)], survival=survival, growth=growth,
    start=it.Normal(0, 1), initial_number=100,
)
model = it.Model("plants", [plant], years=2)
"""
RATE = "RATE = @\ndef rate(): return RATE\n"
HERE = "import sys, numpy as np; from pathlib import Path; HERE = Path(__file__).parent\n"
# The model's first lines, its rule, and its other files, in which @ stands for the survival.
LAYOUTS = {
    "plain": ("import helper", "return helper.rate()", {"helper.py": RATE}),
    "from": (
        "from helper import *",
        "return rate()",
        {"helper.py": "from base import rate", "base.py": RATE},
    ),
    "package": (
        "import vital.rates",
        "return vital.rates.rate()",
        {
            "vital/__init__.py": "",
            "vital/rates.py": "import vital\nfrom .fit import rate",
            "vital/fit.py": RATE,
        },
    ),
    "bare folder": ("import vital.deep.fit", "return vital.deep.fit.rate()", {"vital/deep/fit.py": RATE}),
    "in a rule": ("", "import helper; return helper.rate()", {"helper.py": RATE}),
    "in a helper's function": (
        "",
        "from vital import rates; return rates.rate()",
        {"vital/rates.py": "def rate():\n    from .fit import RATE\n    return RATE", "vital/fit.py": RATE},
    ),
    "import_module": (
        "import importlib",
        "return importlib.import_module('helper').RATE",
        {"helper.py": RATE},
    ),
    "computed name": (
        "import importlib",
        "return importlib.import_module(f'site_{len([0])}').RATE",
        {"site_1.py": RATE},
    ),
    "holds a lock": (
        "",
        "import helper; return helper.RATE",
        {"helper.py": RATE + "import threading; LOCK = threading.Lock()"},
    ),
    "cached": (
        "from helper import rate",
        "return rate()",
        {"helper.py": "import functools\n@functools.cache\ndef rate(): return @"},
    ),
    "data": (
        HERE + "RATE = float(np.loadtxt(HERE / 'data' / f'{1}.csv'))",
        "return RATE",
        {"data/1.csv": "@"},
    ),
    "data in a late module": (
        "",
        "from helper import RATE; return RATE",
        {
            "helper.py": HERE + "with open(HERE / 'my rate.txt') as f: RATE = float(f.read())",
            "my rate.txt": "@",
        },
    ),
    "data in a rule": (HERE, "return float(np.loadtxt(HERE / 'data' / 'rate.txt'))", {"data/rate.txt": "@"}),
    "data through a function": (
        HERE + "def table(name): return np.loadtxt(HERE / 'data' / name)",
        "return float(table('rate.txt'))",
        {"data/rate.txt": "@"},
    ),
    "data named in a dict": (
        HERE + "FILES = {'a': str(HERE) + '/rate.txt'}",
        "with open(FILES['a']) as file: return float(file.read())",
        {"rate.txt": "@"},
    ),
    "pickles in a rule": (
        "import pickle, helper",
        "return pickle.loads(pickle.dumps(helper.Fit())).rate",
        {"helper.py": "class Fit: rate = @"},
    ),
    "exec": (
        "exec('def rate():\\n import helper\\n return helper.RATE')",
        "return rate()",
        {"helper.py": RATE},
    ),
    "in a thread": (
        "from concurrent.futures import ThreadPoolExecutor\ndef fit():\n import helper; return helper.RATE\n"
        "RATE = ThreadPoolExecutor(1).submit(fit).result(timeout=60)",
        "return RATE",
        {"helper.py": RATE},
    ),
    "sys.path first": (
        HERE + "sys.path.insert(0, str(HERE / '../common')); from helper import rate",
        "return rate()",
        {"../common/helper.py": RATE, "helper.py": "def rate(): return 1"},
    ),
    "data named like a table": (
        HERE + "R = float(np.loadtxt(HERE / 'series.csv'))",
        "return R",
        {"series.csv": "@"},
    ),
    "sys.path": (
        HERE + "sys.path.append(str(HERE / 'lib'))",
        "import helper; return helper.RATE",
        {"lib/helper.py": RATE},
    ),
    "sys.path in a rule": (
        HERE,
        "sys.path.append(str(HERE / 'lib')); import helper; sys.path.pop(); return helper.RATE",
        {"lib/helper.py": RATE},
    ),
    "sys.path outside": (
        HERE + "sys.path.insert(0, str(HERE / '../common')); from helper import rate",
        "return rate()",
        {"../common/helper.py": RATE},
    ),
    "named like a library": (
        "import statistics",
        "from random import rate; return (rate() + statistics.RATE) / 2",
        {"statistics.py": "from statistics import mean\nRATE = mean([@])", "random.py": RATE},
    ),
    "dataclass": (
        "from helper import Fit",
        "return Fit().rate",
        {
            "helper.py": "from __future__ import annotations\nimport dataclasses\n"
            "@dataclasses.dataclass\nclass Fit:\n    rate: float = @"
        },
    ),
    "reload": (
        "import helper, importlib; importlib.reload(helper)",
        "return helper.RATE",
        {"helper.py": RATE},
    ),
}
IN_SCRIPTS = [
    "plain",
    "package",
    "bare folder",
    "in a rule",
    "in a helper's function",
    "import_module",
    "cached",
]


def write(folder, layout, survival):
    top, rule, files = LAYOUTS[layout] if isinstance(layout, str) else layout
    for name, text in {"model.py": MODEL.format(top=top, rule=rule), **files}.items():
        path = (folder / name).resolve()
        path.parent.mkdir(parents=True, exist_ok=True)
        path.write_text(re.sub(r"@(?![a-z])", str(survival), text), encoding="utf-8")
        os.utime(
            path, (1e9, 1e9)
        )  # an edit then keeps the size and the time, which is all that a .pyc checks
    return folder / "model.py"


def plants(source, **options):
    return ipmtwin.run(source, grid="20", **{"jobs": 1, **options}).series["plant"].iloc[-1]


def survival_of(scenario):
    return scenario.model.species[0].survival(None, None, None)


@pytest.fixture
def script(tmp_path, monkeypatch):
    """Run a model as a notebook would, with its folder on sys.path. Each call is like a new session."""
    monkeypatch.setattr(sys, "dont_write_bytecode", True)

    def forget():
        for name in [name for name in sys.modules if name.partition(".")[0] in ("helper", "base", "vital")]:
            del sys.modules[name]

    def run(path):
        forget()
        monkeypatch.syspath_prepend(path.parent)
        cells = {"__name__": "__main__", "__file__": str(path)}
        exec(path.read_text(encoding="utf-8"), cells)
        return cells["model"]

    yield run
    forget()


@pytest.mark.parametrize("layout", LAYOUTS)
def test_each_model_gets_its_own_modules_and_an_edit_is_read(layout, tmp_path):
    path, before = write(tmp_path / "a/m", layout, 0.5), list(sys.path)
    first, second = ipmtwin.load_scenario(path), ipmtwin.load_scenario(write(tmp_path / "b/m", layout, 0.9))
    assert [plants(one) for one in (first, second, first)] == pytest.approx([25, 81, 25])
    assert plants(write(path.parent, layout, 0.3)) == pytest.approx(9)
    assert sys.path == before and not {"helper", "vital"} & set(sys.modules)


@pytest.mark.parametrize(("layout", "file"), [("in a rule", "helper.py"), ("data", "data/1.csv")])
def test_a_loaded_model_keeps_the_files_that_it_was_loaded_with(layout, file, tmp_path):
    loaded = ipmtwin.load_scenario(write(tmp_path, layout, 0.5))
    write(tmp_path, layout, 0.9)
    result = ipmtwin.run(loaded, grid="20")
    assert result.series["plant"].iloc[-1] == pytest.approx(25)
    assert "0.5" in result.summary["model"]["files"][file]["text"]


def test_models_in_several_threads_do_not_meet(tmp_path):
    rates = [0.1, 0.2, 0.3, 0.4]
    loaded = [ipmtwin.load_scenario(write(tmp_path / str(rate), "in a rule", rate)) for rate in rates]
    with ThreadPoolExecutor(4) as threads:
        seen = threads.map(lambda one: {survival_of(one) for _ in range(2000)}, loaded)
    assert list(seen) == [{rate} for rate in rates]


def test_a_model_does_not_borrow_a_module_that_it_lacks(tmp_path):
    ipmtwin.load_scenario(write(tmp_path / "a", "plain", 0.5))
    with pytest.raises(InputError, match="line 2: ModuleNotFoundError: No module named 'helper'"):
        ipmtwin.load_scenario(write(tmp_path / "b", ("import helper", "return 1", {}), 0))


def test_a_fault_in_a_module_is_reported_with_its_line(tmp_path):
    with pytest.raises(InputError, match=r"model\.py, line 2: helper\.py, line 2: ZeroDivisionError"):
        ipmtwin.load_scenario(write(tmp_path, ("import helper", "return 1", {"helper.py": "\n1 / 0"}), 0))


def test_the_programs_own_module_of_that_name_is_neither_used_nor_replaced(tmp_path, script):
    script(write(tmp_path / "a", "plain", 0.5))
    mine = sys.modules["helper"]
    assert plants(write(tmp_path / "b", "in a rule", 0.9)) == pytest.approx(81)
    mine.RATE = 0.7
    (tmp_path / "a/helper.py").touch()  # saved after the program began, so its copy may be out of date
    result = ipmtwin.run(tmp_path / "a/model.py", grid="20")
    assert result.series["plant"].iloc[-1] == pytest.approx(25)
    assert "RATE is 0.5. The copy that the program imported has 0.7" in result.summary["warnings"][0]
    assert importlib.import_module("helper") is mine


def test_stray_scripts_and_an_environment_in_the_folder_are_left_alone(tmp_path, monkeypatch):
    packages = ".venv/lib/site-packages"
    files = dict.fromkeys(("numpy.py", "colorsys.py", "unused.py"), "raise SystemExit")
    files[f"{packages}/installed_here.py"] = "HALF = 0.5"
    path = write(
        tmp_path, ("import numpy, installed_here", "return numpy.abs(installed_here.HALF)", files), 0
    )
    monkeypatch.syspath_prepend(tmp_path / packages)
    monkeypatch.chdir(tmp_path)
    result = ipmtwin.run(path.name, grid="20")
    assert result.series["plant"].iloc[-1] == pytest.approx(25)
    assert sys.modules.pop("installed_here") and "files" not in result.summary["model"]


@pytest.mark.slow
def test_compiled_rules_follow_an_edited_module(tmp_path):
    for rate in (0.5, 0.9):
        left = plants(write(tmp_path, "in a rule", rate), engine="agents", scale=2000) / 100
        assert left == pytest.approx(rate**2, abs=4 * (rate**2 * (1 - rate**2) / 200_000) ** 0.5)


def stop_and_resume(load, edit, out, monkeypatch):
    """After an edit the job is refused; with the edit undone, it goes on."""
    options, steps = {"engine": "agents", "replicates": 3, "jobs": 1, "out": out}, []

    def fail_after_one_replicate(step):
        steps.append(step)
        assert sum(steps) < 2

    monkeypatch.setattr(ipmtwin, "at_step", fail_after_one_replicate, raising=False)
    with pytest.raises(InputError, match="1 so far"):
        ipmtwin.run(load(edit(0.5)), **options)
    with pytest.raises(InputError, match="What changed: the model"):
        ipmtwin.run(load(edit(0.9)), **options)
    with pytest.raises(InputError, match="1 so far"):
        ipmtwin.run(load(edit(0.5)), **options)


@pytest.mark.parametrize("layout", LAYOUTS)
def test_an_edit_stops_a_job_from_resuming(layout, tmp_path, monkeypatch):
    stop_and_resume(str, lambda rate: write(tmp_path / "m", layout, rate), tmp_path / "out", monkeypatch)


@pytest.mark.parametrize("layout", [*IN_SCRIPTS, "data in a rule"])
def test_an_edit_stops_a_scripts_job_from_resuming(layout, tmp_path, monkeypatch, script):
    stop_and_resume(script, lambda rate: write(tmp_path / "m", layout, rate), tmp_path / "out", monkeypatch)


def test_a_log_that_a_rule_writes_is_not_data(tmp_path, monkeypatch):
    layout = (HERE, "with open(HERE / 'log.csv', 'a') as log: return log.write('x') * @", {})
    stop_and_resume(str, lambda rate: write(tmp_path / "m", layout, rate), tmp_path / "out", monkeypatch)


QUICK = ("in a helper's function", "data in a late module", "data named like a table", "sys.path outside")


@pytest.mark.parametrize(
    "layout", [one if one in QUICK else pytest.param(one, marks=pytest.mark.slow) for one in LAYOUTS]
)
def test_a_result_folder_repeats_its_run_when_the_model_is_gone(layout, tmp_path, no_plots):
    ipmtwin.run(write(tmp_path / "gone/m", layout, 0.5), grid="20", out=tmp_path / "out")
    shutil.rmtree(tmp_path / "gone")
    copy = ipmtwin.load(tmp_path / "out").save(tmp_path / "copy")
    shutil.rmtree(tmp_path / "out")
    model = copy / tomllib.loads((copy / "scenario.toml").read_text(encoding="utf-8"))["model"]
    assert plants(copy / "scenario.toml", model=model, out=copy) == pytest.approx(25)
    assert plants(copy / "scenario.toml", model=model) == pytest.approx(25)
    assert not list(copy.rglob("*yours*"))


@pytest.fixture
def no_plots(monkeypatch):
    monkeypatch.setattr(type(ipmtwin.run("soay-sheep", years=1, grid="20")), "charts", lambda _: [])


def test_a_result_keeps_the_modules_of_a_scripts_model(tmp_path, script, no_plots):
    plants(script(write(tmp_path / "m", "in a helper's function", 0.5)), out=tmp_path / "out")
    for name in ("vital/rates.py", "vital/fit.py"):
        assert (tmp_path / "out" / name).read_bytes() == (tmp_path / "m" / name).read_bytes()


def test_saving_again_replaces_kept_modules_but_not_the_users_edits(tmp_path, no_plots):
    out = tmp_path / "out"
    plants(write(tmp_path / "m", "package", 0.5), out=out)
    (out / "vital/fit.py").write_text("mine", encoding="utf-8")
    plants(write(tmp_path / "m", "package", 0.9), out=out)
    assert [path.read_text(encoding="utf-8") for path in out.glob("*yours*/fit.py")] == ["mine"]
    plants(write(tmp_path / "m", "plain", 0.9), out=out)
    assert not (out / "vital").exists()


def test_binary_data_is_kept_and_what_is_not_kept_is_named(tmp_path, no_plots):
    path = write(tmp_path / "m", (HERE + "[(HERE / name).read_bytes() for name in NAMES]", "return 1", {}), 0)
    sizes = {"fit.bin": 9, "large.bin": 5_000_001, ".key.txt": 9, "../outside.csv": 9}
    path.write_text(f"NAMES = {list(sizes)}\n" + path.read_text(encoding="utf-8"), encoding="utf-8")
    for name, size in sizes.items():
        (path.parent / name).write_bytes(b"\xff" * size)
    result = ipmtwin.run(path, grid="20", out=tmp_path / "out")
    assert list(result.summary["model"]["files"]) == ["fit.bin"]
    assert (tmp_path / "out/fit.bin").read_bytes() == b"\xff" * 9
    assert (
        "reads large.bin, .key.txt, outside.csv, which the result does not keep" in result.summary["notes"][0]
    )


def test_a_summary_runs_no_code_and_names_no_file_outside_its_folder(tmp_path, no_plots):
    plants(write(tmp_path / "m", "plain", 0.5), out=tmp_path / "out")
    file = tmp_path / "out/summary.json"
    summary = json.loads(file.read_bytes())
    for name in ("model.py", "helper.py"):
        (tmp_path / "out" / name).write_text("raise SystemExit", encoding="utf-8")
    for name in ("../x.py", "a/../../x.py", str(tmp_path / "x.py"), "..\\x.py", "C:x.py", "nul.py", "", "a/"):
        summary["model"]["files"] = {name: {"text": "raise SystemExit"}}
        file.write_text(json.dumps(summary), encoding="utf-8")
        loaded = ipmtwin.load(tmp_path / "out")
        with pytest.raises(InputError, match="no place inside a result folder"):
            loaded.save(tmp_path / "copy")
    assert not list(tmp_path.rglob("x.py"))


OPENED_BY_A_RULE = ("data in a rule", "data through a function", "data named in a dict")
CARRIED = [layout for layout in LAYOUTS if layout not in OPENED_BY_A_RULE]


@pytest.mark.slow
@pytest.mark.mesa
def test_a_pickled_scenario_carries_its_modules_and_agent_classes(tmp_path, script):
    script(write(tmp_path / "gone/script", "package", 0.1))  # the program has a package of the same name
    classes = "import ipmtwin\nclass Tagged(ipmtwin.Animal):\n    def tag(_): import base; return base.RATE"
    tagged = (
        "from helper import Tagged; agent_classes = [Tagged]",
        "return @",
        {"helper.py": classes, "base.py": RATE},
    )
    paths = [write(tmp_path / f"gone/{number}/m", one, 0.5) for number, one in enumerate([*CARRIED, tagged])]
    packed = cloudpickle.dumps([ipmtwin.load_scenario(path) for path in paths])
    shutil.rmtree(tmp_path / "gone")
    program = (
        "import pickle, sys; loaded = pickle.load(sys.stdin.buffer); "
        "print(*(one.model.species[0].survival(0, 0, 0) for one in loaded)); "
        "print(loaded[-1].agent_classes[0].tag(0))"
    )
    done = subprocess.run([sys.executable, "-c", program], input=packed, cwd=tmp_path, capture_output=True)
    assert done.stdout.split() == [b"0.5"] * (len(paths) + 1), done.stderr.decode()


@pytest.mark.slow
@pytest.mark.parametrize("where", ["here", "cluster"])
def test_reused_workers_get_each_models_modules_without_its_folder(where, tmp_path, script):
    with ExitStack() as stack:
        options = {"jobs": 2}
        if where == "cluster":
            loopback = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0", "scheduler_port": 0}
            cluster = pytest.importorskip("distributed").LocalCluster(1, threads_per_worker=1, **loopback)
            client = stack.enter_context(stack.enter_context(cluster).get_client())
            options = {"jobs": None, "cluster": client}
        loaders = [(ipmtwin.load_scenario, one) for one in CARRIED] + [(script, one) for one in IN_SCRIPTS]
        for load, layout in loaders:
            for rate in (0.0, 1.0):
                model = load(write(tmp_path / "gone/m", layout, rate))
                if load is script:  # its rule has yet to import anything, so the folder must stay
                    ipmtwin.run(model, grid="20")
                shutil.rmtree(tmp_path / "gone")
                assert plants(model, engine="agents", replicates=2, **options) == 100 * rate, layout


@pytest.mark.slow
def test_a_module_that_numba_caches_follows_an_edit_to_another(tmp_path):
    helper = "import numba\nfrom base import RATE\n@numba.njit(cache=True)\ndef rate(): return RATE"
    layout = ("import helper", "return helper.rate()", {"helper.py": helper, "base.py": RATE})
    for rate in (0.5, 0.9):
        assert survival_of(ipmtwin.load_scenario(write(tmp_path, layout, rate))) == rate


def test_a_rule_may_unpickle_an_object_of_a_modules_class(tmp_path):
    fit = {"helper.py": "class Fit: rate = @"}
    layout = ("import pickle", r"return pickle.loads(b'chelper\nFit\n)R.').rate", fit)
    loaded = [ipmtwin.load_scenario(write(tmp_path / str(rate), layout, rate)) for rate in (0.5, 0.9)]
    assert list(map(survival_of, loaded)) == [0.5, 0.9]


REFIT = "def refit():\n    import fit\nif __name__ == 'never': refit()"


@pytest.mark.parametrize("kind", ["file", "script"])
def test_a_script_that_no_rule_imports_is_not_run(kind, tmp_path, script, no_plots):
    files = {"helper.py": RATE + REFIT, "fit.py": HERE + "(HERE / 'ran.txt').write_text('')"}
    path = write(tmp_path / "m", ("import helper\n" + REFIT, "return helper.rate()", files), 0.5)
    assert plants(script(path) if kind == "script" else path, out=tmp_path / "out") == pytest.approx(25)
    assert not (tmp_path / "m/ran.txt").exists()


def test_repeating_a_result_with_other_data_than_it_kept_is_doubted(tmp_path, monkeypatch, no_plots):
    layout = (HERE + "R = float(np.loadtxt('rate.txt'))", "return R", {"rate.txt": "@"})
    monkeypatch.chdir(write(tmp_path, layout, 0.5).parent)
    plants("model.py", out="first")
    write(tmp_path, layout, 0.9)
    assert "differs from the copy kept" in ipmtwin.run("first/model.py", grid="20").summary["warnings"][0]


@pytest.mark.slow
def test_a_script_shares_a_module_with_its_model_until_it_is_edited(tmp_path):
    helper = HERE + "RATES = {'plant': float(np.loadtxt(HERE / 'rate.txt'))}"
    layout = ("", "import helper; return helper.RATES['plant']", {"helper.py": helper, "rate.txt": "@"})
    write(tmp_path, layout, 0.5)
    program = """
import helper, ipmtwin, pathlib
def show(**options):
    result = ipmtwin.run("model.py", **options)
    print(round(result.series["plant"].iloc[-1]), *sorted(result.summary["model"]["files"]))
show(grid="20")
helper.RATES["plant"] = 1.0
show(engine="agents", replicates=2, jobs=2)
pathlib.Path("helper.py").write_text("RATES = {'plant': 0.3}")
show(grid="20")
"""
    done = subprocess.run([sys.executable, "-c", program], cwd=tmp_path, capture_output=True, text=True)
    expected = ["25 helper.py rate.txt", "100 helper.py rate.txt", "9 helper.py"]
    assert done.stdout.splitlines() == expected, done.stderr
