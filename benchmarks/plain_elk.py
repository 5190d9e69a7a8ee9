"""The elk model as one would write it without ipmtwin: the baselines of speed.py."""

import math
import random

import mesa
import numpy as np
from scipy.special import expit


def bounded_normal(mean, variance, high):
    for _ in range(20):
        if 0.1 <= (value := random.gauss(mean, math.sqrt(variance))) <= high:
            return value
    return min(max(mean, 0.1), high)


class PlainElk(mesa.Agent):
    def __init__(self, model, structure, reserve):
        super().__init__(model)
        self.structure, self.reserve, self.appetite = structure, reserve, 0.0

    def look_for_food(self):
        fullness = 15 * (self.reserve - 0.3 * (self.structure + self.reserve))
        hunger = 1 / (1 + math.exp(min(fullness, 700)))
        self.appetite = 6 * self.structure ** (2 / 3) * self.model.supply * hunger
        self.model.demand += self.appetite

    def step(self):
        structure, reserve = self.structure, self.reserve
        mass = structure + reserve
        energy = 10 * self.model.share * self.appetite - 30 * 0.45 * mass**0.75
        fed = reserve + energy / (54.6 if energy > 0 else 39.3)
        in_season = self.model.month % 12 == 0 and structure > 140
        if in_season and fed / mass > 0.1 and random.random() < 0.9:
            PlainElk(
                self.model,
                bounded_normal(0.9 * 0.95 * 0.6 * fed, 1.5 - math.exp(-0.03 * structure), 240),
                bounded_normal(0.1 * 0.95 * 0.6 * fed, 1.5 - math.exp(-0.03 * reserve), 120),
            )
        if reserve / mass < 0.03 or random.random() > 1 / (1 + math.exp(-3 - 0.02 * reserve)):
            self.remove()
            return
        grown = structure
        if structure <= 140:
            grown, fed = structure + 0.5 * 0.95 * fed, 0.5 * fed
        elif in_season and fed / (fed + structure) > 0.1:
            fed *= 0.4
        self.structure = bounded_normal(grown, 5 - math.exp(-0.05 * structure), 240)
        self.reserve = bounded_normal(fed, 5 - math.exp(-0.05 * reserve), 120)


class PlainModel(mesa.Model):
    def __init__(self, weather):
        super().__init__(rng=1)
        random.seed(1)
        self.weather, self.month, self.vegetation = weather, 0, 1e6
        for _ in range(10_000):
            PlainElk(self, random.uniform(10, 180), random.uniform(3, 81))

    def step(self):
        self.supply, self.demand = self.vegetation / (1e4 + self.vegetation), 0.0
        self.agents.do("look_for_food")
        self.share, self.vegetation = graze(self.vegetation, self.demand, self.weather, self.month)
        self.agents.do("step")
        self.month += 1


def graze(vegetation, demand, weather, month):
    share = min(max(vegetation - 4.2e5, 0) / demand, 1) * (0.5 if weather["snow"][month] else 1)
    a = float(weather["regrowth_a"][month])
    return share, (1 - a) * 1.4e7 + a * vegetation - share * demand


def plain_mesa(weather, months):
    """The number of elk at the start of each month."""
    model, numbers = PlainModel(weather), []
    for _ in range(months):
        numbers.append(len(model.agents))
        model.step()
    return numbers


def dense_ipm(weather, months):
    """The same on the published grid, building the 2,500 × 2,500 kernel each month."""
    structures, reserves = np.linspace(0.1, 240, 50), np.linspace(0.1, 120, 50)
    structure, reserve = np.repeat(structures, 50), np.tile(reserves, 50)
    mass, mature = structure + reserve, structure > 140

    def weights(nodes, mean, variance):
        exponent = -0.5 * (nodes[:, None] - mean) ** 2 / variance
        density = np.exp(exponent - exponent.max(axis=0))
        return density / density.sum(axis=0)

    def kernel(rate, means, variance, decay):
        rows = weights(structures, means[0], variance - np.exp(-decay * structure)) * rate
        columns = weights(reserves, means[1], variance - np.exp(-decay * reserve))
        return (rows[:, None] * columns).reshape(2500, 2500)

    n = 1.0 * ((structure >= 10) & (structure <= 180) & (reserve >= 3) & (reserve <= 81))
    n, vegetation, numbers = n * 10_000 / n.sum(), 1e6, []
    for month in range(months):
        numbers.append(n.sum())
        appetite = (
            6 * structure ** (2 / 3) * vegetation / (1e4 + vegetation) * expit(15 * (0.3 * mass - reserve))
        )
        share, vegetation = graze(vegetation, n @ appetite, weather, month)
        energy = 10 * share * appetite - 30 * 0.45 * mass**0.75
        fed = reserve + energy / np.where(energy > 0, 54.6, 39.3)
        pays = mature & (fed / (fed + structure) > 0.1) & (month % 12 == 0)
        means = (
            np.where(mature, structure, structure + 0.475 * fed),
            fed * np.where(mature, 1 - 0.6 * pays, 0.5),
        )
        whole = kernel((reserve / mass >= 0.03) * expit(3 + 0.02 * reserve), means, 5, 0.05)
        if month % 12 == 0:
            whole += kernel(0.9 * (mature & (fed / mass > 0.1)), (0.513 * fed, 0.057 * fed), 1.5, 0.03)
        n = whole @ n
    return numbers
