"""The roots around a point at which a curve has no tangent: a crossing, a corner, a surface."""

import numpy as np

from ldpde._common.typing import Floats
from ldpde._jobs.combinators import together
from ldpde._jobs.protocol import Steps, Task
from ldpde._local.roots._root_descent import Descent
from ldpde._local.roots._system import System
from ldpde._search.branches.corrector import Corrector, weighted
from ldpde._search.branches.curve import norm
from ldpde._search.branches.differences import middle_image
from ldpde._search.roots.judge import Judge

LEAST_SIZE = 0.1  # of the box or of the user's 1, for a variable near 0
N_RANDOM = 4  # directions beside the two in which the equations change least; each goes both ways
SPREAD = 0.03  # of the distance: roots that spread less in some direction do not extend in it
OUTER = 3  # times the distance: a descent that goes further has found something else


class Surroundings:
    def __init__(self, task: Task, system: System, judge: Judge, corrector: Corrector) -> None:
        self._space, self._random = task.space, task.random
        self._system, self._judge, self._corrector = system, judge, corrector

    def sizes(self, x: Floats) -> Floats:
        least = LEAST_SIZE * np.minimum(1, self._space.unit)
        return np.maximum(self._corrector.magnitudes(x), least)

    def roots(self, x: Floats, jacobian: Floats, distance: float) -> Steps[list[Floats]]:
        """Those that descents reach from this distance, in sizes, other than x itself."""
        x, sizes = middle_image(self._space, x), self.sizes(x)
        flattest = np.linalg.svd(weighted(jacobian, sizes))[2][-2:]
        ways = np.vstack([flattest, self._random.normal((N_RANDOM, len(x)))])
        moves = [side * distance / norm(way) * way * sizes for way in ways for side in (1, -1)]
        ends = yield from together(self._descend(x + move, sizes, distance) for move in moves)
        roots = [end for end in ends if end is not None]
        lengths = [norm(self._space.difference(root, x) / sizes) / distance for root in roots]
        return [root for root, way in zip(roots, lengths, strict=True) if SPREAD < way < OUTER]

    def is_surface(self, x: Floats, roots: list[Floats], distance: float) -> bool:
        """Whether roots from around x spread in more than one direction."""
        moves = self._space.difference(np.array(roots), x) / self.sizes(x) / distance
        return bool((np.linalg.svd(moves, compute_uv=False) > 3 * SPREAD).sum() > 1)

    def _descend(self, start: Floats, sizes: Floats, distance: float) -> Steps[Floats | None]:
        descent = Descent(self._system, self._space.clip(start), None, sizes, distance / 3)
        yield from descent.run()
        is_root = not descent.has_failed and (yield from self._judge.certify(descent, True))
        return descent.point if is_root else None
