"""A search that wraps that of a fit, and goes on after it."""

import math
from collections.abc import Callable
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from ldpde._common.typing import Floats
from ldpde._jobs.combinators import points_of, values_of
from ldpde._jobs.protocol import Detailed, Findings, Progress, Search, Steps, Submission, Task
from ldpde._problem import Problem
from ldpde._search.profiles.curvature import in_order, measure_curvature
from ldpde._search.profiles.held import HeldDescent
from ldpde._search.profiles.profile import Profile, Side
from ldpde._search.profiles.surface import Surface
from ldpde._statistics.estimate import Estimate, Intervals
from ldpde._statistics.measure import Measure
from ldpde._statistics.symmetry import find_images

BETTER = 1e-3  # the rise by which a point must lie below the best fit to replace it
EXACT = 1e4  # times the rounding of a parameter: a smaller error is too small to be measured
MAX_EXAMINED = 24  # fits, beside those that follow from them by symmetry
# So many evaluations are kept back from the search, for each pair of variables.
KEPT_FOR_CURVATURE = 20
KEPT_FOR_PROFILES = 150
MAX_KEPT_SHARE = 0.5  # of the budget


class Examination(NamedTuple):
    """How to make the fit's own search and to read it, and what is wanted after it."""

    make_search: Callable[[Task], Search]
    read_estimates: Callable[[Search, Problem], list[Estimate]]
    measure: Measure
    count_data: Callable[[], int]
    level: float | None  # of the intervals


class ExaminingSearch:
    """If the examination meets a better fit, the search begins again from that."""

    def __init__(self, task: Task, problem: Problem, examination: Examination) -> None:
        self._problem, self._examination = problem, examination
        for_each_pair = KEPT_FOR_CURVATURE * examination.measure.needs_curvature
        for_each_pair += KEPT_FOR_PROFILES * (examination.level is not None)
        self._remaining = task.remaining
        self._kept = int(
            min(for_each_pair * (task.dim + 1) ** 2, MAX_KEPT_SHARE * task.remaining())
        )
        self._task = replace(task, remaining=lambda: max(self._remaining() - self._kept, 0))
        self.inner = examination.make_search(self._task)
        self.measured: dict[bytes, Estimate] = {}  # by the fit's point
        self.intervals: dict[bytes, Intervals] = {}
        self.slack = 0.0  # an evaluation that is better than the best fit by less is no better fit
        self._least = math.inf
        self._better: Floats | None = None
        self._lowest: tuple[float, Floats | None] = math.inf, None  # of the search's evaluations

    def run(self) -> Steps[str]:
        task, is_cut = self._task, False
        while True:
            reason = yield from self._search()
            self._better = None
            if reason == "max_evals" and not (is_cut or self.findings().is_global.any()):
                self._better = self._lowest[1]
            is_cut |= reason == "max_evals"
            yield from self._examine()
            if self._better is None:
                return "max_evals" if is_cut else reason
            self.measured, self.intervals = {}, {}
            task = replace(task, x0=np.vstack([self._better, self._task.x0]))
            if is_cut:  # half of what is left goes to one more descent
                self._kept = self._remaining() // 2
                task = replace(task, x0=self._better[None], smallest_basin=1.0)
            self.inner = self._examination.make_search(task)

    def progress(self) -> Progress:
        return self.inner.progress()

    def findings(self) -> Findings:
        return self.inner.findings()

    def _search(self) -> Steps[str]:
        """The search, until it would spend what is kept back."""
        steps: Any = self.inner.run()
        answer = None
        try:
            while True:
                asked = steps.send(answer)
                needed = 1 if isinstance(asked, Submission) else len(asked)
                if needed > self._task.remaining() and answer is not None:
                    return "max_evals"
                answer = yield asked
                if isinstance(asked, np.ndarray | Detailed):
                    self._note(points_of(asked), values_of(answer))
        except StopIteration as end:
            return str(end.value)
        finally:
            steps.close()

    def _note(self, points: Floats, values: Floats) -> None:
        if values[best := values.argmin()] < self._lowest[0]:
            self._lowest = values[best], points[best].copy()

    def _examine(self) -> Steps[None]:
        problem, findings = self._problem, self.inner.findings()
        rows = np.flatnonzero(findings.is_global & np.isfinite(findings.values))
        rows = rows if findings.isolated else rows[:1]
        points, values = problem.to_user(findings.points[rows], findings.values[rows])
        estimates = self._examination.read_estimates(self.inner, problem)
        known = {estimate.point.tobytes(): estimate for estimate in estimates}
        self._least = min(self._least, values.min(initial=math.inf))
        images = find_images(points, values)
        own = [
            row
            for row, image in enumerate(images)
            if image is None
            or problem.has_constraints
            or (image.of_ranges(problem.bounds) != problem.bounds).any()
        ]
        for row in own[:MAX_EXAMINED]:
            estimate = known.get(points[row].tobytes(), Estimate(points[row]))
            is_converged = bool(findings.converged[rows[row]])
            yield from self._examine_one(estimate, float(values[row]), is_converged)
            if self._better is not None:
                return

    def _examine_one(self, estimate: Estimate, value: float, is_converged: bool) -> Steps[None]:
        problem, (_, _, measure, count_data, level) = self._problem, self._examination
        point, is_free = estimate.point, problem.is_free
        dof = count_data() - problem.dim + estimate.n_constrained
        dispersion = measure.dispersion(value, dof)
        if dispersion == math.inf or not problem.dim:
            return
        (centre,) = problem.box.to_unit(point[None])
        surface = Surface(problem, centre, value, dispersion)
        to_user = np.eye(len(point))[is_free] * problem.box.stretch(point)[:, None]
        axes, flat = (
            np.empty((0, problem.dim)) if rows is None else rows[:, is_free] / to_user.sum(axis=1)
            for rows in (estimate.axes, estimate.flat)
        )
        axes = axes * math.sqrt(dispersion)
        errors = np.linalg.norm(axes, axis=0)
        if len(axes) and (errors <= EXACT * surface.space.resolution(centre)).all():
            return
        self.slack = max(self.slack, BETTER * dispersion)
        if measure.needs_curvature or not len(axes):
            # What a loss makes look flat to the Jacobian may not be. But a jump has no curvature.
            is_known = len(axes) > 0 and (not len(flat) or estimate.ranges is not None)
            curvature = yield from measure_curvature(surface, axes if is_known else None)
            flat = np.vstack([flat, curvature.flat]) if is_known else curvature.flat
            if is_converged or not len(curvature.flat):
                axes = curvature.axes
                # The row of zeros carries the NaN even where there is no axis.
                for_user = np.vstack([axes @ to_user / math.sqrt(dispersion), 0 * point])
                for_user[:, np.flatnonzero(is_free)[curvature.is_held]] = np.nan
                self.measured[point.tobytes()] = estimate._replace(
                    axes=for_user,
                    flat=flat @ to_user,
                    n_constrained=curvature.n_constrained,
                    provisional=not is_converged,
                )
        if level is not None:
            height = math.sqrt(measure.significant_rise(level, 1, dof))
            sides = yield from self._profiles(surface, axes, flat, height)
            self.intervals[point.tobytes()] = _for_user(sides, point, surface)

    def _profiles(
        self, surface: Surface, axes: Floats, flat: Floats, height: float
    ) -> Steps[list[Side]]:
        """Down and up, for each real variable."""
        descend, jobs = HeldDescent(surface, axes, flat), []
        for index in np.flatnonzero(surface.is_real).tolist():
            error, direction = float(np.linalg.norm(axes[:, index])), axes[:, index] @ axes
            if flat[:, index].any():
                error, direction = math.inf, flat[np.flatnonzero(flat[:, index])[0]]
            slope = direction / direction[index] if direction[index] else 0 * direction
            for sign in -1, 1:
                profile = Profile(surface, descend, self._notice, index, sign, slope)
                jobs.append(profile.trace(height, error))
        return (yield from in_order(jobs))

    def _notice(self, point: Floats, value: float) -> bool:
        if value < self._least - self.slack:
            self._better, self._least = point, value
        return self._better is None


def _for_user(sides: list[Side], point: Floats, surface: Surface) -> Intervals:
    problem, box = surface.problem, surface.problem.box
    ends = np.where(problem.is_free, np.nan, [point, point]).T
    _, is_open, curves, stoppers = found = Intervals.untraced(ends, np.zeros(ends.shape, bool))
    reals = np.flatnonzero(problem.is_free)[surface.is_real]
    for index, down, up in zip(reals, sides[::2], sides[1::2], strict=True):
        nodes = [(-node.way, node.height) for node in down.nodes]
        nodes += [(node.way, node.height) for node in up.nodes if node.way]
        ways, heights = np.array(sorted(nodes)).T
        steps = np.r_[-down.end, up.end, ways] * box.width[index]
        low, high = problem.bounds[index]
        if box.variables.is_periodic[index]:
            low, high = point[index] + np.array([-0.5, 0.5]) * (high - low)
        with np.errstate(over="ignore"):
            is_log = box.variables.is_log[index]
            places = point[index] * np.exp(steps) if is_log else point[index] + steps
        places = places.clip(low, high)
        ends[index], is_open[index] = places[:2], (down.is_open, up.is_open)
        curves[index] = np.array([places[2:], heights**2])
        stoppers[index] = np.r_[np.flatnonzero(problem.is_free), -1][[down.stopper, up.stopper]]
    return found
