"""How busy many workers are on CEC2013, in lockstep and asynchronously, on a simulated clock.

The searches are real. Only the duration of each evaluation is drawn, from a lognormal law. In
lockstep each point of a batch goes to the first free worker. `batch_size` is their number. An
asynchronous run goes through `ask_points` and `tell_points`, as from a queue that is polled.
"""

import argparse
import heapq

import numpy as np

import ldpde
from ldpde.cec2013 import Problem

POLL = 0.05  # of the median duration, between two looks at the queue


def lockstep(search, problem, n_workers, durations):
    """The time at which the run ends, and the time that the workers have worked."""
    now = worked = 0.0
    while not search.done:
        points = search.ask()
        times = durations(len(points)).tolist()
        free_at = sorted(times[:n_workers])
        for duration in times[n_workers:]:
            heapq.heapreplace(free_at, free_at[0] + duration)
        now, worked = now + max(free_at), worked + sum(times)
        search.tell(problem(points))
    return now, worked


def asynchronous(search, problem, n_workers, durations):
    now = worked = 0.0
    running, unknown, values = [], {}, {}
    while not search.done:
        ids, points = search.ask_points(n_workers - len(running))
        times = durations(len(ids)).tolist()
        for number, point, duration in zip(ids.tolist(), points, times, strict=True):
            heapq.heappush(running, (now + duration, number))
            unknown[number] = point
        if search.done:
            break
        before, now = now, max(now + POLL, running[0][0])
        finished = []
        while running and running[0][0] <= now:
            end, number = heapq.heappop(running)
            finished.append(number)
            worked += end - before
        worked += (now - before) * len(running)
        if not unknown.keys().isdisjoint(finished):  # many values at once save this script time
            values.update(zip(unknown, problem(np.array([*unknown.values()])), strict=True))
            unknown.clear()
        search.tell_points(finished, np.array([values.pop(number) for number in finished]))
    return now, worked


def run(simulate, problem, seed, options):
    """The share of the time that the workers were busy, and the peak ratio."""
    rng = np.random.default_rng(seed)
    search = ldpde.LDPDE(
        max_evals=int(options.budget * problem.max_evals),
        early_stopping=options.early_stopping,
        maximize=True,
        batch_size=options.workers,
        asynchronous=simulate is asynchronous,
        random_state=seed,
    ).start(problem.bounds)
    elapsed, worked = simulate(
        search, problem, options.workers, lambda n: rng.lognormal(0, options.sigma, n)
    )
    found = problem.count_optima(search.result().optima, 1e-4)
    return worked / elapsed / options.workers, found / problem.n_optima


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("functions", nargs="*", type=int, default=range(6, 21))
    parser.add_argument("--workers", type=int, default=64)
    parser.add_argument("--sigma", type=float, default=1.0, help="of the durations' logarithm")
    parser.add_argument("--runs", type=int, default=1)
    parser.add_argument("--first-seed", type=int, default=0)
    parser.add_argument("--budget", type=float, default=1.0, help="as a share of the official one")
    parser.add_argument("--early-stopping", action="store_true")
    options = parser.parse_args()
    seeds, rows = range(options.first_seed, options.first_seed + options.runs), []
    print(f"{options.workers} workers: busy share and peak ratio\n{'lockstep':>20}  asynchronous")

    def show(label, row):
        print(f"{label:6}" + "{:7.1%}{:7.3f}{:7.1%}{:7.3f}".format(*row), flush=True)

    for number in options.functions:
        runs = [
            [run(simulate, Problem(number), seed, options) for simulate in (lockstep, asynchronous)]
            for seed in seeds
        ]
        rows.append(np.mean(runs, axis=0).ravel())
        show(f"F{number}", rows[-1])
    show("mean", np.mean(rows, axis=0))
    show("least", np.min(rows, axis=0))


if __name__ == "__main__":
    main()
