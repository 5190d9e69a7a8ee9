"""Operations that a trace records, and awkward numbers to try them on."""

import itertools

import numpy as np
import pandas as pd
from scipy.special import logit, ndtr

AWKWARD = [
    0.0,
    -0.0,
    0.1,
    0.5,
    1.0,
    1.5,
    2.5,
    3.0,
    7.25,
    -0.5,
    -1.0,
    -2.5,
    -3.0,
    1e300,
    np.inf,
    -np.inf,
    np.nan,
]
PAIRS = np.array(list(itertools.product(AWKWARD, repeat=2))).T.copy()
KNOTS = np.linspace(-2, 8, 37)


def in_place(a, b):
    rate = alias = a * 2
    rate += b
    return alias - a * 2


OPERATIONS = {
    "%": lambda a, b: a % b,
    "//": lambda a, b: a // b,
    "% of a constant": lambda a, b: -7 % a + np.mod(b, -2),
    "ceil": lambda a, b: np.ceil(a),
    "trunc": lambda a, b: np.trunc(a),
    "round": lambda a, b: np.round(a),
    "round to digits": lambda a, b: np.round(a, 1) + (b * 10).round(decimals=-1),
    "log2": lambda a, b: np.log2(a),
    "arctan": lambda a, b: np.arctan(a),
    "sign": lambda a, b: np.sign(a),
    "logit": lambda a, b: logit(a),
    "ndtr": lambda a, b: ndtr(a),
    "select": lambda a, b: np.select([a < 0, a < b], [b, 2], default=-1),
    "like": lambda a, b: np.full_like(a, 0.3) + np.ones_like(b) * 2 + np.zeros_like(a > 0, dtype=float),
    "clip below": lambda a, b: np.clip(a, b, None),
    "clip above": lambda a, b: a.clip(max=2),
    "astype": lambda a, b: (a > b).astype(float) + a.astype(bool),
    "where on numbers": lambda a, b: np.where(a, b, 1),
    "where of truths": lambda a, b: ~np.where(a > 0, b > 0, np.isnan(b)) ^ np.isfinite(a),
    "logical": lambda a, b: np.logical_and(a, b),
    "polyval": lambda a, b: np.polyval([0.5, -1, 2], np.clip(a, -9, 9)),
    "in place": in_place,
    "interp": lambda a, b: np.interp(a, [0, 1, 3], [5, -1, 2]),
    "interp with ends": lambda a, b: np.interp(a, (0.5, 2.5), (1, 2), left=-4, right=9),
    "interp with a jump": lambda a, b: np.interp(a, [0, 0, 1, 1, 3, 3], [9, 1, 2, 5, 6, 0]),
    "interp of many": lambda a, b: np.interp(a, KNOTS, pd.Series(np.sin(KNOTS))),
}


def assert_same(found, expected, name):
    expected = np.asarray(expected, float)
    np.testing.assert_allclose(found, expected, rtol=1e-12, atol=1e-15, err_msg=name)
    if name in ("%", "//", "ceil", "trunc", "round", "sign"):  # even a zero's sign
        assert (np.signbit(found) == np.signbit(expected))[~np.isnan(expected)].all(), name
