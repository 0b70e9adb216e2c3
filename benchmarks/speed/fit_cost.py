"""What `least_squares` costs beside the model: its own time, and its growth with the data.

Times are of the processor, with the model included, and the best of three.
"""

import subprocess
import sys
import time
import warnings

import numpy as np
import scipy.optimize
from problems import fit_models, twin_models

import ldpde

CASES = [
    (fit_models, "Arrhenius"),
    (fit_models, "Gompertz"),
    (fit_models, "stretched decay"),
    (twin_models, "2 decays"),
    (twin_models, "3 peaks"),
]


def ours(case):
    start = time.process_time()
    result = ldpde.least_squares(case, case.bounds, max_evals=20_000, random_state=0)
    return (time.process_time() - start) / result.nfev


def restarted(case, budget=5000):
    rng, calls, start = np.random.default_rng(0), [], time.process_time()

    def counted(parameters):
        calls.append(None)
        return case(parameters)

    while len(calls) < budget:
        try:
            scipy.optimize.least_squares(counted, rng.uniform(*case.bounds.T), method="lm")
        except ValueError:  # residuals that are not finite
            continue
    return (time.process_time() - start) / len(calls)


def own_time():
    print('| model | parameters | ldpde, µs | restarted "lm", µs | ratio |\n|---|--:|--:|--:|--:|')
    for family, name in CASES:
        case = family.Case(name, 0, widening=(3, 30), n_points=30)
        mine, theirs = 1e6 * np.min([(ours(case), restarted(case)) for _ in range(3)], axis=0)
        print(f"| {name} | {len(case.bounds)} | {mine:.1f} | {theirs:.1f} | {mine / theirs:.2f} |")


def one_size(n_points):
    """In a process of its own, for the sake of the peak memory."""
    import resource

    case, start = twin_models.Case("2 decays", 0, n_points=n_points), time.process_time()
    result = ldpde.curve_fit(case.model, case.x, case.y, case.bounds, random_state=0)
    seconds, is_right = time.process_time() - start, case.has_each_twin_once(result.optima)
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
    megabytes = peak / 2 ** (20 if sys.platform == "darwin" else 10)
    print(f"| {n_points:,} | {is_right} | {result.nfev:,} | {seconds:.1f} | {megabytes:.0f} |")


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    if len(sys.argv) > 1:
        one_size(int(sys.argv[1]))
    else:
        own_time()
        print("\n| data points | right | evaluations | seconds | peak MB |\n|--:|---|--:|--:|--:|")
        sys.stdout.flush()
        for size in 10_000, 100_000:
            subprocess.run([sys.executable, __file__, str(size)], check=True)
