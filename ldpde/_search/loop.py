"""The one loop of every search that stops by itself: stages explore, and the audit is the evidence.

Exploring may be as clever as it likes, and proves nothing. Once the audit has begun all the
descents that it needs, a stage gets new jobs only while it `has_open_work`. So a slow evaluation
delays the end, and does not make the search spend its budget.
"""

from collections.abc import Iterable
from typing import Any

from ldpde._common.typing import Floats
from ldpde._jobs.protocol import Progress, Steps, Task
from ldpde._search.archive import Archive
from ldpde._search.audit import LEAST_GOAL, Audit, Verdict
from ldpde._search.scheduler import Account, Scheduler
from ldpde._search.starts import Sampler


class Loop:
    """A search overrides the first group of methods, and adds `findings` and `progress`.

    `unfinished_share` is that of the scheduler. The audit opens after `audit_opens` evaluations.
    """

    least_goal = LEAST_GOAL  # the default search aims no lower

    def __init__(
        self,
        task: Task,
        archive: Archive[Any],
        sampler: Sampler,
        unfinished_share: float | None,
        audit_opens: int = 0,
    ) -> None:
        self.task, self._archive = task, archive
        self.audit = Audit(task, sampler, archive, self.descend_plainly, self.least_goal)
        self.is_finishing = False  # the audit only waits: stages begin nothing that is optional
        self._explorers: list[Account] = []
        self.audit_account = Account(self.audit, audit_opens)
        self._accounts = [self.audit_account]
        self.scheduler = Scheduler(task, self._accounts, self.observe, unfinished_share)

    def begin(self) -> Steps[None]:
        """What must be known before there are stages."""
        yield from ()

    def stages(self) -> Iterable[Account]:
        """A stage may have a property `has_open_work`: while it is true, the search goes on."""
        return ()

    def descend_plainly(self, start: Floats, is_over_decades: bool) -> Steps[Verdict]:
        """From an unevaluated start, with steps that stay in its basin, and into the archive.

        The first step is a small share of the box, or of the variables' own sizes if the start
        `is_over_decades` or their ranges are infinite. It may end once it is certainly in a known
        basin, or certainly in one that holds no answer.
        """
        raise NotImplementedError

    def descend_from_x0(self) -> Steps[None]:
        """The whole search, if `smallest_basin` is 1."""
        raise NotImplementedError

    def observe(self, points: Floats, values: Floats) -> None:
        """Is shown every evaluation, before the job that asked for it."""

    def chore(self) -> Steps[None] | None:
        """A job that cannot wait for its turn, if one is due. It is asked for after each batch."""
        return None

    def conclude(self) -> Steps[None]:
        """Finish the answers before the end. If that finds more, it is called again later."""
        yield from ()

    def outcome(self) -> str:
        """Why the search has ended: "converged", or another of the result's reasons."""
        return "converged"

    # The loop itself

    def run(self) -> Steps[str]:
        scheduler, discoveries = self.scheduler, self._archive.discoveries
        if self.task.smallest_basin == 1:
            self._accounts.clear()
            yield from scheduler.run_now(self.descend_from_x0())
            return self.outcome()
        yield from scheduler.run_alone(self.begin())
        self._explorers = list(self.stages())
        self._accounts[:0] = self._explorers
        while True:
            if not self._is_done():
                yield from scheduler.advance()
                if chore := self.chore():
                    yield from scheduler.run_now(chore, self._pace)
                continue
            n_discoveries = len(discoveries)
            yield from scheduler.run_now(self.conclude(), self._pace)
            if len(discoveries) == n_discoveries and self._is_done():
                return self.outcome()

    def progress_with(self, n_iter: int, n_answers: int) -> Progress:
        way_gone = self.audit.way_gone if self.task.early_stopping else float("nan")
        return Progress(
            n_iter, n_answers, way_gone=way_gone, smallest_basin=self.audit.smallest_basin
        )

    def remark(self) -> str:
        """For `Findings`, beside the audit's `smallest_basin` and `n_missing()`."""
        return self.audit.remark(self.scheduler.spent)

    def _pace(self) -> None:
        is_finishing = self.audit.has_begun_all
        if is_finishing or self.is_finishing:
            self.is_finishing = is_finishing
            for account in self._explorers:
                account.is_closed = is_finishing and not _has_open_work(account)
                account.opens_at *= not is_finishing or account.is_closed

    def _is_done(self) -> bool:
        self._pace()
        return self.audit.is_complete and all(account.is_closed for account in self._explorers)


def _has_open_work(account: Account) -> bool:
    return getattr(account.stage, "has_open_work", False)
