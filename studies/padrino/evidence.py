"""The values of unified formulas on the published mesh, which show what a kernel or a factor can be."""

from typing import Any

import numpy as np

from ...readers.padrino.densities import cdf, quantile
from ...readers.padrino.evaluation import Evaluator, Value
from ...readers.padrino.formulas import Call, Node, children
from .nodes import NEXT, NOW
from .unified import Unified

_WEATHER_TRIED = (0.5, 0.05, 0.95)  # quantiles


class _Values(Evaluator):
    """As the model file will work them out: `ifelse` is `np.where`."""

    def __init__(self, formulas: Unified, level: int, weather: float, sizes: np.ndarray) -> None:
        super().__init__(self._named, formulas.entry.trait.cells)
        self.formulas, self.level = formulas, level
        self.known: dict[str, Any] = {NOW.name: sizes[None, :], NEXT.name: sizes[:, None]}
        for name, draw in formulas.draws.items():
            given = [self(part) for part in draw.arguments]
            if draw.function == "MVN":
                self.known |= {f"env.{name}_{at}": mean for at, mean in enumerate(given[0].ravel(), start=1)}
            elif draw.function == "sample":
                self.known[f"env.{name}"] = np.quantile(given[0], weather, method="nearest")
            else:
                self.known[f"env.{name}"] = quantile(draw.function, weather, *given)

    def _named(self, name: str) -> Any:
        if name.startswith("p."):
            return self.formulas.parameters[name[2:]].values[self.level]
        if name not in self.known:
            self.known[name] = self.value(self.formulas.definitions[name])
        return self.known[name]

    def chosen(self, test: Value, yes: Value, no: Value) -> Value:
        return np.where(np.isnan(test), np.nan, np.where(test != 0, yes, no))

    def call(self, call: Call) -> Any:
        if call.function != "mass":
            return super().call(call)
        whole, low, high = call.arguments
        assert isinstance(whole, Call)
        given = [self.value(part) for part in children(whole)]
        return cdf(whole.function, self.value(high), *given) - cdf(whole.function, self.value(low), *given)


class Evidence:
    """Calling it gives a formula's values by level, kind of weather and size now."""

    def __init__(self, formulas: Unified, sizes: np.ndarray) -> None:
        self.formulas, self.sizes = formulas, sizes
        weathers = _WEATHER_TRIED if formulas.draws else _WEATHER_TRIED[:1]
        self._values = [
            [_Values(formulas, level, weather, sizes) for weather in weathers]
            for level in range(len(formulas.levels))
        ]

    @classmethod
    def on_the_mesh(cls, formulas: Unified) -> "Evidence":
        trait = formulas.entry.trait
        edges = np.linspace(trait.lower, trait.upper, trait.cells + 1)
        return cls(formulas, (edges[1:] + edges[:-1]) / 2)

    def __call__(self, node: Node) -> np.ndarray:
        shape = (1, self.sizes.size)
        return np.array([[np.broadcast_to(one(node), shape)[0] for one in level] for level in self._values])

    def of_next_size(self, node: Node) -> np.ndarray | None:
        """Its value for each next size, if that is the same for every size now, level and weather."""
        first = None
        for one in (one for level in self._values for one in level):
            table = one.on_mesh(one(node))
            first = table[:, :1] if first is None else first
            if not (table == first).all():
                return None
        assert first is not None
        return np.broadcast_to(first[:, 0], self.sizes.shape)

    def is_probability(self, node: Node) -> bool:
        values = self(node)
        return bool(((values >= 0) & (values <= 1 + 1e-12)).all())
