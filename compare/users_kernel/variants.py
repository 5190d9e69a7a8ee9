"""Our kernel on the user's grid, built with each quadrature and eviction choice, and with each usual slip."""

from collections.abc import Iterable, Mapping
from dataclasses import replace
from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np

from ...ecology.correlation import GivenFirst
from ...ecology.distributions import Distribution, Foreign, Gamma, LogNormal, Normal, Shifted, TruncatedNormal
from ...ecology.errors import InputError
from ...ecology.evaluation.rates import Rates, VitalRates
from ...ecology.scenario import Scenario
from ...ecology.species import Become
from ...ecology.whole_numbers import Rounded
from ...ipm.density import Density
from ...ipm.grid import EVICTIONS, IPMR_EVICTIONS
from ...ipm.kernel import kernel_parts, step_year
from ...ipm.long_run.readings import founders_of
from ...ipm.matrices import BlockOrder, columns_of, dense
from ...ipm.operators import Kernel
from ...ipm.projection import densities, restarted
from ...ipm.transitions import Transitions

_COLUMNS_SAMPLED, _FEWEST_IN_A_STATE = 64, 6
_ENTRIES_SAMPLED = 64_000


class Spread(NamedTuple):
    """The sd of these traits is raised to a power: 2 for a variance taken as an sd, and 0.5 the other way."""

    power: float
    traits: tuple[int, ...]
    rules: tuple[str, ...] = ("growth", "offspring")


class Build(NamedTuple):
    quadrature: str
    eviction: str
    spread: Spread | None = None


class Term(NamedTuple):
    """One block of P, whose `flow` is 0, or of one way to reproduce. States are given by number."""

    flow: int
    target: int
    origin: int


class Option(NamedTuple):
    """How a term is made. `survival` counts the extra times that it is multiplied by that.

    `width` is empty, or has the same count for the cells' width in each trait.
    """

    build: Build
    width: tuple[int, ...] = ()
    survival: int = 0

    @property
    def plain(self) -> "Option":
        return Option(self.build._replace(spread=None))


Recipe = Mapping[Term, Option]


def _misspread(one: Distribution, power: float) -> Distribution:
    if type(one) is Normal:
        return Normal(one.mean, one.sd**power)
    if type(one) is TruncatedNormal:
        return TruncatedNormal(one.mean, one.sd**power, one.low, one.high)
    if type(one) is LogNormal:
        return LogNormal(one.meanlog, one.sdlog**power)
    if type(one) is GivenFirst:
        return GivenFirst(one.mean, one.sd**power, one.correlation, one.first_mean, one.first_sd)
    if type(one) is Gamma:  # as when it is set by its mean and sd
        mean, variance = one.shape * one.scale, (one.shape * one.scale**2) ** power
        return Gamma(mean**2 / variance, variance / mean)
    if type(one) is Shifted:
        return Shifted(_misspread(one.inner, power), one.shift)
    if type(one) is Rounded:
        return Rounded(_misspread(one.inner, power))
    if type(one) is Foreign and (family := getattr(one.inner, "dist", None)):
        names = [*(family.shapes or "").replace(",", " ").split(), "loc", "scale"]
        given = dict(zip(names, one.inner.args, strict=False)) | one.inner.kwds
        name = "s" if family.name == "lognorm" else "scale"
        return Foreign(family(**given | {name: np.asarray(given.get(name, 1.0)) ** power}))
    return one


class _MisspreadRates(Rates):
    spread: Spread

    def vital(self, *where: Any) -> VitalRates:
        rates = super().vital(*where)
        return replace(rates, growth=[self._changed("growth", branch) for branch in rates.growth])

    def offspring(self, *where: Any) -> list[Become]:
        return [self._changed("offspring", branch) for branch in super().offspring(*where)]

    def _changed(self, rule: str, branch: Become) -> Become:
        power, changed, rules = self.spread
        if rule not in rules:
            return branch
        traits = [_misspread(one, power) if at in changed else one for at, one in enumerate(branch.traits)]
        if traits and isinstance(first := traits[0], Normal) and isinstance(last := traits[-1], GivenFirst):
            traits[1] = GivenFirst(last.mean, last.sd, last.correlation, first.mean, first.sd)
        return Become(branch.state, *traits, probability=branch.probability)


class Variants:
    """Matrices have a row for each state and cell, in the model's order, and one for a state with no traits.

    Searches use only the `sampled` columns, so that they are quick on a large kernel.
    """

    def __init__(self, scenario: Scenario, name: str) -> None:
        self.scenario, self.populations = scenario, densities(scenario)
        self.density = density = self.populations[scenario.model.species_names.index(name)]
        self.species, self.grid = density.species, density.mesh.grid
        self.places = BlockOrder.of(self.species).places(density)
        self.states, self.cells = np.divmod(self.places, density.numbers.shape[1])
        self.sized = ~density.traitless[self.states]
        self.traits = np.where(self.sized, density.mesh.traits[:, self.cells], np.nan)
        self.widths = np.where(self.sized, density.mesh.widths[self.cells], 1.0)
        nodes = density.mesh.traits
        outer = (nodes == nodes.min(axis=1, keepdims=True)) | (nodes == nodes.max(axis=1, keepdims=True))
        self.at_an_edge = outer.any(axis=0)[self.cells] & self.sized
        self._widths_by_trait = density.mesh.widths_by_trait
        self.founders = founders_of(density)[self.places]
        self.rows = [np.flatnonzero(self.states == state) for state in range(len(density.numbers))]
        self.sampled = self._sampled_columns()
        self.stated = Build(self.grid.quadrature, self.grid.eviction)
        self.whole = lru_cache(maxsize=2)(self._whole)
        self._samples: dict[Build, list[np.ndarray] | None] = {}
        self.survival = np.ones(self.places.size)
        flows = self.whole(self.stated)
        self.terms = [
            Term(flow, *divmod(int(block), len(self.rows)))
            for flow, matrix in enumerate(flows)
            for block in np.flatnonzero(self._by_block(matrix))
        ]
        self.recipe: Recipe = self.rebuilt(self.stated)
        self._samples[self.stated] = [matrix[:, self.sampled] for matrix in flows]

    def _sampled_columns(self) -> np.ndarray:
        wanted = min(_COLUMNS_SAMPLED, _ENTRIES_SAMPLED // self.places.size)
        each = max(wanted // max(sum(rows.size > 1 for rows in self.rows), 1), _FEWEST_IN_A_STATE)
        picked = (rows[np.linspace(0, rows.size - 1, each).round().astype(int)] for rows in self.rows)
        return np.unique(np.concatenate([*picked]))

    def _by_block(self, matrix: np.ndarray) -> np.ndarray:
        starts = [rows[0] for rows in self.rows]
        return np.add.reduceat(np.add.reduceat(np.abs(matrix), starts, axis=0), starts, axis=1)

    @property
    def plain_builds(self) -> list[Build]:
        """Those that are no slip. A density may be sampled at the nodes, or integrated over the cells."""
        stated = self.stated.quadrature
        other = "midpoint" if stated == "bins" else "bins"
        quadratures = [stated] if stated == "adaptive" else [stated, other]
        builds = [Build(one, eviction) for one in quadratures for eviction in (*EVICTIONS, *IPMR_EVICTIONS)]
        return list(dict.fromkeys([self.stated, *(builds if self.species.traits else ())]))

    @property
    def misspread_builds(self) -> list[Build]:
        traits = [(), [(0,)], [(0, 1), (0,), (1,)]][len(self.species.traits)]
        spreads = [Spread(power, changed) for changed in traits for power in (2.0, 0.5)]
        if self.scenario.model.steps_per_year > 1:  # the young also grow within a year's F
            spreads = [one._replace(rules=(rule,)) for one in spreads for rule in one.rules] + spreads
        return [build._replace(spread=spread) for spread in spreads for build in self.plain_builds]

    def _flows(self, build: Build) -> list[Kernel]:
        """P, and each way's part of F. With seasons, the year's P and F."""
        rates, mesh, name = self.density.rates, self.density.mesh, self.species.name
        if build.spread:
            rates = _MisspreadRates(self.scenario.ipm_model, self.species)
            rates.spread = build.spread
        density = Density(rates, mesh)
        populations = [density if one is self.density else one for one in self.populations]
        world = restarted(self.scenario, populations)
        grid = replace(self.grid, quadrature=build.quadrature, eviction=build.eviction)
        density.transitions = Transitions(mesh, grid, len(density.numbers))
        if self.scenario.model.steps_per_year > 1:
            kernel = step_year(world, [name])[name]
            if build == self.stated:
                self.survival = (kernel.survival.T @ np.ones(kernel.size))[self.places]
            return [*kernel]
        world.share()
        parts = kernel_parts(density)
        self.survival = parts.survival[self.places]
        return [parts.kernel.survival, *(way.fertility for way in parts.ways)]

    def _whole(self, build: Build) -> list[np.ndarray]:
        return [dense(flow, self.places) for flow in self._flows(build)]

    def sample(self, build: Build) -> list[np.ndarray] | None:
        """Each flow's sampled columns; None if this model cannot be built so."""
        if build not in self._samples:
            try:
                with np.errstate(all="ignore"):
                    flows = self._flows(build)
                found = [columns_of(flow, self.places, self.places[self.sampled]) for flow in flows]
                self._samples[build] = found if np.isfinite(found).all() else None
            except InputError:
                self._samples[build] = None
        return self._samples[build]

    def possible(self, builds: Iterable[Build]) -> list[Build]:
        return [build for build in builds if self.sample(build) is not None]

    @property
    def width_slips(self) -> list[tuple[int, ...]]:
        traits = len(self.species.traits)
        alone = [(-1, 0), (0, -1), (1, 0), (0, 1)] if traits == 2 else []
        return [(-1,) * traits, (1,) * traits, *alone] if traits else []

    def factors(self, term: Term, width: tuple[int, ...], survival: int, columns: np.ndarray) -> np.ndarray:
        """What a slip multiplies a term by. One into a state with no traits may take its source's width."""
        widths = np.ones(1)
        if width:
            widths = (self._widths_by_trait ** np.array(width)[:, None]).prod(axis=0)
            widths = widths if self.rows[term.target].size > 1 else widths.mean(keepdims=True)
        lives = np.where(self.survival[columns] > 0, self.survival[columns], 1.0 if survival < 0 else 0.0)
        return np.outer(widths**self.scenario.model.steps_per_year, lives**survival)

    def made(self, recipe: Recipe, *, sampled: bool = False) -> tuple[np.ndarray, np.ndarray]:
        """P and F."""
        columns = self.sampled if sampled else np.arange(self.places.size)
        matrices = np.zeros((2, self.places.size, columns.size))
        for term, (build, width, survival) in sorted(recipe.items(), key=lambda item: repr(item[1].build)):
            flows = self.sample(build) if sampled else self.whole(build)
            assert flows is not None
            block = self.block(term, columns)
            factors = self.factors(term, width, survival, columns[block[1]])
            matrices[min(term.flow, 1)][block] += flows[term.flow][block] * factors
        return matrices[0], matrices[1]

    def block(self, term: Term, columns: np.ndarray) -> tuple[slice, slice]:
        """Its place in a matrix that has these columns."""
        rows, sources = self.rows[term.target], self.rows[term.origin]
        return slice(rows[0], rows[-1] + 1), slice(*np.searchsorted(columns, [sources[0], sources[-1] + 1]))

    def rebuilt(self, build: Build) -> Recipe:
        return dict.fromkeys(self.terms, Option(build))
