"""A `MesaModel`'s arguments, as users give them and as Mesa's `batch_run` and `SolaraViz` do.

Neither tool tells a model that it is the caller, so both are recognised on the call stack.
"""

import inspect
import warnings
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from types import FrameType
from typing import Any, Self

import mesa
import numpy as np

from ..ecology.errors import InputError, unknown_name
from ..ecology.model import AgentOnlyModel
from ..ecology.scenario import Scenario
from ..readers.options import check_whole
from ..readers.scenario_files import Options, describe, load_scenario, read_scenario
from .pickling import portable


class _NotGiven:
    def __repr__(self) -> str:
        return "not given"


NOT_GIVEN: Any = _NotGiven()
_BATCH_PASSES_RNG = "rng" in inspect.signature(mesa.batch_run).parameters  # from Mesa 3.4
_last_unseeded: list[Any] = []  # where the last such model was made, and what it was


@dataclass
class Arguments:
    """`stream` holds whichever of `seed`, `replicate` and `rng` decided the random numbers."""

    scenario: Scenario
    stream: dict[str, Any]
    agent_reporters: dict[str, Any]

    @classmethod
    def read(
        cls,
        source: Any,
        replicate: int | None,
        rng: Any,
        agent_reporters: Mapping[str, Any] | None,
        options: Mapping[str, Any],
    ) -> Self:
        if type(source).__module__.startswith("mesa."):  # a scenario of Mesa's own kind holds only `rng`
            source, rng = NOT_GIVEN, source.rng if rng is NOT_GIVEN else rng
        for name, value in (("set", options.get("set")), ("agent_reporters", agent_reporters)):
            if isinstance(value, str):
                raise InputError(
                    f"{name} is {value!r}; it must be a dict. batch_run takes a dict's keys for values to "
                    f'try, so put it in a list: "{name}": [{{…}}].'
                )
        stream = _stream(options.get("seed"), replicate, rng)
        if source is NOT_GIVEN and (earlier := _being_reset()):
            source, agent_reporters = earlier.scenario, agent_reporters or earlier.agent_reporters
            stream = stream if stream.keys() - {"seed"} else earlier.stream | stream
        scenario = _scenario("elk-wolf" if source is NOT_GIVEN else source, options)
        return cls(scenario, stream, dict(agent_reporters or {}))

    @property
    def mesa_rng(self) -> Any:
        return self.stream.get("rng", self.scenario.replicate_seed(self.stream.get("replicate", 0)))

    def __reduce__(self) -> tuple[Any, ...]:
        reporters = {name: portable(reporter) for name, reporter in self.agent_reporters.items()}
        return Arguments, (portable(self.scenario), self.stream, reporters)


def _stream(seed: Any, replicate: Any, rng: Any) -> dict[str, Any]:
    stream = {name: value for name, value in (("seed", seed), ("replicate", replicate)) if value is not None}
    if replicate is not None:
        check_whole("replicate", replicate, 0)
    if rng is NOT_GIVEN or (rng is None and stream):  # batch_run passes None beside a seed
        return stream
    if replicate is not None:
        raise InputError("rng and replicate both choose the animals' random numbers. Give only one.")
    if isinstance(rng, np.integer) or (isinstance(rng, str) and rng.strip().isdecimal()):
        rng = int(rng)  # a text box of SolaraViz gives text
    try:
        np.random.default_rng(rng)
    except (TypeError, ValueError):
        raise InputError(
            f"rng is {rng!r}; it must be a whole number (0 or more), a NumPy Generator, or None."
        ) from None
    return stream | {"rng": rng}


def _scenario(source: Any, given: Mapping[str, Any]) -> Scenario:
    options = {name: value for name, value in given.items() if name in Options.__annotations__}
    if isinstance(options.get("agent_classes"), type):  # batch_run hands a list over one by one
        options["agent_classes"] = [options["agent_classes"]]
    if values := {name: value for name, value in given.items() if name not in options}:
        source = read_scenario(source, model=options.pop("model", None))
        known = source.model.all_parameters
        for name in values.keys() - known.keys():
            raise unknown_name("option", name, [*Options.__annotations__, "rng", "replicate", *known])
        options["set"] = {**(options.get("set") or {}), **values}
    scenario = load_scenario(source, **options) if options or not isinstance(source, Scenario) else source
    if isinstance(scenario.model, AgentOnlyModel):
        raise InputError(
            f"MesaModel takes the models that have an IPM, and {scenario.model.name} has none. For its Mesa "
            f'agents, use ipmtwin.run("{scenario.model.name}", engine="mesa").'
        )
    return scenario


def _callers() -> Iterator[FrameType]:
    frame = inspect.currentframe()
    while frame := frame and frame.f_back:
        if frame.f_globals.get("__package__") != __package__:
            yield frame


def _is_mesas(frame: FrameType, function: str) -> bool:
    return frame.f_code.co_name == function and frame.f_globals.get("__name__", "").startswith("mesa.")


def _being_reset() -> Arguments | None:
    """SolaraViz's Reset passes only its `model_params`. The rest are those of the model that it replaces."""
    frame = next(_callers(), None)
    if frame and _is_mesas(frame, "do_reset"):
        return getattr(getattr(frame.f_locals.get("model"), "value", None), "_arguments", None)
    return None


def warn_of_copies(given: Arguments, *, subclassed: bool) -> None:
    """Warn if `batch_run`, or a loop that chose no seed, is repeating one run."""
    if given.stream.get("rng", NOT_GIVEN) is None:
        return
    frames = list(_callers())
    if batch := next((frame for frame in frames if _is_mesas(frame, "_model_run_func")), None):
        _, iteration, passed = batch.f_locals.get("run", (0, 0, {}))
        varied = _BATCH_PASSES_RNG and passed.get("rng", passed.get("seed")) is not None
        # Anything else in the stream is a subclass's own choice, and may differ from run to run.
        fixed = all(passed.get(name) is value for name, value in given.stream.items())
        if iteration and fixed and not varied and not isinstance(passed.get("rng"), np.random.Generator):
            instead = "rng=range(10)" if _BATCH_PASSES_RNG else '"rng": range(10) among the parameters'
            _warn("The iterations of batch_run are", f"give {instead}, in place of iterations")
    elif not (given.stream or subclassed or any(_is_mesas(frame, "do_reset") for frame in frames)):
        scenario = given.scenario
        place = [(frame.f_code, frame.f_lasti) for frame in frames]
        rules = scenario.code or scenario.model, scenario.agent_classes
        made = [place, rules, describe(scenario, scenario.weather_source)]
        if made == _last_unseeded and frames[0].f_code is _last_unseeded[0][0][0]:
            _warn("The models made in this loop are", "give each its own `replicate` or `rng`")
        _last_unseeded[:] = made


def _warn(subject: str, advice: str) -> None:
    message = f"{subject} copies of one run, because they have the same seed. To vary them, {advice}."
    warnings.warn(message, stacklevel=4)
