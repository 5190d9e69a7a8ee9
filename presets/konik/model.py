"""The `konik` preset: the horses of De Roos et al. (2009)."""

from typing import NamedTuple

from ...ecology.model import AgentOnlyModel
from ...ecology.parameters import Parameter
from .herd import draw_weather
from .parameters import PARAMETERS, YEAR, conflict


class _Pasture(NamedTuple):
    """What reports and events need to know of a stock. The herd itself keeps the vegetation."""

    name: str = "vegetation_kg"
    unit: str = "kg"


class _Konik(AgentOnlyModel):
    stocks = (_Pasture(),)


model = _Konik(
    "konik",
    ("horse",),
    PARAMETERS,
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
