"""Random models whose λ, R0, life expectancy and generation time are known exactly.

Size, or its logarithm, follows z' = a + b z + noise from a normal size at birth, and survival depends on age
alone. So size at each age is normal, each age's mean litter has a closed form, and Euler and Lotka's equation
gives λ. Nothing here uses ipmtwin's grids or solvers.
"""

import math
from dataclasses import dataclass

import numpy as np
from scipy import optimize, special

from ipmtwin import Become, Fixed, LogNormal, Model, Normal, Poisson, Species, Trait

_FEW_LEFT = 1e-30  # of a cohort, when the sums stop
_MOST_AGE_CLASSES = 40


@dataclass(frozen=True)
class Case:
    seed: int
    model: Model
    exact: dict
    features: tuple


def random_case(seed):
    rng = np.random.default_rng([2026, seed])

    def between(low, high):
        return math.exp(rng.uniform(math.log(low), math.log(high)))

    survival, life_cycle = _survival_by_age(rng, between)
    ages = np.arange(_last_age(survival) + 1)
    alive = np.cumprod([1.0, *survival[np.minimum(ages[:-1], survival.size - 1)]])
    life = max(int(np.searchsorted(-alive, -0.01)), 1)  # one in a hundred lives so long

    # On this scale, size goes from about 0 at birth to about 1 at that age.
    lognormal = rng.random() < 0.3
    slope = 1.0 if rng.random() < 0.35 else math.exp(-rng.uniform(0.5, 4) / life)
    step = 1 / life if slope == 1 else (1 - slope) / (1 - slope**life)
    noise = 0.0 if not lognormal and rng.random() < 0.05 else between(1 / 5000, 1 / 5)
    noise = min(noise, 0.5 / math.sqrt(life)) if lognormal else noise
    birth_sd = between(1 / 500, 1 / 8)
    mean = step * (ages if slope == 1 else (1 - slope**ages) / (1 - slope))
    variance = birth_sd**2 * slope ** (2 * ages)
    variance += noise**2 * (ages if slope == 1 else (1 - slope ** (2 * ages)) / (1 - slope**2))

    kind = rng.choice(["threshold", "threshold and size", "smooth", "square"])
    breeds = ages == survival.size - 1 if life_cycle == "fixed" else np.ones(ages.size, bool)
    first = int(np.argmax(breeds)) if life_cycle == "fixed" else int(rng.uniform(0.1, 0.6) * (life - 1))
    mature_at = mean[first] + rng.uniform(-1.5, 1.5) * math.sqrt(variance[first])
    shape, expected = _litter(kind, mature_at, between(0.01, 0.2), mean, variance)

    # Scale the litters so that a generation multiplies the population by a plausible factor.
    net = alive * breeds * expected
    fecundity = between(0.5, 4) / net.sum()
    net *= fecundity
    least = 1e-3 if survival[-1] == 0 else survival[-1] * (1 + 1e-12)

    def log_replacement(rate):
        return special.logsumexp(np.log(net[net > 0]) - (ages[net > 0] + 1) * math.log(rate))

    rate = optimize.brentq(log_replacement, least, 10, xtol=1e-14)
    exact = {"lambda": rate, "r0": net.sum(), "life_expectancy": alive.sum()}
    exact["generation_time"] = math.log(net.sum()) / math.log(rate)

    # The user's own units, and a range that may be far too short.
    unit, origin = (rng.uniform(1, 4), rng.uniform(-1, 2)) if lognormal else (between(1, 300), 0.0)
    origin = origin if lognormal else unit * rng.uniform(0.05, 0.5)
    top = rng.uniform(0.15, 0.8) if (short := rng.random() < 0.4) else rng.uniform(1.0, 1.5)

    def scaled(size):
        return ((np.log(size) if lognormal else size) - origin) / unit

    def distribution(centre, sd):
        if lognormal:
            return LogNormal(origin + unit * centre, unit * sd)
        return Normal(origin + unit * centre, unit * sd) if sd else Fixed(origin + unit * centre)

    aged = survival.size > 1

    def in_state(age, size):
        return Become(min(age, survival.size - 1), size) if aged else size

    def litter(x, p, env):
        may = life_cycle != "fixed" or not aged or x.state == survival.size - 1
        return Poisson(may * fecundity * shape(scaled(x.size)))

    high = origin + unit * top
    species = Species(
        "organism",
        [Trait("size", 0, float(f"{math.exp(high) if lognormal else high:.3g}"))],
        states=range(survival.size) if aged else (),
        survival=lambda x, p, env: survival[x.state or 0],
        growth=lambda x, p, env: in_state(
            (x.state or 0) + 1, distribution(step + slope * scaled(x.size), noise)
        ),
        litter=litter,
        offspring=lambda x, p, env: in_state(0, distribution(0.0, birth_sd)),
        start=in_state(0, distribution(0.0, birth_sd)),
    )
    features = (
        "annual" if life == 1 else f"life {life}",
        life_cycle,
        f"{survival.size} age(s)",
        "lognormal" if lognormal else "normal",
        f"noise 1/{1 / noise:.0f}" if noise else "no noise",
        str(kind),
        "short range" if short else "long range",
    )
    return Case(seed, Model(f"random-{seed}", [species], years=10), exact, features)


def _survival_by_age(rng, between):
    """The last age class keeps its survivors."""
    life_cycle = rng.choice(["ageless", "aged", "fixed"], p=[0.5, 0.3, 0.2])
    if life_cycle == "fixed":  # it breeds once, at one age, so its kernel is periodic
        classes = 1 if rng.random() < 0.25 else int(between(2, _MOST_AGE_CLASSES))
        return np.append(np.full(classes - 1, between(0.02, 0.6) ** (1 / classes)), 0.0), "fixed"
    life = between(2, 550)
    adult = 0.01 ** (1 / life)
    if life_cycle == "ageless":
        return np.array([adult]), "ageless"
    classes = int(between(2, min(life + 2, _MOST_AGE_CLASSES)))
    return adult ** np.append(np.linspace(rng.uniform(1, 3), rng.uniform(0.3, 1), classes - 1), 1.0), "aged"


def _last_age(survival):
    return (
        survival.size - 1
        if survival[-1] == 0
        else survival.size + int(math.log(_FEW_LEFT) / math.log(survival[-1]))
    )


def _litter(kind, mature_at, width, mean, variance):
    """A litter's shape by size, and its mean at each age."""
    sd = np.sqrt(variance) + 1e-300
    above = (mean - mature_at) / sd
    if kind == "threshold":
        return lambda z: 1.0 * (z > mature_at), special.ndtr(above)
    if kind == "threshold and size":  # it jumps to 0.1, and then rises
        with np.errstate(over="ignore"):
            rise = (mean - mature_at) * special.ndtr(above) + sd * np.exp(-(above**2) / 2) / math.sqrt(
                math.tau
            )
        return lambda z: np.where(z > mature_at, 0.1 + z - mature_at, 0.0), 0.1 * special.ndtr(above) + rise
    if kind == "smooth":
        return lambda z: special.ndtr((z - mature_at) / width), special.ndtr(
            (mean - mature_at) / np.hypot(sd, width)
        )
    return lambda z: z**2, mean**2 + variance
