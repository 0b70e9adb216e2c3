"""Wall time in lockstep and asynchronously, on a Dask cluster, with evaluations of uneven length.

The objective is Himmelblau's function. It sleeps for a lognormal time, so two cores are enough.
"""

import argparse
import random
import time

import joblib
from distributed import Client, LocalCluster

import ldpde


def simulation(x, median, sigma):
    time.sleep(median * random.Random(x.tobytes()).lognormvariate(0, sigma))
    return (x[0] ** 2 + x[1] - 11) ** 2 + (x[0] + x[1] ** 2 - 7) ** 2


def time_run(asynchronous, seed, options):
    """The seconds until all four optima had converged, or NaN, and until the budget was spent."""
    began, complete_at = time.perf_counter(), []

    def watch(result):
        if result.converged.sum() == 4:
            complete_at.append(time.perf_counter() - began)

    with joblib.parallel_config(backend="dask"):
        ldpde.minimize(
            simulation,
            [(-6, 6)] * 2,
            args=(options.median, options.sigma),
            max_evals=options.evals,
            early_stopping=False,
            batch_size=options.processes * options.threads,
            asynchronous=asynchronous,
            callback=watch,
            random_state=seed,
        )
    return min(complete_at, default=float("nan")), time.perf_counter() - began


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--processes", type=int, default=2)
    parser.add_argument("--threads", type=int, default=8, help="in each process")
    parser.add_argument("--median", type=float, default=0.15, help="seconds")
    parser.add_argument("--sigma", type=float, default=1.0)
    parser.add_argument("--evals", type=int, default=2000)
    parser.add_argument("--runs", type=int, default=1)
    options = parser.parse_args()
    cluster = LocalCluster(
        n_workers=options.processes,
        threads_per_worker=options.threads,
        host="127.0.0.1",
        dashboard_address=None,
    )
    with cluster, Client(cluster):
        for seed in range(options.runs):
            times = [time_run(asynchronous, seed, options) for asynchronous in (False, True)]
            for goal, slow, quick in zip(("four optima", "the budget"), *times, strict=True):
                print(
                    f"seed {seed}, {goal}: lockstep {slow:.1f} s, asynchronous {quick:.1f} s, "
                    f"{slow / quick:.2f} times sooner",
                    flush=True,
                )


if __name__ == "__main__":
    main()
