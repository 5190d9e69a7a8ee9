"""The compiled likelihood that searches, profiles and the hierarchical model evaluate many thousand times.

The mean and the total variance have closed-form estimates, which leaves a point in the unit cube:
one axis for 1 + b, one for c and one for the share of the variance that is observation error.
The cube covers exactly the models that have an equilibrium. `order` is 0 for the random walk, else the
number of lags.

A population that starts away from its equilibrium is a stationary one whose first state, and the one before,
are displaced by an unknown amount. Its expected log count is then the first year's plus a multiple of the
approach h, where h = 0 up to the first year and h[t] = 1 + (1 + b) h[t-1] + c h[t-2] after it. At b = c = 0
that is the random walk's drift.
"""

import math

import numpy as np

from ...ecology.evaluation.cache import cached_njit

DIRECT, DELAYED, SHARE = 0, 1, 2
NO_AXIS = -1
# Kinds of likelihood.
STATIONARY = 0  # of all counts
STATIONARY_RESTRICTED = 1  # the same with the mean integrated out (REML)
FREE = 2  # with the first state integrated out, which is the likelihood given the first count
FREE_RESTRICTED = 3  # the same with the intercept integrated out as well
# A free start's prior: the first year's expected change is normal, with one of these SDs, in noise SDs.
FIRST_CHANGE_SDS = (1.0, 3.0, 10.0, 30.0, 300.0)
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
def _filter(logs: np.ndarray, order: int, point: np.ndarray, free: bool) -> tuple[float, ...]:
    """The Kalman filter, on the data and on the regressors at once: the level and, if `free`, the approach.

    Returns the number of counts, the log determinant, and the weighted sums of products of one-step errors:
    data with data, with level and with approach; level with level and with approach; approach with approach.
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
    # The approach is held as its own one-step error, now and a year before.
    approach = approach_before = approach_cross = approach_information = shared = 0.0
    determinant, seen = 1.0, 0.0
    for year in range(first, len(logs)):
        if not math.isnan(logs[year]):
            error, regressor_error = logs[year] - state, (year if order == 0 else 1) - regressor
            variance = max(var_now + share, 1e-12)
            gain, gain_before = var_now / variance, covariance / variance
            seen += 1
            squares += error * error / variance
            cross += error * regressor_error / variance
            information += regressor_error * regressor_error / variance
            if free:
                approach_cross += error * approach / variance
                approach_information += approach * approach / variance
                shared += regressor_error * approach / variance
                approach, approach_before = approach * (1 - gain), approach_before - gain_before * approach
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
        approach, approach_before = 1 + direct * approach + delayed * approach_before, approach
        var_now, covariance, var_before = (
            direct**2 * var_now + 2 * direct * delayed * covariance + delayed**2 * var_before + process,
            direct * var_now + delayed * covariance,
            var_now,
        )
    log_determinant += math.log(determinant)
    return seen, log_determinant, squares, cross, approach_cross, information, shared, approach_information


@cached_njit()
def _at_best_variance(seen: float, log_determinant: float, squares: float) -> float:
    return -(seen * (math.log(2 * math.pi * squares / seen) + 1) + log_determinant) / 2


@cached_njit()
def concentrated(logs: np.ndarray, order: int, point: np.ndarray, kind: int) -> tuple[float, float, float]:
    """Log-likelihood of Eqs. 1-2 at the best intercept a and total variance; and those two.

    The regressors' coefficients come from generalised least squares.
    """
    sums = _filter(logs, order, point, kind >= FREE)
    seen, log_determinant, squares, cross, approach_cross, information, shared, approach_information = sums
    direct, delayed, _ = coefficients(point, order)
    pull = 1 - direct - delayed
    if kind != STATIONARY:
        seen -= 1
        # With the intercept held, a free first state moves the path by the level less `pull` approaches.
        held = pull * (pull * approach_information - 2 * shared) if kind == FREE else 0.0
        log_determinant += math.log(max(information + held, 1e-300))
    level, first_change = cross / information, 0.0
    unexplained = squares - cross * level
    if kind >= FREE:
        approach_cross -= shared * level
        approach_information = max(approach_information - shared * shared / information, 1e-12)
        first_change = approach_cross / approach_information
        unexplained -= approach_cross * first_change
        level -= first_change * shared / information
        if kind == FREE_RESTRICTED:
            seen -= 1
            log_determinant += math.log(approach_information)
    unexplained = max(unexplained, 1e-14 * squares)
    a = first_change + level * pull if order else level
    return _at_best_variance(seen, log_determinant, unexplained), a, unexplained / seen


@cached_njit()
def start_log_likelihoods(logs: np.ndarray, points: np.ndarray) -> np.ndarray:
    """ar1's restricted log-likelihood at each point: with a stationary start, then with each free prior.

    All are densities of the same numbers, the differences between log counts, so they can be compared.
    """
    values = np.empty((len(points), 1 + len(FIRST_CHANGE_SDS)))
    for at in range(len(points)):
        sums = _filter(logs, 1, points[at], True)
        seen, log_determinant, squares, cross, approach_cross, information, shared, approach_information = (
            sums
        )
        log_determinant += math.log(information)
        unexplained = squares - cross * cross / information
        approach_cross -= shared * cross / information
        approach_information = max(approach_information - shared * shared / information, 0.0)
        for column, sd in enumerate((0.0, *FIRST_CHANGE_SDS)):
            widening = 1 + sd**2 * approach_information
            left = max(unexplained - (sd * approach_cross) ** 2 / widening, 1e-14 * squares)
            values[at, column] = _at_best_variance(seen - 1, log_determinant + math.log(widening), left)
    return values


@cached_njit()
def pattern_search(
    logs: np.ndarray, order: int, kind: int, point: np.ndarray, held: int, tolerance: float
) -> float:
    """Hooke and Jeeves: move `point` to a maximum, with the axis `held` fixed. Returns the log-likelihood."""
    best = concentrated(logs, order, point, kind)[0]
    step = 0.04
    trial, last_move = point.copy(), np.zeros(3)
    for _ in range(2000):
        pattern_move = False
        for axis in range(3):
            trial[axis] = min(max(point[axis] + last_move[axis], 0.0), 1.0)
            pattern_move |= last_move[axis] != 0
        reached = concentrated(logs, order, trial, kind)[0] if pattern_move else best
        for axis in range(3):
            if axis != held and (axis == SHARE or axis < order):
                centre = trial[axis]
                for move in (step, -step):
                    trial[axis] = min(max(centre + move, 0.0), 1.0)
                    value = concentrated(logs, order, trial, kind)[0]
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
def _log_likelihoods(logs: np.ndarray, order: int, kind: int, points: np.ndarray) -> np.ndarray:
    """The log-likelihood at each row of `points`."""
    values = np.empty(len(points))
    for at in range(len(points)):
        values[at] = concentrated(logs, order, points[at], kind)[0]
    return values


def on_grid(logs: np.ndarray, order: int, kind: int, axes: list[np.ndarray]) -> tuple[np.ndarray, np.ndarray]:
    """Every combination of places along the cube's three axes, and the log-likelihood at each."""
    points = np.stack(np.meshgrid(*axes, indexing="ij"), axis=-1)
    return points, _log_likelihoods(logs, order, kind, points.reshape(-1, 3)).reshape(points.shape[:-1])
