"""How often profile intervals hold the truth, what they cost, and the time of many small fits."""

import argparse
import time
import warnings

import lmfit
import numpy as np

import ldpde

LEVEL = 0.95
X = np.linspace(0.2, 8, 30)
OUTLYING = 0.1  # the share of points whose noise is twenty times the usual


def decay(x, amount, rate, level):
    return amount * np.exp(-rate * x) + level


def dose_response(x, top, middle, steepness, bottom):
    return bottom + (top - bottom) / (1 + (x / middle) ** steepness)


def two_decays(x, a, k, b, m):
    return a * np.exp(-k * x) + b * np.exp(-m * x)


def two_peaks(x, a, p, u, b, q, v, level):
    return a * np.exp(-(((x - p) / u) ** 2)) + b * np.exp(-(((x - q) / v) ** 2)) + level


# The truth, the data that it gives, and the options of the fit.
SIMULATIONS = {
    "nonlinear": ((3, 0.7, 0.5), lambda mean, rng: rng.normal(mean, 0.2), {}),
    "low counts": ((10, 0.7, 0.8), lambda mean, rng: rng.poisson(mean), {"loss": "poisson"}),
    "outliers": (
        (3, 0.7, 0.5),
        lambda mean, rng: rng.normal(mean, np.where(rng.random(len(mean)) < OUTLYING, 1, 0.05)),
        {"loss": "soft_l1", "f_scale": 0.07},
    ),
}
# The truth, the noise, and the bounds.
MODELS = {
    decay: ((3, 0.7, 0.5), 0.2, [(0, 100)] * 3),
    dose_response: ((5, 2.5, 3, 1), 0.15, [(0, 100)] * 4),
    two_decays: ((3, 2, 1, 0.2), 0.02, [(0, 100)] * 4),
    two_peaks: ((3, 3, 0.8, 2, 5, 1, 0.5), 0.1, [(0, 100), (0, 8), (0.1, 8)] * 2 + [(-9, 9)]),
}


def coverage(seeds, names=SIMULATIONS):
    print("| Data | amount | rate | level |\n|---|---|---|---|")
    for name in names:
        truth, draw, options = SIMULATIONS[name]
        covered = []
        for seed in seeds:
            y = draw(decay(X, *truth), np.random.default_rng(seed))
            settings = {"intervals": LEVEL, "smallest_basin": 0.2, "random_state": seed}
            low, high = (
                ldpde.curve_fit(decay, X, y, [(0, 100)] * 3, **options, **settings).intervals[0].T
            )
            covered.append((low <= truth) & (truth <= high))
        print(f"| {name} |", " | ".join(f"{share:.1%}" for share in np.mean(covered, axis=0)), "|")


def cost(seeds):
    print("| Model | ldpde | lmfit | Median difference of the ends |\n|---|---|---|---|")
    for model, (truth, noise, bounds) in MODELS.items():
        ours, theirs, gaps = [], [], []
        for seed in seeds:
            y = np.random.default_rng(seed).normal(model(X, *truth), noise)
            options = {"smallest_basin": 0.2, "random_state": seed}
            result = ldpde.curve_fit(model, X, y, bounds, intervals=LEVEL, **options)
            ours.append(result.nfev - ldpde.curve_fit(model, X, y, bounds, **options).nfev)
            n_calls, ends = lmfit_intervals(model, y, result.params)
            theirs.append(n_calls)
            gaps.append(np.abs((ends - result.intervals[0]) / (ends - result.x[:, None])))
        cells = f"{np.median(ours):,.0f} | {np.median(theirs):,.0f} | {np.nanmedian(gaps):.2%}"
        print(f"| {model.__name__.replace('_', ' ')} | {cells} |")


def lmfit_intervals(model, y, start):
    calls = []

    def residuals(parameters):
        calls.append(None)
        return model(X, **parameters.valuesdict()) - y

    minimizer = lmfit.Minimizer(residuals, lmfit.create_params(**start), nan_policy="propagate")
    fit = minimizer.minimize()
    calls.clear()
    found = lmfit.conf_interval(minimizer, fit, sigmas=[LEVEL])
    return len(calls), np.array([(low, high) for (_, low), _, (_, high) in found.values()])


def speed(seeds):
    truth, noise, bounds = MODELS[decay]
    peer, seconds = lmfit.Model(decay), np.zeros(2)
    for seed in seeds:
        y = np.random.default_rng(seed).normal(decay(X, *truth), noise)
        start = time.process_time()
        ldpde.curve_fit(decay, X, y, bounds, smallest_basin=0.2, random_state=seed)
        middle = time.process_time()
        peer.fit(y, x=X, amount=3, rate=0.7, level=0.5)
        seconds += middle - start, time.process_time() - middle
    print(f"{len(seeds)} curves take {seconds[0] / seconds[1]:.1f} times the time of lmfit")


if __name__ == "__main__":
    measures = {"coverage": (coverage, 500), "cost": (cost, 10), "speed": (speed, 500)}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("measure", choices=measures)
    parser.add_argument("--runs", type=int)
    parser.add_argument("--first-seed", type=int, default=0)
    parser.add_argument("--data", nargs="+", choices=SIMULATIONS, help="for the coverage")
    args = parser.parse_args()
    measure, runs = measures[args.measure]
    warnings.simplefilter("ignore")
    measure(
        range(args.first_seed, args.first_seed + (args.runs or runs)), *filter(None, [args.data])
    )
