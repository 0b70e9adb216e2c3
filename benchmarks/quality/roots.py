"""Evaluations to find every root: `find_roots` beside restarted `scipy.optimize.least_squares`.

Both sides pay for every call of the residuals, those for finite differences included. The peer is
told for free when it has found the last root; `find_roots` has to stop by itself.
"""

import argparse
from contextlib import suppress

import numpy as np
from problems.root_systems import SYSTEMS
from scipy.optimize import least_squares

import ldpde

TOUCH = 1e-6  # a call with no residual above this has touched a root
PRECISE = 1e-10  # a reported root with a residual above this is false
APART = 1e-4  # of the box: closer points are one root


class Watched:
    """Counts the calls, and notes the one that touches the last root."""

    def __init__(self, system):
        self.system, self.widths = system, np.ptp(system.bounds, axis=1)
        self.n_calls, self.n_to_last = 0, np.inf
        self.touched = np.empty((0, len(system.bounds)))

    def __call__(self, x):
        self.n_calls += 1
        residuals = np.array(self.system.residuals(x))
        if np.abs(residuals).max() <= TOUCH and self.is_new(x, self.touched):
            self.touched = np.vstack([self.touched, x])
            if len(self.touched) == self.system.n_roots:
                self.n_to_last = self.n_calls
        return residuals

    def is_new(self, x, others):
        return (np.abs((others - x) / self.widths).max(axis=1) > APART).all()


def restarts(system, seed, limit, method):
    """The calls until the last root is touched; infinite beyond the limit."""
    f, rng = Watched(system), np.random.default_rng(seed)
    low, high = np.transpose(system.bounds)
    while f.n_calls < limit and f.n_to_last == np.inf:
        with suppress(ValueError):  # SciPy sometimes rounds a step past its own bounds
            least_squares(f, rng.uniform(low, high), bounds=(low, high), method=method)
    return f.n_to_last if f.n_to_last <= limit else np.inf


def search(system, seed):
    """Whether all roots were reported, how many false ones, and the two counts of calls."""
    f = Watched(system)
    roots = ldpde.find_roots(f, system.bounds, random_state=seed).roots
    n_true = sum(
        np.abs(system.residuals(x)).max() <= PRECISE and f.is_new(x, roots[:row])
        for row, x in enumerate(roots)
    )
    return n_true == system.n_roots, len(roots) - n_true, f.n_to_last, f.n_calls


def summary(counts, otherwise):
    """The median, and the count that 19 runs of 20 stay within."""
    quantiles = np.quantile(counts, [0.5, 0.95], method="inverted_cdf")
    return " / ".join(f"{count:,.0f}" if count < np.inf else otherwise for count in quantiles)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("systems", nargs="*", default=list(SYSTEMS), help=", ".join(SYSTEMS))
    parser.add_argument("--runs", type=int, default=20)
    parser.add_argument("--first-seed", type=int, default=1000)
    parser.add_argument("--limit", type=int, default=30_000, help="of the peer's calls in a run")
    parser.add_argument("--method", default="trf", choices=["trf", "dogbox"], help="of the peer")
    parser.add_argument("--only", choices=["find_roots", "peer"])
    args = parser.parse_args()
    seeds = range(args.first_seed, args.first_seed + args.runs)
    print("| System | Unknowns | Roots | Complete | False | To last root | To stop | Restarts |")
    print("|---" * 8 + "|")
    for name in args.systems:
        system = SYSTEMS[name]
        ours, theirs = [""] * 4, ""
        if args.only != "peer":
            complete, false, to_last, to_stop = np.transpose([search(system, s) for s in seeds])
            ours = [f"{complete.sum():.0f}/{args.runs}", f"{false.sum():.0f}"]
            ours += [summary(to_last, "missed"), summary(to_stop, "")]
        if args.only != "find_roots":
            counts = [restarts(system, seed, args.limit, args.method) for seed in seeds]
            theirs = summary(counts, f">{args.limit:,}")
        print(
            "", name, len(system.bounds), system.n_roots, *ours, theirs, "", sep=" | ", flush=True
        )


if __name__ == "__main__":
    main()
