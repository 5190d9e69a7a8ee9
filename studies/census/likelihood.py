"""The compiled likelihood that searches, profiles and the hierarchical model evaluate many thousand times.

The mean and the total variance have closed-form estimates, which leaves a point in the unit cube:
one axis for 1 + b, one for c and one for the share of the variance that is observation error.
The cube covers exactly the stationary models. `order` is 0 for the random walk, else the number of lags.
"""

import math

import numpy as np

from ...ecology.evaluation.cache import cached_njit

DIRECT, DELAYED, SHARE = 0, 1, 2
NO_AXIS = -1
_INSIDE = 1 - 1e-5  # a stationary start needs roots strictly inside the unit circle


@cached_njit()
def coefficients(point: np.ndarray, order: int) -> tuple[float, float, float]:
    """1 + b, c and the observation share at a point of the cube."""
    share = math.sin(point[SHARE] * math.pi / 2) ** 2
    if order == 0:
        return 1.0, 0.0, share
    direct = order * (2 * point[DIRECT] - 1) * _INSIDE
    if order == 1:
        return direct, 0.0, share
    return direct, -1 + (2 - abs(direct)) * (1 - _INSIDE * math.cos(point[DELAYED] * math.pi)) / 2, share


def nested_point(point: np.ndarray) -> np.ndarray:
    """The point of order 2 that is the same model as this point of order 1."""
    cosine = (1 - 2 / (2 - abs(coefficients(point, 1)[0]))) / _INSIDE
    return np.array([point[DIRECT] / 2 + 0.25, math.acos(max(cosine, -1)) / math.pi, point[SHARE]])


@cached_njit()
def concentrated(
    logs: np.ndarray, order: int, point: np.ndarray, restricted: bool
) -> tuple[float, float, float]:
    """Log-likelihood of Eqs. 1-2 at the best mean (the drift, for order 0) and total variance; and those two.

    The Kalman filter runs on the data and on the mean's regressor at once, which gives the mean by
    generalised least squares. `restricted` integrates the mean out instead (REML).
    """
    direct, delayed, share = coefficients(point, order)
    process = 1 - share
    if order == 0:
        first, state, var_now, covariance = 1, logs[0], share + process, 0.0
    else:
        first, state = 0, 0.0
        var_now = process * (1 - delayed) / ((1 + delayed) * ((1 - delayed) ** 2 - direct**2))
        covariance = var_now * direct / (1 - delayed)
    var_before = var_now
    before = regressor = regressor_before = squares = cross = information = log_determinant = 0.0
    determinant, seen = 1.0, 0
    for year in range(first, len(logs)):
        if not math.isnan(logs[year]):
            error, regressor_error = logs[year] - state, (year if order == 0 else 1) - regressor
            variance = max(var_now + share, 1e-12)
            gain, gain_before = var_now / variance, covariance / variance
            seen += 1
            squares += error * error / variance
            cross += error * regressor_error / variance
            information += regressor_error * regressor_error / variance
            determinant *= variance
            if not 1e-100 < determinant < 1e100:
                log_determinant, determinant = log_determinant + math.log(determinant), 1.0
            state, before = state + gain * error, before + gain_before * error
            regressor += gain * regressor_error
            regressor_before += gain_before * regressor_error
            var_before -= gain_before * covariance
            var_now, covariance = gain * share, gain_before * share
        state, before = direct * state + delayed * before, state
        regressor, regressor_before = direct * regressor + delayed * regressor_before, regressor
        var_now, covariance, var_before = (
            direct**2 * var_now + 2 * direct * delayed * covariance + delayed**2 * var_before + process,
            direct * var_now + delayed * covariance,
            var_now,
        )
    log_determinant += math.log(determinant)
    if restricted:
        seen -= 1
        log_determinant += math.log(information)
    mean = cross / information
    total = max(squares - cross * mean, 1e-14 * squares) / seen
    return -(seen * (math.log(2 * math.pi * total) + 1) + log_determinant) / 2, mean, total


@cached_njit()
def pattern_search(
    logs: np.ndarray, order: int, restricted: bool, point: np.ndarray, held: int, tolerance: float
) -> float:
    """Hooke and Jeeves: move `point` to a maximum, with the axis `held` fixed. Returns the log-likelihood."""
    best = concentrated(logs, order, point, restricted)[0]
    step = 0.04
    trial, last_move = point.copy(), np.zeros(3)
    for _ in range(2000):
        pattern_move = False
        for axis in range(3):
            trial[axis] = min(max(point[axis] + last_move[axis], 0.0), 1.0)
            pattern_move |= last_move[axis] != 0
        reached = concentrated(logs, order, trial, restricted)[0] if pattern_move else best
        for axis in range(3):
            if axis != held and (axis == SHARE or axis < order):
                centre = trial[axis]
                for move in (step, -step):
                    trial[axis] = min(max(centre + move, 0.0), 1.0)
                    value = concentrated(logs, order, trial, restricted)[0]
                    if value > reached:
                        reached = value
                        break
                    trial[axis] = centre
        improved = reached > best + tolerance**2
        for axis in range(3):
            last_move[axis] = trial[axis] - point[axis] if improved else 0.0
            point[axis] += last_move[axis]
        if improved:
            best = reached
        elif not pattern_move:
            step /= 3
            if step < tolerance:
                break
    return best


@cached_njit()
def _log_likelihoods(logs: np.ndarray, order: int, restricted: bool, points: np.ndarray) -> np.ndarray:
    """The log-likelihood at each row of `points`."""
    values = np.empty(len(points))
    for at in range(len(points)):
        values[at] = concentrated(logs, order, points[at], restricted)[0]
    return values


def on_grid(
    logs: np.ndarray, order: int, restricted: bool, axes: list[np.ndarray]
) -> tuple[np.ndarray, np.ndarray]:
    """Every combination of places along the cube's three axes, and the log-likelihood at each."""
    points = np.stack(np.meshgrid(*axes, indexing="ij"), axis=-1)
    return points, _log_likelihoods(logs, order, restricted, points.reshape(-1, 3)).reshape(points.shape[:-1])
