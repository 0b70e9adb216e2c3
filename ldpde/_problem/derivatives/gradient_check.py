"""Whether the user's gradient agrees with finite differences.

At the first point where it is used, the gradient's slope along each variable is set beside a
forward difference. One step length cannot suit every scale, so the variables that disagree most are
tried again with central differences of several lengths. The gradient is wrong if two successive
lengths agree with each other, and none agrees with it. Noise, curvature and kinks make differences
disagree among themselves, and so never count against it. Constraints may move a point before f
sees it, so the gradient is judged along the move that was made.
"""

from collections.abc import Callable, Generator
from typing import Any, TypeAlias

import numpy as np

from ldpde._common.typing import Floats
from ldpde._problem.constraints.spans import is_wide
from ldpde._problem.variables.box import Box

_FORWARD_STEP = 1e-8
_CENTRAL_STEPS = np.array([1e-4, 1e-6, 1e-8, 1e-10, 1e-12])
_MAX_DIRECTIONS = 32  # more variables than this are moved in groups
_MAX_SUSPECTS = 3  # each costs ten evaluations
_MAX_TRIES = 3  # of points at which nothing could be told, as on a plateau
_AGREEMENT = 1e-3  # relative, between the gradient and a difference
_CONSISTENCY = 2e-4  # relative, between two differences
_ROUNDING = 1e-11  # of f's value: a smaller change in it measures nothing

Evaluate: TypeAlias = Callable[[Floats], Generator[Any, Any, tuple[Floats, Floats]]]


class GradientCheck:
    """`evaluate` takes a search's points, and gives the user's that f saw, and its values."""

    def __init__(self, box: Box, evaluate: Evaluate) -> None:
        self._box, self._evaluate = box, evaluate
        reals = np.flatnonzero(box.grid == 0)
        self._groups = [reals[k::_MAX_DIRECTIONS] for k in range(min(len(reals), _MAX_DIRECTIONS))]
        self._n_tries_left = _MAX_TRIES if len(reals) else 0
        self._is_running = False
        self.warning: str | None = None  # set once the gradient is found wrong

    @property
    def is_due(self) -> bool:
        return self._n_tries_left > 0 and not self._is_running

    def run(self, seen: Floats, value: float, gradient: Floats) -> Generator[Any, Any, None]:
        """At a point of the user's, with f's own value and gradient in the search's terms."""
        box, self._is_running = self._box, True
        (x,), space = box.to_unit(seen[None]), box.space
        self._seen, self._gradient = seen, gradient
        # A range that is far too wide is no measure for a difference.
        sizes = np.where(is_wide(box)[box.is_free], space.magnitude(x) + space.unit, 1)
        directions = np.zeros((len(self._groups), len(x)))
        for direction, group in zip(directions, self._groups, strict=True):
            direction[group] = (space.inward(x) * sizes)[group]
        claimed = directions @ gradient
        values = yield from self._values_at(x, _FORWARD_STEP * directions)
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

    def _values_at(self, x: Floats, moves: Floats) -> Generator[Any, Any, Floats]:
        """With the gradient's own word for any part of a move that could not be made."""
        points = self._box.space.clip(x + moves)
        seen, values = yield from self._evaluate(points)
        is_moved = (seen != self._box.to_user(points)).any(axis=1)
        missed = (moves - self._box.differences(seen, self._seen)) * is_moved[:, None]
        is_elsewhere = missed[:, self._box.grid > 0].any(axis=1)  # an integer has jumped
        return np.where(is_elsewhere, np.inf, values + missed @ self._gradient)

    def _room(self, x: Floats, direction: Floats) -> float:
        is_moved = direction != 0
        return float((self._box.space.room(x)[is_moved] / np.abs(direction[is_moved])).min())

    def _other_slope(
        self, x: Floats, value: float, direction: Floats, claimed: float
    ) -> Generator[Any, Any, float | None]:
        """The slope along the direction, if it is surely not the one claimed."""
        ahead = _CENTRAL_STEPS
        behind = np.where(ahead <= self._room(x, direction), ahead, 0)
        values = yield from self._values_at(x, np.outer(np.append(ahead, -behind), direction))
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
