"""Where an IPM with feedback goes: to an equilibrium, a cycle, or neither."""

import numpy as np
import pandas as pd

from ..compare.progress import Bar
from ..ecology.limits import Outgrown
from ..ecology.scenario import Scenario
from ..ecology.world import World
from ..ipm.attractor import NOBODY, Attractor, pattern, repeating
from ..ipm.cohorts import Cohorts, follow_for
from ..ipm.operators import MOST_MATRIX_CELLS, density_of, play_year
from ..ipm.projection import ipm_world
from .findings import Findings
from .growth_rates import in_steady_weather, numbers_in, weather_varies
from .kernel_tables import cell_table, kernel_table

LONGEST_LIFE = 1000  # years for which a cohort is followed
_BOUNDLESS = 1e40
_FEW_LEFT = 1e-6
_YEARS_BETWEEN_CHECKS = 5


def analyse_long_run(scenario: Scenario, found: Findings, bar: Bar) -> None:
    """`scenario` lasts as many years as the IPM may take to settle."""
    model, per_year = scenario.ipm_model, scenario.model.steps_per_year
    forced = weather_varies(scenario)
    world = ipm_world(scenario if forced else in_steady_weather(scenario, scenario.years + LONGEST_LIFE))
    series, shares, attractor = _settle(world, scenario.years, forced, bar)
    years = (len(series) - 1) // per_year
    window = int(attractor.period or 1) if attractor.exact else max(years // 2, 1)
    recent = series.iloc[-window * per_year :]
    living = [name for name in model.species_names if _persists(series[name].to_numpy()[::per_year])]
    found.summary |= {"environment": "feedback", "horizon": years, "long_run": attractor.kind}
    found.summary |= {
        "period": attractor.period,
        "period_is_exact": attractor.exact and bool(attractor.period),
    }
    found.summary["extinct"] = [name for name in model.species_names if name not in living]
    found.add("projection", series.rename_axis("step").reset_index())
    found.refusals["λ, R0, reproductive value and sensitivities"] = (
        "they need rates that do not depend on the population, and this model has a Total. "
        "`ipmtwin sweep` shows how its numbers respond to parameters."
    )
    if attractor.kind in ("extinct", "growing", "declining"):
        return
    gone = tuple(f"{name}_" for name in found.summary["extinct"])
    columns = [column for column in series if not column.startswith(gone) or column in living]
    ranges = recent[columns].agg(["mean", "min", "max"]).T.set_axis(["mean", "low", "high"], axis=1)
    found.add("long_run", ranges.rename_axis("quantity").reset_index())
    for name in living:
        found.measures[name] |= {f"{which}_number": value for which, value in ranges.loc[name].items()}
        share = shares[name] if not attractor.exact else _shares(world)[name]
        found.add("distribution", cell_table(density_of(world, name), share=share), name)
    if attractor.kind == "equilibrium":
        _at_equilibrium(world, living, found, bar)
    else:
        found.refusals["One life table and one kernel"] = "they differ from year to year."


def _persists(yearly: np.ndarray) -> bool:
    return bool(yearly[-10:].max() >= NOBODY)


def _shares(world: World) -> dict[str, np.ndarray]:
    return {name: cells / (cells.sum() or 1.0) for name, cells in numbers_in(world).items()}


def _settle(
    world: World, most_years: int, forced: bool, bar: Bar
) -> tuple[pd.DataFrame, dict[str, np.ndarray], Attractor]:
    """The series, the mean distribution in the later years, and what the series shows."""
    model, rows, found = world.model, [list(world.row.values())], None
    later = {name: np.zeros(cells.size) for name, cells in numbers_in(world).items()}
    columns = list(world.row)
    bar.begin("Projecting", most_years)
    for year in range(1, most_years + 1):
        try:
            for _ in range(model.steps_per_year):
                world.play()
                rows.append(list(world.row.values()))
            if max(rows[-1][: len(model.species)]) > _BOUNDLESS:
                raise Outgrown
        except Outgrown:
            found = Attractor("growing")
            break
        bar.show("Projecting", year, most_years)
        if 2 * year > most_years:
            later = {name: later[name] + share for name, share in _shares(world).items()}
        if year % _YEARS_BETWEEN_CHECKS == 0 or year == most_years:
            found = repeating(_state(world, columns, rows), len(model.species))
            if forced and found and found.kind != "extinct":
                found = None  # a run of like years proves nothing
            if found:
                break
    series = pd.DataFrame(rows, columns=columns)
    if found is None:
        yearly = (series[name].to_numpy()[:: model.steps_per_year] for name in model.species_names)
        patterns = [pattern(numbers, forced=forced) for numbers in yearly if _persists(numbers)]
        found = _for_all(patterns)
    return series, {name: cells / (cells.sum() or 1.0) for name, cells in later.items()}, found


def _for_all(patterns: list[Attractor]) -> Attractor:
    """One species that keeps growing decides it. One that is on its way out leaves the rest unsettled."""
    kinds = {one.kind for one in patterns}
    if "growing" in kinds:
        return Attractor("growing")
    if "declining" in kinds and len(kinds) > 1:
        return Attractor("unsettled")
    return patterns[0] if patterns else Attractor("extinct")


def _state(world: World, columns: list[str], rows: list[list[float]]) -> np.ndarray:
    """Once a year: numbers, stocks and each species' spread of traits, with an extinct species left out."""
    yearly = np.array(rows[:: world.model.steps_per_year])
    parts = []
    for index, species in enumerate(world.model.species):
        yearly[:, index] *= _persists(yearly[:, index])
        spreads = [columns.index(f"{species.name}_sd_{trait}") for trait in species.trait_names]
        widths = [trait.high - trait.low for trait in species.traits]  # so that no spread is near zero
        parts.append((yearly[:, spreads] + widths) * yearly[:, index].any())
    return np.hstack([yearly[:, : len(world.populations) + len(world.stocks)], *parts])


def _at_equilibrium(world: World, living: list[str], found: Findings, bar: Bar) -> None:
    """The life table of those born at the equilibrium, and the kernel if it is small."""
    per_year, shares = world.model.steps_per_year, _shares(world)
    small = [name for name in living if shares[name].size <= MOST_MATRIX_CELLS]
    for name, kernel in play_year(world, small).items():
        found.add("kernel", kernel_table(density_of(world, name), kernel, shares[name], None), name)
    cohorts = {name: Cohorts(world, name, [world.step // per_year]) for name in living}
    bar.begin("Following a cohort", LONGEST_LIFE)
    for year in range(1, LONGEST_LIFE):
        follow_for(per_year, world, cohorts.values())
        bar.show("Following a cohort", year, LONGEST_LIFE)
        sums = {name: cohort.sums() for name, cohort in cohorts.items()}
        if all(one.alive <= _FEW_LEFT * one.born for one in sums.values()):
            break
    for name, one in sums.items():
        if one.born == 0 or one.alive > _FEW_LEFT * one.born:
            reason = f"some outlive {LONGEST_LIFE:,} years." if one.born else "no young are born."
            found.refusals[f"The life table of {name}"] = reason
            continue
        for measure, (top, bottom) in one.ratios().items():
            found.measures[name][measure] = (top / bottom).item() if bottom else None
