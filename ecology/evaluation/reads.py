"""Learn what a model's rules read from `env`, by recording it as they run."""

from collections.abc import Sequence
from typing import Any

from ..parameters import Namespace
from ..scenario import Scenario
from ..world import Population, World


class _Recording(Namespace):
    """Notes each name that is read. `vars(env)` counts as reading them all."""

    def __init__(self, env: Namespace, read: set[str]) -> None:
        object.__getattribute__(self, "__dict__").update(vars(env), _read=read)

    def __getattribute__(self, name: str) -> Any:
        values = object.__getattribute__(self, "__dict__")
        values["_read"].update(values if name == "__dict__" else (name,))
        return object.__getattribute__(self, name)


class RecordingWorld(World):
    """`read` holds the names that any rule has read so far, those of the reported quantities aside."""

    def __init__(self, scenario: Scenario, populations: Sequence[Population]) -> None:
        self.read: set[str] = set()
        super().__init__(scenario, populations, 1.0)

    def _context(self) -> Namespace:
        return _Recording(super()._context(), self.read)

    def _count(self) -> dict[str, float]:
        return {}

    @property
    def reads_the_clock(self) -> bool:
        return bool(self.read & {"step", "year"})

    @property
    def reads_a_stock(self) -> bool:
        return bool(self.read & set(self.stocks))

    @property
    def reads_the_weather(self) -> bool:
        return bool(self.read & set(self.scenario.weather))
