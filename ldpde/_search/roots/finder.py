"""From a start to an entry in the archive: the job that every stage, and the audit, hand out."""

from collections import deque

import numpy as np

from ldpde._common.typing import Floats
from ldpde._jobs.protocol import Steps, Task
from ldpde._local.roots._root_descent import Descent
from ldpde._local.roots._system import System
from ldpde._local.roots.system import Point
from ldpde._search.archive import Archive
from ldpde._search.roots._archive import KnownRoots
from ldpde._search.roots.certificate import MeasuredJacobian
from ldpde._search.roots.continuum import ContinuumTest
from ldpde._search.roots.judge import Judge
from ldpde._search.roots.linear_model import fit_model
from ldpde._search.roots.root import Root
from ldpde._search.starts import Sampler

MAX_NOT_ISOLATED = 100  # points kept of curves and plateaus


class Finder:
    """`known` has every root met, and `archive` those to report. All continua are one family."""

    def __init__(self, task: Task, system: System) -> None:
        self.system, self.space = system, task.space
        self.sampler = Sampler(task.random, task.space)
        self.known, self.archive = KnownRoots(system), Archive[Root]()
        self.n_examining = 0  # descents that have ended, and may yet prove to be at a new root
        self.fresh: list[Root] = []  # isolated answers whose twins have not been sought
        self._judge = Judge(task, system)
        self._continuum_test = ContinuumTest(system, self._judge, task.random)
        self._continuum: deque[Floats] = deque(maxlen=MAX_NOT_ISOLATED)
        self._listed_of_continuum: list[Root] = []
        # Singular roots that were judged isolated before any continuum was known, by their indices.
        self._unchallenged: list[tuple[int, MeasuredJacobian]] = []

    def descent(
        self,
        start: Floats,
        residuals: Floats | None,
        sizes: Floats | None,
        radius: float,
        patient: bool = False,
        steered: bool = True,
    ) -> Descent:
        return Descent(self.system, start, residuals, sizes, radius, self.known, patient, steered)

    def pursue(self, descent: Descent) -> Steps[bool]:
        """Run a descent, and say whether it found a new answer."""
        _, is_new = yield from self.settle(descent)
        return is_new

    def settle(
        self, descent: Descent, began_close: bool = False
    ) -> Steps[tuple[Root | None, bool]]:
        """Run a descent; return the root at which it ends, and whether that is a new answer."""
        yield from descent.run()
        root, is_new = None, False
        if descent.destination < 0 and not descent.has_failed:
            self.n_examining += 1
            if slopes := (yield from self._judge.certify(descent, began_close)):
                at = Point(descent.point, descent.values)
                root = yield from self._judge.known_as(descent, at, slopes, self.known)
                if root is None:
                    root = yield from self._enter(descent, at, slopes)
                    is_new = root.admitted and root.isolated
            self.n_examining -= 1
        if descent.destination >= 0:
            root = self.known.roots[descent.destination]
        if root is not None:
            root.n_uses += 1
        return root, is_new

    def answer_for(self, root: Root) -> Root:
        """The listed root that stands for this one, which may be a surplus point of a continuum."""
        return root if root.isolated or not root.admitted else self._listed_of_continuum[0]

    def enter_only_point(self, at: Point) -> None:
        """The root of a system whose variables are all fixed."""
        root = Root(at, at.x, np.empty((len(at.residuals), 0)), self._judge.admits(at.x))
        self.known.add(root)
        if root.admitted:
            self.archive.admit(root)

    def _enter(self, descent: Descent, at: Point, slopes: MeasuredJacobian) -> Steps[Root]:
        # It is known before it is examined, so that no other descent enters it too. It is listed
        # only once it is clear whether it is isolated, since the run may end at any moment.
        root = Root(at, slopes.sizes, slopes.jacobian, self._judge.admits(at.x))
        index, is_regular = self.known.add(root), slopes.is_regular()
        if is_regular and root.admitted and not self._continuum:
            self.archive.admit(root)
        root.model = model = yield from fit_model(self.space, descent, at, slopes)
        if (given := self._given_jacobian(at)) is not None:
            root.jacobian = given
        elif model is not None:
            root.jacobian = model.jacobian
        if model is None or model.is_doubtful or not is_regular:
            other = self._nearest_continuum(at.x)
            root.isolated = yield from self._continuum_test.is_isolated(at, slopes, other)
            if root.isolated and other is None:
                self._unchallenged.append((index, slopes))
        if root.isolated:
            self._note_isolated(index)
        else:
            self._note_continuum(root)
        while self._continuum and self._unchallenged:
            yield from self._challenge(*self._unchallenged.pop())
        return root

    def _challenge(self, index: int, slopes: MeasuredJacobian) -> Steps[None]:
        """Judge a singular root again, now that a continuum shows in which direction to look."""
        root = self.known.roots[index]
        other = self._nearest_continuum(root.point.x)
        if not (yield from self._continuum_test.is_isolated(root.point, slopes, other)):
            root.isolated = False
            self.known.close(index)
            self._note_continuum(root)

    def _note_isolated(self, index: int) -> None:
        root = self.known.roots[index]
        self.known.open(index)
        self.sampler.note_answer(root.point.x)
        if root.model is None:
            self.sampler.note_singular(root.point.x)
        if root.admitted:
            self.archive.admit(root)
            self.fresh.append(root)

    def _note_continuum(self, root: Root) -> None:
        self._continuum.append(root.point.x)
        listed = self._listed_of_continuum
        if root.admitted and len(listed) < MAX_NOT_ISOLATED:
            self.archive.admit(root, like=listed[0] if listed else None)
            listed.append(root)
        else:
            self.archive.withdraw(root)

    def _nearest_continuum(self, x: Floats) -> Floats | None:
        if not self._continuum:
            return None
        return self._continuum[np.abs(np.subtract(self._continuum, x)).sum(axis=1).argmin()]

    def _given_jacobian(self, at: Point) -> Floats | None:
        if self.system.jacobian is None:
            return None
        given = self.system.jacobian(at.x, len(at.residuals))
        return given if np.isfinite(given).all() else None
