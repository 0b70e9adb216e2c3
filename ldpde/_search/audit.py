"""The stopping rule of every search: plain descents from starts that owe nothing to the run.

An answer whose basin covers the share p of the box has escaped N such descents with the chance
(1 - p)^N. So at any moment the run can vouch for

    p = 1 - RISK^(1 / N).

N counts an unbroken run of descents in the order of their starts, since those that come back to
what is known end soonest. A stalled descent is worth nothing, and a start without a value little.
In a box that is far too wide no basin has a share to speak of, so a second series starts over the
decades. It has a count of its own, and adds nothing to N.

The user's `smallest_basin` is taken literally. Without one, the audit aims at DEFAULT_GOAL and goes
on, as far as LEAST_GOAL, while the run gives a sign of smaller basins:

- an answer that is as hard to reach as one of those found could have been missed;
- the descents keep ending in basins that are new;
- or answers are still being found or thought to be missing, which prolongs it without limit.
"""

import math
from collections import deque
from collections.abc import Callable
from enum import Enum, auto
from typing import Any, NamedTuple

from ldpde._common.typing import Floats
from ldpde._jobs.protocol import Steps, Task
from ldpde._search.archive import Archive
from ldpde._search.starts import Sampler

RISK = 0.05  # the chance in the promise
DEFAULT_GOAL = 0.02
LEAST_GOAL = 0.002
NO_ANSWER_GOAL = 0.005  # for saying that there is no answer at all
STAYING = 0.85  # the worth of a finished descent: some leave the basin in which they start
FAILED_START = 0.05  # the worth of one without a value: f may fail by chance, in any basin
DECADE_SHARE = 0.2  # of the count in the box, which the series over the decades must reach
MISS_PER_VISIT = 0.4  # to the power of its visits: the chance of missing such an answer
RUGGEDNESS_POWER = 1.5  # of the novelty: a few new basins are common on smooth functions too
WARINESS = 30  # times more descents are needed where each ends in a new basin
LEAST_RECENT = 8  # novelty is measured over the later half of the descents and so many more,
MAX_RECENT = 200  # up to this number
PATIENCE = 1.5  # times the count at the last discovery, at which the audit may end
STRETCH = 1.1  # times the count, at which the signs of smaller basins are read again
LEAST_STRETCH = 4  # descents
YOUTH_POWER = 1.5  # of the share vouched for: the doubt that is left for each answer
POOL = 64  # starts drawn at once, which saves time
PROMISE = 0.7  # beside the stages'
RETURNS_PROMISE = 25  # more, where all its descents return to answers
IDLE_PROMISE = 0.1  # where the search is to spend its whole budget,
SATED_PROMISE = 0.005  # and once the default goal has been reached there


class Ending(Enum):
    KNOWN = auto()  # in a basin that had been met before, or certainly above every answer's value
    NEW = auto()  # in a basin that had not
    STALLED = auto()  # nowhere: it gave up before it came to a bottom
    FAILED = auto()  # f has no value at the start


class Verdict(NamedTuple):
    ending: Ending
    answer: Any = None  # at which it ended; it counts if the archive has it as an answer


_WORTH = {
    Ending.KNOWN: STAYING,
    Ending.NEW: STAYING,
    Ending.STALLED: 0,
    Ending.FAILED: FAILED_START,
}


def descents_for(share: float) -> float:
    return math.log(RISK) / math.log1p(-share) if share < 1 else 0.0


class _Series:
    """The descents from one kind of start."""

    def __init__(self, draw: Callable[[int], Floats], needed: float, credit: float) -> None:
        self._draw = draw
        self._starts: list[Floats] = []
        self._worths: deque[list[float]] = deque()  # from the oldest open one on; empty if open
        self.needed = needed
        self.count = 0.0  # the worth of the unbroken run
        self.hoped = 0.0  # the same, once all that have begun have finished
        self.credit = credit  # for visits to answers that had had few

    def begin(self) -> tuple[Floats, list[float]]:
        self._starts = self._starts or list(self._draw(POOL))
        ticket: list[float] = []
        self._worths.append(ticket)
        self.hoped += STAYING
        return self._starts.pop(), ticket

    def end(self, ticket: list[float], worth: float) -> None:
        ticket.append(worth)
        self.hoped += worth - STAYING
        while self._worths and self._worths[0]:
            self.count += self._worths.popleft()[0]
        if not self._worths:
            self.hoped = self.count


class Audit:
    """It is a stage. `descend(start, is_over_decades)` is the search's plain descent."""

    def __init__(
        self,
        task: Task,
        sampler: Sampler,
        archive: Archive[Any],
        descend: Callable[[Floats, bool], Steps[Verdict]],
        least_goal: float = LEAST_GOAL,
    ) -> None:
        self.least_goal = least_goal
        self._task, self._sampler, self._archive, self._descend = task, sampler, archive, descend
        self._recent: deque[bool] = deque(maxlen=MAX_RECENT)
        self.novelty = 1.0  # the share of recent descents that ended in a new basin
        self.n_ended = self._n_returns = self._n_failed = self.n_stalled = self._n_open = 0
        self.restart()

    def restart(self) -> None:
        """Void the descents so far: they ended by a standard that has proved too loose."""
        needed = descents_for(self._task.smallest_basin or DEFAULT_GOAL)
        has_box = not self._task.space.is_infinite.all()
        self._box = _Series(self._sampler.uniform, needed, 1)
        self._decades = _Series(
            self._sampler.over_decades, DECADE_SHARE * needed * has_box, DECADE_SHARE
        )
        self._n_discoveries, self._count_at_discovery = len(self._archive.discoveries), 0.0
        self._judged_at: tuple[int, int] | None = None

    @property
    def smallest_basin(self) -> float:
        """The share that the run can vouch for; 1 for none."""
        return -math.expm1(math.log(RISK) / self._box.count) if self._box.count else 1.0

    @property
    def ruggedness(self) -> float:
        """From 0, where the descents keep ending in known basins, to 1."""
        return math.pow(self.novelty, RUGGEDNESS_POWER)

    @property
    def has_begun_all(self) -> bool:
        """Whether it only waits, so that more exploring would merely pass the time."""
        if not (self._task.early_stopping and self._is_begun()):
            return False
        if self._task.smallest_basin is None:
            self._aim_lower()
        return self._is_begun()

    @property
    def is_complete(self) -> bool:
        return not self._n_open and self.has_begun_all

    @property
    def way_gone(self) -> float:
        """The share of the descents that it needs, as far as is known now, that have finished."""
        box, decades = self._box, self._decades
        gone = min(box.count, box.needed) + min(decades.count, decades.needed)
        return gone / (box.needed + decades.needed) if box.needed else 1.0

    @property
    def promise(self) -> float:
        """Exploring has less to do where descents return to answers, or only count rare ones."""
        if not self._task.early_stopping:
            return SATED_PROMISE if self._is_begun() else IDLE_PROMISE
        returns = self._n_returns / (self.n_ended - self._n_failed + LEAST_RECENT)
        overtime = (self._box.hoped + self._decades.hoped) / self._for_novelty_and_discoveries()
        return (PROMISE + RETURNS_PROMISE * returns) * max(overtime, 1) ** 2

    def next_job(self, n_running: int) -> Steps[bool] | None:
        if self.has_begun_all:
            return None
        box, decades = self._box, self._decades
        is_behind = decades.hoped * box.needed < box.hoped * decades.needed
        series = decades if is_behind else box
        self._n_open += 1
        return self._job(series, *series.begin(), is_behind)

    def n_missing(self) -> float:
        """The answers that the visits suggest, and the doubt that few descents leave."""
        if not (visits := self._archive.visits()):
            return math.nan
        return _unseen(visits) + (1 + len(visits)) * math.pow(self.smallest_basin, YOUTH_POWER)

    def remark(self, n_evals: int) -> str:
        """What more certainty would cost, or what is lacking for the goal."""
        if not self._box.needed:
            return "Only descents from x0 were made, so nothing is known of other basins."
        box, decades = self._box, self._decades
        price = n_evals / max(box.count + decades.count, STAYING)
        if self.way_gone >= 1:
            goal = float(f"{self.smallest_basin / 2:.1g}")
            more = descents_for(goal) - box.count
            more += max(DECADE_SHARE * descents_for(goal) - decades.count, 0) * bool(decades.needed)
            cost = _round(price * more)
            return f"To be surer, smallest_basin={goal:g} would take about {cost} more evaluations."
        if 2 * self.n_stalled > self.n_ended - self._n_failed:
            return (
                f"Of {self.n_ended:,} independent descents, {self.n_stalled:,} stalled, and so "
                "prove nothing. Rescale the variables or search their logarithms, and check the "
                "function for noise."
            )
        advice = "Raise max_evals or max_time, or accept a larger smallest_basin."
        if not box.count:
            return f"No independent descent has finished yet. {advice}"
        more = (1 - self.way_gone) * (box.needed + decades.needed)
        return f"The goal needs {_round(price * more)} more evaluations, or more. {advice}"

    def _job(
        self, series: _Series, start: Floats, ticket: list[float], is_over_decades: bool
    ) -> Steps[bool]:
        archive = self._archive
        ending, answer = yield from self._descend(start, is_over_decades)
        self._n_open -= 1
        self.n_ended += 1
        self.n_stalled += ending is Ending.STALLED
        self._n_failed += ending is Ending.FAILED
        series.end(ticket, _WORTH[ending])
        is_answer = answer is not None and archive.is_answer(answer)
        if is_answer:
            self._n_returns += ending is Ending.KNOWN
            series.credit += 1 / archive.visit(answer) ** 2
        if ending in (Ending.KNOWN, Ending.NEW):
            self._note_novelty(ending is Ending.NEW and not is_answer)
        if len(archive.discoveries) > self._n_discoveries:
            self._note_discovery()
        return is_answer and ending is Ending.NEW

    def _note_novelty(self, is_new: bool) -> None:
        self._recent.append(is_new)
        if len(self._recent) > LEAST_RECENT + self.n_ended / 2:
            self._recent.popleft()
        self.novelty = sum(self._recent) / len(self._recent)

    def _note_discovery(self) -> None:
        self._n_discoveries = len(self._archive.discoveries)
        self._count_at_discovery = self._box.hoped + self._decades.hoped

    def _is_begun(self) -> bool:
        return self._box.hoped >= self._box.needed and self._decades.hoped >= self._decades.needed

    def _for_novelty_and_discoveries(self) -> float:
        goal = max(DEFAULT_GOAL / (1 + WARINESS * self.ruggedness), self.least_goal)
        return max(descents_for(goal), PATIENCE * self._count_at_discovery)

    def _aim_lower(self) -> None:
        """Ask for a further stretch of descents if the run gives a sign of smaller basins."""
        archive, box, decades = self._archive, self._box, self._decades
        if self._judged_at == (now := (self.n_ended, len(archive.discoveries))):
            return
        self._judged_at = now
        if len(archive.discoveries) > self._n_discoveries:
            self._note_discovery()
        count, visits = box.hoped + decades.hoped, archive.visits()
        wanted = self._for_novelty_and_discoveries()
        if not visits:
            wanted = max(wanted, descents_for(max(NO_ANSWER_GOAL, self.least_goal)))
        elif sum(MISS_PER_VISIT**count for count in visits) > RISK:
            wanted = max(wanted, descents_for(self.least_goal))
        if len(visits) > 1 and _unseen(visits) >= 1:
            wanted = math.inf
        if count < wanted:
            more = min(wanted - count, (STRETCH - 1) * count + LEAST_STRETCH)
            # Most go to the series that reaches the rare answers more often.
            rates = [series.credit / max(series.hoped, 1) for series in (box, decades)]
            share = rates[1] / sum(rates) * bool(decades.needed)
            box.needed = box.hoped + (1 - share) * more
            decades.needed = decades.hoped + share * more


def _unseen(visits: list[int]) -> float:
    """Chao's estimate, corrected for bias.

    Answers without a visit were found by other means, and are among the unseen that it counts.
    """
    once, twice = visits.count(1), visits.count(2)
    return max(once * (once - 1) / (2 * (twice + 1)) - visits.count(0), once / (once + twice + 1))


def _round(number: float) -> str:
    return f"{max(float(f'{number:.1g}'), 1):,.0f}"
