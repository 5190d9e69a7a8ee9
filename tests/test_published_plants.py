"""Two published plants, written as their users would write them, against kernels built by hand.

The parameters are those of PADRINO's entries aaa339 (Levin et al. 2019) and aaa346 (Hesse et al. 2008).
"""

import numpy as np
import pytest
from life_cycles import leading, midpoints
from scipy import special, stats
from test_life_cycles import dense

import ipmtwin
from ipmtwin import Become, Model, Normal, Poisson, Reproduction, Species, Trait, logistic


def ligustrum():
    """A shrub whose seeds spend a year in the soil."""

    def survival(x, p, env):
        return 0.15 if x.state == "seed" else logistic(-0.352 + 0.122 * x.height - 0.00021 * x.height**2)

    def growth(x, p, env):
        if x.state == "seed":
            return Become("plant", Normal(5.67, 2.07))
        return Normal(5.781 + 0.988 * x.height, 20.56)

    shrub = Species(
        "ligustrum",
        [Trait("height", 1.2, 624, "cm", bounded=True)],
        states=["seed", "plant"],
        traitless=["seed"],
        survival=survival,
        growth=growth,
        breeding=lambda x, p, env: 0.0 if x.state == "seed" else logistic(-11.489 + 0.084 * x.height),
        litter=lambda x, p, env: Poisson(
            0.0 if x.state == "seed" else 0.507 * np.exp(2.62 + 0.013 * x.height)
        ),
        offspring=lambda x, p, env: Become("seed"),
    )
    return Model("woodland", [shrub], years=10)


def ligustrum_kernel():
    z, h = midpoints(1.2, 624, 500)

    def truncated(mean, sd):
        return (
            h
            * stats.norm.pdf(z[:, None], mean, sd)
            / np.diff(stats.norm.cdf([[1.2], [624]], mean, sd), axis=0)
        )

    kernel = np.zeros((501, 501))
    kernel[0, 1:] = 0.507 * special.expit(-11.489 + 0.084 * z) * np.exp(2.62 + 0.013 * z)
    kernel[1:, :1] = 0.15 * truncated(5.67, 2.07)
    kernel[1:, 1:] = special.expit(-0.352 + 0.122 * z - 0.00021 * z**2) * truncated(5.781 + 0.988 * z, 20.56)
    return kernel


def veratrum():
    """A plant that survives and then flowers fatally, leaving seeds, seedlings and clones."""
    lasts = {"new seed": 0.03 * 0.97 + 0.35 * 0.97, "old seed": 0.0, "seedling": 0.52}

    def survival(x, p, env):
        return logistic(-5.61 + 6.01 * x.size) if x.state == "plant" else lasts[x.state]

    def growth(x, p, env):
        if x.state == "plant":
            mean = 0.14 + 0.96 * x.size
            return Normal(mean, 0.41 * np.exp(-0.98 * mean))
        if x.state == "seedling":
            return Become("plant", Normal(1.05, 0.72))
        germinates = 0.35 / (0.35 + 0.03)
        return [Become("seedling", probability=germinates), Become("old seed", probability=1 - germinates)]

    def seeds(share):
        return lambda x, p, env: Poisson(share * np.exp(2.01 + 1.68 * x.size) if x.state == "plant" else 0.0)

    herb = Species(
        "veratrum",
        [Trait("size", np.log(0.5), np.log(32))],
        states=["plant", *lasts],
        traitless=list(lasts),
        survival=survival,
        growth=growth,
        breeding=lambda x, p, env: logistic(-115.7 + 36.53 * x.size) if x.state == "plant" else 0.0,
        births="survivors_fatal",
        reproduction=[
            Reproduction("seeds", litter=seeds(0.74 * 0.94), offspring=lambda x, p, env: Become("new seed")),
            Reproduction(
                "seedlings", litter=seeds(0.26 * 0.35), offspring=lambda x, p, env: Become("seedling")
            ),
            Reproduction(
                "clones",
                litter=lambda x, p, env: Poisson(np.exp(-3.2 * 1.24 * x.size) if x.state == "plant" else 0.0),
                offspring=lambda x, p, env: Normal(1.16 + 0.48 * x.size, 0.18),
            ),
        ],
    )
    return Model("pasture", [herb], years=10)


@pytest.mark.parametrize(
    ("model", "grid", "expected"),
    [
        (ligustrum, "500:midpoint:truncated_distributions", lambda: leading(ligustrum_kernel())),
        (veratrum, "200:midpoint:none", lambda: 1.163105),  # the entry's dense kernel, with one cell width
    ],
)
def test_the_published_cells_give_the_entrys_lambda(model, grid, expected):
    assert leading(dense(model(), grid)) == pytest.approx(expected(), abs=1e-6)


@pytest.mark.slow
@pytest.mark.parametrize("model", [ligustrum, veratrum])
def test_the_agents_agree(model):
    assert ipmtwin.compare(model(), jobs=1).verdict == "agree"
