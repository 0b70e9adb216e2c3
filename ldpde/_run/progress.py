"""The progress bar."""

# What the least value is called, beside each kind of answer.
_BEST = {"optima": "best", "fits": "sum of squares", "roots": "least residual"}


class ProgressBar:
    """Counts evaluations against the budget, so the time it foretells is the most it can take."""

    def __init__(self, max_evals: int, answers: str = "optima") -> None:
        from tqdm.auto import tqdm

        self._answers = answers
        # With miniters=1 it keeps moving when a quick replay gives way to slow evaluations.
        self._bar = tqdm(total=max_evals, unit=" evaluations", miniters=1)

    def advance(self, n_evals: int) -> None:
        self._bar.update(n_evals)

    def show(self, n_evals: int, n_answers: int, best: float) -> None:
        text = f"{self._answers}={n_answers}, {_BEST[self._answers]}={best:.8g}"
        self._bar.set_postfix_str(text, refresh=False)
        self._bar.update(n_evals - self._bar.n)

    def finish(self, stop_reason: str) -> None:
        """Name the reason, and fill the bar unless the run was broken off."""
        if stop_reason not in ("error", "interrupted") and self._bar.n:
            self._bar.total = self._bar.n
            if hasattr(self._bar, "container"):  # a notebook's widget keeps its own maximum
                self._bar.container.children[1].max = self._bar.n
        self._bar.set_description_str(stop_reason)

    def close(self) -> None:
        self._bar.close()
