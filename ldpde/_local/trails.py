"""The ways that earlier descents took. A descent that comes on to one of them goes where it went.

That is how a plain descent knows early that it is in a known basin, even in a long bent valley. It
has *joined* a trail if a point of that is lower, is near, and f falls all the way there. Near means
beside the way that the trail has still to go: a funnel brings all descents together, although they
part again at its floor. A descent that is not so near must be in the bowl where the trail ended.
"""

import math

from ldpde._common.typing import Floats
from ldpde._jobs.protocol import Steps
from ldpde._local._tree import Tree
from ldpde._local.basin import Basin

NEAR = 0.5  # of the last step: within this, one probe shows that f falls
FIRST_PROBE = 0.2  # of a longer way, at most
FARTHEST = 0.05  # of the frame, in each variable on average
ALONGSIDE = 0.3  # of the way that the trail has still to go
BOWL_PROBES = 0.03, 0.5  # shares of the way from a bottom
BOWL_MISFIT = 1.25  # the factor by which the rise there may differ from a parabola's
MAX_POINTS = 5000  # that are kept


class Joined(Exception):
    def __init__(self, end: Basin) -> None:
        self.end = end


class Trails:
    def __init__(self, dim: int) -> None:
        self._tree = Tree(dim)
        self._marks: list[tuple[Floats, float, Basin]] = []

    def add(self, trail: "Trail", end: Basin) -> None:
        for point, value in trail.marks[: MAX_POINTS - len(self._marks)]:
            self._tree.insert(point, value)
            self._marks.append((point, value, end))

    def lower_near(
        self, point: Floats, value: float, within: float
    ) -> tuple[Floats, float, Basin] | None:
        node, _ = self._tree.nearest(point, value, within)
        return self._marks[node] if node >= 0 else None


class Trail:
    """That of one descent."""

    def __init__(self, trails: Trails) -> None:
        self._trails = trails
        self.marks: list[tuple[Floats, float]] = []

    def step_to(
        self, point: Floats, value: float, step: float, scale: Floats | None
    ) -> Steps[None]:
        """Raise `Joined` if it has. The point and the step's length are in a frame."""
        place = point.copy() if scale is None else point * scale
        self.marks.append((place, value))
        farthest = FARTHEST * math.sqrt(len(point))
        within = farthest if scale is None else farthest * max(scale.tolist())
        if (mark := self._trails.lower_near(place, value, within)) is None:
            return
        other, lower, end = mark
        other = other if scale is None else other / scale
        way = other - point
        distance = math.sqrt(way.dot(way))
        if not 0 < distance <= farthest:
            return
        bottom = end.point if scale is None else end.point / scale
        if distance > ALONGSIDE * math.dist(other, bottom):
            if end.flat is False and (yield from _is_in_bowl(point, value, bottom, end.value)):
                raise Joined(end)
            return
        # The way must begin to fall within a step, or a deeper basin nearby would draw it off.
        shares = (
            [0.5] if distance <= NEAR * step else [min(NEAR * step / distance, FIRST_PROBE), 0.5]
        )
        for share in shares:
            probe = (yield (point + share * way)[None]).item()
            # A value far below both may be another basin's.
            if not 2 * lower - self.marks[-1][1] <= probe < value:
                return
            value = probe
        raise Joined(end)


def _is_in_bowl(point: Floats, value: float, bottom: Floats, least: float) -> Steps[bool]:
    """Whether f rises as one parabola all the way from a bottom to the point."""
    for share in BOWL_PROBES:
        rise = (yield (bottom + share * (point - bottom))[None]).item() - least
        expected = share**2 * (value - least)
        if not expected / BOWL_MISFIT < rise < expected * BOWL_MISFIT:
            return False
    return True
