"""Models from several sciences, with made-up data, in boxes that are widened at random.

The best fit of each case is that of SciPy's `least_squares`, started at the parameters that made
the data.
"""

import numpy as np
from numpy import cos, exp, log, pi, sin, sqrt
from scipy.optimize import least_squares


def _two_relaxations(log_frequency, series, r1, c1, r2, c2):
    omega = 2j * pi * 10**log_frequency
    impedance = series + r1 / (1 + omega * r1 * c1) + r2 / (1 + omega * r2 * c2)
    return np.where(np.arange(len(omega)) % 2, impedance.real, impedance.imag)


def _pseudo_voigt(x, height, centre, width, mix, level):
    u = ((x - centre) / width) ** 2
    return level + height * (mix / (1 + u) + (1 - mix) * exp(-log(2) * u))


def _consecutive(t, amount, k1, k2):
    return amount * k1 / (k2 - k1) * (exp(-k1 * t) - exp(-k2 * t))


def _sellmeier(x, b1, c1, b2, c2):
    return sqrt(1 + b1 * x**2 / (x**2 - c1) + b2 * x**2 / (x**2 - c2))


def _double_slit(x, height, width, spacing, centre):
    return height * np.sinc(width * (x - centre)) ** 2 * cos(pi * spacing * (x - centre)) ** 2


# The model, its parameters, the range of x, and the noise as a share of the data's spread.
MODELS = {
    "Antoine": (lambda t, a, b, c: a - b / (c + t), (8.07, 1730, 233), (1, 100), 1e-3),
    "Arrhenius": (lambda t, a, e: a * exp(-e / t), (3e7, 5400), (290, 380), 0.02),
    "Hill": (
        lambda x, low, high, half, n: low + (high - low) / (1 + (half / 10**x) ** n),
        (4, 96, 3e-7, 1.4), (-9, -4), 0.05,
    ),
    "Gompertz": (lambda t, a, b, c: a * exp(-b * exp(-c * t)), (720, 6, 0.21), (0, 30), 0.03),
    "Sellmeier": (_sellmeier, (1.1, 0.009, 0.9, 98), (0.3, 2.5), 1e-3),
    "broken line": (
        lambda x, a, b, c, knot: a + b * x + c * np.maximum(x - knot, 0),
        (2, 0.4, -1.1, 37), (0, 60), 0.05,
    ),
    "chirp": (
        lambda t, a, w, rate, phase: a * sin(w * t + rate * t * t + phase),
        (1.5, 2, 0.15, 0.8), (0, 8), 0.1,
    ),
    "consecutive": (_consecutive, (12, 0.08, 0.9), (0, 40), 0.03),
    "double slit": (_double_slit, (80, 0.35, 1.3, 0.4), (-5, 5), 0.05),
    "impedance": (_two_relaxations, (20, 300, 2e-6, 1500, 1e-4), (-1, 5), 0.01),
    "narrow line": (
        lambda x, a, b, top, centre, width: a + b * x + top / (1 + ((x - centre) / width) ** 2),
        (40, -0.02, 9, 656, 2.5), (560, 760), 0.1,
    ),
    "power law": (lambda x, a, n, c: a * x**n + c, (35, -0.6, 2), (1, 500), 0.02),
    "pseudo-Voigt": (_pseudo_voigt, (900, 28.4, 0.6, 0.4, 60), (22, 35), 0.03),
    "resonance": (
        lambda w, a, w0, q: a / sqrt((w0**2 - w**2) ** 2 + (w * w0 / q) ** 2),
        (5e4, 310, 18), (100, 600), 0.03,
    ),
    "ring-down": (
        lambda t, a, rate, w, phase, c: a * exp(-rate * t) * cos(w * t + phase) + c,
        (3, 0.4, 9, 1, 0.5), (0, 8), 0.1,
    ),
    "step": (
        lambda x, a, b, centre, width: a + b * np.tanh((x - centre) / width),
        (5, -2, 331, 1.5), (290, 370), 0.05,
    ),
    "stretched decay": (
        lambda t, a, tau, beta, c: a * exp(-((t / tau) ** beta)) + c,
        (1200, 4e-3, 0.6, 30), (0, 0.05), 0.01,
    ),
    "tone": (
        lambda t, a, f, phase, c: a * sin(2 * pi * f * t + phase) + c,
        (2, 0.7, 1, 4), (0, 20), 0.3,
    ),
}  # fmt: skip


class Case:
    """Call it with parameters for the residuals."""

    def __init__(self, name, seed, widening=(100, 3000), n_points=100):
        self.model, truth, span, noise = MODELS[name]
        rng = np.random.default_rng([seed, *name.encode()])
        truth = truth * rng.uniform(0.95, 1.05, len(truth))
        self.x = np.sort(rng.uniform(*span, n_points))
        exact = self.model(self.x, *truth)
        self.y = exact + noise * exact.std() * rng.normal(size=n_points)
        far = truth * np.exp(rng.uniform(*np.log(widening), len(truth)))
        self.bounds = np.sort(np.column_stack([0 * far, far]))
        if "phase" in (names := self.model.__code__.co_varnames[1:]):
            self.bounds[names.index("phase")] = 0, 2 * pi
        tolerances = dict.fromkeys(["xtol", "ftol", "gtol"], 1e-14)
        best = least_squares(self, truth, bounds=self.bounds.T, x_scale=abs(truth), **tolerances)
        self.least = 2 * best.cost

    def __call__(self, parameters):
        with np.errstate(all="ignore"):
            return self.model(self.x, *parameters) - self.y
