"""`fit` as a whole: λ, its error budget, the folder and the model file."""

import ast
import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from fit_coverage import STUDIES, true_parameters
from marked_plants import kernel_by_hand, lambda_by_hand, marked_plants, values_of

import ipmtwin
from ipmtwin.runs.progress import Bar
from ipmtwin.studies.fit import bootstrap

PLANTS = marked_plants()


@pytest.fixture(scope="module")
def fitted():
    return ipmtwin.fit(PLANTS, bootstrap=39, jobs=1)


def test_the_budget_has_the_lambdas_of_kernels_built_by_hand(fitted):
    p, summary = values_of(fitted), fitted.summary
    (trait,) = fitted.to_model().species[0].traits
    assert summary["lambda"] == pytest.approx(lambda_by_hand(p), abs=1e-6)
    assert summary["mesh"]["lambda"] == pytest.approx(
        lambda_by_hand(p, low=trait.low, high=trait.high, cells=100), abs=1e-7
    )
    bars = fitted.error_budget.drop_duplicates("kind").set_index("kind")
    assert list(bars.index) == ["sample", "mesh", "stochasticity", "extrapolation"]
    assert list(bars.loc["sample", ["low", "high"]]) == summary["lambda_interval"]
    assert sorted([summary["lambda"], summary["mesh"]["lambda"]]) == list(bars.loc["mesh", ["low", "high"]])


def test_a_grid_of_ones_own_is_judged_against_the_sample():
    result = ipmtwin.fit(PLANTS, grid="60@0.5..3:midpoint:none", bootstrap=0, births="survivors")
    by_hand = lambda_by_hand(values_of(result), births="survivors", low=0.5, high=3, cells=60)
    assert result.summary["lambda"] == pytest.approx(by_hand, abs=1e-7)
    assert "grow outside its range. That matters." in str(result)


def test_a_resample_is_a_fit_to_individuals_drawn_with_all_their_years():
    plants = PLANTS.assign(id=PLANTS.index // 3)
    drawn = ipmtwin.fit(plants, bootstrap=39, seed=5, jobs=1).bootstrap["lambda"][7]
    count = plants["id"].nunique()
    ids = np.random.default_rng(np.random.SeedSequence(5, spawn_key=(7,))).integers(count, size=count)
    again = ipmtwin.fit(plants.set_index("id").loc[ids].reset_index(drop=True), bootstrap=0)
    assert drawn == pytest.approx(lambda_by_hand(values_of(again)), abs=1e-4)


@pytest.mark.slow
def test_the_bootstrap_shows_progress_resumes_and_does_not_depend_on_jobs(fitted, tmp_path, monkeypatch):
    shown, plain = [], bootstrap.Resampling.estimates

    def interrupted(job, resample):
        if resample == 30:
            raise KeyboardInterrupt
        return plain(job, resample)

    monkeypatch.setattr(Bar, "show", lambda _, *progress: shown.append(progress))
    with monkeypatch.context() as patch, pytest.raises(KeyboardInterrupt, match="is kept"):
        patch.setattr(bootstrap.Resampling, "estimates", interrupted)
        ipmtwin.fit(PLANTS, bootstrap=39, jobs=1, out=tmp_path / "fit")
    resumed = ipmtwin.fit(PLANTS, bootstrap=39, jobs=2, out=tmp_path / "fit")
    assert resumed.bootstrap.equals(fitted.bootstrap)
    assert resumed.summary == fitted.summary
    assert ("Bootstrap", 39, 39) in shown


@pytest.mark.slow
def test_chance_is_the_spread_of_agents_reproductive_value(fitted):
    """A year of agents, weighed by a reproductive value that was worked out by hand."""
    values, vectors = np.linalg.eig(kernel := kernel_by_hand(values_of(fitted)))
    stable = np.abs(vectors[:, values.real.argmax()])
    values, vectors = np.linalg.eig(kernel.T)
    worth, sizes = np.abs(vectors[:, values.real.argmax()]), np.linspace(-3.975, 8.975, 260)
    worth /= worth @ stable / stable.sum()
    rows = ipmtwin.run(fitted.to_model(), individuals=True, years=20, scale=50, jobs=1).individuals.query(
        "year == 19"
    )
    later = pd.Series(np.interp(rows["size_next"], sizes, worth), rows.index).fillna(0)
    families = later.groupby(rows["size"].fillna(rows["parent_size"])).sum()
    squares = (families - fitted.summary["lambda"] * np.interp(families.index, sizes, worth)) ** 2
    assert fitted.summary["demographic_variance"] == pytest.approx(squares.mean(), abs=4 * squares.sem())
    low, high = fitted.summary["one_year_range"]
    assert (high - low) / 2 == pytest.approx(
        1.96 * np.sqrt(squares.mean() / 400), rel=2 * squares.sem() / squares.mean()
    )


@pytest.mark.slow
def test_the_stochastic_growth_rate_is_that_of_kernels_in_random_order():
    result = ipmtwin.fit(marked_plants(900, years=3), year_effects=True, bootstrap=39, jobs=1)
    years = result.to_model().parameter_sets.drop(columns="year").to_dict("records")
    kernels = [kernel_by_hand(values_of(result) | year, cells=80) for year in years]
    shares, logs = np.ones(80), []
    for year in np.random.default_rng(0).integers(3, size=100_000):
        shares = kernels[year] @ (shares / shares.sum())
        logs.append(np.log(shares.sum()))
    error = (
        4 * np.reshape(logs, (50, -1)).mean(axis=1).std() / np.sqrt(50)
        + result.summary["stochastic_lambda_error"]
    )
    assert result.summary["stochastic_lambda"] == pytest.approx(np.exp(np.mean(logs)), abs=error)
    low, high = result.summary["stochastic_lambda_interval"]
    assert low < result.summary["stochastic_lambda"] < high


@pytest.mark.slow
def test_rates_are_held_where_extending_them_would_be_the_answer():
    trees = PLANTS.assign(size_next=PLANTS["size_next"] + 0.36 * PLANTS["size"].fillna(0))  # they never stop
    result = ipmtwin.fit(trees, bootstrap=0)
    assert result.summary["beyond"]["held"] and "The regressions are not extended, since" in str(result)
    again = ipmtwin.analyse(result.to_model(), histories=False, sensitivities=False)
    assert again.summary["lambda"] == pytest.approx(result.summary["lambda"], abs=1e-6)


def test_without_recruits_lambda_is_withheld_until_they_are_supplied():
    old = PLANTS.dropna(subset="size")
    result = ipmtwin.fit(old)
    assert result.summary["lambda"] is None and "no recruits" in result.lines()[0]
    given = {"establishment": 0.05, "recruit_size_intercept": 1, "recruit_size_sd": 0.4}
    supplied = ipmtwin.fit(old, set=given, bootstrap=0)
    assert supplied.summary["lambda"] == pytest.approx(lambda_by_hand(values_of(result) | given), abs=1e-6)
    assert supplied.to_model().all_parameters["establishment"].origin == "user"


ODD = [
    '"""); open("made", "w") #',
    "a\\",
    "$x^$ <script>é{0}\u2028%s",
    "=1+1",
    "class",
    "p.size; SMALLEST np.",
]


def test_odd_names_stay_text(cli):
    names = dict(zip(["size", "size_next", "survival", "flowering", "seeds"], ODD, strict=False))
    soil = np.where(PLANTS.index % 2, "'\"\\N{", '"""')
    PLANTS.rename(columns=names).assign(**{ODD[5]: soil}).to_csv("it's.csv", index=False)
    options = [f"--{role.replace('_', '-').replace('seeds', 'young')}={name}" for role, name in names.items()]
    formula = f"--formula=`{ODD[2]}` ~ `{ODD[0]}` + `{ODD[5]}`"
    done = cli("fit", "it's.csv", *options, formula, "--bootstrap=0", "--out=odd")
    assert done.status == 0, done.err
    tree = ast.parse(Path("odd/model.py").read_text("utf-8"))
    called = {ast.unparse(node.func) for node in ast.walk(tree) if isinstance(node, ast.Call)}
    assert called == {"logistic", "Normal", "Poisson", "np.exp", "Species", "Trait", "Parameter", "Model"}
    assert repr(ODD[0]) in " ".join(ast.get_docstring(tree).split())
    assert "<script>" not in Path("odd/report.html").read_text("utf-8")
    assert not Path("made").exists()
    loaded = ipmtwin.load("odd")
    assert "\n".join(loaded.lines()) in done.out
    assert loaded.summary["lambda"] == json.loads(Path("odd/summary.json").read_text("utf-8"))["lambda"] > 0
    assert list(loaded.coefficients.columns[:4]) == ["rate", "term", "estimate", "standard_error"]


def test_every_plot_is_drawn(fitted):
    assert [chart.name for chart in fitted.charts()] == [
        "error-budget",
        "vital-rates",
        "residuals",
        "bootstrap",
    ]
    assert len(fitted.plot().axes) == len(fitted.plot("bootstrap").axes) == 1


# From R's glm and lm, on the tables of Merow et al. (2014) and of Bogdan et al. (2020).
REFERENCE = {
    "Intro_to_IPMs_Exercises_Data.csv": (
        {
            "young": "fec.seed",
            "flowering": "none",
            "births": "independent",
            "grid": "100@0.45..9.735:midpoint:none",
        },
        [
            -3.964604,
            1.289660,
            2.681350,
            0.579221,
            0.884998,
            1.332341,
            0.306472,
            1.524300,
            0.401334,
            0.01977457,
        ],
        1.013391,
    ),
    "iceplant_ex.csv": (
        {"size": "log_size", "grid": "100@-7.256185..3.978739:midpoint:truncated_distributions"},
        [
            2.696349,
            0.731222,
            0.026615,
            0.889702,
            0.675085,
            0.880060,
            1.102829,
            1.568383,
            0.753043,
            -2.411434,
            1.646617,
            0.01006711,
        ],
        0.975926,
    ),
}


@pytest.mark.parametrize("name", REFERENCE)
def test_the_fits_of_r_are_reproduced(outside_data, name):
    options, coefficients, rate = REFERENCE[name]
    result = ipmtwin.fit(
        outside_data(f"individuals/{name}"), set={"growth_sd": coefficients[4]}, bootstrap=0, **options
    )
    assert list(result.coefficients["estimate"]) == pytest.approx(coefficients, abs=6e-7)
    assert result.summary["lambda"] == pytest.approx(rate, abs=1e-6)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("species", "options", "rows"),
    [
        ("Hypericum", {}, [109, 55, 31]),
        ("Cryptantha", {"log_size": True}, [577, 351, 284]),
        ("Succisa", {"young": ["fec2Stem", "fec3Head"], "unknown_fate": "omit"}, [638, 31, 91, 17]),
    ],
)
def test_ipmpacks_tables_give_a_model(outside_data, species, options, rows):
    result = ipmtwin.fit(outside_data(f"individuals/dataIPMpack{species}.csv"), bootstrap=0, **options)
    assert list(result.rows["rows"]) == rows
    assert result.summary["lambda"] == pytest.approx(
        ipmtwin.analyse(result.to_model(), histories=False, sensitivities=False).summary["lambda"]
    )


@pytest.mark.parametrize(("model", "births"), [("soay-sheep", "survivors"), ("oenothera", "fatal")])
def test_the_parameters_of_agents_are_recovered(model, births):
    result = ipmtwin.fit(ipmtwin.run(model, jobs=1, **STUDIES[model]), bootstrap=0)
    table = result.coefficients.set_index("parameter")
    assert result.summary["births"] == births
    for name, value in true_parameters(model).items():
        assert table["estimate"][name] == pytest.approx(value, abs=4 * table["standard_error"][name]), name


@pytest.mark.slow
def test_the_other_commands_take_the_model_file(cli):
    assert cli("run soay-sheep --years 3 --sample 200 --out sheep").status == 0
    assert cli("fit sheep --bootstrap 0 --out fitted").status == 0
    assert cli("compare fitted/model.py --check").status == 0
    assert cli("viability fitted/model.py --replicates 20 --set growth_sd=0.1").status == 0
