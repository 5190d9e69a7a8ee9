import copy
import dataclasses
import gc
import weakref

import mesa
import numpy as np
import pytest
from mesa.agent import AgentSet
from small_models import plain_model, plain_species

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


DOUBLE = {"double": lambda x, p, env: 2 * x.size}


def test_agents_are_of_the_users_own_class():
    class Bird(ipmtwin.Animal):
        pass

    model = ipmtwin.MesaModel(plain_model(quantities=DOUBLE, initial_number=30), agent_classes=[Bird])
    model.step()
    newcomer = Bird(model, size=1.5)
    assert list(model.agents_by_type[Bird]) == list(model.agents)
    assert (newcomer.species_name, newcomer.double()) == ("bird", 3.0)
    what_if = copy.copy(newcomer)
    what_if.size = 2.0
    assert (what_if.double(), newcomer.double()) == (4.0, 3.0)


def test_two_species_of_one_class_stay_apart():
    rules = ipmtwin.Model("two", [plain_species(name, initial_number=20) for name in ("tit", "jay")], years=3)
    scenario = ipmtwin.load_scenario(rules)
    np.testing.assert_allclose(simulate(scenario, "mesa").values, simulate(scenario, "agents").values)
    model = ipmtwin.MesaModel(scenario)
    jay = ipmtwin.Animal(model, species_name="jay", size=0)
    ipmtwin.Animal(model, mother=jay, size=0)
    assert model.agents.groupby("species_name").count() == {"tit": 20, "jay": 22}
    with pytest.raises(ipmtwin.InputError, match="species_name: one of tit, jay"):
        ipmtwin.Animal(model, size=0)


def test_the_dead_leave_a_selection_at_once():
    model = ipmtwin.MesaModel(plain_model(quantities=DOUBLE), set={"bird.survival": 0})
    founders = model.agents.select(lambda bird: True)
    model.step()
    assert len(founders) == 0


def test_agents_are_stepped_by_an_agent_set_in_an_env_of_one_class(monkeypatch):
    calls, classes, do = [], set(), AgentSet.do

    class Watched(ipmtwin.Elk):
        def step(self):
            classes.add(type(self.env))
            super().step()

    monkeypatch.setattr(AgentSet, "do", lambda agents, method: calls.append(method) or do(agents, method))
    model = ipmtwin.MesaModel("elk", scale=0.002, agent_classes=[Watched])
    classes.add(type(model.agents[0].env))
    model.step()
    assert (calls, len(classes)) == (["step"], 1)


def test_an_animal_killed_before_its_turn_takes_none():
    class Fighter(ipmtwin.Animal):
        def step(self):
            everyone[1].die()

    model = ipmtwin.MesaModel(plain_model(initial_number=2), agent_classes=[Fighter])
    everyone = list(model.agents)
    model.step()
    assert (model.world.row["bird"], model.world.row["bird_deaths"]) == (1, 1)


def test_a_fate_asked_for_between_steps_is_not_binding():
    model = ipmtwin.MesaModel(plain_model(survival=lambda x, p, env: np.where(x.size > 50, 0.0, 1.0)))
    assert all(model.agents.map("survives"))
    model.agents.set("size", 99.0)
    model.step()
    assert model.world.row["bird_deaths"] == 6


def test_a_misspelt_env_value_is_explained():
    with pytest.raises(ipmtwin.InputError, match=r"Unknown env value 'yaer'\. Did you mean 'year'"):
        ipmtwin.MesaModel(plain_model(survival=lambda x, p, env: env.yaer)).step()


def one_cow(kind, model="elk"):
    """A fat cow, alone, at the start of May."""
    cow = {"action": "introduce", "species": "elk", "year": 0, "number": 1}
    cow["traits"] = {"structure_kg": 170, "reserve_kg": 86}
    model = ipmtwin.MesaModel(
        model, set={"elk.initial_number": 0}, events=[cow], agent_classes=[kind], seed=1
    )
    return model, model.agents[0]


def test_an_elks_month_is_graze_burn_calve_and_grow():
    done = []

    def noting(name):
        return lambda elk: done.append(name) or getattr(ipmtwin.Elk, name)(elk)

    names = ["graze", "burn", "calve", "breed", "grow"]
    model, _ = one_cow(type("Noted", (ipmtwin.Elk,), {name: noting(name) for name in names}))
    model.step()
    assert done == names


def test_what_she_eats_and_burns_is_what_she_grows_on():
    class Kept(ipmtwin.Elk):
        def graze(self):
            return 100

        def burn(self):
            return 400.0

        def calve(self):
            self.fed_kg = self.fed_reserve()

    model, cow = one_cow(Kept)
    model.step()
    assert cow.fed_kg == pytest.approx(86 + (100 * cow.p.food_energy - 400) / cow.p.anabolic_cost)
    assert model.world.row["elk_births"] == 0


def test_a_meal_that_is_no_number_is_refused():
    class Forgetful(ipmtwin.Elk):
        def graze(self):
            super().graze()

    with pytest.raises(ipmtwin.InputError, match=r"Forgetful.graze\(\) returned None.*kg eaten"):
        one_cow(Forgetful)[0].step()


def test_a_species_with_its_own_budget_keeps_it():
    rules = ipmtwin.load_scenario("elk").model
    quantities = {**rules.species[0].quantities, "fed_reserve": lambda x, p, env: x.reserve_kg + 1}
    del quantities["intake"]
    rules = dataclasses.replace(rules, species=[dataclasses.replace(rules.species[0], quantities=quantities)])
    scenario = ipmtwin.load_scenario(rules, years=1, scale=0.002)
    np.testing.assert_allclose(simulate(scenario, "mesa").values, simulate(scenario, "agents").values, 1e-6)
    with pytest.raises(ipmtwin.InputError, match=r"Picky.graze would have no effect"):
        one_cow(type("Picky", (ipmtwin.Elk,), {"graze": lambda elk: 1.0}), rules)


class LeanElk(ipmtwin.Elk):
    def intake(self):
        return 0.9 * super().intake()

    def fed_reserve(self):
        return 0.95 * super().fed_reserve()


class CostlyBirthElk(ipmtwin.Elk):
    def breed(self):
        super().breed()
        self.reserve_kg *= 0.8


class RestlessElk(ipmtwin.Elk):
    def step(self):
        super().step()
        self.reserve_kg = max(0.1, (self.reserve_kg + self.fed_reserve()) / 2)


class OwnGrazeElk(ipmtwin.Elk):
    def graze(self):
        self.reserve_kg += 1

    def step(self):
        self.graze()
        super().step()


class OwnCalveElk(ipmtwin.Elk):
    def calve(self):
        self.reserve_kg *= 0.9

    def breed(self):
        super().breed()
        self.calve()


class BurntElk(ipmtwin.Elk):
    def __init__(self, model, mother=None, **traits):
        super().__init__(model, mother, **traits)
        self.burn = 0.3


@pytest.mark.parametrize("kind", [LeanElk, CostlyBirthElk, RestlessElk, OwnGrazeElk, OwnCalveElk, BurntElk])
def test_a_subclass_that_knows_nothing_of_grazing_lives_as_under_the_plain_step(kind, monkeypatch):
    scenario = ipmtwin.load_scenario("elk", years=1, scale=0.01, agent_classes=[kind])
    found = simulate(scenario, "mesa")
    monkeypatch.setattr(ipmtwin.Elk, "step", ipmtwin.Animal.step)
    np.testing.assert_array_equal(found.values, simulate(scenario, "mesa").values)


def test_a_horse_can_be_subclassed():
    class Gelding(ipmtwin.Horse):
        def conceive(self):
            pass

    fertile = {"horse.initial_number": 2, "horse.initial_age": 4, "horse.pregnancy_chance": 1}
    options = {"years": 2, "set": fertile, "progress": False}
    births = [
        ipmtwin.run("konik", agent_classes=[kind], **options).series["horse_births"].sum()
        for kind in (ipmtwin.Horse, Gelding)
    ]
    assert births[0] > births[1] == 0
