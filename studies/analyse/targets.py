"""The sizes and states to which passage times are worked out."""

import math
from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np

from ...ecology.errors import InputError
from ...ecology.species import Species
from ...ipm.density import Density
from ...ipm.long_run.cut_cells import share_above
from ...wording import listed

_BULK = (0.02, 0.995)  # of the population, by number and by reproductive value
_FEWEST_VALUES, _MOST_VALUES = 5, 12  # of one trait; a second trait gets none rather than fewer


class Target(NamedTuple):
    """A trait of at least `value`, or else a state."""

    trait: str | None = None
    value: float | None = None
    state: str | None = None

    def __str__(self) -> str:
        return f"{self.trait} ≥ {self.value:.12g}" if self.trait else f"the state {self.state}"

    def inside(self, density: Density, exact: Sequence[np.ndarray] | None = None) -> np.ndarray:
        """The share of each cell that has arrived. `exact` has, by trait, values that many share exactly.

        Without it, a cell has arrived if its node has.
        """
        species, mesh = density.species, density.mesh
        if self.trait is None or self.value is None:
            return np.repeat([float(str(one) == self.state) for one in species.states], mesh.widths.size)
        index = species.trait_names.index(self.trait)
        trait, nodes = species.traits[index], mesh.traits[index]
        share = share_above(mesh, index, self.value) if exact is not None else nodes >= self.value
        points = trait.whole | np.isin(nodes, exact[index] if exact else ())
        share = np.where(points, nodes >= self.value - 1e-9 * (trait.high - trait.low), share)
        return np.outer(~density.traitless, share).ravel()


Targets = Mapping[str, Target]  # by species


def read_target(text: object, species: Sequence[Species]) -> Targets:
    """From "size=3.2" or "adult", for each species that has such a trait or state."""
    name, _, value = (part.strip() for part in str(text).partition("="))
    state = value if name == "state" else str(text).strip()
    if found := {one.name: Target(state=state) for one in species if state in map(str, one.states)}:
        return found
    if owners := [one.name for one in species if name in one.trait_names]:
        try:
            size = float(value)
        except ValueError:
            size = math.nan
        if not math.isfinite(size):
            raise InputError(f"passage is {text!r}; {name} needs a finite number, as in {name}=2.5.")
        return dict.fromkeys(owners, Target(name, size))
    forms = [f"{trait}=NUMBER" for one in species for trait in one.trait_names]
    forms += [str(state) for one in species for state in one.states]
    raise InputError(
        f"passage is {text!r}, which is no state and no trait with a value. "
        f"The choices are {listed(dict.fromkeys(forms))}."
    )


def usual_targets(density: Density, weights: np.ndarray, most: int) -> list[Target]:
    """Up to `most`: round values over the bulk of these numbers by cell, and then the states."""
    species, targets = density.species, []
    states = [*map(str, species.states)] if len(species.states) > 1 else []
    for_traits = max(most - len(states), most // 2)
    traits = species.traits[: max(for_traits // _FEWEST_VALUES, 1)]
    numbers = weights.reshape(density.numbers.shape)[~density.traitless].sum(axis=0)
    for trait, nodes in zip(traits, density.mesh.traits, strict=False) if numbers.any() else ():
        order = np.argsort(nodes)
        low, high = nodes[order][np.searchsorted(numbers[order].cumsum() / numbers.sum(), _BULK)]
        values = _round_values(low, high, min(for_traits // len(traits), _MOST_VALUES), whole=trait.whole)
        targets += [Target(trait.name, value) for value in values]
    every = math.ceil(len(states) / max(most - len(targets), 1)) or 1
    return targets + [Target(state=state) for state in states[::every]]


def _round_values(low: float, high: float, most: int, *, whole: bool) -> list[float]:
    if not (most and high > low):
        return []
    least = max((high - low) / most, float(whole))
    power = 10.0 ** math.floor(math.log10(least))
    step = next(power * factor for factor in (1, 2, 5, 10) if power * factor >= least)
    counts = range(math.floor(low / step) + 1, math.floor(high / step) + 1)
    return [float(f"{count * step:.12g}") for count in counts]
