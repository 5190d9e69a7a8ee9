"""The sizes and states to which passage times are worked out."""

import math
from collections.abc import Mapping, Sequence
from itertools import product
from typing import NamedTuple

import numpy as np

from ...ecology.distributions import Fixed, per_animal
from ...ecology.errors import InputError
from ...ecology.species import Species
from ...ipm.density import Density
from ...ipm.long_run.cut_cells import share_above
from ...ipm.spacing import spacing_along
from ...ipm.thresholds import Probe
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
        rounding = 1e-9 * (trait.high - trait.low)
        share = 1.0 * (nodes >= self.value - rounding)
        if exact is not None and not trait.whole:
            if np.any(np.abs(exact[index] - self.value) <= rounding):
                # Those who land on it are shared between the nodes around it, unless it has its own.
                share = 1.0 * (nodes >= nodes[nodes <= self.value + rounding].max(initial=nodes.min()))
            else:
                share = np.where(np.isin(nodes, exact[index]), share, share_above(mesh, index, self.value))
        return np.outer(~density.traitless, share).ravel()


Targets = Mapping[str, Target]  # by species


def exact_values(probe: Probe, density: Density) -> list[np.ndarray]:
    """By trait, the values that many individuals have exactly: ages, say, or a size at which growth stops."""
    species, traits = density.species, density.mesh.traits
    found = [[] if one.whole else [spacing_along(probe, at).exact] for at, one in enumerate(species.traits)]
    for (p, env), state in product(probe.contexts, filter(species.has_traits, species.state_list)):
        for branch in density.rates.vital(state, traits, p, env).growth:
            for own, nodes, distribution in zip(found, traits, branch.traits, strict=False):
                if isinstance(distribution, Fixed):
                    one_of_each = np.unique(nodes, return_index=True)[1]
                    ends = per_animal(distribution.value, nodes.size)[one_of_each]
                    values, counts = np.unique(ends, return_counts=True)
                    own.append(values[counts > 1])
    return [np.concatenate([[], *own]) for own in found]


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
