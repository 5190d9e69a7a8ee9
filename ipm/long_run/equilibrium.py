"""Where an IPM with feedback goes: to an equilibrium, a cycle, or neither."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Literal, NamedTuple

import numpy as np

from ...ecology.limits import Outgrown
from ...ecology.scenario import Scenario
from ...ecology.world import Trajectory, World
from ..cohorts import Cohorts, follow_for
from ..density import Density, numbers_in
from ..projection import restarted
from .environment import in_steady_weather, weather_varies
from .varying_growth import batch_means, mean_and_margin

LONGEST_LIFE = 1000  # years for which a cohort is followed
_BOUNDLESS = 1e40
_FEW_LEFT = 1e-6
_YEARS_BETWEEN_CHECKS = 5
_SETTLED = 1e-6  # relative
EXTINCT_BELOW = 1e-6  # individuals
_SAME = 1e-6  # relative
_LONGEST_CYCLE = 60
_LEAST_YEARS = 10  # for which a pattern must hold
_LEAST_DECAY = 1e-4  # a swing that shrinks by more than this share each turn is dying away, and no cycle

Kind = Literal[
    "extinct", "equilibrium", "cycle", "fluctuating", "irregular", "unsettled", "growing", "declining"
]
Progress = Callable[[str, int, int], None]
Estimates = dict[str, tuple[float, float]]  # a value and its error, by measure


class Attractor(NamedTuple):
    """`period` is in years. It is `exact` if the state comes back; otherwise it is the strongest swing's."""

    kind: Kind
    period: float | None = None
    exact: bool = False


@dataclass
class Destination:
    """`world` is at the end of `run`. `shares` are its distributions, or their mean over the later years."""

    world: World
    run: Trajectory
    attractor: Attractor
    shares: dict[str, np.ndarray]

    @property
    def years(self) -> int:
        return (len(self.run.values) - 1) // self.world.model.steps_per_year

    @property
    def recent_steps(self) -> int:
        """The equilibrium's year, one cycle, or else the second half."""
        years = int(self.attractor.period or 1) if self.attractor.exact else max(self.years // 2, 1)
        return years * self.world.model.steps_per_year

    @property
    def living(self) -> list[str]:
        per_year = self.world.model.steps_per_year
        return [name for name in self.world.populations if _persists(self.run[name][::per_year])]

    @property
    def has_numbers(self) -> bool:
        return self.attractor.kind not in ("extinct", "growing", "declining")

    def numbers(self, name: str) -> Estimates:
        """The mean, least and greatest number, each with how far a longer run might move it."""
        series, steps = self.run[name], self.recent_steps
        recent, found = series[-steps:], {}
        for measure, of in (("mean_number", np.mean), ("low_number", np.min), ("high_number", np.max)):
            if self.attractor.exact:
                lag = steps * max(min(10 * self.world.model.steps_per_year, len(series) // 3) // steps, 1)
                first, second, last = (of(series[: len(series) - back * lag][-steps:]) for back in (2, 1, 0))
                slowing = min(abs(last - second) / (abs(second - first) or np.inf), 0.99)
                error = 2 * abs(last - second) / (1 - slowing) + _SETTLED * last
            else:
                earlier, later = np.array_split(recent, 2) if steps > 1 else (recent, recent)
                error = 2 * abs(of(earlier) - of(later))
                if measure == "mean_number" and self.attractor.kind != "unsettled":
                    yearly = recent.reshape(-1, self.world.model.steps_per_year).mean(axis=1)
                    error = mean_and_margin(batch_means(yearly))[1]
            found[measure] = (float(of(recent)), float(error))
        return found


def destination(
    scenario: Scenario,
    populations: Sequence[Density],
    progress: Progress,
    before_step: Callable[[World], None] | None = None,
) -> Destination:
    """`scenario` lasts as many years as the IPM may take to settle."""
    model, most_years, forced = scenario.ipm_model, scenario.years, weather_varies(scenario)
    world = restarted(
        scenario if forced else in_steady_weather(scenario, most_years + LONGEST_LIFE), populations
    )
    columns, rows, found = tuple(world.row), [list(world.row.values())], None
    later = {name: np.zeros(cells.size) for name, cells in numbers_in(world).items()}
    for year in range(1, most_years + 1):
        try:
            for _ in range(model.steps_per_year):
                if before_step:
                    before_step(world)
                world.take_step()
                rows.append(list(world.row.values()))
            if max(rows[-1][: len(model.species)]) > _BOUNDLESS:
                raise Outgrown
        except Outgrown:
            found = Attractor("growing")
            break
        progress("Projecting", year, most_years)
        if 2 * year > most_years:
            later = {name: later[name] + share for name, share in _shares(numbers_in(world)).items()}
        if year % (_YEARS_BETWEEN_CHECKS * (1 + year // 100)) == 0 or year == most_years:
            found = repeating(_state(world, columns, rows), len(model.species))
            if forced and found and found.kind != "extinct":
                found = None  # a run of like years proves nothing
            if found:
                break
    run = Trajectory(columns, np.array(rows))
    if found is None:
        yearly = (run[name][:: model.steps_per_year] for name in model.species_names)
        found = _for_all([pattern(numbers, forced=forced) for numbers in yearly if _persists(numbers)])
    return Destination(world, run, found, _shares(numbers_in(world) if found.exact else later))


def lives_at_equilibrium(
    found: Destination, progress: Progress
) -> tuple[dict[str, Estimates], dict[str, str]]:
    """The life table of one year's young, and the reason for each species that has none.

    It steps the world further.
    """
    world, per_year = found.world, found.world.model.steps_per_year
    cohorts = {name: Cohorts(world, name, [world.step // per_year]) for name in found.living}
    for year in range(1, LONGEST_LIFE):
        follow_for(per_year, world, cohorts.values())
        progress("Following a cohort", year, LONGEST_LIFE)
        sums = {name: cohort.sums() for name, cohort in cohorts.items()}
        if all(one.alive <= _FEW_LEFT * one.born for one in sums.values()):
            break
    tables, reasons = {}, {}
    for name, one in sums.items():
        if one.born == 0 or one.alive > _FEW_LEFT * one.born:
            reasons[name] = f"some outlive {LONGEST_LIFE:,} years." if one.born else "no young are born."
            continue
        ratios = {measure: (top / bottom).item() for measure, (top, bottom) in one.ratios().items() if bottom}
        # The last survivors are old, and may be fecund.
        tables[name] = {measure: (value, 100 * _FEW_LEFT * value) for measure, value in ratios.items()}
    return tables, reasons


def _persists(yearly: np.ndarray) -> bool:
    return bool(yearly[-10:].max() >= EXTINCT_BELOW)


def _shares(numbers: dict[str, np.ndarray]) -> dict[str, np.ndarray]:
    return {name: cells / (cells.sum() or 1.0) for name, cells in numbers.items()}


def _for_all(patterns: list[Attractor]) -> Attractor:
    """One species that keeps growing decides it. One that is on its way out leaves the rest unsettled."""
    kinds = {one.kind for one in patterns}
    if "growing" in kinds:
        return Attractor("growing")
    if "declining" in kinds and len(kinds) > 1:
        return Attractor("unsettled")
    return patterns[0] if patterns else Attractor("extinct")


def _state(world: World, columns: tuple[str, ...], rows: list[list[float]]) -> np.ndarray:
    """Once a year: numbers, stocks and each trait's mean and spread, with an extinct species left out."""
    yearly = np.array(rows[:: world.model.steps_per_year])
    parts = []
    for index, species in enumerate(world.model.species):
        yearly[:, index] *= _persists(yearly[:, index])
        for trait in species.traits:
            moments = yearly[:, [columns.index(f"{species.name}_{of}_{trait.name}") for of in ("mean", "sd")]]
            # Adding the trait's range keeps either from being near zero.
            parts.append((np.abs(moments) + trait.high - trait.low) * yearly[:, index].any())
    return np.hstack([yearly[:, : len(world.populations) + len(world.stocks)], *parts])


def repeating(yearly: np.ndarray, species: int) -> Attractor | None:
    """Extinction, an equilibrium or an exact cycle, if the last years show one.

    `yearly` has a row per year. Its first columns are the species' numbers; others describe their state.
    """
    if len(yearly) <= _LEAST_YEARS:
        return None
    if yearly[-_LEAST_YEARS:, :species].max() < EXTINCT_BELOW:
        return Attractor("extinct")
    least = np.maximum(_SAME * np.abs(yearly).max(axis=0), 1e-300)  # lets a stock settle at zero
    least[:species] = 1e-300
    for period in range(1, _LONGEST_CYCLE + 1):
        years = max(2 * period, _LEAST_YEARS)
        if len(yearly) < years + period:
            break
        recent = yearly[-years - period :]
        relative = recent / np.maximum(np.abs(recent).max(axis=0), least)
        gap = np.abs(relative[period:] - relative[:-period]).max()
        if gap < _SAME and period == 1:
            return Attractor("equilibrium", exact=True)
        if gap < min(_SAME, _LEAST_DECAY * np.ptp(relative[-period:], axis=0).max()):
            return Attractor("cycle", period, exact=True)
    return None


def pattern(numbers: np.ndarray, *, forced: bool) -> Attractor:
    """The nearest description of yearly numbers that do not repeat. `forced` says that the weather varies."""
    logs = np.log(np.maximum(numbers, 1e-300))
    _, second, third, last = np.array_split(logs, 4)
    drift = last.mean() - second.mean()
    if abs(drift) > max(np.log(10), 3 * min(second.std(), last.std())):
        return Attractor("growing" if drift > 0 else "declining")
    recent = np.concatenate([third, last])
    period, autocorrelation = _dominant_period(recent)
    if forced:  # beyond what white noise would reach at any lag
        return Attractor("fluctuating", period if autocorrelation > 3 / np.sqrt(recent.size) else None)
    if period is None or last.std() < 0.9 * third.std():
        return Attractor("unsettled", period)
    if abs(period - round(period)) < 0.01:  # a true cycle of whole years would have come back exactly
        lag = 4 * round(period)
        earlier, later = np.array_split(np.abs(recent[lag:] - recent[:-lag]), 2)
        return Attractor("unsettled" if 2 * later.sum() <= earlier.sum() else "irregular", period)
    return Attractor("cycle" if autocorrelation > 0.9 else "irregular", period)


def _dominant_period(series: np.ndarray) -> tuple[float | None, float]:
    """The period at the spectrum's peak, and the best correlation with the series one or more turns on."""
    centred = series - series.mean()
    padded = 64 * series.size
    power = np.abs(np.fft.rfft(centred * np.hanning(series.size), padded))
    frequency = power.argmax() / padded
    if frequency * series.size < 4:  # fewer than four turns would pass a trend for a cycle
        return None, 0.0
    period = 1 / frequency

    def correlation(turns: float) -> float:
        lag = max(round(turns * period), 1)
        return float(centred[lag:] @ centred[:-lag] / (series.size - lag) / centred.var())

    # A swing is out of step after half a turn. Mere persistence is not.
    return period, max(correlation(1), correlation(2)) if correlation(0.5) < 0 else 0.0
