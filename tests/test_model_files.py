"""Models in a user's own folder, script or notebook, run as the user would run them."""

import json
import subprocess
import sys

import numpy as np
import pandas as pd
import pytest

import ipmtwin as it

SEED_BANK = """\
import numpy as np

from ipmtwin import Become, Model, NegativeBinomial, Normal, Species, Total, Trait, logistic

SEEDLING = Normal(1.0, 0.4)


def sprout_or_wait(chance):
    return [Become("rosette", SEEDLING, probability=chance), Become("seed", SEEDLING, probability=1 - chance)]


def survival(x, p, env):
    if x.state == "seed":
        return p.seed_survival
    return logistic(-0.5 + 0.6 * x.size + env.rain)


def growth(x, p, env):
    if x.state == "seed":
        return sprout_or_wait(p.germination)
    return Normal(1.1 + 0.65 * x.size, 0.35)


def seeds(x, p, env):
    return NegativeBinomial(np.exp(0.2 + 0.6 * x.size) / (1 + env.rosettes / 1500), size=2)


thistle = Species(
    "thistle",
    [Trait("size", -1, 5, "log cm")],
    states=["seed", "rosette"],
    survival=survival,
    growth=growth,
    breeding=lambda x, p, env: 0.0 if x.state == "seed" else logistic(-5 + 2 * x.size),
    litter=seeds,
    offspring=lambda x, p, env: sprout_or_wait(0.4),
    births="fatal",
    start=[Become("seed", SEEDLING, probability=0.4), Become("rosette", Normal(2, 0.5), probability=0.6)],
    parameters={"seed_survival": 0.7, "germination": 0.3},
)
model = Model(
    "thistle",
    [thistle],
    shared=[Total("rosettes", "thistle", lambda x, p, env: x.state == "rosette")],
    weather=lambda rng, p: {"rain": rng.normal(0, 0.3)},
    years=12,
)
"""

# Cells run in `__main__` with no file behind them, and one function calls another.
NOTEBOOK = """\
import numpy as np
import ipmtwin as it

SLOPE = 0.4

def odds(size):
    return SLOPE * size

def survival(x, p, env):
    return it.logistic(p.intercept + odds(x.size))

crab = it.Species(
    "crab", [it.Trait("size", -4, 6)], survival=survival, start=it.Normal(1, 1), initial_number=200,
    growth=lambda x, p, env: it.Gamma(4, 0.3), offspring=lambda x, p, env: it.Normal(0, 0.5),
    litter=lambda x, p, env: it.Poisson(0.4), parameters={"intercept": 0.1},
)
model = it.Model("shore", [crab], years=5)
for SLOPE in (0.4, -0.4):  # as when a cell is edited and run again
    alone, shared = (it.analyse(model, replicates=4, jobs=jobs, grid="60") for jobs in (1, 2))
    assert alone.cohorts.equals(shared.cohorts) and alone.sensitivities.equals(shared.sensitivities)
    print(shared.cohorts["agents"].iloc[0])
"""


@pytest.mark.slow
def test_a_plant_with_a_seed_bank_gets_agree(cli, tmp_path):
    (tmp_path / "thistle.py").write_text(SEED_BANK, encoding="utf-8")
    done = cli("compare thistle.py --check --jobs 1 --out verdict")
    assert done.status == 0, done.out + done.err
    assert json.loads((tmp_path / "verdict/summary.json").read_text(encoding="utf-8"))["verdict"] == "agree"


def test_a_bad_rule_in_a_file_is_reported_with_its_line(cli, tmp_path):
    code = SEED_BANK.replace("p.germination)", "p.germinaton)")
    line = code[: code.index("germinaton")].count("\n") + 1
    (tmp_path / "thistle.py").write_text(code, encoding="utf-8")
    done = cli("run thistle.py --engine agents")
    assert done.status == 2
    assert f"Did you mean 'germination'? [thistle.py, line {line}] (at state 'seed', size =" in done.err


@pytest.mark.slow
def test_functions_from_a_notebook_run_on_several_workers(tmp_path):
    done = subprocess.run([sys.executable, "-c", NOTEBOOK], cwd=tmp_path, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    hardy, frail = map(float, done.stdout.split())
    assert hardy > frail


@pytest.mark.slow
@pytest.mark.parametrize("engine", ["ipm", "agents", pytest.param("mesa", marks=pytest.mark.mesa)])
def test_a_rule_may_call_a_fitted_regression(engine):
    import statsmodels.formula.api as smf

    fit = smf.ols("later ~ size", pd.DataFrame({"size": [0.0, 1, 2], "later": [2.0, 2.5, 3]})).fit()
    crab = it.Species(
        "crab",
        [it.Trait("size", 0, 6)],
        survival=lambda x, p, env: 1,
        growth=lambda x, p, env: it.Normal(fit.predict(pd.DataFrame({"size": x.size})), 0.2),
        start=it.Normal(2, 0.2),
        initial_number=50,
    )
    series = it.run(it.Model("shore", [crab], years=1), engine=engine, grid="100", jobs=1).series
    before, after = series["crab_mean_size"]
    assert after == pytest.approx(2 + before / 2, abs=4 * 0.2 / np.sqrt(50))
