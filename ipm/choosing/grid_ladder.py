"""Ever finer grids on one set of ranges, with the quadrature and cells that the model's noise calls for."""

import math
from collections.abc import Iterator, Mapping
from dataclasses import replace
from itertools import count

from ...ecology.scenario import Scenario
from ...ecology.species import Species
from ..density import Density
from ..grid import Grid, Grids, Ranges, grid_text
from ..projection import densities, probes, restarted, rough_densities
from ..spacing import spacing_along
from ..survey import Survey

SDS_PER_CELL = {"growth": 1.2, "offspring": 1.8}  # errors of growth add up over a life
_CELLS_PER_THRESHOLD = 6
_FEWEST = {1: 24, 2: 16}  # cells a trait, by the number of traits
_FEWEST_BESIDE_A_FINE_TRAIT = 10
_MOST_EVEN = {1: 300, 2: 160}  # cells a trait; narrower noise gets "adaptive"
_MOST_PANEL_CELLS = 120_000  # a state, with two traits
# A kernel's entries that are not zero: to begin with, at the most, and while the range is sought.
_FIRST_ENTRIES, _MOST_ENTRIES, _ROUGH_ENTRIES = 4e6, 2e7, 4e5
_STEPS_AFFORDED = 75  # a longer projection gets fewer entries, in proportion
_ENTRIES_PER_CELL = 12  # what a cell costs by itself
_NOISE_YEARS = 2
_SLOW_RATIO = 1.2


class GridLadder:
    """`ranges` are by species, with None for the traits' own. `given` grids are the same on every level."""

    def __init__(
        self, scenario: Scenario, ranges: Mapping[str, Ranges | None], given: Grids, steps: int
    ) -> None:
        self.scenario, self.ranges, self.given, self.steps = scenario, dict(ranges), given, steps
        self.free = [
            species for species in scenario.ipm_model.species if species.traits and species.name not in given
        ]
        self._blank = {
            one.name: given.get(one.name)
            or Grid((2,) * len(one.traits), ranges=ranges.get(one.name)).fitted_to(one)
            for one in scenario.ipm_model.species
        }
        self.probes = probes(scenario, self._blank)
        self._share = min(1.0, _STEPS_AFFORDED / steps)
        self._noise: Survey | None = None
        self._wanted = {species.name: self._for_the_noise(species) for species in self.free}
        self._made: dict[str, list[Density]] = {}

    @property
    def can_refine(self) -> bool:
        """Counts and states have their cells given, so without a continuous trait all levels are alike."""
        return any(not trait.whole for species in self.free for trait in species.traits)

    def on(self, ranges: Mapping[str, Ranges | None]) -> "GridLadder":
        return self if ranges == self.ranges else GridLadder(self.scenario, ranges, self.given, self.steps)

    def populations(self, grids: Grids) -> list[Density]:
        """For grids on these ranges. The last few are kept, with their tables of probabilities."""
        if (text := grid_text(grids)) not in self._made:
            self._made = dict(list(self._made.items())[-2:])
            self._made[text] = densities(self.scenario, grids, self.probes)
        return self._made[text]

    def level(self, number: int, *, wide: bool = False) -> dict[str, Grid]:
        """Level 0 has cells about as wide as the noise, if affordable. `wide` steps are never under √2."""
        grids = dict(self._blank)
        for species in self.free:
            wanted = self._wanted[species.name]
            start = self._within(species, wanted, _FIRST_ENTRIES * self._share, finer=self.ratio(wanted))
            ratios = [math.sqrt(2) if wide else self.ratio(wanted)] * len(start.cells)
            if start != wanted and number > -2:  # spend on the trait whose noise is not resolved
                ratios = [
                    math.sqrt(2) if own < more else _SLOW_RATIO
                    for own, more in zip(start.cells, wanted.cells, strict=True)
                ]
            cells = (
                max(2, round(own * ratio**number)) for own, ratio in zip(start.cells, ratios, strict=True)
            )
            grids[species.name] = replace(start, cells=tuple(cells)).fitted_to(species)
        return grids

    def levels(self, first: int = -1) -> Iterator[dict[str, Grid]]:
        """At least up to level 1, and then for as long as they are affordable."""
        for number in count(first):
            grids = self.level(number)
            if number > 1 and not (self.can_refine and self.affords(grids)):
                return
            yield grids

    def rough(self) -> dict[str, Grid]:
        """Enough to see where a population goes."""
        budget = _ROUGH_ENTRIES * self._share
        chosen = {one.name: self._within(one, self._wanted[one.name], budget) for one in self.free}
        return self._blank | chosen

    @staticmethod
    def ratio(grid: Grid) -> float:
        """Of the cells a trait, from one level to the next."""
        return _SLOW_RATIO if _is_two_trait_panels(grid) else math.sqrt(2)

    def affords(self, grids: Grids) -> bool:
        return all(
            math.prod(grid.cells) <= _MOST_PANEL_CELLS
            if _is_two_trait_panels(grid := grids[species.name])
            else self.entries(species, grid) <= _MOST_ENTRIES * self._share
            for species in self.free
        )

    def entries(self, species: Species, grid: Grid) -> float:
        probe = self.probes[species.name]
        bands = (3 + cells * spacing_along(probe, trait).reach for trait, cells in enumerate(grid.cells))
        return _cells_in_use(species, grid) * (_ENTRIES_PER_CELL + math.prod(bands))

    def all_entries(self, grids: Grids) -> float:
        return sum(self.entries(species, grids[species.name]) for species in self.free)

    def _within(self, species: Species, grid: Grid, budget: float, finer: float = 1.0) -> Grid:
        """Take cells from the trait that has most, until a grid `finer` times as fine is affordable."""
        while grid.quadrature == "adaptive" and self.entries(species, grid.refined(finer)) > budget:
            most = max(
                cells for cells, trait in zip(grid.cells, species.traits, strict=True) if not trait.whole
            )
            if most <= _FEWEST[len(grid.cells)]:
                break
            fewer = tuple(int(0.95 * cells) if cells == most else cells for cells in grid.cells)
            grid = replace(grid, cells=fewer).fitted_to(species)
        return grid

    def _for_the_noise(self, species: Species) -> Grid:
        probe, blank, traits = self.probes[species.name], self._blank[species.name], len(species.traits)
        spacings = [spacing_along(probe, trait) for trait in range(traits)]
        thresholds = [len(probe.upright(trait)) for trait in range(traits)]
        even = [spacing.even / SDS_PER_CELL["growth"] for spacing in spacings]
        if traits == 2 and probe.all_normal:
            index = self.scenario.model.species_names.index(species.name)
            rows = rough_densities(self.scenario, self._blank)[index].mesh.first.nodes[::2]
            if (slanting := max(map(len, probe.across(rows)))) > thresholds[1]:
                # Only panels can follow those, so size them by the noise that most individuals meet.
                thresholds[1], even = slanting, self._by_common_noise(species)
        panels = max(even) <= _MOST_EVEN[traits]
        for_noise = even if panels else [spacing.needed[-1] / math.sqrt(2) for spacing in spacings]
        fewest = _FEWEST[traits] if panels or traits == 1 else _FEWEST_BESIDE_A_FINE_TRAIT
        cells = (
            round(max(number + _CELLS_PER_THRESHOLD * extra, fewest))
            for number, extra in zip(for_noise, thresholds, strict=True)
        )
        return replace(blank, cells=tuple(cells), quadrature="panels" if panels else "adaptive").fitted_to(
            species
        )

    def _by_common_noise(self, species: Species) -> list[float]:
        if self._noise is None:
            rough = {name: replace(grid, quadrature="bins") for name, grid in self._blank.items()}
            for one in self.free:
                rough[one.name] = replace(rough[one.name], cells=(36, 24)[: len(one.traits)])
            scenario = self.scenario.shortened(_NOISE_YEARS)
            world = restarted(scenario, densities(scenario, rough))
            self._noise = Survey(world)
            world.run(self._noise)
        return [
            (trait.high - trait.low)
            / min((SDS_PER_CELL[rule] * sd for rule, sd in trait.noise.items()), default=math.inf)
            for trait in self._noise.traits[species.name]
        ]


def _is_two_trait_panels(grid: Grid) -> bool:
    return grid.quadrature == "panels" and len(grid.cells) == 2


def _cells_in_use(species: Species, grid: Grid) -> int:
    return sum(math.prod(grid.cells) if species.has_traits(state) else 1 for state in species.state_list)


def total_cells(scenario: Scenario, grids: Grids) -> int:
    return sum(_cells_in_use(species, grids[species.name]) for species in scenario.ipm_model.species)
