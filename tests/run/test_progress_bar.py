"""What the progress bar counts toward."""

import numpy as np
import pytest
from support import BOX, himmelblau

import ldpde
from ldpde._run.progress import ProgressBar


@pytest.fixture
def shown(monkeypatch):
    """The count, the total and the text of the bar after each batch."""
    states, show = [], ProgressBar.show

    def watched(self, *arguments):
        show(self, *arguments)
        states.append((self._bar.n, self._bar.total, self._bar.postfix))

    monkeypatch.setattr(ProgressBar, "show", watched)
    return states


def test_it_shows_the_way_to_the_goal(shown):
    result = ldpde.minimize(himmelblau, BOX, smallest_basin=0.02, verbose=True, random_state=0)
    counts, totals, texts = zip(*shown, strict=True)
    late = np.array(counts) > result.nfev * 2 / 3
    assert np.all(np.abs(np.log(np.array(totals)[late] / result.nfev)) < np.log(2))
    assert all(count <= total for count, total, _ in shown)
    assert f"smallest_basin={result.smallest_basin:.2g}" in texts[-1]


@pytest.mark.parametrize("options", [{"early_stopping": False}, {"strategy": "paper"}])
def test_a_run_that_spends_its_budget_counts_toward_that(shown, options):
    ldpde.minimize(himmelblau, BOX, max_evals=2000, verbose=True, random_state=0, **options)
    assert {total for _, total, _ in shown} == {2000}
