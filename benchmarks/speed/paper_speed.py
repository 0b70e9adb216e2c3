"""A whole `fit` of the paper's algorithm, beside the same algorithm in plain NumPy, on one core."""

import argparse
import runpy
import time
import tracemalloc

import numpy as np

from ldpde import LDPDE, _core
from ldpde._search.paper.cutoff import golden_section

SIZES = [(100, 2, 200), (200, 10, 100), (1000, 10, 40)]  # population, variables, generations


def rastrigin(x):
    return (x * x - 10 * np.cos(2 * np.pi * x)).sum(axis=1)


def sphere(x):
    return (x * x).sum(axis=1)


def numpy_density(squared):
    def entropy(sigma):
        psi = np.exp(squared * (-1 / sigma**2)).sum(axis=1)
        return np.log(psi.sum()) - psi @ np.log(psi) / psi.sum()

    if not squared.any():
        return np.zeros(len(squared))
    least = squared.min(where=squared > 0, initial=np.inf)
    sigma = golden_section(entropy, np.sqrt(least), np.sqrt(squared.max()))
    return np.exp(squared * (-2 / (3 * sigma) ** 2)).sum(axis=1)


def numpy_ldpde(f, bounds, size, max_evals, seed):
    """The peer: whole-array NumPy, with no loop over individuals."""
    rng, (low, high) = np.random.default_rng(seed), np.array(bounds, dtype=float).T
    x = low + (high - low) * rng.random((size, len(low)))
    fx, i = f(x), np.arange(size)
    for _ in range(size, max_evals, size):
        squared = np.square(x[:, np.newaxis] - x[np.newaxis]).sum(axis=-1)
        rho = numpy_density(squared)
        squared[i, i] = -1
        near = squared.argsort(axis=1)[:, 1:16]
        is_sparser = rho[near[:, :2]] < rho[:, np.newaxis]
        explores = is_sparser.any(axis=1)
        place = np.where(is_sparser.sum(axis=1) == 1, is_sparser[:, 1], rng.integers(2, size=size))
        b, r = near[i, place], rng.integers(size, size=size)
        while (clash := (r == i) | (r == b)).any():
            r[clash] = rng.integers(size, size=clash.sum())
        others = rng.permuted(np.tile(np.arange(1, 15), (size, 1)), axis=1)
        p, q = near[i, (place + others[:, :2].T) % 15]
        plus = np.where(explores, r, p)
        minus = np.where(explores, near[r, rng.integers(5, size=size)], q)
        trials = x[b] + np.where(explores, 0.9, 0.5)[:, np.newaxis] * (x[plus] - x[minus])
        kept = rng.random(x.shape) >= 0.9
        kept[i, rng.integers(x.shape[1], size=size)] = False
        trials[kept] = x[kept]
        at_trials = f(trials.clip(low, high, out=trials))
        x = np.where((at_trials <= fx)[:, np.newaxis], trials, x)
        fx = np.minimum(at_trials, fx)
    return x, fx


def fit(f, bounds, size, max_evals, seed):
    return LDPDE(
        strategy="paper",
        population_size=size,
        max_evals=max_evals,
        vectorized=True,
        random_state=seed,
    ).fit(f, bounds)


def cpu_seconds(function, *args):
    start = time.process_time()
    result = function(*args)
    return time.process_time() - start, result


def peak_bytes(function, *args):
    tracemalloc.start()
    function(*args)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return peak


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--peer", help="a file with minimize(f, bounds, size, max_evals, seed)")
    parser.add_argument("--repeats", type=int, default=3)
    parser.add_argument("--function", choices=["sphere", "rastrigin"], default="sphere")
    args = parser.parse_args()
    peer = runpy.run_path(args.peer)["minimize"] if args.peer else numpy_ldpde
    f = {"sphere": sphere, "rastrigin": rastrigin}[args.function]

    print(f"core: {_core.instruction_set()}; CPU time, the least of {args.repeats} runs")
    print("population  variables  NumPy s  ldpde s  whole fit  a generation  peak memory")
    for size, dim, generations in SIZES:
        job = f, [(-5, 5)] * dim, size, size * (generations + 1)
        theirs = ours = np.inf
        for seed in range(args.repeats):
            theirs = min(theirs, cpu_seconds(peer, *job, seed)[0])
            seconds, search = cpu_seconds(fit, *job, seed)
            ours = min(ours, seconds)
        # Telling the niches apart takes a few generations' evaluations, which are quicker.
        by_generation = theirs / generations / (ours / search.n_iter_)
        matrices = peak_bytes(fit, *job, 0) / (8 * size**2)
        print(
            f"{size:10}  {dim:9}  {theirs:7.3f}  {ours:7.3f}  {theirs / ours:8.1f}x"
            f"  {by_generation:11.1f}x  {matrices:4.1f} matrices"
        )


if __name__ == "__main__":
    main()
