"""Grids as users write them: `[species=]CELLS[xCELLS][@LOW..HIGH[xLOW..HIGH]][:QUADRATURE][:EVICTION]`."""

import math
import re
from collections.abc import Mapping
from dataclasses import dataclass, replace

from ..ecology.errors import InputError, unknown_name
from ..ecology.limits import MAX_CELLS
from ..ecology.model import Model
from ..ecology.species import Species

QUADRATURES = ("nodes", "midpoint", "bins", "gauss", "panels", "adaptive")
EVICTIONS = ("none", "renormalise", "pile")
# ipmr's two, which leave in the error of sampling a density, or put it in an outer cell.
IPMR_EVICTIONS = ("truncated_distributions", "discrete_extrema")
NO_GRID = "none"  # for a species with no traits
_FORMS = "auto, published, 100x80, elk=100x80 or 100@-3..6:midpoint:pile"
_ENTRY = re.compile(
    r"(?:(?P<species>\w+)=)?(?P<cells>none|\d+(?:x\d+)*)(?:@(?P<ranges>[^:]+))?(?P<words>(?::\w+)*)", re.I
)

Ranges = tuple[tuple[float, float], ...]


@dataclass(frozen=True)
class Grid:
    """One species' grid. `ranges` is None for the traits' own."""

    cells: tuple[int, ...]
    quadrature: str = "panels"
    eviction: str = "renormalise"
    ranges: Ranges | None = None

    def __str__(self) -> str:
        if not self.cells:
            return NO_GRID
        text = "x".join(map(str, self.cells))
        if self.ranges:
            text += "@" + "x".join(f"{low:.12g}..{high:.12g}" for low, high in self.ranges)
        return f"{text}:{self.quadrature}" + ("" if self.eviction == "renormalise" else f":{self.eviction}")

    def ranges_for(self, species: Species) -> Ranges:
        return self.ranges or tuple((trait.low, trait.high) for trait in species.traits)

    def inner_ranges(self, species: Species) -> Ranges:
        """From the middle of the first of equal cells to that of the last."""
        ranges = []
        for trait, (low, high), cells in zip(
            species.traits, self.ranges_for(species), self.cells, strict=True
        ):
            half = 0.0 if trait.whole else (high - low) / cells / 2
            ranges.append((low + half, high - half))
        return tuple(ranges)

    def fitted_to(self, species: Species) -> "Grid":
        """A count has one cell for each whole number in its range, however many were asked for."""
        if not any(trait.whole for trait in species.traits):
            return self
        cells, ranges = list(self.cells), list(self.ranges_for(species))
        for index, (low, high) in enumerate(ranges):
            if species.traits[index].whole:
                ranges[index] = float(math.ceil(low)), float(math.floor(high))
                cells[index] = math.floor(high) - math.ceil(low) + 1
        return replace(self, cells=tuple(cells), ranges=self.ranges and tuple(ranges))

    @property
    def follows_thresholds(self) -> bool:
        return self.quadrature in ("panels", "adaptive")

    def renormalised(self) -> "Grid":
        return replace(self, eviction="renormalise")

    def refined(self, factor: float) -> "Grid":
        return replace(self, cells=tuple(max(2, round(cells * factor)) for cells in self.cells))


Grids = Mapping[str, Grid]


def grid_text(grids: Grids) -> str:
    return str(*grids.values()) if len(grids) == 1 else spelt_out(grids)


def cell_count(species: Species, grid: Grid) -> int:
    return math.prod(grid.cells) * len(species.state_list)


def read_grids(text: str, model: Model, usual: str = "") -> dict[str, Grid]:
    """The grids that the text gives, by species. Those that it leaves to `auto` are absent.

    `usual` has the words that hold unless the text gives others, as in ":midpoint".
    """
    text = "".join(text.split()).replace("×", "x")
    if text.lower() == "auto":
        return {}
    if text.lower() == "published":
        if model.published_grid is None:
            raise InputError(f"The model {model.name} has no published grid. Use auto, or a number of cells.")
        text, usual = model.published_grid, ""
    entries = {}
    for part in text.split(","):
        if not (entry := _ENTRY.fullmatch(part)):
            raise InputError(f"The grid {part!r} cannot be read. Write it as one of {_FORMS}.")
        if entry["species"] is not None and entry["species"] not in model.species_names:
            raise unknown_name("species in the grid", entry["species"], model.species_names)
        if entry["species"] in entries:
            raise InputError(f"The grid {text!r} is given twice for {entry['species'] or 'every species'}.")
        entries[entry["species"]] = entry
    chosen = ((species, entries.get(species.name, entries.get(None))) for species in model.species)
    return {species.name: _grid(entry, species, usual) for species, entry in chosen if entry}


def as_built_by_hand(text: str, model: Model) -> tuple[dict[str, Grid], bool]:
    """The grids of a user's own IPM, which has midpoints unless they say; and if they gave its eviction."""
    grids = read_grids(text, model, ":midpoint")
    return grids, grids == read_grids(text, model, ":midpoint:none")


def spelt_out(grids: Grids) -> str:
    """Text that leaves any other species to `auto`."""
    return ",".join(f"{name}={grid}" for name, grid in grids.items()) or "auto"


def _grid(entry: re.Match[str], species: Species, usual: str) -> Grid:
    subject, traits = f"The grid {entry[0]!r}", len(species.traits)
    if not traits and (entry["species"] is None or entry["cells"].lower() == NO_GRID):
        return Grid(())
    if entry["cells"].lower() == NO_GRID:
        raise InputError(
            f"{subject} is for a species with no traits; {species.name} needs a number of cells."
        )
    cells = tuple(int(count) for count in entry["cells"].lower().split("x"))
    if len(cells) > traits:
        raise InputError(f"{subject} has {len(cells)} dimensions, but {species.name} has {traits} trait(s).")
    grid = Grid(cells * (traits // len(cells)))
    if min(cells) < 2:
        raise InputError(f"{subject} needs at least 2 cells for each trait.")
    if entry["ranges"]:
        grid = replace(grid, ranges=_ranges(entry["ranges"], species, subject))
    if min((grid := grid.fitted_to(species)).cells) < 2:
        raise InputError(f"{subject} needs a range that holds at least 2 whole numbers.")
    if (count := cell_count(species, grid)) > MAX_CELLS:
        raise InputError(f"{subject} gives {species.name} {count:,} cells; the limit is {MAX_CELLS:,}.")
    for word in (usual + entry["words"]).lower().replace("renormalize", "renormalise").split(":")[1:]:
        if word not in (known := QUADRATURES + EVICTIONS + IPMR_EVICTIONS):
            raise unknown_name("quadrature rule or eviction choice", word, known)
        grid = replace(grid, quadrature=word) if word in QUADRATURES else replace(grid, eviction=word)
    return grid


def _ranges(text: str, species: Species, subject: str) -> Ranges:
    try:
        ranges = tuple(
            (float(low), float(high)) for low, high in (r.split("..") for r in text.lower().split("x"))
        )
    except ValueError:
        ranges = ()
    in_order = all(-math.inf < low < high < math.inf for low, high in ranges)
    if len(ranges) != len(species.traits) or not in_order:
        form = "x".join(f"{trait.low:g}..{trait.high:g}" for trait in species.traits)
        raise InputError(f"{subject} needs a range from low to high for each trait, such as @{form}.")
    for trait, (low, high) in zip(species.traits, ranges, strict=True):
        if low < trait.bounds[0] or high > trait.bounds[1]:
            raise InputError(f"{subject}: {trait.name} is bounded, between {trait.low:g} and {trait.high:g}.")
    return ranges
