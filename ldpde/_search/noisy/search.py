"""Rounds of sampling, descending and judging, in which no single value is believed.

A round runs descents from three kinds of start (`starts`), and puts each end into its basin. The
independent descents feed the stopping rule that all searches share (`evidence`). Once that is
satisfied, each contender is *sharpened*: its descent goes on with more repeats of each evaluation,
and it is measured anew. The search ends if that leaves the answers as they were.

Where the best basin is a plateau, noise may hide its shape. The search then goes on with more
repeats, and asks for as much evidence as it would to say that there is no answer.
"""

from collections.abc import Callable, Iterator
from dataclasses import replace

import numpy as np

from ldpde._jobs.combinators import together
from ldpde._jobs.protocol import Findings, Progress, Search, Steps, Task
from ldpde._search.evidence import Evidence, Outcome, estimate_missing
from ldpde._search.noisy.basins import NoisyBasin, NoisyBasins
from ldpde._search.noisy.descent import END_DRAWS, CloudStart, NoisyDescents
from ldpde._search.noisy.estimate import draw, mean_of_finite
from ldpde._search.noisy.evolution import Evolution, generation_size
from ldpde._search.noisy.space import Space
from ldpde._search.noisy.starts import CloudStarts

EFFORT = 0.35  # of the evidence: these descents are dear, and each passes over many small hollows
EFFORT_FOR_ALL = 2.0  # with keep="all", those hollows are answers, and draw few descents
# A survey's points and descents double with each round: few rounds against overshooting the end.
SAMPLE_PER_VARIABLE, SAMPLE_VARIABLES, MAX_SAMPLE = 96, 4, 4096
SAMPLE_PARTS = 5  # a survey takes at most one part in so many of the budget left
# A survey's descents end once so many, and so many more for each new basin, have found none.
FRUITLESS, FRUITLESS_PER_BASIN = 4, 2
FIRST_PROPOSALS, MAX_PROPOSALS = 8, 256  # of a survey that are followed, at most
# Round k has k times so many independent descents: late surveys find little, and are no evidence.
INDEPENDENT = 24
BESIDE_EVERY = 4  # independent descents for each one beside an answer
FAILED_STARTS = 200  # after which f is taken to have no finite value
WIDTH = 8  # descents at a time, at least: fewer calls of f against recognising known basins early
SHARPENING = 4  # times the repeats, which halves the noise
MAX_REPEATS = 4  # on a plateau: shallow optima against the cost of every true plateau
PLATEAU_EFFORT = 0.5  # of the evidence is asked for anew with those repeats
ROUND_DRAWS, FINAL_DRAWS = 32, 256  # evaluations of a contender, and of an answer at the end
# Kept back to sharpen the answers: generations for each, within one part in so many of the budget.
SHARPENING_GENERATIONS, RESERVE_PARTS = 50, 5


class NoisySearch:
    """With `make_explorer`, that search gets half of the budget and provides the first sample."""

    def __init__(self, task: Task, make_explorer: Callable[[Task], Search] | None = None) -> None:
        self._task, self._make_explorer = task, make_explorer
        space = Space(task)
        self._basins, self._starts = NoisyBasins(task, space), CloudStarts(task, space)
        self._effort = EFFORT_FOR_ALL if task.keep == "all" else EFFORT
        self._descents, self._evidence = (
            NoisyDescents(task, space),
            Evidence(task.dim, self._effort),
        )
        self._width = max(WIDTH, -(-(task.batch_size or 0) // generation_size(task.dim)))
        self._points, self._values = np.empty((0, task.dim)), np.empty(0)
        self._n_rounds = self._budget = 0
        self._repeats, self._sharpness = 1, SHARPENING

    def run(self) -> Steps[str]:
        task, basins = self._task, self._basins
        self._budget = task.remaining()
        while task.remaining() and (self._may_explore() or not basins.members):
            yield from self._round()
            if self._has_enough() and self._needs_more_repeats():
                self._raise_repeats()
                continue
            # Sharpening also rules out a contender that is too seldom met to be confirmed.
            if self._evidence.is_sufficient(len(basins.answers)) and not self._needs_more_repeats():
                yield from self._review()
            if self._is_sure():
                if task.early_stopping and not self._descents.is_short:
                    return "converged" if self._are_isolated() else "not_isolated"
                if not task.early_stopping:
                    self._sharpness *= 2
        yield from self._sharpen()
        yield from basins.race(self._budget)
        return "max_evals"

    def progress(self) -> Progress:
        return Progress(self._n_rounds, len(self._basins.answers))

    def findings(self) -> Findings:
        members, answers = self._basins.members, self._basins.answers
        return Findings(
            points=self._basins.points.copy(),
            values=np.array([basin.estimate.mean for basin in members]),
            is_global=np.array([basin in answers for basin in members], dtype=bool),
            converged=np.array([basin.end.converged for basin in members], dtype=bool),
            population=self._points,
            population_values=self._values,
            n_missing=estimate_missing([basin.n_visits for basin in answers]),
            isolated=self._are_isolated(),
            remark=self._remark(),
        )

    def _remark(self) -> str:
        n_answers = len(self._basins.answers)
        if self._is_sure():
            return ""
        if self._evidence.is_sufficient(n_answers):
            return "Some optima were met only once, or lie on a plateau. Allow more evaluations."
        return self._evidence.remark(n_answers)

    def _are_isolated(self) -> bool:
        return not any(basin.is_plateau for basin in self._basins.answers)

    def _needs_more_repeats(self) -> bool:
        return not self._are_isolated() and self._repeats < MAX_REPEATS

    def _is_sure(self) -> bool:
        return self._has_enough() and not self._needs_more_repeats()

    def _has_enough(self) -> bool:
        """Whether further descents with the present repeats would show nothing new."""
        answers, evidence = self._basins.answers, self._evidence
        if not answers:  # the driver says so where f has never been finite
            return not self._basins.members and evidence.n_stalls > FAILED_STARTS
        return (
            evidence.is_sufficient(len(answers))
            and all(basin.is_confirmed for basin in answers)
            and (self._are_isolated() or self._needs_more_repeats() or evidence.is_sufficient(0))
        )

    def _may_explore(self) -> bool:
        each = SHARPENING_GENERATIONS * generation_size(self._task.dim) * self._sharpness
        reserve = min(each * len(self._unsharpened()), self._budget // RESERVE_PARTS)
        return self._task.remaining() > reserve and self._descents.can_afford(self._repeats)

    def _round(self) -> Steps[None]:
        yield from self._sample()
        if self._values.size:
            proposals = yield from self._starts.survey(
                self._points, self._values, self._basins.points, self._repeats
            )
            proposals = proposals[: min(FIRST_PROPOSALS << self._n_rounds, MAX_PROPOSALS)]
            yield from together(self._survey_jobs(proposals), self._width)
        yield from together(self._further_jobs(), self._width)
        yield from self._basins.race(ROUND_DRAWS * self._repeats)
        self._note_discoveries()
        self._n_rounds += 1

    def _sample(self) -> Steps[None]:
        """Leave the better half of a new sample in `_points` and `_values`, best first."""
        task = self._task
        if self._make_explorer and not self._n_rounds:
            kept = task.remaining() // 2
            explorer = self._make_explorer(
                replace(task, remaining=lambda: max(task.remaining() - kept, 0))
            )
            yield from explorer.run()
            found = explorer.findings()
            points, values = found.population, found.population_values
        else:
            wanted = SAMPLE_PER_VARIABLE * min(task.dim, SAMPLE_VARIABLES) << self._n_rounds
            affordable = task.remaining() // (SAMPLE_PARTS * self._repeats) + 1
            points = self._starts.sample(min(wanted, MAX_SAMPLE // self._repeats, affordable))
            if not self._n_rounds:
                points = np.vstack([task.x0, points])
            values = mean_of_finite((yield from draw(points, self._repeats)))
        n_kept = min((np.count_nonzero(values < np.inf) + 1) // 2, MAX_SAMPLE)
        order = np.argsort(values, kind="stable")[:n_kept]
        self._points, self._values = points[order], values[order]

    def _survey_jobs(self, proposals: list[CloudStart]) -> Iterator[Steps[None]]:
        credit = FRUITLESS

        def descend(start: CloudStart) -> Steps[None]:
            nonlocal credit
            outcome, _ = yield from self._descend(start)
            credit += FRUITLESS_PER_BASIN if outcome in (Outcome.DISCOVERY, Outcome.NEW) else -1

        for start in proposals:
            if credit > 0 and (self._may_explore() or not self._basins.members):
                yield descend(start)

    def _further_jobs(self) -> Iterator[Steps[None]]:
        for count in range(1, max(INDEPENDENT * max(self._n_rounds, 1), 2 * self._width) + 1):
            if not self._may_explore() or (self._task.early_stopping and self._has_enough()):
                return
            yield self._descend_independently()
            if count % BESIDE_EVERY == 0 and self._basins.answers:
                yield self._descend_beside_answer()

    def _descend_beside_answer(self) -> Steps[None]:
        answers = self._basins.answers
        answer = answers[int(self._task.random.chance() * len(answers))].estimate.point
        yield from self._descend((yield from self._starts.beside(answer, self._repeats)))

    def _descend_independently(self) -> Steps[None]:
        keep = self._task.keep
        wants_any = len(self._basins.answers) < keep if isinstance(keep, int) else keep == "all"
        start = yield from self._starts.independent(self._repeats, wants_any)
        outcome, basin = yield from self._descend(start)
        if basin and outcome in (Outcome.DISCOVERY, Outcome.RETURN):
            basin.n_visits += 1
        if not self._descents.is_short:
            self._evidence.record(outcome)

    def _descend(self, start: CloudStart) -> Steps[tuple[Outcome, NoisyBasin | None]]:
        basins, repeats = self._basins, self._repeats
        basin = None

        def has_arrived(evolution: Evolution) -> bool:
            nonlocal basin
            basin = basins.arrival(evolution)
            return basin is not None

        end = yield from self._descents.descend(start, repeats, has_arrived)
        if end is None:
            if basin is None:
                return Outcome.STALL, None
            return Outcome.RETURN if basin in basins.contenders else Outcome.KNOWN, basin
        basin = yield from basins.place(end, self._descents.affordable(END_DRAWS * repeats))
        if basin in self._note_discoveries() and end.converged:
            return Outcome.DISCOVERY, basin
        if not end.converged:
            return Outcome.STALL, None
        if basin in basins.contenders and not basin.estimate.beats(end.estimate):
            return Outcome.RETURN, basin
        return Outcome.NEW if basin.end is end and basin.n_ends == 1 else Outcome.KNOWN, basin

    def _note_discoveries(self) -> list[NoisyBasin]:
        """The new answers, but for those that only tie with a plateau or with the k best known."""
        known = [basin for basin in self._basins.contenders if basin.was_answer]
        is_full = isinstance(self._task.keep, int) and len(known) >= self._task.keep
        plateaus = [basin.estimate for basin in known if basin.is_plateau]
        new = []
        for basin in self._basins.answers:
            if not (basin.was_answer or is_full or any(map(basin.estimate.ties_with, plateaus))):
                new.append(basin)
                self._evidence.note_discovery()
            basin.was_answer = True
        return new

    def _raise_repeats(self) -> None:
        self._repeats *= SHARPENING
        self._sharpness *= SHARPENING
        self._evidence = Evidence(self._task.dim, self._effort * PLATEAU_EFFORT)
        self._basins.forget_ends()

    def _review(self) -> Steps[None]:
        """Sharpen. NoisyDescents that came back to what is no answer after all were no evidence."""
        basins, before = self._basins, list(self._basins.answers)
        yield from self._sharpen()
        dropped = [
            each for each in before if each in basins.members and each not in basins.contenders
        ]
        if not self._note_discoveries() and any(basin.n_visits for basin in dropped):
            self._evidence.note_discovery()

    def _unsharpened(self) -> list[NoisyBasin]:
        return [basin for basin in self._basins.contenders if basin.sharpness < self._sharpness]

    def _sharpen(self) -> Steps[None]:
        basins, descents, repeats = self._basins, self._descents, self._sharpness

        def sharpen(basin: NoisyBasin) -> Steps[None]:
            basins.move(basin, (yield from descents.sharpen(basin.end, repeats)))
            basin.sharpness = repeats

        while (chosen := self._unsharpened()) and descents.can_afford(repeats):
            yield from together(map(sharpen, chosen))
            for basin in chosen:
                if basin in basins.members:
                    yield from basins.settle(basin, descents.affordable(END_DRAWS * self._repeats))
            yield from basins.race(FINAL_DRAWS * repeats // SHARPENING)
