"""Which cells lead to which: where a population can get to, and which parts of it renew themselves."""

from collections.abc import Callable
from functools import cached_property

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import breadth_first_order, connected_components, dijkstra

from ..operators import YearKernel


class LifeCycle:
    """Sets of cells are arrays of true and false.

    A class is an array of cells that all lead to each other.
    """

    def __init__(self, kernel: YearKernel) -> None:
        self.kernel, self.size = kernel, kernel.size

    @cached_property
    def _sources(self) -> sparse.csr_array:
        """A row for each cell and then each kind of young, with the half steps to it from each other."""
        survival, births = self.kernel
        blocks = [[2 * (survival > 0), births.into > 0], [births.out_of > 0, None]]
        return sparse.block_array(blocks, format="csr", dtype=float)

    @cached_property
    def _targets(self) -> sparse.csr_array:
        return self._sources.T.tocsr()

    def reached_from(self, cells: np.ndarray) -> np.ndarray:
        if self.kernel.is_explicit:
            return self._searched(self._targets, cells)
        return _stepped(self.kernel.forward, cells)

    def leading_to(self, cells: np.ndarray) -> np.ndarray:
        if self.kernel.is_explicit:
            return self._searched(self._sources, cells)
        return _stepped(self.kernel.transposed().forward, cells)

    def _searched(self, graph: sparse.csr_array, cells: np.ndarray) -> np.ndarray:
        if cells.all() or not cells.any():
            return cells
        # One more node, with an edge to each of the cells, starts the search.
        nodes, edges = graph.shape[0], np.concatenate([graph.indices, np.flatnonzero(cells)])
        starts = np.append(graph.indptr, edges.size).astype(np.int32)
        extended = sparse.csr_array((np.ones(edges.size), edges.astype(np.int32), starts), (nodes + 1,) * 2)
        found = breadth_first_order(extended, nodes, return_predecessors=False)
        return np.bincount(found, minlength=nodes + 1)[: self.size] > 0

    @cached_property
    def fertile(self) -> np.ndarray:
        """The cells from which a birth may follow."""
        return self.leading_to(self.kernel.fertility.T @ np.ones(self.size) > 0)

    @cached_property
    def _labels(self) -> np.ndarray:
        return connected_components(self._sources, connection="strong")[1]

    def breeding_classes(self, reached: np.ndarray) -> list[np.ndarray]:
        """The classes that births renew. An operator's are taken together."""
        if not self.kernel.is_explicit:
            cells = self.fertile & self.reached_from(self.kernel.fertility @ (1.0 * reached) > 0)
            return [np.flatnonzero(cells)] if cells.any() else []
        labels = self._labels[: self.size]
        return _grouped(np.flatnonzero(reached & np.isin(labels, self._labels[self.size :])), labels)

    def classes(self, cells: np.ndarray) -> tuple[list[np.ndarray], np.ndarray]:
        """The classes among these cells that have several, and the cells that are a class by themselves."""
        if not self.kernel.is_explicit:
            return [np.flatnonzero(cells)], np.zeros(0, int)
        labels = self._labels[: self.size]
        alone = np.bincount(labels)[labels] == 1
        return _grouped(np.flatnonzero(cells & ~alone), labels), np.flatnonzero(cells & alone)

    def period(self, cells: np.ndarray) -> int:
        """The greatest common divisor of the lengths of a class's cycles; 1 for an operator."""
        if not self.kernel.is_explicit:
            return 1
        nodes = np.flatnonzero(self._labels == self._labels[cells[0]])
        graph = self._sources[nodes][:, nodes]
        distance, edges = dijkstra(graph, indices=0), graph.tocoo()
        detours = np.rint(distance[edges.row] + edges.data - distance[edges.col]).astype(np.int64)
        return max(int(np.gcd.reduce(detours)) // 2, 1)


def _stepped(step: Callable[[np.ndarray], np.ndarray], cells: np.ndarray) -> np.ndarray:
    while not np.array_equal(more := cells | (step(1.0 * cells) > 0), cells):
        cells = more
    return cells


def _grouped(cells: np.ndarray, labels: np.ndarray) -> list[np.ndarray]:
    ordered = cells[np.argsort(labels[cells], kind="stable")]
    return np.split(ordered, np.flatnonzero(np.diff(labels[ordered])) + 1) if cells.size else []
