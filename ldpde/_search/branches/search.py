"""The search for every branch: what it brings to the one loop.

Its plain descent is that of the search for roots, and an answer is a whole curve. A root on a known
branch is a return. Any other is a seed, which the surveyor traces before the search goes on.
"""

import numpy as np

from ldpde._common.typing import Floats
from ldpde._jobs.combinators import together
from ldpde._jobs.protocol import Findings, Progress, Steps, Task
from ldpde._local.roots._root_descent import Descent
from ldpde._local.roots._system import System
from ldpde._search.audit import Ending, Verdict
from ldpde._search.branches.curve import Branch
from ldpde._search.branches.slices import Slices
from ldpde._search.branches.surveyor import Seed, Surveyor
from ldpde._search.roots.equation_loop import EquationLoop
from ldpde._search.roots.judge import Judge
from ldpde._search.starts import Sampler

HELD_SHARE = 0.5  # of the plain descents, which first hold the parameter


class BranchSearch(EquationLoop):
    """`along` is the index of the parameter."""

    def __init__(self, task: Task, system: System, along: int) -> None:
        self._judge = Judge(task, system)
        self.surveyor = Surveyor(task, system, self._judge, along)
        super().__init__(task, system, self.surveyor.archive, Sampler(task.random, task.space))
        self._slices, self._knows_a_root = Slices(task, system, along), False

    @property
    def branches(self) -> list[Branch]:
        """With the part of one that is being traced."""
        return [*self.surveyor.archive.answers, *filter(None, [self.surveyor.unfinished])]

    def begin(self) -> Steps[None]:
        yield from super().begin()
        _check_shape(self.system.n_equations, self.task.dim)
        descents = (self.plain.begin(x, True, None) for x, _ in self.starts)
        yield from together(self._pursue(descent, is_audited=False) for descent in descents)
        yield from self.surveyor.settle_seeds()

    def descend_plainly(self, start: Floats, is_over_decades: bool) -> Steps[Verdict]:
        if self.task.random.chance() < HELD_SHARE:
            descent = yield from self._slices.descend(start, is_over_decades)
        else:
            descent = self.plain.begin(start, is_over_decades, None)
        return (yield from self._pursue(descent, is_audited=True))

    def descend_from_x0(self) -> Steps[None]:
        return self.begin()

    def chore(self) -> Steps[None] | None:
        return self.conclude() if self.surveyor.seeds else None

    def conclude(self) -> Steps[None]:
        """The audit begins no descent meanwhile: it would take the lack of returns for a sign."""
        (audit,) = self._accounts
        audit.is_closed = True
        yield from self.surveyor.settle_seeds()
        audit.is_closed = False

    def outcome(self) -> str:
        if self.surveyor.on_surface is not None:
            return "surface"
        if self.surveyor.trouble is not None:
            return "untraceable"
        return "converged" if self.branches else "no_root"

    def progress(self) -> Progress:
        return self.progress_with(self.audit.n_ended, len(self.branches))

    def findings(self) -> Findings:
        n = len(self.branches)
        points = np.reshape([branch.nodes[0].x for branch in self.branches], (n, self.task.dim))
        zeros, every = np.zeros(n), np.ones(n, dtype=bool)
        return Findings(
            *(points, zeros, every, every, points, zeros),
            n_missing=self.audit.n_missing(),
            remark=self.remark(),
            smallest_basin=self.audit.smallest_basin,
        )

    def _pursue(self, descent: Descent, is_audited: bool) -> Steps[Verdict]:
        yield from descent.run()
        slopes = None if descent.has_failed else (yield from self._judge.certify(descent, True))
        if slopes is None:
            ending = self.plain.ending(descent, self._knows_a_root)
            # Dead ends form curves, as roots do, so one in a new place is no sign of a new basin.
            return Verdict(Ending.KNOWN if ending is Ending.NEW and self._knows_a_root else ending)
        self._knows_a_root = True
        branch = yield from self.surveyor.atlas.branch_through(descent.point)
        if branch is None:  # the surveyor counts the visit, once it knows to what
            self.surveyor.seeds.append(Seed(descent.point, is_audited, slopes.jacobian))
        return Verdict(Ending.KNOWN, branch)


def _check_shape(n_equations: int, dim: int) -> None:
    if n_equations == dim - 1:
        return
    advice = (
        "Add the parameter to the bounds, or use find_roots for single roots."
        if n_equations >= dim
        else "With fewer, the roots form a surface: fix variables with equal bounds."
    )
    raise ValueError(
        f"find_branches needs one equation fewer than there are free variables, the parameter "
        f"included: {dim - 1} for these {dim}. But residuals returned {n_equations}. {advice}"
    )
