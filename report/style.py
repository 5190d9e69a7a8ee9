"""How every plot looks: one colour per engine, labels with units, and text that stays text."""

import io
import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager, nullcontext
from typing import Any

import matplotlib
from cycler import cycler
from matplotlib.figure import Figure
from matplotlib.text import Text
from matplotlib.ticker import LogFormatter

# Okabe and Ito's colours, which readers with any common colour blindness can tell apart.
BLUE, VERMILION, GREEN, PURPLE, ORANGE, SKY = "#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9"
INK, GREY = "#1c2430", "#7a8494"
ENGINE_COLOURS = {"ipm": VERMILION, "agents": BLUE, "mesa": GREEN, "lattice": PURPLE}
# For things that are not engines. The engines' colours come last. Counts and published values are INK.
PALETTE = (INK, ORANGE, SKY, PURPLE, GREEN, GREY, BLUE, VERMILION)
DENSITY_COLOURS = "Oranges"  # an IPM's density, under agents' points

_STYLE: dict[Any, Any] = {
    "axes.prop_cycle": cycler(color=PALETTE),
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.edgecolor": GREY,
    "axes.grid": True,
    "axes.axisbelow": True,
    "axes.titley": 1.0,  # or each drawing measures the ticks again, to place the title
    "axes.titlesize": 10.5,
    "axes.titlelocation": "left",
    "axes.formatter.useoffset": False,
    "axes.formatter.limits": (-4, 7),
    "grid.color": "#e8ebef",
    "grid.linewidth": 0.7,
    "figure.autolayout": False,
    "figure.constrained_layout.use": False,
    "font.size": 9.5,
    "image.cmap": "viridis",
    "legend.frameon": False,
    "lines.linewidth": 1.6,
    "xtick.color": GREY,
    "ytick.color": GREY,
    "xtick.labelcolor": INK,
    "ytick.labelcolor": INK,
    "text.usetex": False,
    "pdf.fonttype": 42,  # journals ask for text that can be edited
    "svg.hashsalt": "ipmtwin",
    "savefig.dpi": 150,
}


@contextmanager
def house_style() -> Iterator[None]:
    with matplotlib.rc_context(_STYLE), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing from")  # a name in a script that the font lacks
        yield


class Plot(Figure):
    """A Matplotlib figure that pyplot does not hold, so that a notebook shows it once."""

    def savefig(self, *args: Any, **kwargs: Any) -> None:
        with house_style():
            super().savefig(*args, **kwargs)

    def show(self, warn: bool = True) -> None:
        """Open a window, from a script."""
        import matplotlib.pyplot as plt

        canvas = plt.figure(figsize=(self.get_figwidth(), self.get_figheight())).canvas
        canvas.figure = self
        self.set_canvas(canvas)
        plt.show()

    def _repr_png_(self) -> bytes:
        return image_bytes(self, "png", dpi=90)


def drawn(draw: Callable[[], Figure]) -> Figure:
    """Draw in the house style. No text is read as mathematics, so a `$` in a name is a dollar sign."""
    with house_style():
        figure = draw()
        powers: set[Text] = set()
        for axis in (axis for axes in figure.axes for axis in (axes.xaxis, axes.yaxis)):
            for formatter, ticks in (
                (axis.get_major_formatter(), axis.get_major_ticks),
                (axis.get_minor_formatter(), axis.get_minor_ticks),
            ):
                if isinstance(formatter, LogFormatter):
                    powers.update(
                        label for tick in ticks() or axis.minorTicks for label in (tick.label1, tick.label2)
                    )
        for text in figure.findobj(Text):
            if text not in powers:
                text.set_parse_math(False)
    return figure


@contextmanager
def _laid_out(figure: Figure, dpi: float) -> Iterator[None]:
    """`savefig` would draw the whole figure once more, only to lay it out."""
    engine, own_dpi = figure.get_layout_engine(), figure.dpi
    try:
        if engine:
            figure.set_dpi(dpi)
            engine.execute(figure)
            figure.set_layout_engine(None)
        yield
    finally:
        figure.set_dpi(own_dpi)
        figure.set_layout_engine(engine)


def image_bytes(figure: Figure, kind: str, dpi: float = 150) -> bytes:
    """The figure as a PNG, SVG or PDF file. It holds no date, so the same result gives the same bytes."""
    undated: dict[str, Any] = {"svg": {"Date": None}, "pdf": {"CreationDate": None}}
    buffer = io.BytesIO()
    with house_style(), _laid_out(figure, dpi) if kind == "png" else nullcontext():
        figure.savefig(buffer, format=kind, dpi=dpi, metadata=undated.get(kind))
    return buffer.getvalue()
