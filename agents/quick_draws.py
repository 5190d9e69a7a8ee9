"""One Mesa agent's draws from a rule's usual results, without the full check, which is slow on one.

Each gives None for a result that is impossible or unusual. The caller then checks it, and draws as arrays do.
"""

import math
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np

from ..ecology.distributions import (
    Fixed,
    Gamma,
    LogNormal,
    Normal,
    Parametric,
    Shifted,
    TruncatedNormal,
    Uniform,
)
from ..ecology.litters import Bernoulli, NegativeBinomial, Poisson
from ..ecology.mixtures import Mixture
from ..ecology.quantiles import draw_count
from ..ecology.species import Become, Species, State
from .random_streams import BRANCH, FIRST_TRAIT, SECOND_TRAIT, young_tags

Bounds = Sequence[tuple[float, float]]
_NAMED = {Normal, LogNormal, Gamma, TruncatedNormal, Uniform, Fixed}


def litter_size(litter: Any, u: float) -> int | None:
    kind = type(litter)
    if kind not in (Bernoulli, Poisson, NegativeBinomial) or not _is_sound(litter):
        return None
    if kind is Bernoulli:
        return int(u < litter.probability)
    return draw_count(u, float(litter.mean), math.inf if kind is Poisson else float(litter.size))


def tags_of_litter(mother: int, key: int, count: int) -> list[int]:
    return (
        young_tags(np.array([mother], np.int64), key, np.array([count], np.int64)).tolist() if count else []
    )


def next_traits(result: Any, uniforms: list[float], bounds: Bounds) -> tuple[float, ...] | None:
    """From a distribution for each trait."""
    if len(bounds) == 1:
        if type(result) is Normal or _is_plain_distribution(result):
            one = result.draw_one(uniforms[FIRST_TRAIT], bounds[0])
            return (one,) if one == one else None
    elif type(result) is tuple and len(result) == 2:
        first, second = result
        if type(first) is Normal is type(second) or all(map(_is_plain_distribution, result)):
            one = first.draw_one(uniforms[FIRST_TRAIT], bounds[0])
            two = second.draw_one(uniforms[SECOND_TRAIT], bounds[1])
            return (one, two) if one == one and two == two else None
    return None


def next_state_and_traits(
    result: Any, uniforms: list[float], bounds: Bounds, species: Species, state: State
) -> tuple[State, tuple[float, ...]] | None:
    """From any usual result of `growth` or `offspring`, for an individual or parent in this `state`."""
    if any(trait.whole for trait in species.traits):
        return None
    if species.has_traits(state) and (traits := next_traits(result, uniforms, bounds)):
        return state, traits
    if type(result) is Mixture and species.has_traits(state):
        result = Become(state, result)
    u, total, chosen = uniforms[BRANCH], 0.0, None
    for branch in _unmixed(result if type(result) is list or type(result) is tuple else (result,)):
        if not (
            type(branch) is Become
            and _is_probability(branch.probability)
            and isinstance(branch.state, (str, int, float, type(None)))
            and branch.state in species.state_list
            and len(branch.traits) == len(bounds) * species.has_traits(branch.state)
            and all(map(_is_plain_distribution, branch.traits))
        ):
            return None
        if chosen is None and u < branch.probability:
            chosen = branch
        u -= branch.probability
        total += branch.probability
    if chosen is None or abs(total - 1.0) > 1e-12:
        return None
    state = species.state_list[species.state_list.index(chosen.state)]
    if not chosen.traits:
        return state, (math.nan,) * len(bounds)
    traits = next_traits(chosen.traits if len(bounds) > 1 else chosen.traits[0], uniforms, bounds)
    return None if traits is None else (state, traits)


def _unmixed(branches: Sequence[Any]) -> Iterator[Any]:
    """One trait's mixture as branches, in the order that the full check gives them."""
    for branch in branches:
        mixture = branch.traits[0] if type(branch) is Become and len(branch.traits) == 1 else None
        if type(mixture) is Mixture and _is_probability(branch.probability) and _has_sound_weights(mixture):
            for weight, part in mixture.parts:
                yield Become(branch.state, part, probability=branch.probability * weight)
        else:
            yield branch


def _has_sound_weights(mixture: Mixture) -> bool:
    weights = [weight for weight, _ in mixture.parts]
    return all(map(_is_probability, weights)) and abs(sum(weights) - 1.0) < 1e-12


def _is_probability(value: Any) -> bool:
    return isinstance(value, (float, int)) and 0.0 <= value <= 1.0


def _is_plain_distribution(value: Any) -> bool:
    if type(value) is Shifted:
        return isinstance(value.shift, (float, int)) and _is_plain_distribution(value.inner)
    return type(value) in _NAMED and _is_sound(value)


def _is_sound(value: Parametric) -> bool:
    """Each field is one number, within its limits."""
    for name, (low, high, _) in value.limits.items():
        field = getattr(value, name)
        if not (isinstance(field, (float, int)) and low <= field <= high):
            return False
    return type(value).fields is Parametric.fields or all(
        low <= field <= high for _, field, (low, high, _) in value.fields()
    )
