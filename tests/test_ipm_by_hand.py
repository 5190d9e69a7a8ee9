"""The IPM against dense kernels built here from the equations, with none of the package's code."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import stats
from scipy.special import expit, softmax

import ipmtwin
from ipmtwin.ipm.grid import EVICTIONS, QUADRATURES, Grid
from ipmtwin.ipm.kernel import kernel_parts
from ipmtwin.ipm.mesh import Mesh
from ipmtwin.ipm.quadrature import Threshold, make_axis
from ipmtwin.ipm.transitions import Transitions
from ipmtwin.runs.engines import make_world, simulate


class ByHand:
    """One species of the elk-wolf model on end-to-end nodes."""

    def __init__(self, values, name, cells, tops, box):
        self.p = {
            key.removeprefix(name + "."): value for key, value in values.items() if key.startswith(name)
        }
        self.axes = [np.linspace(0.1, top, count) for top, count in zip(tops, cells, strict=True)]
        self.S, self.R = (grid.ravel() for grid in np.meshgrid(*self.axes, indexing="ij"))
        self.Z = self.S + self.R
        inside = (box[0] <= self.S) & (box[1] >= self.S) & (box[2] <= self.R) & (box[3] >= self.R)
        self.n = self.p["initial_number"] * inside / inside.sum()

    def appetite(self, food):
        p = self.p
        hunger = expit(p["satiation_steepness"] * (p["target_reserve_ratio"] * self.Z - self.R))
        return p["intake_slope"] * self.S ** (2 / 3) * food / (p["half_saturation_kg"] + food) * hunger

    def survival(self, wolf_mass):
        p = self.p
        odds = p["survival_intercept"] + p["survival_slope"] * self.R - p["wolf_biomass_effect"] * wolf_mass
        return expit(odds) * (p["starvation_ratio"] <= self.R / self.Z)

    def dense(self, means, kind):
        factors = []
        for nodes, mean, old in zip(self.axes, means, (self.S, self.R), strict=True):
            variance = self.p[f"{kind}_variance"] - np.exp(-self.p[f"{kind}_variance_decay"] * old)
            factors.append(softmax(-0.5 * (nodes[:, None] - mean) ** 2 / variance, axis=0))
        return np.einsum("ik,jk->ijk", *factors).reshape(self.S.size, -1)

    def take_step(self, eaten, survival, month):
        p, S = self.p, self.S
        energy = p["food_energy"] * eaten - 30 * p["metabolic_slope"] * self.Z**0.75
        fed = self.R + energy / np.where(energy > 0, p["anabolic_cost"], p["catabolic_yield"])
        mature = p["mature_structure_kg"] < S
        may = mature & (month == p["birth_month"])
        pays = may & (fed / (fed + S) > p["breeding_reserve_ratio"])
        structure = np.where(mature, S, S + p["growth_share"] * p["growth_efficiency"] * fed)
        reserve = fed * np.where(mature, 1 - pays * p["breeding_share"], 1 - p["growth_share"])
        births = (may & (fed / self.Z > p["breeding_reserve_ratio"])) * (1 - p["neonate_mortality"])
        given, share = p["breeding_share"] * fed, p["offspring_structure_share"]
        young = (
            share * p["offspring_structure_efficiency"] * given,
            (1 - share) * p["offspring_reserve_efficiency"] * given,
        )
        kernel = (
            self.dense((structure, reserve), "growth") * survival + self.dense(young, "offspring") * births
        )
        self.n = kernel @ self.n


def elk_and_wolves_by_hand(values, weather, months):
    elk = ByHand(values, "elk", (22, 16), (240, 120), (10, 180, 3, 81))
    wolf = ByHand(values, "wolf", (14, 12), (43, 27), (0.1, 37, 0.1, 21))
    vegetation, rows = values["vegetation.initial_kg"], []
    for month in range(months):
        rows.append((elk.n.sum(), wolf.n.sum(), vegetation, elk.n @ elk.R / elk.n.sum()))
        wolf_mass, appetite = wolf.n @ wolf.Z, elk.appetite(vegetation)
        demand, spare = elk.n @ appetite, vegetation - values["vegetation.min_kg"]
        share = 0 if spare <= 0 else min(1, spare / demand)
        share *= values["vegetation.snow_intake"] if weather["snow"][month] else 1
        a = weather["regrowth_a"][month]
        vegetation = (1 - a) * values["vegetation.max_kg"] + a * vegetation - share * demand
        carrion = elk.n @ ((1 - elk.survival(wolf_mass)) * elk.Z)
        meat = wolf.p["edible_share"] * (1 - wolf.p["scavenged_share"]) * wolf.appetite(carrion)
        elk.take_step(share * appetite, elk.survival(wolf_mass), month % 12)
        wolf.take_step(meat, wolf.survival(wolf_mass), month % 12)
    return np.array(rows)


def assert_matches_by_hand(changes):
    scenario = ipmtwin.load_scenario(
        "elk-wolf", years=2, grid="elk=22x16:nodes,wolf=14x12:nodes", set=changes
    )
    run = simulate(scenario, "ipm")
    ours = np.transpose([run[name][:24] for name in ("elk", "wolf", "vegetation_kg", "elk_mean_reserve_kg")])
    expected = elk_and_wolves_by_hand(scenario.values, scenario.weather, 24)
    present = expected[:, 0] > 1e-3  # what is left of a collapse comes from tails beyond rounding error
    np.testing.assert_allclose(ours[present], expected[present], rtol=1e-8, atol=1e-9)
    np.testing.assert_allclose(ours[:, :2], expected[:, :2], rtol=1e-8, atol=1e-9)


@pytest.mark.parametrize(
    "changes",
    [
        {},
        {"elk.birth_month": 3, "wolf.birth_month": 2},
        {"vegetation.initial_kg": 0, "vegetation.max_kg": 0},
        {"elk.food_energy": 400, "wolf.food_energy": 900},  # means hundreds of sd above the range
        {"elk.growth_variance": 400, "wolf.offspring_variance": 90},
    ],
    ids=["preset", "birth months", "no vegetation", "means far outside", "wide noise"],
)
def test_elk_and_wolves_match_a_dense_kernel(changes):
    assert_matches_by_hand(changes)


@pytest.mark.parametrize("seed", range(3))
def test_they_match_with_every_parameter_changed(seed):
    rng = np.random.default_rng(seed)
    parameters = ipmtwin.load_scenario("elk-wolf").model.all_parameters
    free = {name: one for name, one in parameters.items() if not one.whole and not name.startswith("weather")}
    assert_matches_by_hand({name: one.value * rng.uniform(0.92, 1.04) for name, one in free.items()})


def soay_probabilities(rule, eviction, mean, sd, low=2.4, high=3.2, cells=14):
    edges = np.linspace(low, high, cells + 1)
    points, weights = np.polynomial.legendre.leggauss(cells)
    nodes, widths = {
        "nodes": (np.linspace(low, high, cells), (high - low) / (cells - 1)),
        "gauss": (low + (points + 1) * (high - low) / 2, weights[:, None] * (high - low) / 2),
    }.get(rule, ((edges[1:] + edges[:-1]) / 2, (high - low) / cells))
    normal = stats.norm(mean(nodes), sd)
    probabilities = (
        np.diff(normal.cdf(edges[:, None]), axis=0) if rule == "bins" else widths * normal.pdf(nodes[:, None])
    )
    if eviction != "none":
        probabilities /= probabilities.sum(axis=0)
    if eviction == "pile":
        probabilities *= normal.cdf(high) - normal.cdf(low)
        probabilities[[0, -1]] += [normal.cdf(low), normal.sf(high)]
    return nodes, probabilities


@pytest.mark.parametrize("eviction", EVICTIONS)
@pytest.mark.parametrize("rule", ["nodes", "midpoint", "bins", "gauss"])
def test_each_rule_and_eviction_matches_the_textbook(rule, eviction):
    z, growth = soay_probabilities(rule, eviction, lambda z: 1.41 + 0.557 * z, 0.0799)
    _, lambs = soay_probabilities(rule, eviction, lambda z: 0.362 + 0.709 * z, 0.159)
    kernel = expit(-9.65 + 3.77 * z) * (growth + lambs * expit(-7.23 + 2.6 * z) * expit(1.93) / 2)
    world = make_world(ipmtwin.load_scenario("soay-sheep", grid=f"14@2.4..3.2:{rule}:{eviction}"), "ipm")
    sheep = world.populations["sheep"]
    parts, before = kernel_parts(sheep), sheep.numbers[0].copy()
    world.take_step()
    assert before.sum() == pytest.approx(500)
    np.testing.assert_allclose(parts.P + parts.F, kernel, atol=1e-13)
    np.testing.assert_allclose(sheep.numbers[0], kernel @ before, rtol=1e-11)


@pytest.mark.parametrize("grid", ["published", "40x30", "30x20:bins:pile", "30x20:gauss"])
def test_numbers_change_by_births_less_deaths(grid):
    run = simulate(ipmtwin.load_scenario("elk-wolf", years=2, grid=grid), "ipm")
    for name in ("elk", "wolf"):
        assert run[f"{name}_births"].sum() > 0
        np.testing.assert_allclose(
            np.diff(run[name]),
            (run[f"{name}_births"] - run[f"{name}_deaths"])[1:],
            atol=1e-8 * run[name].max(),
        )


@pytest.mark.parametrize("engine", ["ipm", "agents", "lattice"])
def test_extinction_leaves_zeros_and_regrowth(engine):
    scenario = ipmtwin.load_scenario(
        "elk-wolf", years=3, grid="30", scale=0.1, set={"elk.starvation_ratio": 1}
    )
    run = simulate(scenario, engine)
    assert np.isfinite(run.values).all()
    # A calf is born whether or not its mother lives. The IPM sums births by mother and elk by cell.
    assert run["elk"][1] == pytest.approx(run["elk_births"][1], rel=1e-14)
    assert not run["elk"][2:].any() and not run["elk_mean_reserve_kg"][2:].any()
    assert run["wolf_births"][13:].sum() < 1e-6 and run["wolf"][-1] < run["wolf"][12] + 1e-9
    assert run["vegetation_kg"][-1] == pytest.approx(1.4e7)


def slanted_mesh(rule, eviction):
    first = make_axis(rule, 13, 0, 10, [Threshold(4, "", 1)] * (rule == "panels"))
    bin_edges = [[Threshold(1 + node / 3, "", 1)] for node in first.nodes] if rule == "panels" else [[]]
    return Mesh(Grid((13, 21), rule, eviction), first, [make_axis(rule, 21, 0, 5, cut) for cut in bin_edges])


means = st.one_of(st.floats(-3, 13), st.floats(-1e12, 1e12))
sds = st.floats(-12, 6).map(lambda power: 10.0**power)


@settings(max_examples=150)
@given(st.sampled_from(QUADRATURES), st.sampled_from(EVICTIONS[1:]), means, sds, means, sds)
def test_any_normal_conserves_numbers(rule, eviction, first_mean, first_sd, second_mean, second_sd):
    transitions = Transitions(slanted_mesh(rule, eviction))
    normals = ipmtwin.Normal(first_mean, first_sd), ipmtwin.Normal(second_mean, second_sd)
    arrivals = transitions.scatter(np.array([7.0]), normals)
    assert arrivals.min() >= 0
    assert arrivals.sum() == pytest.approx(7, rel=1e-5 if rule == "panels" else 1e-9)
    np.testing.assert_allclose(arrivals, transitions.joint_table(1, normals).probabilities @ [7.0], atol=1e-4)


@pytest.mark.parametrize("rule", QUADRATURES)
def test_a_mean_far_outside_lands_on_the_nearest_edge(rule):
    mesh = slanted_mesh(rule, "renormalise")
    arrivals = Transitions(mesh).scatter(np.ones(1), [ipmtwin.Normal(-5000, 1), ipmtwin.Normal(5000, 1)])
    assert arrivals.reshape(mesh.shape)[0, -1] == pytest.approx(1)


def test_histograms_follow_the_density_within_cells():
    mesh = slanted_mesh("panels", "renormalise")
    numbers = Transitions(mesh).scatter(np.ones(1), [ipmtwin.Normal(5, 1.2), ipmtwin.Normal(2.5, 0.6)])
    bin_edges = [np.array([3.3, 5.2]), np.array([1.9, 2.6, 3.5])]
    shares = [
        np.diff([0, *stats.norm.cdf(cut, *normal), 1])
        for cut, normal in zip(bin_edges, [(5, 1.2), (2.5, 0.6)], strict=True)
    ]
    np.testing.assert_allclose(mesh.histogram(numbers[None], bin_edges)[0], np.outer(*shares), atol=0.005)
    np.testing.assert_array_equal(mesh.cells_at(mesh.traits), np.arange(13 * 21))
