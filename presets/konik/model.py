"""The `konik` and `konik-exchanged` presets: the horses of De Roos et al. (2009)."""

from collections.abc import Mapping, Sequence
from dataclasses import replace

from ... import InputError, Parameter
from ...ecology.model import AgentOnlyModel, HerdStock
from .herd import Herd, draw_weather
from .parameters import EXCHANGED, PARAMETERS, YEAR, conflict


def _compiled(parameters: Mapping[str, float], scale: float, seed: int, classes: Sequence[type]) -> Herd:
    from .compiled import CompiledHerd

    return CompiledHerd(parameters, scale, seed)


def _mesa(parameters: Mapping[str, float], scale: float, seed: int, classes: Sequence[type]) -> Herd:
    from .horses import Horse, KonikModel

    for kind in classes:
        if not (isinstance(kind, type) and issubclass(kind, Horse)):
            raise InputError(f"konik's agent class must be a subclass of Horse, not {kind!r}.")
    return KonikModel(parameters, scale, seed, horse_class=(Horse, *classes)[-1])


model = AgentOnlyModel(
    "konik",
    ("horse",),
    PARAMETERS,
    engines={"agents": _compiled, "mesa": _mesa},
    stocks=(HerdStock("vegetation_kg", "kg"),),
    why_no_ipm=(
        "konik has no IPM. An IPM follows a density over one or two traits, but a horse's future also "
        "depends on its age, its sex, its pregnancy and another individual: a foal drinks its own mother's "
        "milk. It runs as agents: use `run`, `viability` or `sweep`, with the engine `agents` or `mesa`."
    ),
    weather=draw_weather,
    weather_limits={"snow_days": Parameter(0, "days", low=0, high=YEAR, whole=True)},
    check=conflict,
    description="Konik horses on a daily energy budget (De Roos et al. 2009); agents only",
)
exchanged = replace(
    model,
    name="konik-exchanged",
    all_parameters=PARAMETERS | EXCHANGED,
    why_no_ipm=model.why_no_ipm.replace("konik", "konik-exchanged"),
    description="konik with the paper's two energy conversions exchanged: our reading, not as published",
)
