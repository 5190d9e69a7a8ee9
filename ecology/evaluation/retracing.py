"""Compile rules that need the very values of `p` and `env`, as `TABLE[env.year]` and `if env.snow:` do.

They are traced again at each step, with symbols for the traits alone. Any number that they then meet goes
to the compiled loop as data, so a new year or parameter needs no new loop. Only another branch does.
"""

from collections.abc import Callable
from typing import Any

import numpy as np

from ..parameters import Namespace
from .compiler import Program, Results, Workspace
from .tracing import Trace

# Loops for the same rules in one run; `for _ in range(env.year)` would want no end of them. A count over
# several runs would make the last digits of each depend on which others its process was given.
MOST_VARIANTS = 8
FEWEST_RETRACED = 16_000  # individuals, about half a block; on fewer, NumPy is done sooner than a trace


class _ConcreteTrace(Trace):
    def __init__(self, variants: set[tuple[str, ...]]) -> None:
        super().__init__()
        self._variants = variants

    def stand_in(self, values: Namespace, path: str) -> Namespace:
        return values

    def constant(self, value: float) -> str:
        read = f"shared[{self.table([float(value)])}]"
        return self.record(f"{read} != 0.0" if isinstance(value, bool) else read).name

    def finish(self) -> None:
        super().finish()
        if (lines := tuple(self.symbols)) not in self._variants and len(self._variants) >= MOST_VARIANTS:
            self.refuse()
        self._variants.add(lines)


class Retraced:
    """Like `Program`, but `run` returns None at a step that cannot be compiled."""

    def __init__(self, program: Callable[..., Program]) -> None:
        """`program(p, env, trace)` compiles the rules."""
        self._compile = program
        self._variants: set[tuple[str, ...]] = set()
        self._traced_in: tuple[Any, ...] = ()

    def run(
        self,
        traits: np.ndarray,
        p: Namespace,
        env: Namespace,
        workspace: Workspace | None = None,
        known: object = (),
    ) -> Results | None:
        # Only the array engine has a workspace, and the blocks of one of its steps can share a trace.
        context = (p, env, dict(vars(env))) if workspace else ()
        if not context or context != self._traced_in:
            try:
                with np.errstate(all="ignore"):
                    self._program = self._compile(p, env, _ConcreteTrace(self._variants))
            except Exception:  # whatever stopped the trace, NumPy either copes or reports it properly
                return None
            self._traced_in = context
        return self._program.run(traits, p, env, workspace)
