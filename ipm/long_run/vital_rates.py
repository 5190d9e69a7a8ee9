"""The elasticity of λ to each vital rate: to a change of one proportion in it, in every cell and step.

It is the change in the stable population's reproductive value after a year, over λ.
"""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from ...ecology.correlation import GivenFirst
from ...ecology.distributions import Distribution, Normal, Number
from ...ecology.species import Become, Species
from ..cell_probabilities import FromHalf
from ..density import Density
from ..kernel import KernelParts
from ..moments import Moments, moments_within
from .growth import Growth

_SHIFT = 1e-6  # of a trait's declared range
_CELLS_SHIFTED, _MANY_CELLS = 8, 500
_NO_JUMP = 1e-3  # a density at the end of its support, times its sd


class VitalRate(NamedTuple):
    """`rule` is as in `Species`. `way` is empty for the species' own rules, and `trait` for a probability."""

    rule: str
    way: str = ""
    trait: str = ""


class Elasticities(NamedTuple):
    """With a value or a row for each of `vital_rates`. Every field can be averaged over years.

    total:    NaN for the mean of a distribution that has no room to move on the grid.
    by_cell:  by the cell in which the rate acts. NaN for the mean of a trait, if there are two.
    per_unit: for the mean of a trait, the change in log λ when one unit is added to it. Otherwise NaN.
    """

    total: np.ndarray
    by_cell: np.ndarray
    per_unit: np.ndarray


def vital_rates(species: Species) -> list[VitalRate]:
    """A count cannot be moved by a small amount, so its growth has no elasticity."""
    traits = [trait.name for trait in species.traits if not trait.whole]
    rates = [VitalRate("survival"), *(VitalRate("growth", trait=trait) for trait in traits)]
    if species.breeding is not None:
        rates.append(VitalRate("breeding"))
    for way in species.ways:
        rates += [] if way.shared else [VitalRate("breeding", way.name)]
        rates += [VitalRate("litter", way.name), *(VitalRate("offspring", way.name, one) for one in traits)]
    return rates


def elasticities(density: Density, year: Sequence[KernelParts], growth: Growth) -> Elasticities:
    """`year` is the one whose kernel gave `growth`, or one of those whose mean did."""
    values = [growth.known_value / growth.rate]  # after each step
    for parts in reversed(year[1:]):
        values.insert(0, parts.kernel.transposed().forward(values[0]))
    rates, numbers = vital_rates(density.species), growth.stable
    by_cell = {rate: np.zeros(numbers.size) for rate in rates}
    of_means: dict[VitalRate, np.ndarray] = defaultdict(lambda: np.zeros(2))
    for parts, value in zip(year, values, strict=True):
        for rate, per_individual in _of_probabilities(density.species, parts, value):
            by_cell[rate] += numbers * per_individual
        for rate, cells, changes in _of_means(density, parts, numbers, value):
            by_cell[rate][cells] += changes[0] if len(density.species.traits) == 1 else 0.0
            of_means[rate] += changes.sum(axis=1)
        numbers = parts.kernel.forward(numbers)
    unknown = np.full(numbers.size, np.nan)
    return Elasticities(
        np.array([of_means[rate][0] if rate.trait else by_cell[rate].sum() for rate in rates]),
        np.array([unknown if rate.trait and density.mesh.second else by_cell[rate] for rate in rates]),
        np.array([of_means[rate][1] if rate.trait else np.nan for rate in rates]),
    )


def _of_probabilities(
    species: Species, parts: KernelParts, value: np.ndarray
) -> Iterator[tuple[VitalRate, np.ndarray]]:
    """The kernel is linear in each of these rates, so its part in it is what would be lost were it 0."""
    survivor = parts.growth.T @ value
    litters = [one.litter_mean * (one.offspring.T @ value) for one in parts.ways]

    def worth(survival: Number, breeding: Number) -> np.ndarray:
        total = species.stays(survival, breeding) * survivor
        for one, litter in zip(parts.ways, litters, strict=True):
            total = total + one.way.breeds(survival, breeding if one.way.shared else one.breeding) * litter
        return total

    whole = worth(parts.survival, parts.breeding)
    yield VitalRate("survival"), whole - worth(0.0, parts.breeding)
    if species.breeding is not None:
        yield VitalRate("breeding"), whole - worth(parts.survival, 0.0)
    for one, litter in zip(parts.ways, litters, strict=True):
        for rule in ("litter",) if one.way.shared else ("breeding", "litter"):
            yield VitalRate(rule, one.way.name), one.breeds * litter


def _of_means(
    density: Density, parts: KernelParts, numbers: np.ndarray, value: np.ndarray
) -> Iterator[tuple[VitalRate, np.ndarray, np.ndarray]]:
    """Each branch's source cells, with what `_moved` gives for them."""
    species, cells = density.species, density.numbers.shape[1]
    for origin, step in enumerate(parts.steps):
        young = {way.name: one.flow for way, one in zip(species.ways, step.ways, strict=False) if one.flow}
        for way, flow in {"": step.survivors, **young}.items():
            sources = origin * cells + flow.sources
            for branch in flow.branches:
                moving = numbers[sources] * flow.numbers * branch.probability
                worth = value.reshape(-1, cells)[species.state_list.index(branch.state)]
                for index, trait in enumerate(species.traits if branch.traits and moving.any() else ()):
                    if not trait.whole:
                        changes = _moved(density, branch, index, moving, worth)
                        yield VitalRate(flow.rule, way, trait.name), sources, changes


def _moved(
    density: Density, branch: Become, trait: int, numbers: np.ndarray, value: np.ndarray
) -> np.ndarray:
    """The gain in value as the distribution moves up: in proportion to its mean, and by one unit.

    These are two rows, with a column for each source; with two traits, one column for all.
    """
    transitions = density.transitions
    moments = moments_within(branch.traits[trait], numbers.size, -np.inf, np.inf)
    mean, shifts = moments.mean, _shifts(density, trait, branch.traits[trait], moments)
    down, up = _shifted(branch.traits, trait, -shifts[0]), _shifted(branch.traits, trait, shifts[1])
    span = shifts.sum(axis=0)
    if (numbers[span == 0] > 0).any():  # it fills the range
        return np.full((2, 1), np.nan)
    numbers = numbers / np.where(span, span, 1.0)
    if len(branch.traits) == 1:
        tables = (transitions.joint_table(numbers.size, traits) for traits in (up, down))
        higher, lower = ((probabilities.T @ value)[column_of] for probabilities, column_of in tables)
        return np.array([mean, np.ones(mean.size)]) * numbers * (higher - lower)
    least = mean.min()  # the numbers that are scattered must not be negative
    above_least, per_unit = (
        value @ (transitions.scatter(weights, up) - transitions.scatter(weights, down))
        for weights in (numbers * (mean - least), numbers)
    )
    return np.array([[above_least + least * per_unit], [per_unit]])


def _shifts(density: Density, trait: int, distribution: Distribution, moments: Moments) -> np.ndarray:
    """By source, how far to move down and up. It is tiny, unless the cells cannot follow the distribution.

    A tiny move of a point, or of a jump in a density, passes a node or a threshold only by chance. Those move
    by whole cells, and not over an edge of the grid, which would cut them.
    """
    declared, axis = density.species.traits[trait], density.mesh.axes[trait]
    shifts = np.full((2, moments.mean.size), _SHIFT * (declared.high - declared.low))
    ends, sd, many = (
        np.array([moments.least, moments.most]),
        np.sqrt(moments.variance),
        axis.nodes.size >= _MANY_CELLS,
    )
    widths = np.interp(moments.mean, axis.nodes, np.diff(axis.edges))
    abrupt = np.tile((sd < widths / 2) & many, (2, 1))
    if not isinstance(distribution, Normal) and sd.all():
        with np.errstate(all="ignore"):
            abrupt |= ~(distribution.pdf(ends + [[1e-9], [-1e-9]] * sd) * sd < _NO_JUMP)
    shifts = np.where(abrupt.any(axis=0), widths * (_CELLS_SHIFTED if many else 1), shifts)
    cut = abrupt & (np.array([ends[0] - axis.edges[0], axis.edges[-1] - ends[1]]) < shifts)
    if declared.bounded:  # a bound is part of the model, so these move up and are cut
        cut[0], cut[1] = cut.any(axis=0), False
    return np.where(cut, 0.0, shifts)


def _shifted(traits: Sequence[Distribution], trait: int, shifts: np.ndarray) -> list[Distribution]:
    shift = shifts if np.ptp(shifts) else float(shifts[0])  # so that sources that are alike stay so
    moved, own = list(traits), traits[trait]
    moved[trait] = FromHalf(own.inner + shift, own.upper) if isinstance(own, FromHalf) else own + shift
    if trait == 0 and isinstance(last := moved[-1], GivenFirst):  # it holds a copy of the first's mean
        moved[-1] = GivenFirst(last.mean, last.sd, last.correlation, last.first_mean + shift, last.first_sd)
    return moved
