"""The default search with each of its stages switched off, as a Markdown table."""

import argparse
from functools import partial

import numpy as np
from search_cost import SMOOTH, default_search, watch

from ldpde import LDPDE
from ldpde._search import scheduler
from ldpde._search.auto import AutoSearch
from ldpde._search.paper.generation import Settings
from ldpde.cec2013 import Problem

STAGES = ["smooth rounds", "rough rounds", "differences", "restarts", "funnels"]
VARIANTS = ["nothing", "generations", *STAGES, "sharing by yield"]
# Where all optima are found, what counts is how soon; elsewhere, how many.
BY_COST = {"F2-F7, F10": SMOOTH, "F8, F9": [8, 9], "F11-F13": [11, 12, 13]}
BY_SHARE = {"F14-F17": [14, 15, 16, 17], "F18-F20": [18, 19, 20]}


class Unrewarded(scheduler.Account):
    """Its finds do not raise its share."""

    finds = property(lambda self: 0, lambda self, value: None)


def without(part):
    class Search(AutoSearch):
        n_generations = 0 if part == "generations" else AutoSearch.n_generations

        def accounts(self):
            accounts = super().accounts()
            accounts.pop(part, None)
            if part == "smooth rounds":
                accounts["rough rounds"].opens_at = 0
            kind = Unrewarded if part == "sharing by yield" else scheduler.Account
            return {name: kind(each.stage, each.opens_at) for name, each in accounts.items()}

    class Estimator(LDPDE):
        def _make_search(self, task):
            return Search(task, Settings())

    return partial(default_search, estimator=Estimator)


def measure(search, functions, n_runs, score):
    """The mean score and its standard error. Run 0 has the official placement, others their own."""
    means = [
        np.mean([score(watch(search, Problem(k, instance=run), run)) for k in functions])
        for run in range(n_runs)
    ]
    return np.mean(means), np.std(means, ddof=1) / np.sqrt(n_runs)


def cells(search, n_runs):
    for functions in BY_COST.values():
        mean, error = measure(search, functions, n_runs, lambda tally: np.log(tally.n_evals))
        yield f"{np.exp(mean):,.0f} ± {error:.0%}"
    for functions in BY_SHARE.values():
        mean, error = measure(search, functions, n_runs, lambda tally: tally.touched.mean())
        yield f"{mean:.3f} ± {error:.3f}"


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--without", nargs="+", choices=VARIANTS, default=VARIANTS)
    parser.add_argument("--runs", type=int, default=10)
    options = parser.parse_args()
    header = ["Without", *BY_COST, *BY_SHARE]
    print("|", " | ".join(header), "|\n" + "|---" * len(header) + "|")
    for part in options.without:
        print("|", " | ".join([part, *cells(without(part), options.runs)]), "|", flush=True)
