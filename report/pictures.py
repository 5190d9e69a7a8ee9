"""A result's plots, as the bytes of its page and of its image files."""

from collections.abc import Iterator
from contextlib import contextmanager
from functools import partial
from typing import TYPE_CHECKING, NamedTuple

from ..runs.workers import Workers

if TYPE_CHECKING:
    from .result import Result

_PAGE_DPI, _FILE_DPI = 140, 300


class Picture(NamedTuple):
    for_page: bytes
    as_file: bytes


@contextmanager
def drawing(result: "Result", file_format: str | None, jobs: int) -> Iterator[Iterator[tuple[str, Picture]]]:
    """Each chart's name and picture. With several jobs, another process begins before they are read."""
    names, draw = [chart.name for chart in result.charts()], partial(_picture, result, file_format)
    if jobs == 1:
        yield ((name, draw(name)) for name in names)
        return
    names.reverse()  # a page ends with its fullest plots, and the slowest should not be begun last
    with Workers(jobs) as workers:
        workers.start([])
        yield zip(names, workers.map("Drawing", draw, names, str, early=True), strict=True)
    if workers.pool:
        workers.pool.close(abandon=True)  # which is quicker than waiting for them to leave


def _picture(result: "Result", file_format: str | None, name: str) -> Picture:
    from . import style

    figure = result.plot(name)
    for_page = style.image_bytes(figure, "png", _PAGE_DPI)
    return Picture(for_page, style.image_bytes(figure, file_format, _FILE_DPI) if file_format else b"")
