"""PADRINO's distributions, with R's answers where ours would refuse, as for a spread of 0 or below."""

from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy import special

_ROOT_TWO_PI = np.sqrt(2 * np.pi)


def pdf(family: str, x: Any, *parameters: Any) -> NDArray[np.float64]:
    """R's dnorm, dlnorm, dexp, dunif or dgamma."""
    if family == "Norm":
        mean, sd = parameters
        density = np.exp(-0.5 * ((x - mean) / sd) ** 2) / (_ROOT_TWO_PI * sd)
        if np.all(sd > 0):
            return np.asarray(density)
        point = np.where(np.isnan(x - mean), np.nan, np.where(x == mean, np.inf, 0.0))
        return np.where(sd < 0, np.nan, np.where(sd == 0, point, density))
    if family == "Lognorm":
        inside = np.where(x <= 0, 1.0, x)
        density = pdf("Norm", np.log(inside), *parameters) / inside
        return np.where((x <= 0) & ~np.isnan(density), 0.0, density)
    if family == "Unif":
        low, high = parameters
        return np.where(high > low, ((x >= low) & (x <= high)) / (high - low), np.nan)
    shape, rate = (1.0, *parameters) if family == "Expo" else parameters
    scaled = np.maximum(x, 0) * rate
    density = rate * np.exp(special.xlogy(shape - 1, scaled) - scaled - special.gammaln(shape))
    return np.where((shape > 0) & (rate >= 0), np.where(x < 0, 0.0, density), np.nan)


def cdf(family: str, x: Any, *parameters: Any) -> NDArray[np.float64]:
    if family == "Norm":
        mean, sd = parameters
        return np.where(sd < 0, np.nan, np.where((sd == 0) & (x == mean), 1.0, special.ndtr((x - mean) / sd)))
    if family == "Lognorm":
        return cdf("Norm", np.log(np.maximum(x, 0)), *parameters)
    if family == "Unif":
        low, high = parameters
        return np.where(high > low, np.clip((x - low) / (high - low), 0, 1), np.nan)
    shape, rate = (1.0, *parameters) if family == "Expo" else parameters
    return np.asarray(special.gammainc(shape, np.maximum(x, 0) * rate))


def quantile(family: str, probability: Any, *parameters: Any) -> NDArray[np.float64]:
    if family in ("Norm", "Lognorm"):
        mean, sd = parameters
        normal = np.where(sd < 0, np.nan, mean + sd * special.ndtri(probability))
        return normal if family == "Norm" else np.exp(normal)
    if family == "Unif":
        low, high = parameters
        return np.where(high >= low, low + (high - low) * probability, np.nan)
    shape, rate = (1.0, *parameters) if family == "Expo" else parameters
    return np.where(rate > 0, special.gammaincinv(shape, probability) / rate, np.nan)
