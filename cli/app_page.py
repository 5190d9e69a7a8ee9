"""The page that `ipmtwin app` serves, built on Mesa's SolaraViz."""

import base64
import math
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import partial
from typing import Any, NamedTuple

import mesa
import solara
from matplotlib.figure import Figure
from mesa.visualization import SolaraViz
from mesa.visualization.utils import update_counter
from solara.server.kernel_context import PageStatus, VirtualKernelContext, get_current_context

from ..ecology.scenario import Scenario
from ..presets.elk_wolf.models import ELK, MONTHS, WOLF
from ..readers.scenario_files import load_scenario
from ..report.style import house_style, image_bytes
from ..studies.app.plots import abundance_plot, cloud_plot, gap_plot
from ..studies.app.side_by_side import Frame, SideBySide

YEARS = 500
SCALES = [0.001, 0.003, 0.01, 0.03, 0.1, 0.3, 1, 3, 10, 30]
RULES = {"Gauss panels (the default)": "panels", "Midpoints": "midpoint", "Nodes (as published)": "nodes"}
_DRAWING = threading.Lock()  # Matplotlib's settings are global, and each browser tab has its own threads

# SolaraViz always shows a tab bar, and cards for parameters and steps that this page has its own form of.
_CSS = """
.v-tabs, .v-navigation-drawer .v-card:not(.own):not(:first-child) { display: none; }
.v-navigation-drawer .v-card:not(.own) .v-input--checkbox { display: none; }
.v-navigation-drawer .v-messages { display: none; }
.v-navigation-drawer .own .v-input__slider .v-label { width: 11.5em; }
.plot { width: 100%; height: 100%; object-fit: contain; object-position: top; background: white; }
"""


class Settings(NamedTuple):
    seed: int = 1
    scale: float = 1
    cells: int = 60
    rule: str = next(iter(RULES))
    wolves: int = 50
    snow_months: int = 2

    def scenario(self) -> Scenario:
        values = {f"weather.snow_chance_{n}": float(n == max(self.snow_months, 1)) for n in (1, 2, 3, 4)}
        if self.snow_months == 0:
            values["vegetation.snow_intake"] = 1.0
        rule = RULES[self.rule]
        return load_scenario(
            "elk-wolf",
            years=YEARS,
            seed=self.seed,
            scale=self.scale,
            grid=f"elk={self.cells}:{rule},wolf={self.cells // 2}:{rule}",
            set=values | {"wolf.initial_number": self.wolves},
        )


@contextmanager
def _turn_to_step(session: VirtualKernelContext) -> Iterator[None]:
    """Play runs in a thread that Mesa ends only at Pause, and that Python waits for before it exits.

    It takes turns with clicks and with the drawing. A thread that draws starts over at each new step,
    so steps that overlapped it could keep it drawing, and deaf to clicks, until Solara gave up the page.
    """
    while threading.main_thread().is_alive() and not session.closed_event.is_set():
        if PageStatus.CONNECTED not in list(session.page_status.values()):
            time.sleep(0.25)  # it may come back, as when a laptop wakes
            continue
        with session.lock:  # Solara holds it while it answers a click
            renderer = session.app_object
            if renderer is not None and not renderer.thread_lock.locked():
                yield
                return
        time.sleep(0.01)
    raise solara.util.CancelledError


def _threads_started_by(session: VirtualKernelContext) -> set[threading.Thread]:
    return {thread for thread in threading.enumerate() if getattr(thread, "current_context", None) is session}


class Twins(mesa.Model):
    """What SolaraViz steps. Its Reset button makes another from the same `settings`, as they then stand."""

    def __init__(self, settings: solara.Reactive[Settings], replacing: "Twins | None" = None) -> None:
        chosen = settings.peek()
        super().__init__(rng=chosen.seed)
        self.pair = SideBySide(chosen.scenario())
        self.session = get_current_context()
        # Mesa's play takes one more step if it was asleep at Reset. After a change, it goes on.
        self.ended_plays: set[threading.Thread] = (
            replacing.ended_plays if replacing else _threads_started_by(self.session)
        )
        # Around Mesa's own wrapper: Mesa 3.5 schedules no more steps once one is cancelled inside it.
        self.step = partial(self._step_in_turn, self.step)  # type: ignore[method-assign]

    def _step_in_turn(self, step: Callable[[], None]) -> None:
        if threading.current_thread() in self.ended_plays:
            raise solara.util.CancelledError
        with _turn_to_step(self.session):
            step()

    def step(self) -> None:
        self.pair.take_step()
        self.running = self.pair.frame.step < self.pair.scenario.steps


def status_lines(frame: Frame) -> list[str]:
    year, month = divmod(frame.step, len(MONTHS))
    lines = [f"Step {frame.step}: {MONTHS[month]} of year {year + 1}"]
    for name, numbers in frame.numbers.items():
        gap, agents = frame.gap(name)[-1], numbers["agents"]
        count = "extinct" if agents[-1] == 0 and agents.any() else f"{agents[-1]:,.0f}"
        apart = "" if math.isnan(gap) else f", gap {gap:+.1%}"
        lines.append(f"{name.title()}: agents {count}, IPM {numbers['ipm'][-1]:,.0f}{apart}")
    return lines


def _plot(description: str, draw: Callable[[Frame], Figure]) -> Callable[[Twins], Any]:
    def picture(frame: Frame) -> str:
        with _DRAWING, house_style():
            return base64.b64encode(image_bytes(draw(frame), "png", dpi=110)).decode("ascii")

    @solara.component
    def Plot(model: Twins) -> None:
        update_counter.get()
        frame = model.pair.frame
        image = solara.use_memo(lambda: picture(frame), [model, frame.step])
        source = f"data:image/png;base64,{image}"
        solara.HTML(
            "img", attributes={"src": source, "alt": description, "draggable": "false"}, class_="plot"
        )

    return Plot


_PLOTS = [
    _plot("Elk structure and reserve", partial(cloud_plot, species=ELK)),
    _plot("Wolf structure and reserve", partial(cloud_plot, species=WOLF)),
    _plot("Abundance over time", abundance_plot),
    _plot("Gap over time", gap_plot),
]


@solara.component
def Status(model: Twins) -> None:
    update_counter.get()
    now, *counts = status_lines(model.pair.frame)
    with solara.Card(now, "Numbers are divided by the scale.", classes=["own", "status"]):
        for line in counts:
            solara.HTML("div", line)


@solara.component
def Controls(settings: Settings, change: Callable[[str, Any], None]) -> None:
    def slider(label: str, name: str, low: int, high: int, step: int = 1) -> None:
        value = getattr(settings, name)
        solara.SliderInt(
            f"{label}: {value}", value, low, high, step, partial(change, name), thumb_label=False
        )

    with solara.Card("Scenario", "A change starts the run again.", classes=["own"]):
        scale = f"Population scale: {settings.scale:g}"
        place, last = SCALES.index(settings.scale), len(SCALES) - 1
        solara.SliderInt(scale, place, 0, last, 1, lambda at: change("scale", SCALES[at]), thumb_label=False)
        slider("Wolves at the start", "wolves", 0, 200, 10)
        slider("Months of snow", "snow_months", 0, 4)
        slider("Seed", "seed", 1, 100)
        slider("Grid cells a trait", "cells", 10, 150, 10)
        solara.Select("Grid rule", list(RULES), settings.rule, partial(change, "rule"))


@solara.component
def Page() -> None:
    settings = solara.use_reactive(Settings())
    model: solara.Reactive[Twins] = solara.use_reactive(solara.use_memo(lambda: Twins(settings), []))

    def change(name: str, value: Any) -> None:
        settings.value = settings.value._replace(**{name: value})
        model.value = Twins(settings, replacing=model.value)

    solara.Title("ipmtwin")
    solara.Style(_CSS)
    SolaraViz(
        model,
        components=[(plot, 0) for plot in _PLOTS],
        model_params={"settings": settings},
        name="ipmtwin: elk and wolves as agents and as an IPM",
        play_interval=50,
    )
    with solara.Sidebar():
        Status(model.value)
        Controls(settings.value, change)
