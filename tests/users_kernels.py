"""Kernels as a user would build them in R, from SciPy's densities, with a way to plant each slip."""

from dataclasses import dataclass, replace

import life_cycles
import numpy as np
from life_cycles import midpoints
from scipy import stats
from scipy.special import expit

from ipmtwin import LogNormal, Model, Poisson, Species, Trait, logistic


@dataclass(frozen=True)
class Making:
    """The right kernel, unless a field says otherwise. Powers are of h, of survival in F, and of sds."""

    cells: int | None = None
    span: tuple[float, float] | None = None
    eviction: str = "none"
    integrated: bool = False
    width: int = 1
    extra_survival: int = 0
    growth_sd: float = 1.0
    young_sd: float = 1.0
    survival_logit: float = 0.0
    growth_shift: float = 0.0
    growth_widening: float = 1.0
    fecundity: float = 1.0
    young_shift: float = 0.0

    def mesh(self, cells, low, high):
        cells, (low, high) = self.cells or cells, self.span or (low, high)
        return *midpoints(low, high, cells), f"{cells}@{low}..{high}:midpoint"

    def placed(self, distribution, z, h):
        """A row for each cell, and a column for each of the distribution's sources."""
        below, above = distribution.cdf(z[0] - h / 2), distribution.sf(z[-1] + h / 2)
        table = distribution.pdf(z[:, None]) * h
        if self.integrated:
            table = distribution.cdf(z[:, None] + h / 2) - distribution.cdf(z[:, None] - h / 2)
        if self.eviction == "renormalise":
            table /= table.sum(axis=0)
        elif self.eviction == "truncated_distributions":
            table /= 1 - below - above
        elif self.eviction == "pile":
            table[0] += below
            table[-1] += above
        return table * h ** (self.width - 1)

    def growth(self, mean, sd, z, h):
        return self.placed(
            stats.norm(mean + self.growth_shift, self.growth_widening * sd**self.growth_sd), z, h
        )

    def young(self, mean, sd, z, h):
        return self.fecundity * self.placed(stats.norm(mean + self.young_shift, sd**self.young_sd), z, h)


def sheep(how):
    z, h, grid = how.mesh(50, 1.6, 3.7)
    s = expit(-9.65 + 3.77 * z + how.survival_logit)
    lambs = s ** (1 + how.extra_survival) * expit(-7.23 + 2.6 * z) * 0.5 * expit(1.93)
    lives, births = how.growth(1.41 + 0.557 * z, 0.0799, z, h), how.young(0.362 + 0.709 * z, 0.159, z, h)
    return "soay-sheep", grid, s * lives, lambs * births


def primrose(how):
    z, h, grid = how.mesh(80, -4, 7)
    s, flowers = expit(-0.65 + 0.75 * z + how.survival_logit), expit(-18 + 6.9 * z)
    seedlings = s**how.extra_survival * flowers * 0.007 * np.exp(1 + 2.2 * z)
    lives, births = how.growth(0.96 + 0.59 * z, 0.67, z, h), how.young(-0.08, 0.76, z, h)
    return "oenothera", grid, s * (1 - flowers) * lives, seedlings * births


def herb(how):
    """A seed bank, and three ways to reproduce. The slips are in the plants' own block and column."""
    z, h, grid = how.mesh(40, -2.5, 6.5)
    s, f = expit(0.2 + 0.5 * z + how.survival_logit), expit(-4 + 1.5 * z)
    lives, births, parents = *np.zeros((2, z.size + 1, z.size + 1)), s ** (1 + how.extra_survival)
    lives[0, 0] = 0.7 * 0.6
    lives[1:, :1] = 0.7 * 0.4 * how.placed(stats.norm(1.0, 0.4), z, h)
    lives[1:, 1:] = s * (1 - f) * how.growth(1.0 + 0.6 * z, 0.5, z, h)
    births[0, 1:] = parents * f * 2.0 * how.fecundity
    births[1:, 1:] = parents * (
        f * 0.8 * how.young(0.8, 0.4, z, h) + 0.2 * how.young(0.3 + 0.5 * z, 0.4, z, h)
    )
    return life_cycles.monocarp(), grid, lives, births


def trout(how):
    """Lognormal sizes, on cells wider than 1."""
    species = Species(
        "trout",
        [Trait("length", 2, 122)],
        survival=lambda x, p, env: 0.75 * logistic(-1 + 0.08 * x.length),
        growth=lambda x, p, env: LogNormal(np.log(12 + 0.7 * x.length), 0.15),
        litter=lambda x, p, env: Poisson(0.025 * x.length),
        offspring=lambda x, p, env: LogNormal(2.7, 0.25),
        start=LogNormal(3.2, 0.3),
    )
    z, h, grid = how.mesh(80, 2, 122)
    s, median = 0.75 * expit(-1 + 0.08 * z + how.survival_logit), (12 + 0.7 * z) * np.exp(how.growth_shift)
    lives = how.placed(stats.lognorm(how.growth_widening * 0.15**how.growth_sd, scale=median), z, h)
    births = how.placed(stats.lognorm(0.25**how.young_sd, scale=np.exp(2.7 + how.young_shift)), z, h)
    return (
        Model("river", [species], years=8),
        grid,
        s * lives,
        s**how.extra_survival * how.fecundity * 0.025 * z * births,
    )


def shrub(how):
    """Two traits, with the width changing fastest."""
    z, h, _ = how.mesh(16, -5, 5)
    points = np.column_stack([np.repeat(z, z.size), np.tile(z, z.size)])
    (height, width), area = points.T, h ** (2 * how.width)

    def normal(sds, correlation):
        return stats.multivariate_normal(cov=np.outer(sds, sds) * [[1, correlation], [correlation, 1]])

    s = expit(0.5 + 0.8 * height * width + how.survival_logit)
    means = np.column_stack([0.5 * height + 0.1 * width + how.growth_shift, 0.5 * width])
    lives = normal(how.growth_widening * np.array([0.7, 0.8]) ** how.growth_sd, 0.7).pdf(
        points[:, None] - means
    )
    births = normal([0.7**how.young_sd] * 2, -0.4).pdf(points - [-0.5, -0.3 + how.young_shift])[:, None]
    young = s**how.extra_survival * how.fecundity * 0.7 * expit(height + width)
    return life_cycles.shrub(), f"{z.size}x{z.size}:midpoint", area * s * lives, area * young * births


MODELS = {build.__name__: build for build in (sheep, primrose, herb, trout, shrub)}
SHORT_RANGES = {"sheep": (2.0, 3.25), "primrose": (-1, 3.5), "herb": (0.3, 3), "trout": (11, 44)}
SLIPS = {
    "width left out": (Making(width=0), "cell_width"),
    "width twice": (Making(width=2), "cell_width"),
    "variance as growth's sd": (Making(growth_sd=2), "spread"),
    "growth's sd as variance": (Making(growth_sd=0.5), "spread"),
    "variance as the young's sd": (Making(young_sd=2), "spread"),
    "the young's sd as variance": (Making(young_sd=0.5), "spread"),
    "survival left out": (Making(extra_survival=-1), "survival_in_reproduction"),
    "survival once more": (Making(extra_survival=1), "survival_in_reproduction"),
}
UNLISTED = {
    "lower survival": (Making(survival_logit=-0.4), "survival"),
    "faster growth": (Making(growth_shift=0.1), "growth"),
    "wider growth": (Making(growth_widening=1.6), "growth"),
    "more young": (Making(fecundity=1.3), "number of young"),
    "no young": (Making(fecundity=0.0), "number of young"),
    "smaller young": (Making(young_shift=-0.15), "size of young"),
}


def evicting(name, eviction):
    return replace(Making(), span=SHORT_RANGES[name], eviction=eviction)
