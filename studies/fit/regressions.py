"""One regression, by statsmodels, in a form that survives the data that field studies give."""

import warnings
from typing import Any, NamedTuple

import numpy as np
from scipy import optimize, special
from statsmodels.genmod import families
from statsmodels.genmod.generalized_linear_model import GLM
from statsmodels.regression.linear_model import WLS

from ...ecology.errors import InputError

MOST_DISPERSION = 1e6  # a negative binomial's size, at which it is a Poisson
_SEPARATED = 100.0  # the standard error of a logit, beyond which the data do not bound it
_TOLERANCE, _MOST_ROUNDS = 1e-10, 100
_COLLINEAR = 1e-9


class Unfitted(InputError):
    """These rows do not settle the coefficients."""


class Solution(NamedTuple):
    """`scale` is a normal's sd or a negative binomial's size. `separated` marks a fit by Firth's method."""

    coefficients: np.ndarray
    covariance: np.ndarray
    scale: float = np.nan
    scale_error: float = np.nan
    separated: bool = False


def inverse_link(family: str, predictor: np.ndarray) -> np.ndarray:
    """The mean; for a spread, the sd."""
    if family == "normal":
        return predictor
    with np.errstate(over="ignore"):
        return special.expit(predictor) if family == "logistic" else np.exp(predictor)


def _lengths(columns: np.ndarray) -> np.ndarray:
    lengths = np.sqrt(np.mean(columns**2, axis=0))
    return np.where(lengths > 0, lengths, 1.0)


def first_redundant(columns: np.ndarray) -> int | None:
    """The first column that those before it account for."""
    if not len(columns):
        return 0
    own = np.zeros(columns.shape[1])
    diagonal = np.abs(np.diag(np.linalg.qr(columns / _lengths(columns), mode="r")))
    own[: diagonal.size] = diagonal / np.sqrt(len(columns))
    return int(np.argmax(own < _COLLINEAR)) if (own < _COLLINEAR).any() else None


def solve(
    family: str,
    columns: np.ndarray,
    response: np.ndarray,
    offset: np.ndarray,
    weights: np.ndarray | None = None,
) -> Solution:
    """A spread's response is squared residuals. `weights` are for a normal whose variance is known."""
    lengths = _lengths(columns)  # sizes in the thousands, and their cubes, would cost digits
    with warnings.catch_warnings(), np.errstate(all="ignore"):
        warnings.simplefilter("ignore")  # separation and convergence are judged here
        try:
            if family == "normal":
                found = _normal(columns / lengths, response - offset, weights)
            else:
                found = _SOLVERS[family](columns / lengths, response, offset)
        except (ValueError, np.linalg.LinAlgError) as error:
            raise Unfitted("the fit does not converge") from error
    if not np.isfinite(found.coefficients).all():
        raise Unfitted("the fit does not converge")
    return found._replace(
        coefficients=found.coefficients / lengths, covariance=found.covariance / np.outer(lengths, lengths)
    )


def _normal(columns: np.ndarray, response: np.ndarray, weights: np.ndarray | None) -> Solution:
    found = WLS(response, columns, 1.0 if weights is None else weights, hasconst=True).fit()
    if weights is not None:
        return Solution(found.params, found.normalized_cov_params)
    freedom = max(len(response) - columns.shape[1], 1)
    sd = np.sqrt(found.ssr / freedom)
    return Solution(found.params, found.normalized_cov_params * sd**2, sd, sd / np.sqrt(2 * freedom))


def _glm(family: Any, columns: np.ndarray, response: np.ndarray, offset: np.ndarray, **options: Any) -> Any:
    model = GLM(response, columns, family, offset=offset, hasconst=True)
    return model.fit(tol=_TOLERANCE * len(response), maxiter=_MOST_ROUNDS, **options)


def _settled(found: Any) -> Solution:
    if not found.converged:
        raise ValueError("no convergence")
    return Solution(found.params, found.cov_params())


def _logistic(columns: np.ndarray, response: np.ndarray, offset: np.ndarray) -> Solution:
    found = _glm(families.Binomial(), columns, response, offset)
    variances = np.einsum("ij,ij->i", columns @ found.cov_params(), columns)
    sure = np.minimum(found.mu, 1 - found.mu) < 1e-6
    if found.converged and not (variances[sure] > _SEPARATED**2).any() and not sure.all():
        return _settled(found)
    return _firth(columns, response, offset)


def _firth(columns: np.ndarray, response: np.ndarray, offset: np.ndarray) -> Solution:
    """Firth's penalised likelihood, which statsmodels lacks. Its maximum is always finite."""

    def state(coefficients: np.ndarray) -> tuple[float, np.ndarray, np.ndarray]:
        logit = columns @ coefficients + offset
        mean = special.expit(logit)
        information = columns.T @ (columns * (mean * (1 - mean))[:, None])
        height = response @ logit - np.logaddexp(0, logit).sum() + np.linalg.slogdet(information)[1] / 2
        return height, mean, information

    coefficients = np.zeros(columns.shape[1])
    height, mean, information = state(coefficients)
    for _ in range(10 * _MOST_ROUNDS):
        covariance = np.linalg.inv(information)
        leverage = mean * (1 - mean) * np.einsum("ij,ij->i", columns @ covariance, columns)
        score = columns.T @ (response - mean + leverage * (0.5 - mean))
        step = covariance @ score
        if score @ step < _TOLERANCE**1.5:
            break
        while not (trial := state(coefficients + step))[0] >= height - _TOLERANCE:
            step /= 2
        coefficients, (height, mean, information) = coefficients + step, trial
    return Solution(coefficients, covariance, separated=True)


def _poisson(columns: np.ndarray, response: np.ndarray, offset: np.ndarray) -> Solution:
    return _settled(_glm(families.Poisson(), columns, response, offset))


def _negative_binomial(columns: np.ndarray, response: np.ndarray, offset: np.ndarray) -> Solution:
    """The mean and the size in turn, as R's `glm.nb` has it."""
    found, log_size = _poisson(columns, response, offset), np.inf

    def misfit(log_size: float) -> float:
        return -families.NegativeBinomial(alpha=np.exp(-log_size)).loglike(response, mean)

    for _ in range(_MOST_ROUNDS):
        mean, before = np.exp(columns @ found.coefficients + offset), log_size
        limits = np.log([1 / MOST_DISPERSION, MOST_DISPERSION])
        log_size = optimize.minimize_scalar(misfit, bounds=limits, options={"xatol": 1e-7}).x
        family = families.NegativeBinomial(alpha=np.exp(-log_size))
        found = _settled(_glm(family, columns, response, offset, start_params=found.coefficients))
        if abs(log_size - before) < 1e-5 or min(log_size, before) > limits[1] - 3:
            break
    curvature = (misfit(log_size + 0.01) - 2 * misfit(log_size) + misfit(log_size - 0.01)) / 0.01**2
    size = float(np.exp(log_size))
    return found._replace(scale=size, scale_error=size / np.sqrt(curvature))


def _spread(columns: np.ndarray, squares: np.ndarray, offset: np.ndarray) -> Solution:
    """A normal's squared residual is a gamma of shape 1/2, whose log mean is twice the log of the sd."""
    squares = np.maximum(squares, 1e-12 * squares.mean())
    start = np.linalg.lstsq(columns, np.log(squares.mean()) - 2 * offset, rcond=None)[0]
    family = families.Gamma(families.links.Log())
    found = _settled(_glm(family, columns, squares, 2 * offset, start_params=start, scale=2.0))
    return Solution(found.coefficients / 2, found.covariance / 4)


_SOLVERS = {
    "logistic": _logistic,
    "poisson": _poisson,
    "negative-binomial": _negative_binomial,
    "spread": _spread,
}
