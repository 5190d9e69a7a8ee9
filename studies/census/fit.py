"""The three Gompertz state-space models of one population, and their average."""

from collections.abc import Iterator, Mapping
from dataclasses import asdict, dataclass, field, replace
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from scipy.special import softmax
from statsmodels.tools.eval_measures import aicc

from .kalman import ResidualChecks, check_residuals, smooth
from .likelihood import coefficients, concentrated, nested_point
from .search import ALPHA, Confidence, Interval, b_confidence, maximum_likelihood, mix, share_confidence
from .series import log_series

MODELS = ("random_walk", "ar1", "ar2")
_FEW_COUNTS = 20


@dataclass(frozen=True, eq=False)
class ModelFit:
    """X[t] = a + (1 + b) X[t-1] + c X[t-2] + process noise, log count = X[t] + observation error (Eqs. 1-2).

    Variances are on the log scale and intervals are 95%. `states` has a row for each year: year, count,
    smoothed, low, high (all in animals) and the standardised one-step residual.
    """

    name: str
    a: float
    b: float
    c: float
    process_variance: float
    observation_variance: float
    log_likelihood: float
    conditional_log_likelihood: float  # given the first count; AICc uses this one
    aicc: float
    weight: float
    b_interval: Interval
    observation_share_interval: Interval  # of observation / (process + observation) variance
    other_maxima: tuple[float, ...]  # log-likelihoods of the other peaks
    checks: ResidualChecks
    states: pd.DataFrame = field(repr=False)

    @property
    def separates_errors(self) -> bool:
        """Whether the observation share is identifiable: its interval spans at most half of its range."""
        low, high = self.observation_share_interval
        return high - low <= 0.5

    def summary(self) -> dict[str, Any]:
        """Everything but the states, as plain values."""
        values = {name: value for name, value in vars(self).items() if name not in {"name", "states"}}
        return values | {"checks": asdict(self.checks), "separates_errors": self.separates_errors}


@dataclass(frozen=True, eq=False)
class CensusFit:
    """One population's models by name, and b averaged over them by AICc weight."""

    population: str
    counted_years: int
    missing_years: int
    models: dict[str, ModelFit]
    b: float
    b_interval: Interval
    warnings: dict[str, str]  # what is wrong, in words that all populations share, and its details

    @property
    def best(self) -> ModelFit:
        """The model with the lowest AICc."""
        return _best(self.models)

    @property
    def table(self) -> pd.DataFrame:
        """One row for each model."""
        rows = []
        for name, model in self.models.items():
            low, high = model.b_interval
            first = {"model": name, "weight": model.weight, "b": model.b, "b_low": low, "b_high": high}
            numbers = {key: value for key, value in vars(model).items() if isinstance(value, float)}
            rows.append({"population": self.population} | first | numbers | asdict(model.checks))
        return pd.DataFrame(rows)

    def summary(self) -> dict[str, Any]:
        """The fit as plain values, ready for JSON."""
        models = {name: model.summary() for name, model in self.models.items()}
        return vars(self) | {"models": models, "best": self.best.name, "warnings": list(self.warnings)}


def fit_census(years: ArrayLike, counts: ArrayLike, population: str = "population") -> CensusFit:
    """Fit the three models by maximum likelihood. A missing year is absent or has a NaN count."""
    span, logs = log_series(years, counts, population)
    walk, walk_confidence, _ = _fit_model(span, logs, 0, [])
    ar1, ar1_confidence, ar1_point = _fit_model(span, logs, 1, [])
    ar2, ar2_confidence, _ = _fit_model(span, logs, 2, [nested_point(ar1_point)])
    fits, confidences = [walk, ar1, ar2], [walk_confidence, ar1_confidence, ar2_confidence]
    weights = softmax([-model.aicc / 2 for model in fits]).tolist()
    models = {model.name: replace(model, weight=weight) for model, weight in zip(fits, weights, strict=True)}
    b = sum(model.weight * model.b for model in models.values())
    counted = int(np.isfinite(logs).sum())
    return CensusFit(
        population=population,
        counted_years=counted,
        missing_years=len(logs) - counted,
        models=models,
        b=b,
        b_interval=mix(confidences, weights).interval(b),
        warnings=dict(_warnings(models, logs)),
    )


def fit_tables(fits: Mapping[str, CensusFit]) -> dict[str, pd.DataFrame]:
    populations = pd.DataFrame(
        [
            (name, fit.counted_years, fit.missing_years, fit.best.name, fit.b, *fit.b_interval)
            for name, fit in fits.items()
        ],
        columns=["population", "counted_years", "missing_years", "best", "b", "b_low", "b_high"],
    )
    states = pd.concat({name: fit.best.states for name, fit in fits.items()}, names=["population", None])
    return {
        "populations": populations,
        "models": pd.concat([fit.table for fit in fits.values()], ignore_index=True),
        "states": states.reset_index("population").reset_index(drop=True),
    }


def _fit_model(
    years: np.ndarray, logs: np.ndarray, order: int, starts: list[np.ndarray]
) -> tuple[ModelFit, Confidence, np.ndarray]:
    centre = float(np.nanmean(logs))
    centred = logs - centre
    point, others = maximum_likelihood(centred, order, starts)
    direct, c, share = coefficients(point, order)
    c, share = round(c, 12) + 0.0, round(share, 12)
    _, mean, total = concentrated(centred, order, point, False)
    a = (mean + centre) * (1 - direct - c) if order else mean
    estimates = (a, direct - 1, c, total * (1 - share), total * share)
    log_likelihood, conditional, states = smooth(years, logs, order, estimates)
    confidence = b_confidence(centred, order, point)
    model = ModelFit(
        MODELS[order],
        *estimates,
        log_likelihood=log_likelihood,
        conditional_log_likelihood=conditional,
        aicc=aicc(conditional, int(np.isfinite(logs).sum()) - 1, 3 + order),
        weight=1.0,
        b_interval=confidence.interval(direct - 1),
        observation_share_interval=share_confidence(centred, order, point).interval(share),
        other_maxima=tuple(others),
        checks=check_residuals(states["residual"].to_numpy(), order),
        states=states,
    )
    return model, confidence, point


def _best(models: dict[str, ModelFit]) -> ModelFit:
    return min(models.values(), key=lambda model: model.aicc)


def _warnings(models: dict[str, ModelFit], logs: np.ndarray) -> Iterator[tuple[str, str]]:
    best = _best(models)
    if vague := next((model for model in (best, models["ar1"]) if not model.separates_errors), None):
        low, high = vague.observation_share_interval
        yield (
            "the counts cannot separate process from observation error",
            f"In {vague.name}, observation error could be anything from {low:.0%} to {high:.0%} of the "
            "variance. Trust b's interval, not its estimate.",
        )
    total = best.process_variance + best.observation_variance
    for kind, variance in ("process", best.process_variance), ("observation", best.observation_variance):
        if variance < 1e-3 * total:
            yield f"the best model's {kind} variance is about zero", "That is the edge of its range."
    for model in models.values():
        if (peak := max(model.other_maxima, default=-np.inf)) > model.log_likelihood:
            fell_back = model.name == "ar2" and abs(model.c) < 1e-3
            held = " It has no other peak, so c is held at 0." if fell_back else ""
            yield (
                f"a higher peak of {model.name} was set aside",
                f"It is a fixed wave with no process noise (log-likelihood {peak:.2f}), and some such wave "
                f"fits most short series by chance.{held}",
            )
    if best.b > 0:
        yield (
            "the best model's b is above 0, so |b| is no measure of strength",
            f"Density acts through c, a year later; together, b + c is {best.b + best.c:.3f}.",
        )
    seen = np.flatnonzero(np.isfinite(logs))
    if len(seen) < _FEW_COUNTS:
        yield f"there are fewer than {_FEW_COUNTS} counts", "The averaged interval is then often too narrow."
    if np.corrcoef(seen, logs[seen])[0, 1] ** 2 > 0.6:
        yield (
            "the counts have a strong trend",
            "ar1 and ar2 assume an equilibrium from the first year on, so they can miss density dependence "
            "in a population that is still growing or falling.",
        )
    if (p := best.checks.ljung_box_p) < ALPHA:
        yield "the best model's residuals are autocorrelated", f"Ljung-Box p = {p:.2g}."
    if (p := best.checks.shapiro_p) < ALPHA:
        yield "the best model's residuals are not normal", f"Shapiro-Wilk p = {p:.2g}."
