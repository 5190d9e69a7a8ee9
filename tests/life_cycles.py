"""Life cycles that use each part of the contract, with their kernels built by hand from SciPy's densities."""

import numpy as np
from scipy import special, stats

from ipmtwin import (
    Become,
    Bernoulli,
    Correlated,
    Gamma,
    Histogram,
    LogNormal,
    Mixture,
    Model,
    NegativeBinomial,
    Normal,
    Poisson,
    Reproduction,
    Species,
    Trait,
    logistic,
)


def leading(matrix):
    return np.abs(np.linalg.eigvals(matrix)).max()


def midpoints(low, high, cells):
    width = (high - low) / cells
    return low + width * (np.arange(cells) + 0.5), width


def frog():
    def growth(x, p, env):
        if x.state == "egg":
            return Become("tadpole")
        matures = 0.4 if x.state == "tadpole" else 1.0
        return [Become("tadpole", probability=1 - matures), Become("adult", probability=matures)]

    species = Species(
        "frog",
        [],
        states=["egg", "tadpole", "adult"],
        survival=lambda x, p, env: {"egg": p.hatching, "tadpole": 0.5, "adult": 0.6}[x.state],
        growth=growth,
        breeding=lambda x, p, env: 0.8 if x.state == "adult" else 0.0,
        litter=lambda x, p, env: Poisson(7.0),
        offspring=lambda x, p, env: Become("egg"),
        start=Become("adult"),
        initial_number=200,
        parameters={"hatching": 0.3},
    )
    return Model("pond", [species], years=6)


FROG = np.array([[0, 0, 0.8 * 7], [0.3, 0.5 * 0.6, 0], [0, 0.5 * 0.4, 0.6]])


def monocarp():
    """It survives and then flowers fatally, for seeds and seedlings. Survivors also make clones."""

    def survival(x, p, env):
        return 0.7 if x.state == "seed" else logistic(0.2 + 0.5 * x.size)

    def growth(x, p, env):
        if x.state == "seed":
            return [Become("seed", probability=0.6), Become("plant", Normal(1.0, 0.4), probability=0.4)]
        return Normal(1.0 + 0.6 * x.size, 0.5)

    species = Species(
        "herb",
        [Trait("size", -2.5, 6.5)],
        states=["seed", "plant"],
        traitless=["seed"],
        survival=survival,
        growth=growth,
        breeding=lambda x, p, env: 0.0 if x.state == "seed" else logistic(-4 + 1.5 * x.size),
        births="survivors_fatal",
        reproduction=[
            Reproduction(
                "seeds",
                litter=lambda x, p, env: NegativeBinomial(2.0, 1.5),
                offspring=lambda x, p, env: Become("seed"),
            ),
            Reproduction(
                "seedlings",
                litter=lambda x, p, env: Poisson(0.8),
                offspring=lambda x, p, env: Become("plant", Normal(0.8, 0.4)),
            ),
            Reproduction(
                "clones",
                breeding=lambda x, p, env: 0.0 if x.state == "seed" else 0.2,
                offspring=lambda x, p, env: Normal(0.3 + 0.5 * x.size, 0.4),
            ),
        ],
        start=[Become("seed", probability=0.5), Become("plant", Normal(2, 0.5), probability=0.5)],
        initial_number=200,
    )
    return Model("meadow", [species], years=6)


def monocarp_kernel():
    """The seed bank is the first row and column."""
    z, h = midpoints(-3, 7, 200)
    s, f, to = special.expit(0.2 + 0.5 * z), special.expit(-4 + 1.5 * z), z[:, None]
    kernel = np.zeros((z.size + 1,) * 2)
    kernel[0, 0], kernel[0, 1:] = 0.7 * 0.6, s * f * 2.0
    kernel[1:, 0] = 0.7 * 0.4 * stats.norm.pdf(z, 1.0, 0.4) * h
    kernel[1:, 1:] = (s * h) * (
        (1 - f) * stats.norm.pdf(to, 1.0 + 0.6 * z, 0.5)
        + f * 0.8 * stats.norm.pdf(to, 0.8, 0.4)
        + 0.2 * stats.norm.pdf(to, 0.3 + 0.5 * z, 0.4)
    )
    return kernel


EDGES, COUNTS = [1.0, 2.0, 2.5, 4.0, 5.0], [6, 3, 0, 1]


def fish():
    """Growth is an increment, from a mixture, and the young's sizes are a histogram."""

    def growth(x, p, env):
        spurt = logistic(1 - 0.3 * x.length)
        return x.length + Mixture((spurt, Gamma(6.0, 0.5)), (1 - spurt, LogNormal(0.0, 0.3)))

    species = Species(
        "fish",
        [Trait("length", 0, 40)],
        survival=lambda x, p, env: 0.8 * logistic(6 - 0.4 * x.length),
        growth=growth,
        litter=lambda x, p, env: Poisson(0.9 * logistic(x.length - 8)),
        offspring=lambda x, p, env: Histogram(EDGES, COUNTS),
        start=Histogram([2, 6, 12], [1, 1]),
        initial_number=200,
    )
    return Model("lake", [species], years=6)


def fish_kernel():
    z, h = midpoints(0, 40, 800)
    step, spurt = z[:, None] - z, special.expit(1 - 0.3 * z)
    growth = spurt * stats.gamma.pdf(step, 6.0, scale=0.5) + (1 - spurt) * stats.lognorm.pdf(step, 0.3)
    young = stats.rv_histogram((COUNTS, EDGES), density=False).pdf(z[:, None])
    return h * (0.8 * special.expit(6 - 0.4 * z) * growth + 0.9 * special.expit(z - 8) * young)


def shrub(correlation=0.7):
    def growth(x, p, env):
        return Correlated(
            Normal(0.5 * x.height + 0.1 * x.width, 0.7), Normal(0.5 * x.width, 0.8), correlation
        )

    species = Species(
        "shrub",
        [Trait("height", -5, 5), Trait("width", -5, 5)],
        survival=lambda x, p, env: logistic(0.5 + 0.8 * x.height * x.width),
        growth=growth,
        litter=lambda x, p, env: Poisson(0.7 * logistic(x.height + x.width)),
        offspring=lambda x, p, env: Correlated(Normal(-0.5, 0.7), Normal(-0.3, 0.7), -0.4),
        start=Correlated(Normal(0, 0.8), Normal(0, 0.8), 0.5),
        initial_number=200,
    )
    return Model("heath", [species], years=6)


def shrub_kernel(cells, correlation=0.7):
    z, h = midpoints(-5, 5, cells)
    points = np.column_stack([np.repeat(z, cells), np.tile(z, cells)])
    height, width = points.T

    def normal(sds, correlation):
        return stats.multivariate_normal(cov=np.outer(sds, sds) * [[1, correlation], [correlation, 1]])

    means = np.column_stack([0.5 * height + 0.1 * width, 0.5 * width])
    growth = normal([0.7, 0.8], correlation).pdf(points[:, None] - means)
    young = normal([0.7, 0.7], -0.4).pdf(points - [-0.5, -0.3])[:, None]
    return h**2 * (
        special.expit(0.5 + 0.8 * height * width) * growth + 0.7 * special.expit(height + width) * young
    )


def rosette():
    """Its trait is a count of leaves."""
    species = Species(
        "rosette",
        [Trait("leaves", 1, 12, whole=True)],
        survival=lambda x, p, env: np.where(x.leaves == 1, 0.4, 0.8),
        growth=lambda x, p, env: 1 + Poisson(1 + 0.6 * x.leaves),
        litter=lambda x, p, env: Poisson(0.1 * x.leaves),
        offspring=lambda x, p, env: 1 + Bernoulli(0.3),
        start=Normal(4, 0.5),
        initial_number=200,
    )
    return Model("scree", [species], years=6)


def rosette_kernel():
    n = np.arange(1, 81)
    growth = stats.poisson.pmf(n[:, None] - 1, 1 + 0.6 * n)
    return np.where(n == 1, 0.4, 0.8) * growth + 0.1 * n * stats.bernoulli.pmf(n[:, None] - 1, 0.3)


LIFE_CYCLES = {
    "matrix": (frog, lambda: FROG),
    "seed bank and clones": (monocarp, monocarp_kernel),
    "increments and mixtures": (fish, fish_kernel),
    "correlated": (shrub, lambda: shrub_kernel(32)),
    "count": (rosette, rosette_kernel),
}
