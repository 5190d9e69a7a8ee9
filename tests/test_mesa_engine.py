import gc
import weakref

import mesa
import numpy as np
import pytest
from small_models import plain_model

import ipmtwin
from ipmtwin.runs.engines import simulate

pytestmark = pytest.mark.mesa


def run_with_animals(scenario, engine):
    """The trajectory, and every animal's masses at the end, in order of tag."""

    def keep(world, observed):
        if world.step == scenario.steps:
            for name, population in world.populations.items():
                tags = np.concatenate([block.tags for block in population.blocks])
                observed[name] = np.hstack([block.traits for block in population.blocks])[:, np.argsort(tags)]

    return simulate(scenario, engine, 3, keep)


@pytest.mark.parametrize("scale", [0.2, pytest.param(1, marks=pytest.mark.slow)])
def test_mesa_and_arrays_hold_the_same_animals_for_24_months(scale):
    scenario = ipmtwin.load_scenario("elk-wolf", years=2, scale=scale, seed=5)
    objects, arrays = (run_with_animals(scenario, engine) for engine in ("mesa", "agents"))
    for name in ("elk", "wolf"):
        for flow in ("births", "deaths"):
            assert arrays[f"{name}_{flow}"].sum() > 0
            np.testing.assert_array_equal(objects[f"{name}_{flow}"], arrays[f"{name}_{flow}"])
        np.testing.assert_allclose(objects.observed[name], arrays.observed[name], atol=1e-6, rtol=0)
    np.testing.assert_allclose(objects.values, arrays.values, rtol=1e-6)


def test_each_animal_is_a_mesa_agent_and_the_collector_counts_them():
    model = ipmtwin.MesaModel("elk-wolf", scale=0.1, years=1, agent_reporters={"reserve": "reserve_kg"})
    assert isinstance(model, mesa.Model)
    assert [len(model.agents_by_type[kind]) for kind in (ipmtwin.Elk, ipmtwin.Wolf)] == [1000, 5]
    model.run_model()
    table = model.datacollector.get_model_vars_dataframe()
    assert len(table) == 13
    assert table["elk"].iloc[-1] * 0.1 == pytest.approx(len(model.agents_by_type[ipmtwin.Elk]))
    assert len(model.datacollector.get_agent_vars_dataframe()) == round(
        0.1 * table[["elk", "wolf"]].sum().sum()
    )


def test_an_overridden_rate_takes_effect():
    class Frail(ipmtwin.Elk):
        def survival(self):
            return 0.5

    run = simulate(ipmtwin.load_scenario("elk", years=1, scale=0.2, agent_classes=[Frail]), "mesa")
    assert abs(0.2 * run["elk_deaths"][1] - 1000) < 4 * np.sqrt(2000 * 0.25)


def test_an_overridden_quantity_reaches_the_shared_state():
    class Fasting(ipmtwin.Elk):
        def appetite(self):
            return 0.0

    scenario = ipmtwin.load_scenario("elk", years=1, scale=0.02, agent_classes=[Fasting])
    run, a = simulate(scenario, "mesa"), scenario.weather["regrowth_a"][0]
    assert run["vegetation_kg"][1] == pytest.approx((1 - a) * 1.4e7 + a * 1e6)


def test_rates_can_be_asked_between_steps_without_changing_the_run():
    asked, left_alone = (ipmtwin.MesaModel("elk-wolf", scale=0.05, years=1, seed=1) for _ in range(2))
    for _ in range(3):
        assert all(0 <= animal.survival() <= 1 and animal.intake() >= 0 for animal in asked.agents)
        asked.step()
        left_alone.step()
    assert asked.world.row == left_alone.world.row


def test_changes_between_steps_count():
    model = ipmtwin.MesaModel("elk-wolf", scale=0.05, years=1)
    assert max(elk.survival() for elk in model.agents_by_type[ipmtwin.Elk]) > 0
    model.agents_by_type[ipmtwin.Elk].set("reserve_kg", 0.1).set("structure_kg", 100.0)
    model.step()
    assert model.world.row["elk"] == 0


def test_finished_models_are_freed():
    seen = []

    def callback(world, _):
        seen.append(weakref.ref(world.populations["elk"].model))

    simulate(ipmtwin.load_scenario("elk", years=1, scale=0.01), "mesa", 0, callback)
    gc.collect()
    assert seen[0]() is None


def classes_of(model):
    return {type(animal) for animal in ipmtwin.MesaModel(model, years=1).agents}


def test_a_species_names_its_class():
    class Bird(ipmtwin.Animal):
        species_name = "bird"

    assert classes_of(plain_model(agent_class=Bird)) == {Bird}


def test_a_namesake_of_the_elk_is_no_elk():
    (kind,) = classes_of(plain_model(name="elk", quantities={"appetite": lambda x, p, env: 1.0}))
    assert not issubclass(kind, ipmtwin.Elk)


@pytest.mark.parametrize("named", ["Moose", dict, None])
def test_a_class_that_is_no_animal_is_refused(named):
    with pytest.raises(ipmtwin.InputError, match=r"bird: agent_class is .* subclass of Animal"):
        classes_of(plain_model(agent_class=named))
