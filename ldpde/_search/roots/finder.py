"""From a start to an entry in the archive: the job that every stage of the search hands out."""

from collections import deque

import numpy as np

from ldpde._common.typing import Floats
from ldpde._jobs.protocol import Steps, Task
from ldpde._local.roots._root_descent import Descent
from ldpde._local.roots._system import System
from ldpde._local.roots.system import Point, length
from ldpde._search.evidence import Evidence, Outcome
from ldpde._search.roots._archive import RootArchive
from ldpde._search.roots.assurance import Assurance
from ldpde._search.roots.certificate import MeasuredJacobian
from ldpde._search.roots.judge import Judge
from ldpde._search.roots.linear_model import fit_model
from ldpde._search.roots.root import Root
from ldpde._search.roots.sample import Sample
from ldpde._search.sampling import Sampler, Scales

MAX_NOT_ISOLATED = 100  # points kept of curves and plateaus
# Once a root is known, a dead end this many sizes from any zero is no sign of a hidden root.
FAR = 0.5
TWIN_OVERHANG = 0.1  # how far outside the box a predicted twin may lie


class Finder:
    """Owns the roots, and the evidence that there are no more."""

    def __init__(self, task: Task, system: System, sees_poles: bool) -> None:
        self.system, self.scales = system, Scales(task.zero)
        self.sampler, self.sample = Sampler(task.random, self.scales), Sample(task.dim)
        self.archive, self.evidence = RootArchive(system), Evidence(task.dim)
        self.roots: list[Root] = []  # those to report, in the order found
        self.n_isolated = 0  # among `roots`
        self.n_running = 0
        self._judge = Judge(system, self.scales, self.sample, task.random, task.tol)
        self._n_not_isolated = 0
        self.assurance = Assurance(task.dim, sees_poles)
        self._continuum: deque[Floats] = deque(maxlen=MAX_NOT_ISOLATED)
        # Singular roots that were judged isolated before any continuum was known, by their indices.
        self._unchallenged: list[tuple[int, MeasuredJacobian]] = []
        self._dead_ends: set[int] = set()

    def descent(
        self,
        start: Floats,
        residuals: Floats | None,
        sizes: Floats | None,
        radius: float,
        patient: bool = False,
        steered: bool = True,
    ) -> Descent:
        return Descent(self.system, start, residuals, sizes, radius, self.archive, patient, steered)

    def pursue(self, descent: Descent, is_independent: bool = False) -> Steps[bool]:
        """Run a descent, and say whether it found a new root. If so, go on to its twin."""
        root, is_new = yield from self.settle(descent)
        if is_independent and not descent.has_failed:
            self._record(descent, root, is_new)
        has_found = False
        while is_new and root is not None and root.admitted and root.isolated:
            has_found, twin = True, self._towards_twin(root)
            if twin is None:
                break
            root, is_new = yield from self.settle(twin)
        return has_found

    def settle(self, descent: Descent) -> Steps[tuple[Root | None, bool]]:
        """Run a descent; return the root at which it ends, and whether that is new."""
        self.n_running += 1
        yield from descent.run()
        root, is_new = None, False
        is_open = descent.destination < 0 and not descent.has_failed
        if is_open and (slopes := (yield from self._judge.certify(descent))) is not None:
            at = Point(descent.point, descent.values)
            root = yield from self._judge.known_as(descent, at, slopes, self.archive)
            if root is None:
                root, is_new = (yield from self._enter(descent, at, slopes)), True
        if descent.destination >= 0:
            root = self.archive.roots[descent.destination]
        if root is not None:
            root.n_uses += 1
        self.n_running -= 1
        return root, is_new

    @property
    def n_answers(self) -> int:
        """With fewer equations than unknowns, the continuum is the answer."""
        is_underdetermined = self.system.n_equations < self.system.dim
        return self.n_isolated + (is_underdetermined and bool(self.roots))

    def shortfall(self) -> float:
        """About how many more independent descents must finish before the search may stop."""
        least = self.assurance.least_descents
        return max(self.evidence.shortfall(self.n_answers), least - self.evidence.n_finished)

    def enter_only_point(self, at: Point) -> None:
        """The root of a system whose variables are all fixed."""
        root = Root(at, at.x, np.empty((len(at.residuals), 0)), self._judge.admits(at.x))
        self.archive.add(root)
        self.roots += [root] if root.admitted else []

    def _record(self, descent: Descent, root: Root | None, is_new: bool) -> None:
        if root is not None and root.isolated and root.admitted:
            self.assurance.note_visit(root)
            if not is_new:  # a discovery has been noted as it was entered
                self.evidence.record(Outcome.RETURN)
        elif root is not None:
            # A continuum is one basin. With too few equations there is nothing else to find.
            is_all = root.admitted and self.system.n_equations < self.system.dim
            self.evidence.record(Outcome.RETURN if is_all else Outcome.KNOWN)
        elif descent.has_stalled or (not self.archive.roots and self._is_on_plateau(descent)):
            self.evidence.record(Outcome.STALL)
        elif (cell := descent.cell()) in self._dead_ends or (
            self.n_isolated and descent.remaining > FAR
        ):
            self.evidence.record(Outcome.KNOWN)
        else:
            self._dead_ends.add(cell)
            self.sampler.note_singular(descent.point)
            self.evidence.record(Outcome.NEW)

    def _is_on_plateau(self, descent: Descent) -> bool:
        """Such an end is no evidence that the rest of the box has no root, unless f is constant."""
        return self.sample.has_varied and np.array_equal(abs(descent.values), descent.first_values)

    def _enter(self, descent: Descent, at: Point, slopes: MeasuredJacobian) -> Steps[Root]:
        # It is entered before it is examined, so that no other descent enters it too.
        root = Root(at, slopes.sizes, slopes.jacobian, self._judge.admits(at.x))
        root.isolated = not self._continuum  # the likelier verdict, until there is one
        index = self.archive.add(root)
        if root.admitted:
            self.roots.append(root)
        root.model = model = yield from fit_model(descent, at, slopes.jacobian)
        root.is_singular = model is None
        if (given := self._given_jacobian(at)) is not None:
            root.jacobian = given
        elif model is not None:
            root.jacobian = model.jacobian
        if model is None or model.is_doubtful:
            other = self._nearest_continuum(at.x)
            root.isolated = yield from self._judge.is_isolated(at, slopes, other)
            if root.isolated and other is None:
                self._unchallenged.append((index, slopes))
        else:
            root.isolated = True
        if root.isolated:
            self._note_isolated(index)
        else:
            self._note_continuum(root)
        while self._continuum and self._unchallenged:
            yield from self._challenge(*self._unchallenged.pop())
        return root

    def _challenge(self, index: int, slopes: MeasuredJacobian) -> Steps[None]:
        """Judge a singular root again, now that a continuum shows in which direction to look."""
        root = self.archive.roots[index]
        other = self._nearest_continuum(root.point.x)
        if not (yield from self._judge.is_isolated(root.point, slopes, other)):
            root.isolated = False
            self.archive.close(index)
            self.assurance.forget(root)
            self.n_isolated -= root.admitted
            self._note_continuum(root)

    def _note_isolated(self, index: int) -> None:
        root = self.archive.roots[index]
        self.archive.open(index)
        if root.is_singular:
            self.sampler.note_singular(root.point.x)
        if root.admitted:
            self.n_isolated += 1
            magnitudes = self.scales.magnitude(root.point.x, 0)
            self.assurance.note_root(root, magnitudes, self.sample.scales)
            self.evidence.note_discovery()

    def _note_continuum(self, root: Root) -> None:
        self._continuum.append(root.point.x)
        self._n_not_isolated += root.admitted
        if root.admitted and self._n_not_isolated > MAX_NOT_ISOLATED:
            self.roots.remove(root)

    def _nearest_continuum(self, x: Floats) -> Floats | None:
        if not self._continuum:
            return None
        return self._continuum[np.square(np.subtract(self._continuum, x)).sum(axis=1).argmin()]

    def _given_jacobian(self, at: Point) -> Floats | None:
        if self.system.jacobian is None:
            return None
        given = self.system.jacobian(at.x, len(at.residuals))
        return given if np.isfinite(given).all() else None

    def _towards_twin(self, root: Root) -> Descent | None:
        """A descent from where the root's model bends back to zero: the likeliest start of all."""
        if root.model is None:
            return None
        twin = root.point.x + root.model.twin * root.sizes
        if not np.abs(twin - 0.5).max() < 0.5 + TWIN_OVERHANG:
            return None
        return self.descent(twin, None, root.sizes, length(root.model.twin) / 2)
