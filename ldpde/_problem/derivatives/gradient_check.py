"""Whether the user's gradient agrees with finite differences.

At the first point where it is used, the gradient's slope along each variable is set beside a
forward difference. One step length cannot suit every scale, so the variables that disagree most are
tried again with central differences of several lengths. The gradient is wrong if two successive
lengths agree with each other, and none agrees with it. Noise, curvature and kinks make differences
disagree among themselves, and so never count against it.
"""

from collections.abc import Callable, Generator
from typing import Any

import numpy as np

from ldpde._common.typing import Floats
from ldpde._problem.variables.box import Box

_FORWARD_STEP = 1e-8
_CENTRAL_STEPS = np.array([1e-4, 1e-6, 1e-8, 1e-10, 1e-12])
_MAX_DIRECTIONS = 32  # more variables than this are moved in groups
_MAX_SUSPECTS = 3  # each costs ten evaluations
_MAX_TRIES = 3  # of points at which nothing could be told, as on a plateau
_AGREEMENT = 1e-3  # relative, between the gradient and a difference
_CONSISTENCY = 2e-4  # relative, between two differences
_ROUNDING = 1e-11  # of f's value: a smaller change in it measures nothing


class GradientCheck:
    """`evaluate` gives the search's values at points of the unit box."""

    def __init__(self, box: Box, evaluate: Callable[[Floats], Generator[Any, Any, Floats]]) -> None:
        self._box, self._evaluate = box, evaluate
        reals = np.flatnonzero(box.grid == 0)
        self._groups = [reals[k::_MAX_DIRECTIONS] for k in range(min(len(reals), _MAX_DIRECTIONS))]
        self._n_tries_left = _MAX_TRIES if len(reals) else 0
        self._is_running = False
        self.warning: str | None = None  # set once the gradient is found wrong

    @property
    def is_due(self) -> bool:
        return self._n_tries_left > 0 and not self._is_running

    def run(self, x: Floats, value: float, gradient: Floats) -> Generator[Any, Any, None]:
        self._is_running = True
        directions = np.zeros((len(self._groups), len(x)))
        for direction, group in zip(directions, self._groups, strict=True):
            direction[group] = np.where(x[group] < 0.5, 1, -1)
        claimed = directions @ gradient
        values = yield from self._evaluate(x + _FORWARD_STEP * directions)
        with np.errstate(all="ignore"):
            measured = (values - value) / _FORWARD_STEP
            agrees = _are_close(measured, claimed, _AGREEMENT)
            errors = np.where(agrees | (values == np.inf), 0, np.abs(measured - claimed))
        is_decided = bool((agrees & (claimed != 0)).any())
        suspects = np.argsort(-errors, kind="stable")[
            : min(_MAX_SUSPECTS, np.count_nonzero(errors))
        ]
        for index in suspects:
            slope = yield from self._other_slope(x, value, directions[index], claimed[index])
            if slope is not None:
                self.warning = self._describe(x, directions[index], claimed[index], slope)
                break
        self._n_tries_left = 0 if is_decided or self.warning else self._n_tries_left - 1
        self._is_running = False

    def _other_slope(
        self, x: Floats, value: float, direction: Floats, claimed: float
    ) -> Generator[Any, Any, float | None]:
        """The slope along the direction, if it is surely not the one claimed."""
        ahead = _CENTRAL_STEPS
        behind = np.where(ahead <= np.minimum(x, 1 - x)[direction != 0].min(), ahead, 0)
        values = yield from self._evaluate(x + np.outer(np.append(ahead, -behind), direction))
        after, before = np.split(values, 2)
        with np.errstate(all="ignore"):
            slopes = (after - before) / (ahead + behind)
            if _are_close(slopes, claimed, _AGREEMENT).any():
                return None
            if (values == value).all() and abs(claimed) * ahead[0] > _AGREEMENT * abs(value):
                return 0.0
            is_measured = np.abs(after - before) > _ROUNDING * abs(value)
            # At a kink, any slope between those of the two sides is right.
            is_between = ((after - value) / ahead - claimed) * ((value - before) / ahead - claimed)
            is_sure = is_measured & ((is_between > 0) | (behind == 0))
            is_steady = _are_close(slopes[:-1], slopes[1:], _CONSISTENCY) & is_sure[1:]
        return float(slopes[1:][is_steady][0]) if is_steady.any() else None

    def _describe(self, x: Floats, direction: Floats, claimed: float, measured: float) -> str:
        box, (group,) = self._box, direction.nonzero()
        point = box.to_user(x[np.newaxis])[0]
        variables = np.flatnonzero(box.is_free)[group].tolist()
        if len(group) == 1:
            scale = direction[group[0]] * box.stretch(point)[group[0]]
            found = (
                f"for {box.variables.mention(variables[0])} it gives {claimed / scale + 0:.6g} "
                f"where they give {measured / scale + 0:.6g}"
            )
        else:
            found = f"in at least one of the variables {variables}"
        return (
            "jac disagrees with finite differences, so they were used instead: "
            f"at {box.variables.show(point)}, {found}."
        )


def _are_close(first: Floats, second: Floats | float, share: float) -> Any:
    return np.isfinite(first) & (np.abs(first - second) <= share * np.abs(second))
