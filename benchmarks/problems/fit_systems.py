"""Models of real size, with made-up data: systems of differential equations, and spectra.

The rates of a system are searched in their logarithms, over six decades. The best fit of each case
is that of SciPy's `least_squares`, started at the parameters that made the data. A sloppy model
may have a better one, and a run that finds that is right too.
"""

import numpy as np
from scipy.integrate import odeint
from scipy.optimize import least_squares


def _solve(change, start, times):
    return odeint(change, start, np.r_[0, times], rtol=1e-7, atol=1e-9, mxstep=2000)[1:]


def _cascade(times, *k):
    """Three kinases switch each other on, and the last damps the first."""

    def change(y, _):
        a, b, c = y
        first = k[0] * (1 - a) / (1 + k[6] * c) - k[1] * a
        return first, k[2] * a * (1 - b) - k[3] * b, k[4] * b * (1 - c) - k[5] * c

    return _solve(change, [0, 0, 0], times)[:, [0, 2]].ravel()


def _enzyme(times, bind, release, turn, rebind, decay):
    """A substrate and its product compete for an enzyme that decays."""

    def change(y, _):
        free, substrate, bound, product = y
        taken, made = bind * free * substrate - release * bound, turn * bound
        made -= rebind * free * product
        return made - taken - decay * free, -taken, taken - made, made

    return _solve(change, [0.3, 1, 0, 0], times)[:, [1, 3]].ravel()


def _lines(x, level, *lines):
    height, centre, width = np.reshape(lines, (-1, 3)).T[:, :, None]
    return level + np.sum(height / (1 + ((x - centre) / width) ** 2), axis=0)


def _bands(x, level, slope, *bands):
    height, centre, width = np.reshape(bands, (-1, 3)).T[:, :, None]
    return level + slope * x + np.sum(height * np.exp(-(((x - centre) / width) ** 2)), axis=0)


SYSTEMS = {
    "kinase cascade": (_cascade, [2, 0.4, 1.5, 0.6, 0.8, 0.2, 6]),
    "enzyme": (_enzyme, [8, 1, 1.5, 0.7, 0.1]),
}
# The model, its background, and the number of its peaks.
SPECTRA = {"7 lines": (_lines, [0.5], 7), "5 bands on a slope": (_bands, [1, -0.005], 5)}
MODELS = SYSTEMS | SPECTRA


class Case:
    """Call it with parameters for the residuals; those of a system are logarithms."""

    def __init__(self, name, seed):
        rng = np.random.default_rng([seed, *name.encode()])
        if name in SYSTEMS:
            system, rates = SYSTEMS[name]
            self.model = lambda x, *logarithms: system(x, *10 ** np.array(logarithms))
            truth = np.log10(rates) + rng.uniform(-0.1, 0.1, len(rates))
            self.x, self.bounds = np.geomspace(0.1, 20, 15), np.tile([-3.0, 3], (len(rates), 1))
        else:
            self.model, background, n_peaks = SPECTRA[name]
            centres = (np.arange(n_peaks) + rng.uniform(0.1, 0.9, n_peaks)) * 100 / n_peaks
            peaks = np.c_[rng.uniform(0.3, 5, n_peaks), centres, rng.uniform(0.7, 4, n_peaks)]
            truth, self.x = np.r_[background, peaks.ravel()], np.linspace(0, 100, 300)
            self.bounds = np.array(
                [(-100, 100)] * len(background) + [(0, 1000), (0, 100), (0.1, 30)] * n_peaks
            )
        exact = self.model(self.x, *truth)
        self.y = exact + 0.02 * rng.normal(size=len(exact))
        best = least_squares(self, truth, bounds=self.bounds.T, ftol=1e-12, diff_step=1e-5)
        # Within 0.1 in log-likelihood.
        self.least = 2 * best.cost * (1 + 0.2 / len(exact))

    def __call__(self, parameters):
        with np.errstate(all="ignore"):
            return self.model(self.x, *parameters) - self.y
