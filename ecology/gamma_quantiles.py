"""The gamma distribution's quantiles, interpolated between SciPy's, which are searched for and so are slow.

log(quantile / shape) is smooth in the normal score and in log2(shape). That plane is cut into patches, and
each gets the polynomial that meets SciPy's values at its Chebyshev points.
"""

import math
from functools import cache, lru_cache

import numpy as np
from numpy.polynomial import chebyshev
from scipy.special import gammainccinv, gammaincinv, ndtr

from .evaluation.simd import compiled
from .quantiles import normal_quantiles

_TERMS = 11  # in each direction
_LEAST_OCTAVE, _MOST_OCTAVE = -5, 16  # shapes from 1/32 to 131,072
_REACH, _PATCHES = 5.0, 20  # normal scores either side of 0, and the patches that cover them


def gamma_quantiles(shape: np.ndarray, u: np.ndarray) -> np.ndarray:
    """At scale 1, to ten digits. NaN for a shape or a tail that the patches do not cover."""
    octaves = np.log2(shape)
    ends = octaves.min(), octaves.max()
    first, last = (min(max(math.floor(end), _LEAST_OCTAVE), _MOST_OCTAVE) for end in ends)
    logs = np.empty(u.size)
    _interpolate(_patches(first, last), first, octaves, normal_quantiles(u), logs)
    return shape * np.exp(logs)


@lru_cache(maxsize=16)
def _patches(first: int, last: int) -> np.ndarray:
    return np.array([_octave(octave) for octave in range(first, last + 1)])


@cache
def _octave(octave: int) -> np.ndarray:
    """Coefficients by patch, power of the score and power of log2(shape), each from -1 to 1 in its patch."""
    points = chebyshev.chebpts1(_TERMS)
    shapes = 2.0 ** (octave + (points + 1) / 2)
    scores = _REACH * ((np.arange(_PATCHES)[:, None, None] * 2 + points[:, None] + 1) / _PATCHES - 1)
    lower, upper = np.split(ndtr(-np.abs(scores)), 2)
    logs = np.log(np.concatenate([gammaincinv(shapes, lower), gammainccinv(shapes, upper)]) / shapes)
    powers = np.vander(points, increasing=True)
    return np.linalg.solve(powers, np.linalg.solve(powers, logs).swapaxes(1, 2)).swapaxes(1, 2).copy()


@compiled
def _interpolate(
    patches: np.ndarray, first: int, octaves: np.ndarray, scores: np.ndarray, logs: np.ndarray
) -> None:
    for i in range(logs.size):
        place = (scores[i] + _REACH) * (_PATCHES / (2 * _REACH))
        octave, patch = np.floor(octaves[i]), np.floor(place)
        value = math.nan
        if 0 <= octave - first < len(patches) and 0 <= patch < _PATCHES:
            along, across, value = 2 * (octaves[i] - octave) - 1, 2 * (place - patch) - 1, 0.0
            row, column = np.uint64(octave - first), np.uint64(patch)
            for j in range(_TERMS):
                coefficient = 0.0
                for k in range(_TERMS):
                    coefficient = coefficient * along + patches[row, column, _TERMS - 1 - j, _TERMS - 1 - k]
                value = value * across + coefficient
        logs[i] = value
