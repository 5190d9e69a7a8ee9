"""Energy balance and time step, against the paper's equations, written out apart from the package."""

from itertools import pairwise
from types import SimpleNamespace

import numpy as np
import pytest
from scipy.integrate import solve_ivp
from scipy.special import expit

from ipmtwin.presets.konik.compiled import CompiledHerd
from ipmtwin.presets.konik.recorder import Recorder


def structure(age):
    return (280 ** (1 / 3) - (280 ** (1 / 3) - 25.5 ** (1 / 3)) * np.exp(-0.0023 * age)) ** 3


def budget(day, vegetation, age, reserve, pregnant, foals, mares, snow=False):
    """Every horse's change of reserve in kg a day, and what the herd grazes. `mares` nurse `foals`."""
    size, term = structure(age), (day - 120) % 365
    mass = size + reserve + pregnant * 25.5 * (term / 275) ** 3
    hunger = expit(15 * (0.3 * mass - reserve))
    grazing = 0.156 * size**0.75 * vegetation / (100 + vegetation) * hunger * (not snow)
    energy = 10.7 * np.sqrt(1 - 3.5e-6 * day**2) * grazing - 0.6 * mass**0.75
    energy -= 3 * 40 * np.exp(0.0015 * age) * 0.0023 * (280 ** (1 / 3) * size ** (2 / 3) - size)
    energy -= pregnant * 3 * 40 * 25.5 * term**2 / 275**3
    milk = 0.03 * mass[mares] * np.exp(-0.004 * age[foals]) * hunger[foals]
    energy[foals] += 1.9 * milk
    energy[mares] -= 3.31 * milk
    return energy / np.where(energy > 0, 54.6, 39.3), grazing.sum()


def regrowth(day, vegetation):
    if day < 150:
        return 0.002 * (4000 + 2000 * abs(np.sin(np.pi * day / 150)) ** 0.3 - vegetation)
    return 0.002 * (4000 - 2000 * abs(np.sin(np.pi * (day - 150) / 215)) ** 0.3 - vegetation)


def test_every_horse_and_the_pasture_balance_on_every_day():
    herd = CompiledHerd({"time.steps_per_day": 1, "horse.initial_number": 700}, scale=0.2, seed=1)
    recorder = Recorder(horses_every=1)
    for year in range(1, 13):
        herd.step_year({"snow_days": 20 * (year == 12)}, recorder if year > 9 else None)
    horses = recorder.horses()
    breaks = np.flatnonzero(np.diff(horses["time"])) + 1
    columns = [np.split(horses[name].to_numpy(), breaks) for name in horses]
    records = [SimpleNamespace(**dict(zip(horses, row, strict=True))) for row in zip(*columns, strict=True)]
    pasture = recorder.daily()["vegetation_kg_per_ha"].to_numpy()
    met = set()
    for index, (before, after) in enumerate(pairwise(records)):
        day, snow = before.day[0] % 365, before.year[0] == 12 and 300 <= before.day[0] < 320
        if day == 30:  # births are checked against the differential equations below
            continue
        foals = np.flatnonzero((before.age < 365) & np.isin(before.mother, before.id))
        mares = np.searchsorted(before.id, before.mother[foals])
        vegetation, later = pasture[index : index + 2]
        change, grazed = budget(
            day, vegetation, before.age, before.reserve, before.pregnant, foals, mares, snow
        )
        survived = np.isin(before.id, after.id)
        np.testing.assert_allclose(
            after.reserve - before.reserve[survived], change[survived], rtol=0, atol=1e-7
        )
        growth = 0 if snow else regrowth(day, vegetation)
        assert later - vegetation == pytest.approx(growth - grazed / 150, abs=1e-9)
        cases = {
            "snow": snow,
            "orphan": (before.age < 365).sum() > len(foals),
            "pregnant and nursing": before.pregnant[mares].any(),
            "starving": (before.reserve < 0.1 * before.mass).any(),
            "sated": (before.reserve > 0.3 * before.mass).any(),
        }
        met |= {case for case, happened in cases.items() if happened}
    assert met == set(cases)


FAMILY = {
    "horse.initial_number": 2,
    "horse.pregnancy_chance": 1,
    "horse.background_mortality": 0,
    "horse.starvation_mortality": 0,
    "horse.senescence_age": 36500,
    "vegetation.area": 2.5,
}


def solve_family(vegetation):
    """Reserves of a mare, a stallion and their two foals, and the vegetation, after each of three years."""
    born = np.array([-1795.0, -1795.0])
    state = np.array([*structure(-born) * 3 / 7, vegetation])
    ends = []
    for year in range(3):
        for first, last in pairwise([0, 30, 120, 150, 365]):
            if year and first == 30:
                condition = state[0] / (structure(365 * year + 30 - born[0]) + state[0] + 25.5)
                gift = 25.5 * condition / (1 - condition)
                state = np.array([state[0] - gift, *state[1:-1], gift, state[-1]])
                born = np.append(born, 365 * year + 30)
            pregnant = (np.arange(len(born)) == 0) & (first >= 120 or (year > 0 and first == 0))
            foals = np.flatnonzero(365 * year + first - born < 365)

            def slope(day, state, ages=365 * year - born, pregnant=pregnant, foals=foals):
                change, grazed = budget(day, state[-1], ages + day, state[:-1], pregnant, foals, foals * 0)
                return [*change, regrowth(day, state[-1]) - grazed / 2.5]

            state = solve_ivp(slope, (first, last), state, "LSODA", rtol=1e-9, atol=1e-9).y[:, -1]
        ends.append(state)
    return ends


def test_a_family_converges_on_the_differential_equations():
    exact = solve_family(CompiledHerd(FAMILY).vegetation)
    assert exact[-1][0] < 100, "the mare should be hungry by now, or satiation alone would fix her reserve"
    errors = {}
    for steps in (4, 16, 64):
        herd = CompiledHerd({**FAMILY, "time.steps_per_day": steps})
        found = []
        for _ in exact:
            herd.step_year({})
            found += [*herd.horses()["reserve"], herd.vegetation]
        errors[steps] = np.abs(found / np.concatenate(exact) - 1).max()
    assert errors[4] < 0.01
    # Euler's method is of first order: a quarter of the step leaves about a quarter of the error.
    assert errors[16] < errors[4] / 3
    assert errors[64] < errors[16] / 3
