"""The progress bar."""

import math
from typing import Any

from ldpde._jobs.protocol import Progress

# What the least value is called, beside each kind of answer.
_BEST = {"optima": "best", "fits": "sum of squares", "roots": "least residual"}


class ProgressBar:
    """Counts evaluations against those that the audit's goal seems to need, or else the budget."""

    def __init__(self, max_evals: int, answers: str = "optima") -> None:
        from tqdm.auto import tqdm

        self._answers, self._max_evals = answers, max_evals
        # With miniters=1 it keeps moving when a quick replay gives way to slow evaluations.
        self._bar: Any = tqdm(total=max_evals, unit=" evaluations", miniters=1)

    def advance(self, n_evals: int) -> None:
        if self._bar.n + n_evals > self._bar.total:
            self._set_total(self._bar.n + n_evals)
        self._bar.update(n_evals)

    def show(self, n_evals: int, progress: Progress, best: float) -> None:
        least = _BEST.get(self._answers, _BEST["roots"])
        text = f"{self._answers}={progress.n_optima}, {least}={best:.8g}"
        if progress.smallest_basin < 1:
            text += f", smallest_basin={progress.smallest_basin:.2g}"
        needed = n_evals / progress.way_gone if progress.way_gone > 0 else math.inf
        self._set_total(max(math.ceil(min(needed, self._max_evals)), n_evals, 1))
        self._bar.set_postfix_str(text, refresh=False)
        self._bar.update(n_evals - self._bar.n)

    def finish(self, stop_reason: str) -> None:
        """Name the reason, and fill the bar unless the run was broken off."""
        if stop_reason not in ("error", "interrupted") and self._bar.n:
            self._set_total(self._bar.n)
        self._bar.set_description_str(stop_reason)

    def close(self) -> None:
        self._bar.close()

    def _set_total(self, total: int) -> None:
        self._bar.total = total
        if hasattr(self._bar, "container"):  # a notebook's widget keeps its own maximum
            self._bar.container.children[1].max = total
