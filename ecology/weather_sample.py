"""Years of weather that cover its distribution evenly, so that a mean over them has little sampling error.

A thousand random years give the frequency of a one-in-ten fire to within a fifth. Here the weather rule is
fed Sobol's quasi-random numbers instead. Each of several groups is shifted at random, and their spread is the
error.
"""

from collections.abc import Callable
from functools import cache, lru_cache
from typing import Any, NamedTuple

import numpy as np
from scipy import special

from .parameter_sets import DRAWN
from .parameters import Namespace, parameter_view
from .scenario import Scenario
from .weather import Weather, draw_weather

GROUPS = 10
_EVEN_DRAWS = 24  # in each year; any more are plain random numbers
_SAMPLE_STREAM = 2
_TRIAL_YEARS, _FEW_KINDS, _YEARS_OF_FEW_KINDS = 64, 100, 8192


class WeatherSample(NamedTuple):
    """`years` is an array by distinct year, name and step. `shares` has each group's share of each."""

    years: np.ndarray
    shares: np.ndarray


def by_year(weather: Weather, steps_per_year: int) -> np.ndarray:
    return np.stack([column.reshape(-1, steps_per_year) for column in weather.values()], axis=1)


def in_years(scenario: Scenario, years: np.ndarray) -> Scenario:
    """The scenario with these years as its weather. They are laid out as `by_year` gives them."""
    table = {name: years[:, index].ravel() for index, name in enumerate(scenario.weather)}
    return scenario.replace(years=len(years), weather_table=table)


def distinct_years(years: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """One year of each kind, and each year's kind."""
    rows = np.ascontiguousarray(years).reshape(len(years), -1)
    as_bytes = rows.view(f"V{rows.shape[1] * rows.itemsize}").ravel()
    _, first, kind = np.unique(as_bytes, return_index=True, return_inverse=True)
    return years[first], kind


def grouped(weather: Weather, steps_per_year: int) -> WeatherSample:
    """Consecutive years of a table as the groups."""
    years, kind = distinct_years(by_year(weather, steps_per_year))
    parts = np.array_split(kind, GROUPS) if kind.size >= GROUPS else [kind] * GROUPS
    shares = np.array([np.bincount(part, minlength=len(years)) / part.size for part in parts])
    return WeatherSample(years, shares)


def _through(name: str, quantile: Callable[..., Any]) -> Callable[..., Any]:
    def method(self: "_EvenGenerator", *args: Any, **kwargs: Any) -> Any:
        # This checks the arguments, and gives the shape.
        plain = getattr(np.random.Generator, name)(self, *args, **kwargs)
        count = plain.size if isinstance(plain, np.ndarray) else 1
        if count > len(self.left) or "out" in kwargs:
            return plain
        if not isinstance(plain, np.ndarray):
            return type(plain)(quantile(self.left.pop(), plain, *args, **kwargs))
        u = np.array([self.left.pop() for _ in range(count)]).reshape(plain.shape)
        return np.asarray(quantile(u, plain, *args, **kwargs)).astype(plain.dtype)

    return method


def _integers(u: Any, plain: Any, low: Any, high: Any = None, *rest: Any, **options: Any) -> Any:
    low, high = (0, low) if high is None else (low, high)
    span = np.subtract(high, low, dtype=float) + options.get("endpoint", len(rest) > 2 and rest[2])
    return plain if np.any(span > 2**20) else low + np.floor(u * span)


class _EvenGenerator(np.random.Generator):
    """Its common draws are quantiles of the numbers `left`. `choice` and SciPy draw through them too."""

    left: list[float]

    random = _through("random", lambda u, *_, **__: u)
    uniform = _through("uniform", lambda u, _, low=0.0, high=1.0, size=None: low + u * np.subtract(high, low))
    standard_normal = _through("standard_normal", lambda u, *_, **__: special.ndtri(u))
    normal = _through(
        "normal", lambda u, _, loc=0.0, scale=1.0, size=None: loc + special.ndtri(u) * np.asarray(scale)
    )
    lognormal = _through(
        "lognormal",
        lambda u, _, mean=0.0, sigma=1.0, size=None: np.exp(mean + special.ndtri(u) * np.asarray(sigma)),
    )
    exponential = _through(
        "exponential", lambda u, _, scale=1.0, size=None: -np.log1p(-u) * np.asarray(scale)
    )
    gamma = _through(
        "gamma",
        lambda u, _, shape, scale=1.0, size=None: np.nan_to_num(special.gammaincinv(shape, u)) * scale,
    )
    beta = _through("beta", lambda u, _, a, b, size=None: special.betaincinv(a, b, u))
    binomial = _through(
        "binomial", lambda u, plain, n, p, size=None: np.where(np.equal(n, 1), np.less(u, p), plain)
    )
    integers = _through("integers", _integers)


@lru_cache(maxsize=4)
def even_sample(scenario: Scenario, per_group: int) -> WeatherSample:
    """`per_group` is a power of two."""
    sets, per_year = scenario.parameter_sets, scenario.model.steps_per_year
    if list(scenario.weather) == [DRAWN] and len(sets) <= GROUPS * per_group:  # no need to sample
        possible = np.flatnonzero(sets.probabilities)
        years = by_year({DRAWN: np.repeat(possible.astype(float), per_year)}, per_year)
        return WeatherSample(years, np.tile(sets.probabilities[possible], (GROUPS, 1)))
    from scipy.stats import qmc

    streams = np.random.SeedSequence(scenario.seed, spawn_key=(_SAMPLE_STREAM,)).spawn(GROUPS + 1)
    sequences = [qmc.Sobol(_EVEN_DRAWS, seed=np.random.default_rng(one)) for one in streams[1:]]
    points = np.concatenate([one.random(per_group) for one in sequences])[:, ::-1] + 2.0**-31  # never 0
    rng, p, drawn = _EvenGenerator(np.random.PCG64(streams[0])), parameter_view(scenario.values), {}
    if scenario.draws_sets:
        positions, points = sets.drawn_by(points[:, -1]), points[:, :-1]
        drawn[DRAWN] = np.repeat(positions.astype(float), per_year)
    p_of_set = cache(lambda position: parameter_view(scenario.values_at(0, position)))

    def begin_year(year: int) -> Namespace:
        rng.left = points[year].tolist()
        return p_of_set(positions[year]) if scenario.draws_sets else p

    drawn |= draw_weather(scenario.model, len(points), rng, begin_year)
    return grouped({name: drawn[name] for name in scenario.weather}, per_year)


def _one_year(scenario: Scenario, rng: np.random.Generator) -> list[np.ndarray]:
    position = int(scenario.parameter_sets.drawn_by(rng.random(1))[0]) if scenario.draws_sets else None
    p = parameter_view(scenario.values_at(0, position))
    return list(draw_weather(scenario.model, 1, rng, lambda _: p).values())


def draws_weather(scenario: Scenario) -> bool:
    """Whether the weather rule or the sets take random numbers, whatever they happen to give."""
    if scenario.weather_table is not None or not scenario.years_follow_the_seed:
        return False
    rng = np.random.default_rng(0)
    _one_year(scenario, rng)
    return rng.bit_generator.state != np.random.default_rng(0).bit_generator.state


def has_independent_years(scenario: Scenario) -> bool:
    """A file's years are not, nor those of a rule that remembers the last or has its own generator."""
    if not draws_weather(scenario):
        return False
    forwards = [_one_year(scenario, np.random.default_rng(seed)) for seed in range(_TRIAL_YEARS)]
    backwards = [_one_year(scenario, np.random.default_rng(seed)) for seed in reversed(range(_TRIAL_YEARS))]
    return np.array_equal(forwards, backwards[::-1])


def sample_size(scenario: Scenario, most_kinds: float) -> int:
    """The years in a group, for a caller who can afford so many distinct ones. Few kinds allow many years."""
    few = min(_FEW_KINDS, max(most_kinds, 2 * GROUPS))
    for per_group, most in ((_TRIAL_YEARS, few / 2), (_YEARS_OF_FEW_KINDS // 8, few)):
        if len(even_sample(scenario, per_group).years) > most:
            return 2 ** int(np.log2(max(most_kinds / GROUPS, 2)))
    return _YEARS_OF_FEW_KINDS
