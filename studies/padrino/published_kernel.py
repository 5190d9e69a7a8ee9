"""An entry's dense kernel, exactly as its tables spell it: midpoint rule, faults and all."""

from collections.abc import Mapping

import numpy as np

from ...ecology.errors import InputError
from ...readers.padrino.database import MAX_CELLS
from ...readers.padrino.densities import cdf, pdf
from ...readers.padrino.entries import Entry, Kernel
from ...readers.padrino.evaluation import Evaluator, Value, evaluate
from ...readers.padrino.formulas import Call, Name, Node, arguments, names_in
from ...readers.padrino.tables import located

MAX_BYTES = 1_500_000_000  # of one kernel's vital rates on the mesh
_LARGEST = 1e150


class _OnMesh(Evaluator):
    """One kernel's view of the mesh. `values` holds its names, and grows as its vital rates are evaluated."""

    def __init__(self, builder: "KernelBuilder", kernel: Kernel) -> None:
        self.values = dict(builder.given)
        super().__init__(self.values, builder.cells, kernel.family)
        self.builder, self.kernel = builder, kernel
        self.rates = builder.entry.rates_of(kernel)
        self.uses = {name: names_in(rate.expression) for name, rate in self.rates.items()}
        sizes = builder.entry.trait.names[:2]
        self.sizeless = {size for size, letter in zip(sizes, kernel.family, strict=True) if letter == "D"}

    def value(self, node: Node) -> Value:
        if isinstance(node, Name) and node.name in self.sizeless:
            raise InputError(f"{node.name} is the size of a discrete state in the kernel {self.kernel.id}.")
        return super().value(node)

    def density(self, call: Call) -> Value:
        trait, correction = self.builder.entry.trait, self.builder.entry.metadata.evict_type
        given = arguments(call)
        variate = given.pop("x", None)
        parameters = [self.on_mesh(self.value(part)) for part in given.values()]
        size_next = self.value(Name(trait.names[1]))
        x = size_next if variate is None else self.on_mesh(self.value(variate))
        density = pdf(call.function, x, *parameters)
        if correction == "truncated_distributions":
            # The variate is size next, or that less size now, so it ends where size next does.
            low, high = (end + (x - size_next)[:1] for end in (trait.lower, trait.upper))
            return density / (cdf(call.function, high, *parameters) - cdf(call.function, low, *parameters))
        if correction == "discrete_extrema":
            density = self.spread(density).copy()
            evicted = 1 / self.builder.width - density.sum(axis=0)
            half = max(len(evicted) // 2, 1)
            density[0, :half] += evicted[:half]
            density[-1, half:] += evicted[half:]
        return density

    def whole_kernel(self) -> Value:
        """A simple model's kernel gets the cell width afterwards, whether or not its formula names it."""
        name = self.builder.entry.trait.names[2]
        width = self.values[name]
        self.values[name] = width if self.builder.entry.general else np.asarray(1.0)
        try:
            return self.on_mesh(self(self.kernel.expression))
        finally:
            self.values[name] = width

    def update(self, environment: Mapping[str, Value]) -> None:
        """Evaluate the vital rates; after the first time, only those that the environment moves."""
        self.values.update((name, value) for name, value in environment.items() if name not in self.rates)
        moved, held = set(environment), 0
        for name, rate in self.rates.items():
            if name not in self.values or name in self.builder.given or not moved.isdisjoint(self.uses[name]):
                moved.add(name)
                with located(rate.where):
                    self.values[name] = self(rate.expression)
            if (held := held + self.values[name].nbytes) > MAX_BYTES:
                raise InputError(
                    f"{rate.where}: the vital rates need over {MAX_BYTES / 1e9:g} GB on this mesh."
                )


class KernelBuilder:
    """The matrix of an entry at one level. Its states are in the entry's order, the trait's cell by cell."""

    def __init__(self, entry: Entry, cells: int | None = None) -> None:
        trait = entry.trait
        self.entry, self.cells = entry, trait.cells if cells is None else cells
        if not 2 <= self.cells <= MAX_CELLS:
            raise InputError(f"a dense kernel needs from 2 to {MAX_CELLS:,} cells, not {self.cells:,}.")
        self.width = (trait.upper - trait.lower) / self.cells
        self.sizes = trait.lower + (np.arange(self.cells) + 0.5) * self.width
        mesh = (self.sizes[None, :], self.sizes[:, None], np.asarray(self.width))
        self.given: dict[str, Value] = {
            **{name: np.asarray(value) for name, value in entry.constants().items()},
            **{row.name: evaluate(row.expression, {}) for row in entry.environment if not row.drawn},
            **dict(zip(trait.names, mesh, strict=True)),
        }
        ends = np.cumsum([0, *(self.cells if state == trait.name else 1 for state in entry.states)])
        self.places = {state: slice(*ends[at : at + 2]) for at, state in enumerate(entry.states)}
        self.size = int(ends[-1])
        self.shortened: set[str] = set()  # kernels in which an `ifelse` kept one value of many
        self._views: dict[str, _OnMesh] = {}

    def value(self, kernel: Kernel, node: Node, environment: Mapping[str, Value] | None = None) -> Value:
        """Any part of a kernel's formulas, as R evaluates it."""
        return self._view(kernel, environment or {})(node)

    def block(self, kernel: Kernel, environment: Mapping[str, Value] | None = None) -> Value:
        """One kernel's entries, in a shape that broadcasts to its place in the matrix."""
        view = self._view(kernel, environment or {})
        with located(kernel.where):
            block = view.whole_kernel()
        if view.shortened:
            self.shortened.add(kernel.id)
        if not (largest := max(block.max(), -block.min())) < _LARGEST:
            too_large = (
                f"{kernel.where}: the kernel reaches {largest:.2g}, which is too large to compute with."
            )
            raise InputError(too_large if np.isfinite(largest) else self._not_finite(view, block))
        return block if self.entry.general else block * self.width

    def matrix(self, environment: Mapping[str, Value] | None = None) -> Value:
        matrix = np.zeros((self.size, self.size))
        for kernel in self.entry.kernels:
            matrix[self.places[kernel.end], self.places[kernel.start]] += self.block(kernel, environment)
        return matrix

    def _view(self, kernel: Kernel, environment: Mapping[str, Value]) -> _OnMesh:
        view = self._views.get(kernel.id) or _OnMesh(self, kernel)
        view.update(environment)
        if environment:  # otherwise it is wanted once, and its arrays may be large
            self._views[kernel.id] = view
        return view

    def _not_finite(self, view: _OnMesh, block: Value) -> str:
        """Name the first vital rate that fails wherever the kernel does."""
        failed = ~np.isfinite(view.spread(block))
        where, name = view.kernel.where, view.kernel.id
        for rate in view.rates.values():
            value = view.values[rate.name]
            if value.ndim != 1 and (failed & ~np.isfinite(value)).sum() == failed.sum():
                where, name = rate.where, rate.name
                break
        sizes = self.sizes[np.broadcast_to(failed.any(axis=0), self.cells)]
        at = (
            f" for {self.entry.trait.name} from {sizes[0]:.4g} to {sizes[-1]:.4g}"
            if block.shape[1] > 1
            else ""
        )
        return f"{where}: {name} is infinite or not a number{at}, so the kernel has no eigenvalue."


def published_kernel(
    entry: Entry, cells: int | None = None, environment: Mapping[str, Value] | None = None
) -> Value:
    """For an entry at one level. `environment` has a value for each of its yearly draws."""
    return KernelBuilder(entry, cells).matrix(environment)
