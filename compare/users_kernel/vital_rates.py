"""Both kernels as tables, and what they and the agents say becomes of an individual of each size."""

from collections.abc import Iterator
from contextlib import suppress
from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse

from ...agents import blocks, random_streams
from ...agents.arrays import ArrayPopulation, array_world
from ...ecology.errors import RuleError
from ...ecology.limits import Outgrown
from ...ipm.kernel_table import kernel_table
from ...ipm.operators import YearKernel
from .diagnosis import Diagnosis
from .parts import Pair
from .variants import Variants

YOURS, OURS, AGENTS = "yours", "ours", "agents"
_POINTS = 8  # along the range, and as many among the stable population
_AGENTS, _MOST_YOUNG, _FEWEST_AGENTS = 4000, 200_000, 10
_FEWEST_MEASURED = 30  # agents, for a mean and an sd
_MOST_STATES_FOLLOWED = 6  # of those with traits


def kernel_tables(found: Diagnosis) -> dict[str, pd.DataFrame]:
    variants = found.variants
    rows = [row for trait in _traits(variants) for row in _rates_along(trait, found)]
    return {"kernels": _kernels(found), "vital_rates": pd.DataFrame(rows).astype({"value": float})}


def _traits(variants: Variants) -> range:
    return range(2 if len(variants.density.mesh.second) == 1 else 1)


def _kernels(found: Diagnosis) -> pd.DataFrame:
    density, places = found.variants.density, found.variants.places
    into = sparse.eye_array(density.numbers.size, format="csc")[:, places]
    tables = {}
    for name, (lives, births) in {YOURS: found.theirs, OURS: found.ours}.items():
        whole = YearKernel.of(into @ sparse.csc_array(lives + births) @ into.T)
        tables[name] = kernel_table(density, whole, into @ found.pairing.stable)
    values = {name: table["survival_growth"] for name, table in tables.items()}
    return tables[OURS].drop(columns=["survival_growth", "reproduction"]).assign(**values)


def _rates_along(trait: int, found: Diagnosis) -> Iterator[dict[str, Any]]:
    """With two traits, the other one has its stable distribution."""
    variants, species = found.variants, found.variants.species
    sizes = variants.traits[trait] if species.traits else np.full(variants.places.size, np.nan)
    sums = {name: _sums(parts, sizes) for name, parts in {YOURS: found.theirs, OURS: found.ours}.items()}
    sized = [rows for rows in variants.rows if variants.sized[rows[0]]]
    ranked = sorted(sized, key=lambda rows: -found.pairing.importance[rows].sum())
    left_out = {rows[0] for rows in ranked[_MOST_STATES_FOLLOWED:]}
    cohorts = _Cohorts(variants, trait)
    for state, rows in zip(species.state_list, variants.rows, strict=True):
        values, group_of = np.unique(sizes[rows], return_inverse=True)
        weights = found.pairing.stable[rows] + 1e-200
        points = set() if rows[0] in left_out else _points(np.bincount(group_of, weights))
        about = {"trait": species.trait_names[trait] if species.traits else None}
        about |= {} if state is None else {"state": str(state)}
        for group, value in enumerate(values):
            members, shares = rows[group_of == group], weights[group_of == group]
            means = {name: own[:, members] @ shares / shares.sum() for name, own in sums.items()}
            for name, mean in means.items():
                yield {"source": name, **about, "value": value, **_rates(mean, 0.0)}
            count = int(min(_AGENTS, _MOST_YOUNG / max(means[OURS][4], 1.0)))
            if group in points and count >= _FEWEST_AGENTS:
                with suppress(RuleError, Outgrown):  # at a size that the run never reaches
                    lived = cohorts.after_a_year(members, shares / shares.sum(), count)
                    yield {
                        "source": AGENTS,
                        **about,
                        "value": value,
                        **_rates(lived, _FEWEST_MEASURED / count),
                    }


def _points(weights: np.ndarray) -> set[int]:
    marks = (np.arange(_POINTS) + 0.5) / _POINTS
    evenly = np.linspace(0, weights.size - 1, _POINTS).round().astype(int)
    return {*evenly.tolist(), *np.searchsorted(weights.cumsum() / weights.sum(), marks).tolist()}


def _sums(parts: Pair, sizes: np.ndarray) -> np.ndarray:
    """For survivors and then young: the number, the number with traits, and their sizes' sum and squares."""
    known = np.nan_to_num(sizes)
    powers = np.array([np.ones(sizes.size), np.isfinite(sizes), known, known**2])
    return np.vstack([powers @ part for part in parts])


def _rates(sums: np.ndarray, fewest: float) -> dict[str, float]:
    rates: dict[str, float] = {}
    for amount, kind, (number, sized, total, squares) in (
        ("survival", "next", sums[:4]),
        ("young", "young", sums[4:]),
    ):
        mean, second = (total / sized, squares / sized) if sized > max(fewest, 1e-9) else (np.nan, np.nan)
        rates |= {
            amount: number,
            f"{kind}_mean": mean,
            f"{kind}_sd": np.sqrt(np.maximum(second - mean**2, 0.0)),
        }
    return rates


class _Cohorts:
    """Agents that all start at one size, and live by the rules for a year."""

    def __init__(self, variants: Variants, trait: int) -> None:
        scenario = variants.scenario
        self.variants, self.trait = variants, trait
        self.world = array_world(scenario.replace(scale=1 / max(scenario.starting_number, 1.0), events=()))
        self.stocks = dict(self.world.stocks)

    def after_a_year(self, cells: np.ndarray, shares: np.ndarray, count: int) -> np.ndarray:
        """As `_sums`, for each who started."""
        world, species = self.world, self.variants.species
        for population in world.populations.values():
            assert isinstance(population, ArrayPopulation)
            population.blocks = []
            if population.species is species:
                own = population
        tags = random_streams.founder_tags(count, random_streams.new_key(own.rng))
        traits = self.variants.traits.take(own.rng.choice(cells, count, p=shares), axis=1)
        state = species.state_list[self.variants.states[cells[0]]]
        own.blocks = blocks.tidy([blocks.Block(state, traits, tags)], species)
        world.go_to(0, self.stocks)
        for _ in range(world.model.steps_per_year):
            world.move()
        sums = np.zeros(8)
        for block in own.blocks:
            sizes = block.traits[self.trait] if species.traits else np.full(block.tags.size, np.nan)
            survived = np.isin(block.tags, tags)
            sums += _sums((survived[:, None], ~survived[:, None]), sizes).ravel()
        return sums / count
