"""Whether derivatives that the user gives agree with differences.

A slip in a formula makes a derivative wrong by a good share of itself. Curvature, kinks and noise
make differences wrong instead, but then those of two lengths disagree with each other too. So only
what exceeds the differences' own error counts against the user.
"""

import numpy as np

from ldpde._common.typing import Floats

WRONG_SHARE = 0.02  # of a column's length: a smaller miss does no harm, and is no slip
ERROR_MARGIN = 10  # times the estimated error of the differences
SHORT_STEP = 1e-5  # of a variable's size; single precision still shows it
LONG_STEP = 1e-4  # the same, for the second difference
ROUNDING = 1e-14  # of a value: a smaller change in it measures nothing


def wrong_columns(given: Floats, measured: Floats, errors: Floats) -> list[int]:
    """The variables by which `given`, (rows, variables), is surely not the derivative.

    `errors` estimates the length of the error in each column of `measured`. A column that could
    not be measured is not wrong.
    """
    with np.errstate(all="ignore"):
        allowed = WRONG_SHARE * np.hypot.reduce(measured, axis=0) + ERROR_MARGIN * errors
        misses = np.hypot.reduce(given - measured, axis=0)
    return np.flatnonzero(np.isfinite(allowed) & ~(misses <= allowed)).tolist()


def probes(point: Floats, sizes: Floats, low: Floats, high: Floats) -> Floats:
    """The points that `judge` needs: a short step in each variable, and then a long one."""
    steps = np.diag(np.where(high - point >= point - low, sizes, -sizes))
    points: Floats = (point + np.vstack([SHORT_STEP * steps, LONG_STEP * steps])).clip(low, high)
    return points


def judge(given: Floats, moves: Floats, here: Floats, there: Floats) -> list[int]:
    """The wrong columns of `given`, from a function's values at a point and at its `probes`.

    `moves` are the probes less the point, as the function saw them. `here` is (rows,), and `there`
    has such a row for each probe. The rows may be in any units.
    """
    with np.errstate(all="ignore"):
        short, long = np.split((there - here).T, 2, axis=1)
        long = long * (SHORT_STEP / LONG_STEP)
        claimed = given @ moves[: len(moves) // 2].T
        errors = np.abs(short - long) + ROUNDING * np.abs(here)[:, None]
        changes = np.abs(np.hstack([short, claimed])) + np.hstack([errors, errors])
        units = np.where(np.isfinite(changes), changes, 0).max(axis=1, keepdims=True)
        units[units == 0] = 1
        return wrong_columns(
            claimed / units, short / units, np.hypot.reduce(errors / units, axis=0)
        )
