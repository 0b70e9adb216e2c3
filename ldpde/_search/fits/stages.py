"""The stages that explore. They may be as clever as they like, since they prove nothing."""

import math
from collections import Counter

import numpy as np

from ldpde._common.typing import Floats
from ldpde._jobs.combinators import with_details
from ldpde._jobs.protocol import Steps
from ldpde._search.fits.archive import N_ELITE, FitArchive
from ldpde._search.fits.descent import ROUGH, Descents, Start
from ldpde._search.fits.fit import MARGIN, TIE, Fit
from ldpde._search.fits.terms import in_feasible_order, replace_term, weak_terms
from ldpde._search.loop import Loop
from ldpde._search.starts import Sampler

UNIFORM_SHARE = 0.25  # of the fresh starts; the others are drawn over the decades
MAX_CANDIDATES = 6  # a fresh start is the best of up to so many points
POOL = 64  # candidates that are drawn at once, which saves time
BETTER = 0.7  # of the value at which the structure was last examined: it is then examined again
MAX_FAILURES = 2  # new terms in a row that do not help, after which a fresh descent ends
RIVAL = 0.3  # of what the old term is worth: a draw that promises so much gets a descent
WORTHWHILE = 1e-3  # of the value, that a new term must gain
BEST_SHARE = 0.75  # of the variations start from the best fit, and the others from the next ones
OWED_TRIES = 0.35  # over `smallest_basin`: variations of a best fit in doubt, for each of its terms
MOST_OWED_AT = 0.05  # a smaller `smallest_basin` adds none
FIRST_DESCENTS = 40  # plain ones, during which the stages wait while those do well
FEW_DESCENTS = 6  # plain ones, for which the stages wait in any case if they are short
FEW_VARIABLES = 6  # in which they are
EAGERNESS = 3  # a stage's share against the audit's, when the best fit is new
LEAST_EAGERNESS = 0.2  # the same, when it has stood for long; for a sum, the novelty is added
IMPROVED = 0.02  # of the value, by which a fit must be better to count as new
NEW_TERM_SHARE = 0.7  # of the variations of a sum; half as many, once they take the most rounds
HOP_SHARE = 0.8  # of the other variations
LEAST_HOP = 2  # standard errors
GREATEST_HOP = 12  # standard errors
LONGEST_HOP = 3  # scales, along a direction that the data do not determine
EVALUATIONS_PER_JOB = 3000  # of the search so far, for each further job that a stage may run
FRESH_FOR_SUMS = 0.2  # of their promise, for fresh starts: a sum is better built up term by term
MAX_ROUNDS = 16  # of draws for one new term
REDRAWN = 0.3  # the greatest share of the parameters that a variation without terms draws anew


class Explorer:
    """What the stages share: a bold descent whose end is entered, and teaches the model."""

    def __init__(
        self, archive: FitArchive, descents: Descents, sampler: Sampler, loop: Loop
    ) -> None:
        self._audit, self._scheduler = loop.audit, loop.scheduler
        self.improved_at = 0  # the evaluations after which the best value was reached
        self._best = math.inf
        self.archive, self.descents, self.sampler = archive, descents, sampler
        self.model, self.random = descents.model, descents.model.random
        self._examined_at = math.inf
        self._n_returns: Counter[Fit] = Counter()  # of descents from fresh starts

    @property
    def doubt(self) -> float:
        """It fades while the best fit stands, and as descents from anywhere keep finding that."""
        n_returns = self._n_returns.get(self.archive.fits[0], 0) if self.archive.fits else 0
        eagerness = max(
            EAGERNESS * min(self.improved_at / max(self.spent(), 1), 1),
            LEAST_EAGERNESS + self._audit.novelty * (len(self.model.structure.like_terms) > 1),
        )
        return (eagerness / (1 + min(self.archive.visits(), default=0) + n_returns)) ** 2

    @property
    def is_needless(self) -> bool:
        """Whether the best fit is proper, and a third of the first plain descents come to it."""
        n_ended, visits = self._audit.n_ended, self.archive.visits()
        if n_ended > FIRST_DESCENTS or not visits or not self.model.task.early_stopping:
            return False
        is_early = n_ended < FEW_DESCENTS and self.model.space.dim <= FEW_VARIABLES
        return (is_early or 3 * visits[0] >= n_ended) and not self.has_dead_term

    @property
    def has_dead_term(self) -> bool:
        """Whether the best fit has an idle parameter, as where a peak misses the data."""
        fits = self.archive.fits
        return bool(fits) and len(fits[0].analysed(self.model.is_real).flat_directions) > 0

    def may_start(self, n_running: int) -> bool:
        """Jobs that run side by side learn nothing from each other, so a young search has one."""
        return n_running * EVALUATIONS_PER_JOB <= self.spent() and not self.is_needless

    def spent(self) -> int:
        return self._scheduler.spent

    def report(self, end: Fit) -> Steps[tuple[Fit, bool]]:
        archive, model = self.archive, self.model
        if end.machine and end.value < self.descents.target:
            yield from model.check_noise(end.machine)
        fit, is_new = yield from archive.enter(end)
        if fit.value < (1 - IMPROVED) * self._best - fit.slack:
            self._best, self.improved_at = fit.value, self.spent()
        if is_new and fit is archive.fits[0]:
            self.sampler.note_answer(fit.point)
            if fit.value < BETTER * self._examined_at and fit.value > fit.slack:
                self._examined_at = fit.value
                yield from model.examine(fit.point)
                yield from model.look_for_turns(fit.point)
        return fit, is_new

    def follow(self, start: Start, replaces_terms: bool = False) -> Steps[bool]:
        """Return whether that has led to a new answer."""
        is_long_sum = len(self.model.structure.like_terms) > 2 and not self.archive.wants_worse
        precision, fits = ROUGH * is_long_sum, self.archive.fits
        end = yield from self.descents.boldly(start, precision)
        if end and replaces_terms:
            end = yield from self._with_new_terms(end, precision)
        if end and precision and end not in fits:
            if len(fits) >= N_ELITE and end.value - end.slack > fits[N_ELITE - 1].value:
                return False
            end = yield from self.descents.boldly(Start(end.point))
        if end is None:
            return False
        fit, is_new = yield from self.report(end)
        is_answer = self.archive.is_answer(fit)
        if is_answer and replaces_terms and not is_new:
            self._n_returns[fit] += 1
        return is_new and is_answer

    def _with_new_terms(self, fit: Fit, precision: float) -> Steps[Fit]:
        n_failures = 0
        while n_failures < MAX_FAILURES and fit.machine and fit not in self.archive.fits:
            terms = weak_terms(self.model, fit)
            if not terms or (self.archive.wants_worse and fit.converged and terms[0][1] > 0):
                break
            term, worth = terms[n_failures % len(terms)]
            n_failures += 1
            point = yield from replace_term(self.model, self.sampler, fit, term, RIVAL * worth, 1)
            other = (
                None
                if point is None
                else (yield from self.descents.boldly(Start(point), precision))
            )
            if other and other.value < (1 - WORTHWHILE) * fit.value - fit.slack / MARGIN:
                fit, n_failures = other, 0
        return fit


class GivenStarts:
    """The first start and the user's x0, best first."""

    promise = 10.0

    def __init__(self, explorer: Explorer, starts: list[Start]) -> None:
        self._explorer, self._starts = explorer, starts

    @property
    def has_open_work(self) -> bool:
        return bool(self._starts)

    def next_job(self, n_running: int) -> Steps[bool] | None:
        return self._explorer.follow(self._starts.pop(0), True) if self._starts else None


class FreshStarts:
    """Anywhere in the box, and over the decades. A term that dies on the way is drawn anew."""

    def __init__(self, explorer: Explorer) -> None:
        self._explorer = explorer
        self._pools = [np.empty((0, 0))] * 2

    @property
    def promise(self) -> float:
        is_sum = len(self._explorer.model.structure.like_terms) > 1
        return self._explorer.doubt * (FRESH_FOR_SUMS if is_sum else 1)

    def next_job(self, n_running: int) -> Steps[bool] | None:
        return self._start() if self._explorer.may_start(n_running) else None

    def _start(self) -> Steps[bool]:
        explorer = self._explorer
        count = 1 + int(MAX_CANDIDATES * explorer.random.chance())
        is_uniform = explorer.random.chance() < UNIFORM_SHARE
        pool = self._pools[is_uniform]
        if len(pool) < count:
            pool = (explorer.sampler.uniform if is_uniform else explorer.sampler.guided)(POOL)
        self._pools[is_uniform] = pool[count:]
        start = yield from best_of(in_feasible_order(explorer.model, pool[:count]))
        return (yield from explorer.follow(start, replaces_terms=True))


class Variations:
    """One of the best fits, with a term or some parameters drawn anew, or after a hop."""

    def __init__(self, explorer: Explorer) -> None:
        self._explorer = explorer
        self._n_tries: dict[Fit, int] = {}

    @property
    def has_open_work(self) -> bool:
        """A best fit that no plain descent has found, or that is in part dead, is owed tries."""
        explorer = self._explorer
        structure, fits = explorer.model.structure, explorer.archive.fits
        if (
            not fits
            or explorer.is_needless
            or structure.is_linear.all()
            or not structure.is_linear.any()
        ):
            return False
        share = max(explorer.model.task.smallest_basin or 0, MOST_OWED_AT)
        if share * self._n_tries.get(fits[0], 0) >= OWED_TRIES * (2 + len(structure.terms)):
            return False
        return explorer.has_dead_term or not any(explorer.archive.visits())

    @property
    def promise(self) -> float:
        return self._explorer.doubt

    def next_job(self, n_running: int) -> Steps[bool] | None:
        explorer = self._explorer
        fits = explorer.archive.fits[:N_ELITE]
        if (
            not fits
            or not explorer.may_start(n_running)
            or explorer.model.structure.is_linear.all()
        ):
            return None
        is_best = explorer.random.chance() < BEST_SHARE
        fit = fits[0 if is_best else int(len(fits) * explorer.random.chance())]
        self._n_tries[fit] = self._n_tries.get(fit, 0) + 1
        return self._vary(fit, self._n_tries[fit])

    def _vary(self, fit: Fit, n_tries: int) -> Steps[bool]:
        explorer = self._explorer
        model, random, point = explorer.model, explorer.random, None
        terms = weak_terms(model, fit)
        terms = [(term, worth) for term, worth in terms if model.structure.is_linear[term].any()]
        n_rounds = min(1 + n_tries // 2, MAX_ROUNDS)
        if terms and random.chance() < NEW_TERM_SHARE / (1 + n_rounds / MAX_ROUNDS):
            term, _ = terms[int(len(terms) * random.chance() ** 2)]
            point = yield from replace_term(model, explorer.sampler, fit, term, 0, n_rounds)
        if point is None and random.chance() < HOP_SHARE:
            point = yield from self._hop(fit)
        if point is not None:
            return (yield from explorer.follow(Start(point)))
        count = 1 + int(MAX_CANDIDATES * random.chance())
        return (yield from explorer.follow((yield from best_of(self._redrawn(fit, count)))))

    def _hop(self, fit: Fit) -> Steps[Floats | None]:
        """Along one parameter's profile by some standard errors, and so over a low ridge."""
        model, random = self._explorer.model, self._explorer.random
        reach = random.log_uniform(LEAST_HOP, GREATEST_HOP) * math.sqrt(fit.tie / TIE)
        _, strengths, directions = np.linalg.svd(fit.triangle * fit.scales)
        axes = directions * (reach / np.maximum(strengths, reach / LONGEST_HOP))[:, None]
        # A parameter that is known to a tiny share of its scale has a parabola for its profile.
        lengths = np.linalg.norm(axes, axis=0)
        weights = np.minimum(lengths, 1) * (model.is_real & ~model.structure.is_linear)
        if not weights.any():
            return None
        j = int(np.searchsorted(weights.cumsum(), random.chance() * weights.sum()))
        move = math.copysign(1, random.chance() - 0.5) * (axes[:, j] @ axes) / lengths[j]
        point = model.wrapped(fit.point + move * fit.scales * model.is_real)
        end = yield from self._explorer.descents.holding(
            Start(point), np.arange(len(point)) == j, precision=ROUGH / 10, projects=True
        )
        return end.point if end else None

    def _redrawn(self, fit: Fit, count: int) -> Floats:
        model, random = self._explorer.model, self._explorer.random
        is_new = random.uniform(model.space.dim) < REDRAWN * random.chance()
        nonlinear = np.flatnonzero(~model.structure.is_linear)
        is_new[nonlinear[random.integers(len(nonlinear), 1)]] = True
        return np.where(is_new, self._explorer.sampler.guided(count), fit.point)


def best_of(points: Floats) -> Steps[Start]:
    values, residuals = yield from with_details(points)
    row = values.argmin()
    return Start(points[row], float(values[row]), residuals[row].copy())
