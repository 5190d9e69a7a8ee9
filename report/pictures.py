"""A result's plots, as the bytes of its page and of its image files."""

from functools import partial
from typing import TYPE_CHECKING, NamedTuple

from ..runs.workers import Workers

if TYPE_CHECKING:
    from .result import Result

_PAGE_DPI, _FILE_DPI = 140, 300


class Picture(NamedTuple):
    for_page: bytes
    as_file: bytes


def draw_all(result: "Result", file_format: str | None, jobs: int) -> dict[str, Picture]:
    names, draw = [chart.name for chart in result.charts()], partial(_picture, result, file_format)
    if jobs == 1:
        return {name: draw(name) for name in names}
    with Workers(jobs) as workers:
        workers.start([])
        pictures = dict(zip(names, workers.map("Drawing", draw, names, str), strict=True))
    if workers.pool:
        workers.pool.close(abandon=True)  # which is quicker than waiting for them to leave
    return pictures


def _picture(result: "Result", file_format: str | None, name: str) -> Picture:
    from . import style

    figure = result.plot(name)
    for_page = style.image_bytes(figure, "png", _PAGE_DPI)
    return Picture(for_page, style.image_bytes(figure, file_format, _FILE_DPI) if file_format else b"")
