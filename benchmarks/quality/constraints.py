"""How often a constrained search calls its constraints, beside SciPy's SLSQP.

Each problem maximises |x0 x1| + 0.1 x2 over a set in [-2, 2]^10 that is symmetric in x0 and x1,
so that there are four optima, all on the border. A run is right if it returns four isolated ones,
within 1e-7 of the best that 20 starts of SLSQP reach. Calls of a `jac` count as calls.
"""

import argparse
import statistics
import time

import numpy as np
from scipy import optimize

import ldpde

DIM = 10
BOUNDS = [(-2, 2)] * DIM
AXES = np.geomspace(1, 0.1, DIM)
REST = np.r_[0, 0, np.ones(DIM - 2)]


def objective(x):
    return -abs(x[0] * x[1]) - 0.1 * x[2]


def ball(x):
    return x @ x - 1


# Each has its function, the lower limit (the upper is 0), its jac, and any further constraints.
SETS = {
    "unit ball": (ball, -np.inf, None, []),
    "unit ball, with `jac`": (ball, -np.inf, lambda x: 2 * x, []),
    "unit ball, written with a norm": (lambda x: np.linalg.norm(x) - 1, -np.inf, None, []),
    "unit sphere (an equality)": (ball, 0, None, []),
    "unit ball and a plane": (ball, -np.inf, None, [optimize.LinearConstraint(REST, 0.2, 0.2)]),
    "ellipsoid, axes 1 to 0.1": (lambda x: ball(x / AXES), -np.inf, None, []),
    "two balls": (lambda x: [ball(x - 0.1 * REST), ball(x + 0.1 * REST)], -np.inf, None, []),
    "sum of cosh x at most 11": (lambda x: np.cosh(x).sum() - 11, -np.inf, None, []),
    "rounded cube": (lambda x: (x**4).sum() + ball(x / 3), -np.inf, None, []),
    "ball with a rippled surface": (lambda x: ball(x) + 0.1 * np.sin(20 * x[3]), -np.inf, None, []),
}


class Counter:
    def __init__(self):
        self.n_calls = 0

    def counted(self, function):
        def call(x):
            self.n_calls += 1
            return function(x)

        return call

    def constraints(self, function, low, jac, others):
        jac = self.counted(jac) if jac else "2-point"
        return [optimize.NonlinearConstraint(self.counted(function), low, 0, jac), *others]


def slsqp(feasible_set):
    """The best value, and the constraint calls for each evaluation."""
    counter, rng = Counter(), np.random.default_rng(0)
    options = {"bounds": BOUNDS, "constraints": counter.constraints(*feasible_set), "tol": 1e-13}
    ends = [
        optimize.minimize(objective, start, method="SLSQP", **options)
        for start in rng.uniform(-0.5, 0.5, (20, DIM))
    ]
    best = min(end.fun for end in ends if end.success)
    return best, counter.n_calls / sum(end.nfev for end in ends)


def run(feasible_set, best, seed, smallest_basin):
    counter, start = Counter(), time.process_time()
    constraints = counter.constraints(*feasible_set)
    result = ldpde.minimize(
        objective, BOUNDS, constraints=constraints, smallest_basin=smallest_basin, random_state=seed
    )
    is_right = (
        result.stop_reason == "converged"
        and len(result.optima) == 4
        and result.values.max() < best + 1e-7
    )
    return is_right, counter.n_calls / result.nfev, result.nfev, time.process_time() - start


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--runs", type=int, default=5)
    parser.add_argument("--first-seed", type=int, default=0)
    parser.add_argument("--smallest-basin", type=float)
    parser.add_argument("words", nargs="*", help="run only the sets whose names have one of these")
    args = parser.parse_args()
    print("| Feasible set | Right | Calls for each evaluation | SLSQP's | Evaluations | CPU s |")
    print("|---|--:|--:|--:|--:|--:|")
    for name, feasible_set in SETS.items():
        if args.words and not any(word in name for word in args.words):
            continue
        best, peer = slsqp(feasible_set)
        runs = [
            run(feasible_set, best, args.first_seed + i, args.smallest_basin)
            for i in range(args.runs)
        ]
        right, *columns = zip(*runs, strict=True)
        calls, evaluations, seconds = map(statistics.median, columns)
        print(
            f"| {name} | {sum(right)}/{args.runs} | {calls:.1f} | {peer:.1f} "
            f"| {evaluations:,.0f} | {seconds:.1f} |",
            flush=True,
        )


if __name__ == "__main__":
    main()
