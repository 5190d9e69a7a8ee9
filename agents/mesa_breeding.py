"""How one Mesa agent reproduces in each of its species' ways.

These are functions, and not methods of `Animal`, so that their names stay free for users' subclasses.
"""

from typing import TYPE_CHECKING

import numpy as np

from ..ecology.reproduction import Way
from . import quick_draws, random_streams

if TYPE_CHECKING:
    from .animal import Animal


def is_survivor(animal: "Animal") -> bool:
    """Whether it lives long enough to breed, even if that then kills it."""
    return animal.survives() or (animal.population.breeding_kills and animal._passed_survival)


def tries(animal: "Animal", way: Way | None = None) -> bool:
    """Whether the species' own breeding comes up, or that of a way that has its own."""
    if way is None or way.shared:
        rule, probability, uniforms = "breeding", animal.breeding(), animal._uniforms
    else:
        rule, uniforms = way.breeding, _uniforms_for(animal, way)
        probability = animal.rules[rule](animal, animal.p, animal.env)
    if type(probability) is not float or not 0.0 <= probability <= 1.0:
        probability = animal._call(rule).probability(probability).item()
    return uniforms[random_streams.BREEDING] < probability


def happens(animal: "Animal", way: Way) -> bool:
    return (not way.needs_survival or is_survivor(animal)) and tries(animal, way)


def give_birth(mother: "Animal", way: Way) -> None:
    """The species' own way goes through `litter()` and `offspring()`, which a subclass may override."""
    population, rules, context = mother.population, mother.rules, (mother, mother.p, mother.env)
    litter = rules[way.litter](*context) if way.stream else mother.litter()
    u = _uniforms_for(mother, way)[random_streams.LITTER]
    if (count := quick_draws.litter_size(litter, u)) is None:
        count = int(mother._call(way.litter).litter(litter).draw(np.array([u]))[0])
    population.record_litter(count)
    for tag in quick_draws.tags_of_litter(
        mother.tag, random_streams.key_of(way.stream, population.key), count
    ):
        uniforms = random_streams.everything(tag, population.key).tolist()
        result = rules[way.offspring](*context) if way.stream else mother.offspring()
        state, values = mother._draw(way.offspring, result, uniforms)
        traits = dict(zip(population.trait_names, values, strict=True))
        population.create(type(mother), mother=mother, tag=tag, state=state, **traits)


def _uniforms_for(animal: "Animal", way: Way) -> list[float]:
    if not way.stream:
        return animal._uniforms
    key = random_streams.key_of(way.stream, animal.population.key)
    return random_streams.everything(animal.tag, key).tolist()
