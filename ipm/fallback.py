"""Run a loop with hand-written LLVM where numba allows it, and as plainly written where it does not."""

import logging
from collections.abc import Callable
from typing import Any


class Accelerated:
    """Decorates a compiled loop over `lanes`. The loop must not allocate or raise, nor may what it calls.

    Each process finds out for itself, at a loop's first call, whether the fast version compiles.
    """

    _told = False

    def __init__(self, plain: Callable[..., Any]) -> None:
        self.plain = plain
        self.chosen: Callable[..., Any] | None = None

    def __call__(self, *arguments: Any) -> Any:
        try:
            if self.chosen is None:
                from .lanes_llvm import recompiled

                self.chosen = recompiled(self.plain)
            return self.chosen(*arguments)
        except Exception as error:  # only compiling can fail, so nothing has been written yet
            if self.chosen is self.plain:
                raise
            reason = type(error).__name__
        result = self.plain(*arguments)  # if the arguments are at fault, this raises too
        self.chosen = self.plain
        if not Accelerated._told:
            Accelerated._told = True
            logging.getLogger(__name__).warning(
                "This numba cannot compile the IPM's fastest loops (%s), so slower ones are used. "
                "Results are the same, to rounding.",
                reason,
            )
        return result
