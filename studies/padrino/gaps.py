"""Why a λ differs from the next, in words and with sizes."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from ...ecology.distributions import per_animal
from ...ipm.density import Density
from ...ipm.moments import beyond
from ...ipm.thresholds import Probe, centre_and_spread
from ...readers.padrino.entries import Domain
from ...wording import listed, percent

_WORTH_TELLING = 1e-3  # a share of the survivors or of the young
_WHO = {"growth": "survivors", "offspring": "young"}


@dataclass
class Arrivals:
    """Of a stable population's survivors, or its young, in one step.

    outside: the numbers that fall below the range and above it.
    missed:  the number that the published mesh adds or drops by sampling their density.
    sums:    the least and most that this makes of a density that should sum to 1, for all but the rarest.
    spread:  the narrowest of those densities.
    """

    number: float = 0.0
    below: float = 0.0
    above: float = 0.0
    missed: float = 0.0
    least_sum: float = 1.0
    most_sum: float = 1.0
    spread: float = np.inf


def arrivals(density: Density, stable: np.ndarray, trait: Domain) -> dict[str, Arrivals]:
    """The parents are moved to the published midpoints, which is where the entry asks about them."""
    edges, found = np.linspace(trait.lower, trait.upper, trait.cells + 1), {}
    nodes, width = (edges[1:] + edges[:-1]) / 2, edges[1] - edges[0]
    published = nodes[np.searchsorted(edges[1:-1], density.mesh.traits)]
    for state, numbers in zip(
        density.species.state_list, stable.reshape(len(density.numbers), -1), strict=True
    ):
        sized = density.species.has_traits(state)
        step = (
            density.step_from(state, numbers, published) if sized else density.step_from(state, numbers[:1])
        )
        for flow in step.flows:
            own, count = found.setdefault(_WHO[flow.rule], Arrivals()), flow.sources.size
            for branch in flow.branches:
                if not branch.traits:
                    continue
                going, (distribution,) = flow.numbers * branch.probability, branch.traits
                below, above = beyond(distribution, count, trait.lower, trait.upper)
                with np.errstate(all="ignore"):
                    sums = (
                        per_animal(distribution.pdf(nodes[:, None]).sum(axis=0) * width, count)
                        + below
                        + above
                    )
                own.number += going.sum()
                own.below, own.above = own.below + going @ below, own.above + going @ above
                own.missed += going @ np.abs(sums - 1)
                if (common := going > _WORTH_TELLING / 10 * flow.numbers.sum()).any():
                    own.least_sum = min(own.least_sum, sums[common].min())
                    own.most_sum = max(own.most_sum, sums[common].max())
                    spreads = per_animal(centre_and_spread(distribution)[1], count)
                    own.spread = min(own.spread, spreads[common].min())
    return {who: own for who, own in found.items() if own.number > 0}


def on_cells(trait: Domain, flows: dict[str, Arrivals], probe: Probe, before: float, after: float) -> str:
    width, reasons = (trait.upper - trait.lower) / trait.cells, []
    for who, own in flows.items():
        if own.missed > _WORTH_TELLING * own.number:
            ends = dict.fromkeys(f"{end:.4g}" for end in (own.least_sum, own.most_sum) if abs(end - 1) > 5e-4)
            reasons.append(
                f"the density of the {who}' size, whose spread falls to {own.spread:.2g}, sums to "
                f"{' to '.join(ends) or 'other than 1'} on those cells where it should sum to 1"
            )
    if steps := [f"{one.at:.4g}" for one in probe.upright(0) if one.width < width]:
        reasons.append(
            f"a vital rate jumps at {listed(dict.fromkeys(steps[:3]))}, which the cells move to one of their edges"
        )
    why = "; and ".join(reasons) or "the rates change too much across a cell for its midpoint to stand for it"
    return f"Finer cells move λ {change(before, after)}: the {trait.cells:,} cells are {width:.3g} wide, and {why}."


def change(before: float, after: float) -> str:
    return f"from {before:.5g} to {after:.5g}"


def evicted(trait: Domain, flows: dict[str, Arrivals]) -> str:
    """Such as "12% of the young fall below 2". Empty if hardly any are evicted."""

    def parts() -> Iterator[str]:
        for who, own in flows.items():
            for number, where in (
                (own.below, f"below {trait.lower:.4g}"),
                (own.above, f"above {trait.upper:.4g}"),
            ):
                if number > _WORTH_TELLING * own.number:
                    yield f"{percent(min(number / own.number, 1.0))} of the {who} fall {where}"

    return listed(found) if (found := list(parts())) else ""


def on_eviction(treatment: str, who: str, before: float, after: float) -> str:
    fate = "The entry loses them"
    if treatment == "discrete_extrema":
        fate = (
            "The entry puts them at the edge that is nearer to the size they came from, whichever they passed"
        )
    who = who or "a few individuals of high reproductive value fall outside the range"
    return f"Eviction: in a step, {who}. {fate}. Keeping them at the edge they passed moves λ {change(before, after)}."
