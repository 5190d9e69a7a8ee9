"""A fitted model in statsmodels' Kalman filter: its likelihood, smoothed states and residual checks."""

from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy import stats

from ...estimates import CONFIDENCE


@dataclass(frozen=True)
class ResidualChecks:
    """P-values of the standardised one-step errors; one below 0.05 speaks against the model.

    They are None where there is no noise to test.
    """

    ljung_box_lags: int
    ljung_box_p: float | None
    shapiro_p: float | None


def smooth(
    years: np.ndarray, logs: np.ndarray, order: int, estimates: tuple[float, ...], free: bool
) -> tuple[float, float, pd.DataFrame]:
    """Run Eqs. 3-8: the log-likelihood, the same given the first count, and a table of states by year.

    The random walk and a `free` start have no likelihood for the first count, so there the two are the same.
    """
    from statsmodels.tsa.statespace.kalman_smoother import KalmanSmoother

    a, b, c, process, observation = estimates
    model = KalmanSmoother(k_endog=1, k_states=2, k_posdef=1, tolerance=0)
    # statsmodels treats variances below 1e-12 as zero, so work in units of the noise.
    unit = np.sqrt(process + observation)
    scaled = (logs - logs[0]) / unit
    if free:
        scaled[0] = np.nan  # it enters through the first state
    model.bind(scaled.copy())  # statsmodels 0.14 reshapes the array that it is given
    model["design"] = [[1.0, 0.0]]
    model["obs_cov"] = [[observation / unit**2]]
    model["transition"] = [[1 + b, c], [1.0, 0.0]]
    model["state_intercept"] = [(a + (b + c) * logs[0]) / unit, 0.0]
    model["selection"] = [[1.0], [0.0]]
    model["state_cov"] = [[process / unit**2]]
    if free:
        # The state before the first differs from it as a stationary population's would.
        change = 2 * process / ((1 + c) * (2 + b - c))
        model.initialize_known(np.zeros(2), (observation + np.diag([0, change])) / unit**2)
    elif order:
        model.initialize_stationary()
    else:
        model.initialize_diffuse()
    result = model.smooth()
    terms = np.where(np.isnan(scaled), 0, result.llf_obs - np.log(unit))
    state = logs[0] + unit * result.smoothed_state[0]
    margin = unit * stats.norm.ppf((1 + CONFIDENCE) / 2) * np.sqrt(result.smoothed_state_cov[0, 0].clip(0))
    residual = np.full(len(logs), np.nan)
    later = np.flatnonzero(~np.isnan(logs))[1:]
    residual[later] = result.forecasts_error[0, later] / np.sqrt(result.forecasts_error_cov[0, 0, later])
    states = pd.DataFrame(
        {
            "year": years,
            "count": np.exp(logs),
            "smoothed": np.exp(state),
            "low": np.exp(state - margin),
            "high": np.exp(state + margin),
            "residual": residual,
        }
    )
    return float(terms[0 if order else 1 :].sum()), float(terms[1:].sum()), states


def check_residuals(residuals: np.ndarray, order: int) -> ResidualChecks:
    """Ljung-Box for autocorrelation, less one degree of freedom for each shape parameter; Shapiro-Wilk."""
    from statsmodels.stats.diagnostic import acorr_ljungbox

    residuals = residuals[~np.isnan(residuals)]
    lags = max(order + 2, min(10, len(residuals) // 4))
    if np.ptp(residuals) < 1e-9:
        return ResidualChecks(lags, None, None)
    box = acorr_ljungbox(residuals, lags=[lags], model_df=order + 1)
    shapiro = stats.shapiro(residuals[:5000])
    return ResidualChecks(lags, float(box["lb_pvalue"].iloc[0]), float(shapiro.pvalue))
