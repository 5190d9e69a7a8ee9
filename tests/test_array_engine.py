"""The array engine's quick ways give the animals, and the messages, of its plain ones."""

from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest

import ipmtwin as it
from ipmtwin import Become, Model, Normal, Species, Total, Trait, logistic
from ipmtwin.agents import blocks, one_pass, random_streams
from ipmtwin.agents.arrays import array_world
from ipmtwin.ecology.errors import RuleError
from ipmtwin.ecology.evaluation import rates
from ipmtwin.ecology.evaluation.compiler import MOST_AT_ONCE, Program
from ipmtwin.ecology.parameters import Namespace
from ipmtwin.runs.engines import simulate


@pytest.mark.parametrize("share", [0.0, 0.02, 0.7, 1.0])
@pytest.mark.parametrize("traits", [1, 2])
def test_one_pass_draws_what_the_stages_do(traits, share):
    rng, tags = np.random.default_rng(0), random_streams.founder_tags(2048, 1)
    normals = [Normal(rng.normal(5, 20, tags.size), rng.uniform(0.1, 3, tags.size)), Normal(2.0, 0.5)][
        :traits
    ]
    arguments = normals, np.array([[0, 10], [-np.inf, np.inf]])[:traits], tags, 7, rng.random(2048) < share
    quick, plain = one_pass.draw_normal_traits(*arguments), blocks.draw_in_stages(*arguments)
    np.testing.assert_allclose(quick[0], plain[0], rtol=1e-12)
    np.testing.assert_array_equal(quick[1], plain[1])


def test_a_program_takes_more_animals_than_its_table_holds():
    nothing, sizes = Namespace("env", {}), np.arange(2.0 * MOST_AT_ONCE + 5)
    found = Program(lambda traits, p, env: 3 * traits[0], nothing, nothing)(sizes[None], nothing, nothing)
    np.testing.assert_array_equal(found, 3 * sizes)


def growth(x, p, env):
    """Each kind of named distribution, and a number that any one check can be made to refuse."""
    size = x.size + x.appetite() * 1e3 / (1e3 + env.demand + env.carrion)
    flaws = {name: np.where(x.size > 3, getattr(p, name), 0.0) for name in FLAWS}
    return [
        Become("adult", it.LogNormal(np.log(size), 0.2 + flaws["sdlog"]), probability=0.3 + flaws["sum"]),
        Become("adult", it.Gamma(9 * size, 0.1 + flaws["scale"]), probability=0.3),
        Become("adult", it.TruncatedNormal(size, 1, 0.5, 9 + flaws["width"]), probability=0.2),
        Become("adult", it.Uniform(0.5, size + 1), probability=0.1),
        Become("adult", it.Fixed(size), probability=0.1),
    ]


FLAWS = {"sdlog": -1.0, "sum": 0.1, "scale": -1.0, "width": -9.0, "survival": 2.0, "young": -9.0}


def newts(**options):
    species = Species(
        "newt",
        [Trait("size", 0.2, 6, bounded=True)],
        states=["adult"],
        start=Become("adult", it.Uniform(1, 4)),
        initial_number=1500,
        parameters=dict.fromkeys(FLAWS, 0.0),
        quantities={"appetite": lambda x, p, env: 0.5 * x.size ** (2 / 3)},
        survival=lambda x, p, env: logistic(x.size - 1) + p.survival,
        growth=growth,
        breeding=lambda x, p, env: 0.1 * x.appetite(),
        litter=lambda x, p, env: it.Poisson(2 * x.size + p.young),
        offspring=lambda x, p, env: Normal(0.3 * x.size, 0.4),
        births="fatal",
    )
    totals = [
        Total("demand", "newt", lambda x, p, env: x.appetite()),
        Total("carrion", "newt", lambda x, p, env: x.appetite(), of="dead"),
    ]
    return it.load_scenario(Model("pond", [species], shared=totals, years=3), **options)


def compile_everything(monkeypatch):
    monkeypatch.setattr(rates, "WORTH_COMPILING", 0)
    monkeypatch.setattr(rates, "CHECK_NANOSECONDS", 0)


def animals(world):
    (held,) = (population.blocks for population in world.populations.values())
    tags = np.concatenate([block.tags for block in held])
    return np.sort(tags), np.concatenate([block.traits[0] for block in held])[np.argsort(tags)]


@pytest.mark.parametrize("engine", ["agents", pytest.param("mesa", marks=pytest.mark.mesa)])
def test_compiled_rules_give_the_same_animals_for_every_named_distribution(monkeypatch, engine):
    plain = simulate(newts(), engine, 0, lambda world, observed: observed.update(last=animals(world)))
    compile_everything(monkeypatch)
    monkeypatch.setattr(blocks, "BLOCK_SIZE", 1200)
    world = array_world(newts())
    np.testing.assert_allclose(world.run().values, plain.values, rtol=1e-9)
    np.testing.assert_array_equal(animals(world)[0], plain.observed["last"][0])
    np.testing.assert_allclose(animals(world)[1], plain.observed["last"][1], rtol=1e-8)
    programs = world.populations["newt"].rates._programs
    assert all(type(program) is Program for program in programs.values())
    assert any("growth" in names and "total demand" in known for (_, names), known in programs)


@pytest.mark.parametrize("flaw", FLAWS)
def test_an_impossible_number_is_reported_in_the_same_words_when_compiled(monkeypatch, flaw):
    def message():
        with pytest.raises(RuleError) as caught:
            simulate(newts(set={f"newt.{flaw}": FLAWS[flaw]}), "agents")
        return str(caught.value)

    plain = message()
    compile_everything(monkeypatch)
    assert message() == plain


def test_a_step_that_fails_loses_no_animals():
    world = array_world(newts(set={"newt.young": FLAWS["young"]}))
    with pytest.raises(RuleError):
        world.take_step()
    assert len(world.populations["newt"]) == 1500


def test_only_rules_that_gain_by_it_are_compiled(monkeypatch):
    monkeypatch.setattr(rates, "WORTH_COMPILING", 0)
    world = array_world(newts(scale=5))
    world.take_step()
    compiled = {name for (_, names), _ in world.populations["newt"].rates._programs for name in names}
    assert "growth" in compiled and "offspring" not in compiled


def test_runs_in_threads_do_not_write_over_each_other():
    def run(replicate):
        return simulate(it.load_scenario("soay-sheep", scale=50, years=10), "agents", replicate).values

    alone = [run(replicate) for replicate in range(4)]
    with ThreadPoolExecutor(4) as pool:
        np.testing.assert_array_equal(list(pool.map(run, range(4))), alone)
