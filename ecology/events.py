"""Things done to a population on purpose: releases, culls and changes of parameters."""

import math
from collections.abc import Sequence
from typing import Annotated, Literal

from pydantic import BaseModel, ConfigDict, Field, field_serializer, model_validator

from .errors import InputError, unknown_name
from .model import AnyModel

Count = Annotated[float, Field(ge=0, allow_inf_nan=False)]


class _Event(BaseModel):
    """It happens `year` years and `month` steps after the start, before that step is taken."""

    model_config = ConfigDict(extra="forbid", frozen=True)
    year: int = Field(ge=0)
    month: int = Field(default=0, ge=0)

    def first_step(self, steps_per_year: int) -> int:
        return self.year * steps_per_year + self.month


class _Repeated(_Event):
    years: int = Field(default=1, ge=1)  # it happens once a year, this many times

    def is_due(self, step: int, steps_per_year: int) -> bool:
        elapsed, rest = divmod(step - self.first_step(steps_per_year), steps_per_year)
        return rest == 0 and 0 <= elapsed < self.years


class Introduce(_Repeated):
    """Add animals. A trait is a value or a uniform range; those left out are as at the start."""

    action: Literal["introduce"] = "introduce"
    species: str
    number: Count
    state: str | int | None = None
    traits: dict[str, Annotated[float, Field(allow_inf_nan=False)] | tuple[float, float]] = {}


class Remove(_Repeated):
    """Remove a share or a number, at random among those in `state` and within the ranges in `traits`."""

    action: Literal["remove"] = "remove"
    species: str
    share: Annotated[float, Field(ge=0, le=1)] | None = None
    number: Count | None = None
    state: str | int | None = None
    traits: dict[str, tuple[float, float]] = {}

    @model_validator(mode="after")
    def _one_amount(self) -> "Remove":
        if (self.share is None) == (self.number is None):
            raise ValueError("give either share or number")
        return self

    @field_serializer("traits")
    def _open_ends_as_text(self, traits: dict[str, tuple[float, float]]) -> dict[str, list[float | str]]:
        """JSON has no infinity. The text "inf" reads back as one."""
        return {name: [str(end) if math.isinf(end) else end for end in ends] for name, ends in traits.items()}


class Multiply(_Repeated):
    """Multiply a stock, such as vegetation."""

    action: Literal["multiply"] = "multiply"
    stock: str
    factor: Count


class Set(_Event):
    """Give a parameter another value for some years; by default, to the end."""

    action: Literal["set"] = "set"
    parameter: str
    value: float
    years: int | None = Field(default=None, ge=1)

    def holds(self, step: int, steps_per_year: int) -> bool:
        elapsed = step - self.first_step(steps_per_year)
        return elapsed >= 0 and (self.years is None or elapsed < self.years * steps_per_year)


Event = Annotated[Introduce | Remove | Multiply | Set, Field(discriminator="action")]


def check_event(event: Event, model: AnyModel) -> None:
    if event.month >= model.steps_per_year:
        raise InputError(
            f"month is {event.month}; in this model it runs from 0 to {model.steps_per_year - 1}."
        )
    if isinstance(event, Set):
        if event.parameter in [f"{name}.initial_number" for name in model.species_names]:
            raise InputError(
                f"{event.parameter} is read only at the start, so give it under [set]. "
                "For a later change, use the action introduce or remove."
            )
        if event.parameter not in model.all_parameters:
            raise unknown_name("parameter", event.parameter, model.all_parameters)
        model.all_parameters[event.parameter].check(event.parameter, event.value)
    elif isinstance(event, Multiply):
        if event.stock not in (names := [stock.name for stock in model.stocks]):
            raise unknown_name("stock", event.stock, names)
    elif event.species not in model.species_names:
        raise unknown_name("species", event.species, model.species_names)
    elif event.traits or event.state is not None:
        _check_animals(event, model)


def _check_animals(event: Introduce | Remove, model: AnyModel) -> None:
    if not model.species:
        raise InputError(f"{model.name} cannot pick animals by trait or state.")
    species = model.species[model.species_names.index(event.species)]
    if event.state is not None and event.state not in species.states:
        raise unknown_name("state", str(event.state), map(str, species.states))
    for name, wanted in event.traits.items():
        if name not in species.trait_names:
            raise unknown_name("trait", name, species.trait_names)
        low, high = wanted if isinstance(wanted, tuple) else (wanted, wanted)
        if isinstance(wanted, tuple) and not low < high:
            raise InputError(f"the range of {name} must be [low, high], not [{low:g}, {high:g}].")
        least, most = species.traits[species.trait_names.index(name)].bounds
        if isinstance(event, Introduce) and not (least <= low and high <= most and high - low < float("inf")):
            raise InputError(f"{name} must be finite and lie between {least:g} and {most:g}.")


def late_events(events: Sequence[Event], years: int) -> list[str]:
    """A warning for each event that the run ends before, as one with a calendar year would."""
    return [
        f"Event {number} ({event.action}) never happens: its year is {event.year}, and the run's years are "
        f"counted from 0 to {years - 1}."
        for number, event in enumerate(events, start=1)
        if event.year >= years
    ]
