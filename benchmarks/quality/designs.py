"""The work that a constrained design takes, beside restarts of SciPy's SLSQP.

Work is the number of distinct points at which the value or the constraints were computed. The
answer is the first point that meets the constraints to 1e-6 and lies within 0.1% of the best value
that 30 starts of SLSQP reach. SLSQP is told for free when it has that, and ldpde is not.
"""

import argparse
import contextlib
import warnings

import numpy as np
from problems.design_problems import DESIGNS
from scipy import optimize, stats

import ldpde

MAX_RESTARTS = 300


class Simulation:
    def __init__(self, function, bounds, best=-np.inf):
        self._function, self.bounds = function, np.array(bounds, dtype=float)
        self._target = best + 1e-3 * abs(best) if best > -np.inf else best
        _, unequal, equal = function(self.bounds.mean(axis=1))
        self.is_equality = np.arange(len(unequal) + len(equal)) >= len(unequal)
        self.limits = np.where(self.is_equality, 0, -np.inf), np.zeros(len(self.is_equality))
        self.seen, self.work_to_answer = {}, None

    def __call__(self, x):
        if (key := x.tobytes()) not in self.seen:
            value, unequal, equal = self._function(x)
            self.seen[key] = value, np.r_[unequal, equal]
            if self.work_to_answer is None and self.is_right(x):
                self.work_to_answer = len(self.seen)
        return self.seen[key]

    def is_feasible(self, x):
        outputs = self(x)[1]
        return np.where(self.is_equality, np.abs(outputs), outputs).max() <= 1e-6

    def is_right(self, x):
        return self(x)[0] <= self._target and self.is_feasible(x)


def slsqp(simulation, rng):
    """The end of one descent from a random start."""
    low, high = simulation.bounds.T
    rules = [
        {"type": kind, "fun": lambda x, rows=rows: -simulation(x.clip(low, high))[1][rows]}
        for kind, rows in (("eq", simulation.is_equality), ("ineq", ~simulation.is_equality))
        if rows.any()
    ]
    end = start = rng.uniform(low, high)
    with contextlib.suppress(ValueError):
        end = optimize.minimize(
            lambda x: simulation(x.clip(low, high))[0],
            start,
            method="SLSQP",
            bounds=simulation.bounds,
            constraints=rules,
            options={"maxiter": 300},
        ).x
    return end.clip(low, high)


def best_value(function, bounds):
    simulation, rng = Simulation(function, bounds), np.random.default_rng(0)
    ends = [slsqp(simulation, rng) for _ in range(30)]
    return np.nanmin([simulation(end)[0] for end in ends if simulation.is_feasible(end)])


def restarts(simulation, seed, options):
    rng = np.random.default_rng(seed)
    for _ in range(MAX_RESTARTS):
        if simulation.work_to_answer is None:
            slsqp(simulation, rng)
    return simulation.work_to_answer is not None


def together(simulation, seed, options):
    limits = ldpde.Outputs(*simulation.limits)
    result = ldpde.minimize(
        simulation, simulation.bounds, constraints=limits, random_state=seed, **options
    )
    return result.success and simulation.is_right(result.x)


def apart(simulation, seed, options):
    rules = optimize.NonlinearConstraint(lambda x: simulation(x)[1], *simulation.limits)
    result = ldpde.minimize(
        lambda x: simulation(x)[0],
        simulation.bounds,
        constraints=rules,
        random_state=seed,
        **options,
    )
    return result.success and simulation.is_right(result.x)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--runs", type=int, default=5)
    parser.add_argument("--first-seed", type=int, default=0)
    parser.add_argument("--smallest-basin", type=float)
    parser.add_argument("words", nargs="*", help="run only those whose names have one of these")
    args = parser.parse_args()
    warnings.simplefilter("ignore")
    print("| Problem | SLSQP | `Outputs` | to stop | Separate | to stop | Right |")
    print("|---|--:|--:|--:|--:|--:|--:|")
    table, options = [], {"smallest_basin": args.smallest_basin}
    for name, (function, bounds) in DESIGNS.items():
        if args.words and not any(word in name for word in args.words):
            continue
        best, row, n_right = best_value(function, bounds), [], 0
        for solve in restarts, together, apart:
            runs = [Simulation(function, bounds, best) for _ in range(args.runs)]
            right = [solve(run, args.first_seed + i, options) for i, run in enumerate(runs)]
            row.append(stats.gmean([run.work_to_answer or len(run.seen) for run in runs]))
            if solve is not restarts:
                row.append(stats.gmean([len(run.seen) for run in runs]))
                n_right += sum(right)
        table.append(row)
        cells = " | ".join(f"{work:,.0f}" for work in row)
        print(f"| {name} | {cells} | {n_right}/{2 * args.runs} |", flush=True)
    print(f"| geometric mean | {' | '.join(f'{work:,.0f}' for work in stats.gmean(table))} | |")


if __name__ == "__main__":
    main()
