"""One cheap function as a numba cfunc and in Python: a batch through each, and a whole `fit`."""

import time

import numba
import numpy as np
from numba import types

from ldpde import LDPDE
from ldpde._run.evaluation.objective import adapt
from ldpde._run.evaluation.request import Request


def in_python(x):
    return (x[0] ** 2 + x[1] - 11) ** 2 + (x[0] + x[1] ** 2 - 7) ** 2


@numba.cfunc(types.double(types.intc, types.CPointer(types.double), types.voidptr))
def compiled(dim, x, data):
    return (x[0] ** 2 + x[1] - 11) ** 2 + (x[0] + x[1] ** 2 - 7) ** 2


def batches(size):
    """Batches as the driver has them answered, with the copy of the points and the checks."""
    points, rows = np.random.default_rng(0).uniform(-6, 6, (size, 2)), np.arange(size)

    def run(f):
        answer = adapt(f).answer
        for _ in range(50_000 // size):
            answer(Request(points, rows))

    return run


def whole_fit(**options):
    return lambda f: LDPDE(max_evals=50_000, random_state=0, **options).fit(f, [(-6, 6)] * 2)


def main():
    jobs = {f"a batch of {size}": batches(size) for size in (100, 1000, 10_000)}
    jobs["fit, default search"] = whole_fit(early_stopping=False)
    jobs["fit, paper"] = whole_fit(strategy="paper")
    print("ns of CPU time an evaluation, the least of 5 runs")
    print(f"{'':20}  Python   numba   ratio")
    for name, job in jobs.items():
        least = {in_python: np.inf, compiled: np.inf}
        for f in [in_python, compiled] * 5:
            start = time.process_time()
            job(f)
            least[f] = min(least[f], (time.process_time() - start) / 50_000 * 1e9)
        slow, quick = least.values()
        print(f"{name:20}  {slow:6.0f}  {quick:6.0f}  {slow / quick:5.1f}x")


if __name__ == "__main__":
    main()
