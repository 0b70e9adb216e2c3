"""What each stage of `find_roots` buys: runs without it, on systems whose roots are known."""

import argparse
import warnings
from unittest import mock

import numpy as np
from problems import root_family
from problems.root_systems import SYSTEMS

import ldpde
from ldpde._search.roots import RootSearch

STAGES = ["NearRoots", "Twins", "Images", "Scattered", "RationalStarts", "Line"]
CASES = ["cluster", "cyclohexane", "earth-moon", "puma", "polaritons", "secular_equation"]
BUDGET = 20_000


def case(name, seed):
    """The residuals, the bounds and the number of roots."""
    if name in SYSTEMS:
        return SYSTEMS[name].residuals, SYSTEMS[name].bounds, SYSTEMS[name].n_roots
    drawn = getattr(root_family, name)(np.random.default_rng(seed))
    return drawn.residuals, drawn.bounds, len(drawn.roots)


def evaluations_to_all(name, seed, without):
    """Infinity if the search stops, or its budget ends, before it has every root."""
    stages, (residuals, bounds, n_roots) = RootSearch.stages, case(name, seed)

    def fewer(search):
        return [each for each in stages(search) if type(each.stage).__name__ != without]

    with mock.patch.object(RootSearch, "stages", fewer), warnings.catch_warnings(action="ignore"):
        result = ldpde.find_roots(
            residuals,
            bounds,
            max_evals=BUDGET,
            callback=lambda now: len(now.roots) >= n_roots,
            random_state=seed,
        )
    return result.nfev if len(result.roots) >= n_roots else np.inf


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("cases", nargs="*", default=CASES)
    parser.add_argument("--runs", type=int, default=5)
    args = parser.parse_args()
    print("| Without |", " | ".join(args.cases), "|")
    print("|---" + "|--:" * len(args.cases) + "|")
    for without in ["nothing", *STAGES]:
        cells = []
        for name in args.cases:
            runs = [evaluations_to_all(name, seed, without) for seed in range(args.runs)]
            median = f"{np.median(runs):,.0f}" if np.median(runs) < np.inf else "never"
            cells.append(f"{median} ({np.isfinite(runs).sum()})")
        print(f"| {without} |", " | ".join(cells), "|", flush=True)


if __name__ == "__main__":
    main()
