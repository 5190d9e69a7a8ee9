"""A progress bar for terminals and notebooks. Elsewhere, and for quick work, it shows nothing."""

import time
from typing import Any

QUIET_SECONDS = 0.5
REDRAW_SECONDS = 0.2


class Bar:
    """One line, reused by each stage of a job and removed at its end."""

    def __init__(self, wanted: bool) -> None:
        self._progress: Any = None
        self._cell: Any = None  # a notebook's output, which needs no widgets
        self._stage: Any = None
        self._next_draw = time.monotonic() + QUIET_SECONDS
        if not wanted:
            return
        from rich import progress
        from rich.console import Console

        console = Console(stderr=True)
        if console.is_jupyter or (console.is_terminal and not console.is_dumb_terminal):
            self._progress = progress.Progress(
                progress.TextColumn("{task.description}", markup=False),
                progress.BarColumn(),
                progress.MofNCompleteColumn(),
                progress.TimeElapsedColumn(),
                progress.TimeRemainingColumn(),
                console=console,
                transient=True,
                refresh_per_second=4,
                redirect_stdout=False,
            )

    def begin(self, label: str, total: int) -> None:
        if self._progress is None:
            return
        if self._stage is not None:
            self._progress.remove_task(self._stage)
        self._stage = self._progress.add_task(label, total=total)
        if not self._progress.console.is_jupyter:
            self._progress.start()

    def show(self, label: str, done: int, total: int) -> None:
        if self._stage is None:
            return
        self._progress.update(self._stage, description=label, completed=done, total=total)
        if self._progress.console.is_jupyter and time.monotonic() > self._next_draw:
            self._next_draw = time.monotonic() + REDRAW_SECONDS
            self._draw_in_notebook(f"{label}: {done:,} of {total:,}")

    def _draw_in_notebook(self, text: str) -> None:
        from IPython.display import display

        if self._cell is None:
            self._cell = display({"text/plain": text}, raw=True, display_id=True)
        else:
            self._cell.update({"text/plain": text}, raw=True)

    def close(self) -> None:
        if self._cell is not None:
            self._draw_in_notebook("")
        if self._stage is not None and not self._progress.console.is_jupyter:
            self._progress.stop()
