"""The default search with each of its parts switched off, as a Markdown table.

Each run has a placement of its own, and every variant gets the same ones. The errors are standard
errors of the difference from the whole search, case by case.
"""

import argparse
from contextlib import nullcontext
from functools import partial
from unittest.mock import patch

import numpy as np
from joblib import Parallel, delayed
from problems.real_problems_cases import HALVES
from quality import real_problems
from quality.search_cost import SMOOTH, default_search, watch

from ldpde import LDPDE, cec2013, cec2026
from ldpde._search.minima import MinimaSearch

STAGES = ["rounds", "differences", "multistart", "survey"]
STAGES += ["smooth crowds", "rough crowds", "restarts", "funnels"]
VARIANTS = ["nothing", *STAGES]
REAL_BUDGET = 60_000


def without(part):
    """A context in which the default search lacks that part."""
    whole = MinimaSearch.accounts

    def accounts(search):
        kept = {name: account for name, account in whole(search).items() if name != part}
        if part == "rounds":
            kept["multistart"].opens_at = 0
        return kept

    return nullcontext() if part == "nothing" else patch.object(MinimaSearch, "accounts", accounts)


def log_cost(number, run):
    return np.log(watch(default_search, cec2013.Problem(number), run).n_evals)


def peak_ratio(number, run):
    return watch(default_search, cec2013.Problem(number, instance=run + 1), run).touched.mean()


def robust_peak_ratio(dim, number, run):
    problem = cec2026.Problem(number, 1 + (number + 4 * run) % 15, dim, placement=run + 1)
    search = LDPDE(max_evals=20_000 * dim, early_stopping=False, vectorized=True, random_state=run)
    return problem.credits(search.fit(problem, problem.bounds).optima_).mean()


def is_right(make, run):
    return real_problems.run(make, run, REAL_BUDGET)[0][1]


# A column's measure, its cases, and how many times over each run counts: cheap ones get more.
COLUMNS = {
    "CEC2013 F2-F10, evaluations": (log_cost, [*SMOOTH, 8, 9], 2),
    "CEC2013 F14-F19, PR": (peak_ratio, range(14, 20), 1),
    "CEC 2026 in 2 variables, RPR": (partial(robust_peak_ratio, 2), range(1, 17), 1),
    "CEC 2026 in 10 variables, RPR": (partial(robust_peak_ratio, 10), range(1, 9), 1),
    "real problems, right": (is_right, HALVES["tuning"], 1),
}
SMOOTH_2026 = [1, 2, 3, 4, 9, 10, 11, 12]
COLUMNS_IN_20 = {
    "smooth problems, RPR": (partial(robust_peak_ratio, 20), SMOOTH_2026, 1),
    "rugged problems, RPR": (partial(robust_peak_ratio, 20), [n + 4 for n in SMOOTH_2026], 1),
}


def measure(part, score, case, run):
    with without(part):
        return float(score(case, run))


def cell(scores, whole, is_cost):
    error = np.std(scores - whole, ddof=1) / np.sqrt(len(scores))
    if is_cost:
        return f"{np.exp(scores.mean()):,.0f}" + (f" ± {error:.0%}" if error else "")
    return f"{scores.mean():.3f}" + (f" ± {error:.3f}" if error else "")


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--without", nargs="+", choices=VARIANTS[1:], default=VARIANTS[1:])
    parser.add_argument("--runs", type=int, default=1)
    parser.add_argument("--jobs", type=int, default=1)
    parser.add_argument("--twenty", action="store_true", help="CEC 2026 in 20 variables instead")
    args = parser.parse_args()
    columns = COLUMNS_IN_20 if args.twenty else COLUMNS
    print("| Without |", " | ".join(columns), "|\n" + "|---" * (1 + len(columns)) + "|")
    whole = {}
    with Parallel(args.jobs) as parallel:
        for part in ["nothing", *args.without]:
            cells = []
            for name, (score, cases, repeats) in columns.items():
                runs = [(case, run) for case in cases for run in range(repeats * args.runs)]
                scores = np.array(parallel(delayed(measure)(part, score, *run) for run in runs))
                cells.append(cell(scores, whole.setdefault(name, scores), score is log_cost))
            print("|", " | ".join([part, *cells]), "|", flush=True)


if __name__ == "__main__":
    main()
