"""Who starts a population: the animals there at the start, or else those released."""

from ...ecology.errors import InputError, unknown_name
from ...ecology.events import Introduce
from ...ecology.scenario import Scenario


def releases(scenario: Scenario, species: str) -> list[Introduce]:
    """Those that happen within the run, earliest first."""
    per_year = scenario.model.steps_per_year
    events = [
        event
        for event in scenario.events
        if isinstance(event, Introduce) and event.species == species and event.year < scenario.years
    ]
    return sorted(events, key=lambda event: event.first_step(per_year))


def founding_releases(scenario: Scenario, species: str) -> list[Introduce]:
    """If the species is absent at the start, the releases of the day on which it arrives."""
    if scenario.values[f"{species}.initial_number"] > 0:
        return []
    events = [event for event in releases(scenario, species) if event.number]
    return [event for event in events if (event.year, event.month) == (events[0].year, events[0].month)]


def count_founders(scenario: Scenario, species: str) -> float:
    """In whole animals: the scale is applied."""
    released = sum(event.number for event in founding_releases(scenario, species))
    return (released or scenario.values[f"{species}.initial_number"]) * scenario.run_scale


def with_founders(scenario: Scenario, species: str, number: int) -> Scenario:
    """The same habitat with this many founders. Groups released together keep their proportions."""
    founding = founding_releases(scenario, species)
    if not founding:
        return scenario.with_values({f"{species}.initial_number": number / scenario.run_scale})
    factor = number / count_founders(scenario, species)
    events = [
        event.model_copy(update={"number": event.number * factor})
        if isinstance(event, Introduce) and event in founding
        else event
        for event in scenario.events
    ]
    return scenario.replace(events=tuple(events))


def first_step_at_risk(scenario: Scenario, species: str) -> int:
    """The step of the last release. Before it, an empty habitat is not an extinction."""
    per_year = scenario.model.steps_per_year
    steps = [
        event.first_step(per_year) + (min(event.years, scenario.years - event.year) - 1) * per_year
        for event in releases(scenario, species)
        if event.number
    ]
    return max(steps, default=0)


def present_species(scenario: Scenario) -> list[str]:
    return [name for name in scenario.model.species_names if count_founders(scenario, name) > 0]


def choose_species(scenario: Scenario, species: str | None) -> str:
    """The one asked for; otherwise one that is released, or the rarest."""
    names, present = scenario.model.species_names, present_species(scenario)
    if species is not None and species not in names:
        raise unknown_name("species", species, names)
    if not present or (species is not None and species not in present):
        name = species or names[0]
        raise InputError(
            f"There is no {name} to follow: {name}.initial_number is 0, and no event introduces any "
            f"within {scenario.years:,} years."
        )
    return species or min(
        present, key=lambda name: (not releases(scenario, name), count_founders(scenario, name))
    )
