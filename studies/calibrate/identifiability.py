"""How far each fitted parameter can move, with the others free to make up for it, before a target notices."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy.optimize import linprog

from .search import Problem, Search

PINNED_SHARE = 0.5  # the targets pin a parameter down if they rule out this much of its bounds
_EDGE = 0.005


class Identifiability(NamedTuple):
    """`low` and `high` are points. `why` is empty for a parameter that is pinned down within its bounds."""

    low: float
    high: float
    pinned_down: bool
    why: str


def _room(problem: Problem, best: Search) -> tuple[np.ndarray, np.ndarray]:
    """How far each scaled statistic may fall and rise: one tolerance, and any part of a range beside it."""
    ruler = problem.ruler
    scaled, slack = ruler.scaled(best["measured"]), np.ones(ruler.low.size)
    if counts := int(ruler.is_count.sum()):  # scattered counts fix a level to two standard errors at best
        scatter = np.sqrt(np.mean(ruler.misses(best["measured"])[ruler.is_count] ** 2))
        slack[ruler.is_count] = max(1.0, 2 * scatter / np.sqrt(counts))
    nearest = np.clip(scaled, ruler.low, ruler.high)
    return nearest - ruler.low + slack, ruler.high - nearest + slack


def _reach(point: np.ndarray, slopes: np.ndarray, fall: np.ndarray, rise: np.ndarray) -> np.ndarray:
    """Each parameter's least and greatest point, taking the statistics as linear."""
    rows, limits = np.vstack([slopes, -slopes]), np.concatenate([rise, fall])
    rows, limits = rows[np.isfinite(limits)], limits[np.isfinite(limits)]
    box = np.column_stack([-point, 1 - point])
    moves = [
        [linprog(sign * direction, rows, limits, bounds=box).x @ direction for sign in (1, -1)]
        for direction in np.eye(point.size)
    ]
    return np.clip(point[:, None] + moves, 0, 1)


def _partners(slopes: np.ndarray, index: int, names: Sequence[str]) -> list[str]:
    """The parameters that move most with this one along directions that the targets hardly see."""
    covariance = np.linalg.inv(slopes.T @ slopes + np.eye(len(names)))
    spread = np.sqrt(np.diag(covariance))
    closeness = np.abs(covariance[index]) / (spread * spread[index])
    closeness[index] = 0
    return [names[other] for other in np.argsort(-closeness)[:2] if closeness[other] > 0.3]


def identifiability(problem: Problem, best: Search, searches: Sequence[Search]) -> list[Identifiability]:
    names, point, slopes = list(problem.bounds), best["point"], best["slopes"]
    fall, rise = _room(problem, best)
    reach = _reach(point, slopes, fall, rise)
    # A start that ended elsewhere with as good a fit shows what slopes at one point cannot.
    rivals = np.array([one["point"] for one in searches if one.get("misfit", np.inf) <= best["misfit"] + 1])
    found = []
    for index in range(len(names)):
        low, high = min(reach[index, 0], rivals[:, index].min()), max(reach[index, 1], rivals[:, index].max())
        alone = _reach(point[[index]], slopes[:, [index]], fall, rise)
        pinned = bool(high - low < PINNED_SHARE)
        if pinned:
            why = (
                ""
                if _EDGE < point[index] < 1 - _EDGE
                else "it stopped on a bound; the best value may lie beyond"
            )
        elif np.ptp(reach[index]) < PINNED_SHARE:
            why = "other starts fit as well with other values"
        elif np.ptp(alone) >= PINNED_SHARE:
            why = "the targets hardly depend on it"
        else:
            why = f"{' and '.join(_partners(slopes, index, names)) or 'the others'} can make up for it"
        found.append(Identifiability(float(low), float(high), pinned, why))
    return found
