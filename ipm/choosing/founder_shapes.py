"""Numbers on a mesh, as a `start` that every engine and any other grid can take."""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from ...ecology.distributions import Distribution, Fixed
from ...ecology.species import Become
from ...ecology.tabulated import Tabulated
from ..density import Density
from ..quadrature import Axis

_NEGLIGIBLE = 1e-10  # of the founders' number, and of their reproductive value
_MOST_COUNTS = 200  # values of a count that each get a branch, beside another trait
_PRODUCTS, _ROUNDS = 24, 300  # of the fit to two traits
_STENCIL, _FINE_CELLS = 6, 8192  # nodes in each interpolation, and the cells that it fills
_ON_A_NODE = 1e-6  # of the cell's width

Part = tuple[float, tuple[Distribution, ...]]  # a number of individuals, and their traits


class _Scale(NamedTuple):
    """One trait's cells. `exact` has the value that all in a cell share, or else NaN.

    With `nodes`, the density is smooth and they are close enough to show all of it.
    """

    edges: np.ndarray
    exact: np.ndarray
    whole: bool = False
    nodes: np.ndarray | None = None

    def smooth(self, numbers: np.ndarray) -> Tabulated:
        if self.nodes is not None and self.nodes.size >= _STENCIL:
            return Tabulated(*_interpolated(numbers, self.edges, self.nodes))
        return Tabulated(self.edges, numbers if self.whole else _as_integrals(numbers, np.diff(self.edges)))


def as_start(
    density: Density, numbers: np.ndarray, value: np.ndarray, exact: Sequence[np.ndarray]
) -> list[Become]:
    """`value` is reproductive value, which makes rare giants count. `exact` is each trait's point masses."""
    species, mesh = density.species, density.mesh
    worth = numbers / numbers.sum() + numbers * value / (numbers @ value or 1.0)
    numbers = np.where(worth > _NEGLIGIBLE / numbers.size, numbers, 0.0)
    tables = [one.reshape(density.numbers.shape) for one in (numbers, np.where(numbers > 0, worth, 0.0))]
    scales = [_scale(axis, values, len(exact)) for axis, values in zip(mesh.axes, exact, strict=True)]
    if len(scales) == 1 and mesh.grid.quadrature == "panels" and not scales[0].whole and not exact[0].size:
        scales = [scales[0]._replace(nodes=mesh.first.nodes)]
    shaped = [table.reshape(len(table), *mesh.shape) for table in tables]
    if len(mesh.second) > 1:  # each row has its own cells, to follow a slanting threshold
        edges = np.linspace(*mesh.ranges[1], mesh.shape[1] + 1)
        scales[1] = _Scale(edges, np.full(mesh.shape[1], np.nan))
        shaped = [mesh.histogram(table, [scale.edges[1:-1] for scale in scales]) for table in tables]
    branches = []
    for index, state in enumerate(species.state_list):
        own = _parts(shaped[0][index], shaped[1][index], scales)
        parts = own if species.has_traits(state) else [(tables[0][index].sum(), ())]
        branches += [Become(state, *traits, probability=number) for number, traits in parts if number > 0]
    total = sum(branch.probability for branch in branches)
    return [Become(one.state, *one.traits, probability=float(one.probability / total)) for one in branches]


def _scale(axis: Axis, values: np.ndarray, traits: int) -> _Scale:
    exact = np.full(axis.nodes.size, np.nan)
    if axis.whole and traits == 2 and axis.nodes.size <= _MOST_COUNTS:
        exact = axis.nodes.astype(float)
    for value in () if axis.whole else values:
        nearest = np.abs(axis.nodes - value).argmin()
        exact[nearest] = value
        if abs(axis.nodes[nearest] - value) > _ON_A_NODE * axis.weights[nearest]:
            after = np.searchsorted(axis.nodes, value)  # the grid shares it between the nodes on either side
            exact[max(after - 1, 0) : after + 1] = value
    return _Scale(axis.edges, exact, axis.whole)


def _parts(numbers: np.ndarray, worth: np.ndarray, scales: Sequence[_Scale]) -> Iterator[Part]:
    """First those with an exact value of a trait, then the rest. The tables have an axis for each trait."""
    if not scales:
        yield float(numbers), ()
        return
    numbers = numbers.copy()
    for trait, scale in enumerate(scales):
        others = [*scales[:trait], *scales[trait + 1 :]]
        by_cell, worth_by_cell = np.moveaxis(numbers, trait, 0), np.moveaxis(worth, trait, 0)
        for value in np.unique(scale.exact[~np.isnan(scale.exact)]):
            cells = scale.exact == value
            if worth_by_cell[cells].sum() > _NEGLIGIBLE:
                for number, rest in _parts(by_cell[cells].sum(0), worth_by_cell[cells].sum(0), others):
                    yield number, (*rest[:trait], Fixed(float(value)), *rest[trait:])
            by_cell[cells] = 0.0
    if worth[numbers > 0].sum() <= _NEGLIGIBLE:
        return
    for columns in _products(numbers, worth) if len(scales) == 2 else [(numbers,)]:
        if (number := np.prod([column.sum() for column in columns])) > 0:
            yield number, tuple(scale.smooth(column) for scale, column in zip(scales, columns, strict=True))


def _interpolated(numbers: np.ndarray, edges: np.ndarray, nodes: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Much finer edges and their numbers, by Lagrange's polynomials through the density at the nearest nodes.

    Any roughness in the founders would make the default grid far finer than the model needs.
    """
    first, last = np.flatnonzero(numbers)[[0, -1]]
    fine = np.interp(np.linspace(first, last + 1, _FINE_CELLS + 1), np.arange(edges.size), edges)
    centres, density = (fine[1:] + fine[:-1]) / 2, numbers / np.diff(edges)
    starts = (np.searchsorted(nodes, centres) - _STENCIL // 2).clip(0, nodes.size - _STENCIL)
    near, found = starts + np.arange(_STENCIL)[:, None], np.zeros(_FINE_CELLS)
    for index, own in enumerate(near):
        others = nodes[np.delete(near, index, axis=0)]
        found += density[own] * ((centres - others) / (nodes[own] - others)).prod(axis=0)
    return fine, np.maximum(found, 0.0) * np.diff(fine)


def _as_integrals(numbers: np.ndarray, widths: np.ndarray) -> np.ndarray:
    """A grid holds the density at each node times the cell's width. This corrects that midpoint rule."""
    flow = -np.diff(numbers / widths) * (widths[1:] + widths[:-1]) / 48
    most = np.minimum(numbers[1:], numbers[:-1]) / 3
    return numbers - np.diff(np.clip(flow, -most, most), prepend=0.0, append=0.0)


def _products(numbers: np.ndarray, worth: np.ndarray) -> list[tuple[np.ndarray, ...]]:
    """A branch draws its traits independently, so two that are correlated take a mixture of branches.

    This is the EM fit of that mixture, from overlapping bands of the first trait. Rows and columns are
    weighted by what their individuals are worth.
    """
    worth = np.where(numbers > 0, worth, 0.0)
    across, down = (np.sqrt(_ratio(worth.sum(axis), numbers.sum(axis))) for axis in (0, 1))
    table = numbers * down[:, None] * across
    rows = table.sum(axis=1)
    # Half by number and half by cell, so that the tails have bands too.
    place = ((rows.cumsum() - rows / 2) / rows.sum() + (rows > 0).cumsum() / (rows > 0).sum()) / 2
    bands = np.exp(-0.5 * (place[:, None] * _PRODUCTS - np.arange(_PRODUCTS) - 0.5) ** 2)
    first, second = rows[:, None] * bands / bands.sum(axis=1, keepdims=True), bands.T @ table
    for _ in range(_ROUNDS):
        second = _ratio(second * (first.T @ _ratio(table, first @ second)), first.sum(axis=0)[:, None])
        first = _ratio(first * (_ratio(table, first @ second) @ second.T), second.sum(axis=1))
    return list(zip(_ratio(first.T, down), _ratio(second, across), strict=True))


def _ratio(top: np.ndarray, bottom: np.ndarray) -> np.ndarray:
    """0 where there is nobody."""
    return top / np.where(bottom > 1e-250, bottom, np.inf)
