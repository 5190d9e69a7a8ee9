"""How many young one breeder has."""

import math
from typing import ClassVar

import numpy as np

from .distributions import NOT_NEGATIVE, POSITIVE, PROBABILITY, Distribution, Number, Parametric, per_animal
from .quantiles import draw_counts, draw_poissons
from .whole_numbers import Count, Events, ZeroOrOne


class Litter(Parametric):
    __slots__ = ()
    __array_ufunc__ = None
    mean: Number

    def __add__(self, start: Number) -> Distribution:
        """For a trait that is a count: `1 + Poisson(mean)`."""
        return self.as_count() + start

    __radd__ = __add__

    def as_count(self) -> Count:
        """The same numbers, as the distribution of a trait that is rounded."""
        raise NotImplementedError

    def variance(self) -> Number:
        raise NotImplementedError

    def generating(self, s: Number) -> Number:
        """The probability generating function, E[s ** young]."""
        raise NotImplementedError

    def draw(self, u: np.ndarray, breeds: Number = True) -> np.ndarray:
        """Turn uniform numbers into counts, which are 0 for those that do not breed."""
        raise NotImplementedError


class Bernoulli(Litter):
    """One young with this probability, otherwise none."""

    __slots__ = ("probability",)
    limits: ClassVar = {"probability": PROBABILITY}

    def __init__(self, probability: Number) -> None:
        self.probability = probability

    @property
    def mean(self) -> Number:
        return self.probability

    def as_count(self) -> Count:
        return ZeroOrOne(self.probability)

    def variance(self) -> Number:
        return self.probability * (1 - self.probability)

    def generating(self, s: Number) -> Number:
        return 1 - self.probability * (1 - s)

    def draw(self, u: np.ndarray, breeds: Number = True) -> np.ndarray:
        return ((u < self.probability) & breeds).astype(np.int64)


class Poisson(Litter):
    """A Poisson number of young."""

    __slots__ = ("mean",)
    limits: ClassVar = {"mean": NOT_NEGATIVE}

    def __init__(self, mean: Number) -> None:
        self.mean = mean

    def as_count(self) -> Count:
        return Events(self.mean, math.inf)

    def variance(self) -> Number:
        return self.mean

    def generating(self, s: Number) -> Number:
        return np.exp(self.mean * (s - 1))

    def draw(self, u: np.ndarray, breeds: Number = True) -> np.ndarray:
        return draw_poissons(u, per_animal(self.mean * breeds, u.size))


class NegativeBinomial(Litter):
    """A number of young with variance mean + mean² / size, as in R's `rnbinom(mu=, size=)`."""

    __slots__ = ("mean", "size")
    limits: ClassVar = {"mean": NOT_NEGATIVE, "size": POSITIVE}

    def __init__(self, mean: Number, size: Number) -> None:
        self.mean, self.size = mean, size

    def as_count(self) -> Count:
        return Events(self.mean, self.size)

    def variance(self) -> Number:
        return self.mean + self.mean**2 / self.size

    def generating(self, s: Number) -> Number:
        return (1 + self.mean * (1 - s) / self.size) ** -self.size

    def draw(self, u: np.ndarray, breeds: Number = True) -> np.ndarray:
        return draw_counts(u, per_animal(self.mean * breeds, u.size), per_animal(self.size, u.size))
