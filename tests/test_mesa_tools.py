"""Mesa's own tools, and Python's, on a MesaModel."""

import copy
import inspect
import pickle
import subprocess
import sys
import warnings

import mesa
import numpy as np
import pytest
from small_models import plain_model

import ipmtwin
from ipmtwin import InputError, MesaModel

pytestmark = [pytest.mark.mesa, pytest.mark.filterwarnings("error:.*copies of one run")]

SHEEP = {"scenario": "soay-sheep", "years": 3, "sheep.initial_number": 30}
BATCH_PASSES_RNG = "rng" in inspect.signature(mesa.batch_run).parameters


def history(model):
    model.run_model()
    return tuple(model.datacollector.get_model_vars_dataframe().to_numpy().ravel())


def batch(parameters, **options):
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "The `iterations`", DeprecationWarning)
        rows = mesa.batch_run(MesaModel, SHEEP | parameters, display_progress=False, **options)
    return sorted(rows, key=lambda row: row["RunId"])


def means(rows):
    return [next(value for name, value in row.items() if "_mean_" in name) for row in rows]


def test_a_bare_model_keeps_the_seed_of_the_commands():
    series = ipmtwin.run("soay-sheep", engine="agents", years=3, progress=False).series
    expected = series.drop(columns=["replicate", "step"]).to_numpy().ravel()
    assert history(MesaModel("soay-sheep", years=3)) == pytest.approx(expected)


def test_rng_is_taken_as_mesa_takes_it():
    generator = np.random.default_rng(5)
    assert MesaModel(**SHEEP, rng=np.random.default_rng(9)).rng.bit_generator.seed_seq.entropy == 9
    same = {history(MesaModel(**SHEEP, rng=rng)) for rng in (5, np.int64(5), "5")}
    others = {history(MesaModel(**SHEEP, rng=rng)) for rng in (6, None, None, generator, generator)}
    assert (len(same), len(same | others)) == (1, 6)


def test_the_weather_follows_the_seed_and_not_rng():
    weather = [
        MesaModel("elk", scale=0.001, **given).agents[0].env.regrowth_a
        for given in ({"rng": 1}, {"rng": 2}, {"rng": 2, "seed": 2})
    ]
    assert weather[0] == weather[1] != weather[2]


@pytest.mark.parametrize(
    ("given", "words"),
    [
        ({"rng": -1}, "rng is -1"),
        ({"rng": "abc"}, "rng is 'abc'"),
        ({"rng": 1, "replicate": 2}, "only one"),
        ({"replicate": -1}, "replicate is -1"),
        ({"yaers": 2}, "Did you mean 'years'"),
        ({"sheep.initial_numbr": 2}, "Did you mean 'sheep.initial_number'"),
        ({"scenario": "konik"}, 'engine="mesa"'),
    ],
)
def test_bad_arguments_are_explained(given, words):
    with pytest.raises(InputError, match=words):
        MesaModel(**{"scenario": "soay-sheep"} | given)


def test_iterations_differ_or_warn():
    if BATCH_PASSES_RNG:
        assert len(set(means(batch({}, iterations=3)))) == 3
    else:
        with pytest.warns(UserWarning, match='copies of one run.*"rng": range'):
            assert len(set(means(batch({}, iterations=3)))) == 1


def test_iterations_of_one_seed_warn():
    with pytest.warns(UserWarning, match="copies of one run.*rng"):
        assert len(set(means(batch({"seed": 4}, iterations=2)))) == 1


def test_the_warnings_advice_gives_different_runs_that_repeat():
    def run():
        return means(batch({}, rng=range(3)) if BATCH_PASSES_RNG else batch({"rng": range(3)}))

    first = run()
    assert len(set(first)) == 3
    assert run() == first


def test_a_batch_of_replicates_is_the_array_engines_ensemble():
    rows = batch({"replicate": range(3)})
    series = ipmtwin.run(
        "soay-sheep", engine="agents", years=3, replicates=3, set={"sheep.initial_number": 30}, jobs=1
    ).series
    assert [row["sheep"] for row in rows] == series[series["step"] == rows[0]["Step"]]["sheep"].tolist()


def test_a_batch_varies_a_parameter():
    rows = batch({"sheep.initial_number": [10, 40]}, data_collection_period=1)
    assert [row["sheep"] for row in rows if row["Step"] == 0] == [10, 40]


def test_a_batch_varies_the_class_and_explains_a_bare_dict():
    class Doomed(ipmtwin.Animal):
        def step(self):
            self.die()

    assert [row["sheep"] > 0 for row in batch({"agent_classes": [ipmtwin.Animal, Doomed]})] == [True, False]
    with pytest.raises(InputError, match="put it in a list"):
        batch({"set": {"sheep.initial_number": 5}})


@pytest.mark.slow
def test_a_batch_runs_in_processes():
    assert means(batch({"replicate": range(3)}, number_processes=2)) == means(batch({"replicate": range(3)}))


def test_a_loop_of_copies_warns_and_a_loop_of_variants_does_not():
    with pytest.warns(UserWarning, match="copies of one run.*replicate"):
        for _ in range(2):
            MesaModel(**SHEEP)
    for years in (1, 2):
        MesaModel("soay-sheep", years=years)
    MesaModel(**SHEEP)
    MesaModel(**SHEEP)


def in_solara(model, **options):
    """Show the model, press Step and Reset, and return the model that is then shown."""
    solara = pytest.importorskip("solara")
    from ipyvuetify import Btn
    from mesa.visualization import SolaraViz

    shown = solara.reactive(model)
    _, page = solara.render(solara.AppLayout(children=[SolaraViz(shown, **options)]), handle_error=False)
    try:
        page.find(Btn, children=["Step"]).widget.click()
        assert model.steps == 1
        page.find(Btn, children=["Reset"]).widget.click()
    finally:
        page.close()
    assert shown.value is not model
    return shown.value


def test_solara_resets_to_the_model_that_it_was_given():
    again = in_solara(MesaModel(**SHEEP, replicate=2, agent_reporters={"state": "state"}))
    assert list(again.datacollector.agent_reporters) == ["state"]
    assert history(again) == history(MesaModel(**SHEEP, replicate=2))


def test_solara_resets_with_its_controls():
    slider = {"type": "SliderInt", "value": 12, "min": 1, "max": 50, "step": 1}
    controls = {"sheep.initial_number": slider, "rng": {"type": "InputText", "value": 7}}
    again = in_solara(MesaModel(**SHEEP, replicate=2), model_params=controls)
    assert history(again) == history(MesaModel(**SHEEP | {"sheep.initial_number": 12}, rng=7))
    other = in_solara(MesaModel(**SHEEP), model_params={"scenario": "elk", "scale": 0.001})
    assert other.agent_types == [ipmtwin.Elk]


def test_solara_resets_a_subclass():
    class Flock(MesaModel):
        def __init__(self, rng=None):
            super().__init__(**SHEEP, rng=rng)

    assert len(in_solara(Flock()).agents) == 30


def bird_model():
    """All that pickle cannot take by itself: lambdas, and a class with no importable name."""

    class Bird(ipmtwin.Animal):
        def survival(self):
            return 0.9 + 0 * self.double()

    rules = plain_model(quantities={"double": lambda x, p, env: 2 * x.size}, initial_number=20)
    reporters = {"size": "size", "double": lambda bird: bird.double() + 0 * model.steps}
    model = MesaModel(plain_model(), seed=1)  # the reporter is first called before the next line ends
    model = MesaModel(rules, years=4, agent_classes=[Bird], agent_reporters=reporters)
    return model


@pytest.mark.parametrize("clone", [lambda value: pickle.loads(pickle.dumps(value)), copy.deepcopy])
@pytest.mark.parametrize("make", [bird_model, lambda: MesaModel(scale=0.02, years=1, seed=2)])
def test_a_copy_goes_on_as_the_original_does(make, clone):
    model = make()
    model.step()
    animal, twin = clone((model.agents[0], model))
    assert animal is twin.agents[0] and animal.model is twin and twin is not model
    assert twin.agents_by_type.keys() == model.agents_by_type.keys()
    assert history(twin) == history(model)
    assert twin.agents.get("unique_id") == model.agents.get("unique_id")
    assert twin.datacollector._agent_records == model.datacollector._agent_records


@pytest.mark.slow
def test_a_model_from_a_file_goes_on_in_another_process(tmp_path):
    (tmp_path / "deer.py").write_text(
        "import ipmtwin\n"
        "model = 'elk'\n"
        "class Frail(ipmtwin.Elk):\n"
        "    def survival(self):\n"
        "        return 0.9 * super().survival()\n"
        "agent_classes = [Frail]\n",
        encoding="utf-8",
    )
    model = MesaModel(tmp_path / "deer.py", years=1, scale=0.02)
    model.step()
    saved = pickle.dumps(model)
    (tmp_path / "deer.py").unlink()
    code = "import pickle, sys; m = pickle.load(sys.stdin.buffer); m.run_model(); print(m.agents.get('tag'))"
    printed = subprocess.run(
        [sys.executable, "-c", code], input=saved, capture_output=True, check=True
    ).stdout
    model.run_model()
    assert printed.decode().strip() == str(model.agents.get("tag"))
