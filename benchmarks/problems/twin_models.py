"""Models whose terms can be exchanged, so that the best fit has twins, in boxes far too wide.

Each has seeded parameters, data and bounds. Its twins are known from the form of the model, and
its best fit from SciPy's `least_squares`, started at the parameters that made the data.
"""

import itertools
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy.optimize import least_squares


class Family(NamedTuple):
    """A sum of like terms and a constant."""

    term: Callable  # term(x, *its parameters)
    truth: list  # a row for each term, which each case disturbs
    box: list  # for the parameters of one term, before it is widened
    widens: list  # which of those bounds are widened
    span: tuple  # of x
    variants: Callable = lambda *term: [term]  # the parameters that give the same term
    by_kind: bool = False  # the order a1, a2, b1, b2 in place of a1, b1, a2, b2


def _peak(x, height, centre, width):
    return height * np.exp(-(((x - centre) / width) ** 2))


def _line(x, height, centre, width):
    return height / (1 + ((x - centre) / width) ** 2)


def _decay(x, amount, rate):
    return amount * np.exp(-rate * x)


def _tone(x, amplitude, frequency, phase):
    return amplitude * np.sin(frequency * x + phase)


def _tone_variants(amplitude, frequency, phase):
    return [((-1) ** k * amplitude, frequency, phase + k * np.pi) for k in range(-2, 3)]


def _neuron(x, weight, slope, bias):
    return weight * np.tanh(slope * x + bias)


def _mirrored(*term):
    return [term, tuple(-np.array(term))]


_PEAKS = [(3, 2.5, 0.6), (2, 5, 0.9), (4, 7.5, 0.5), (1.5, 9.5, 0.7)]
_PEAK_BOX = [(0, 4), (0, 10), (0, 1)]
_TONES = [(2, 1.3, 0.7), (1, 3.1, -2), (0.6, 5.2, 1.6)]
_NEURONS = [(2, 1.5, 3), (-1.2, 2.5, -4), (1.5, 3, 0.4)]
_DECAYS = [(3, 4), (2, 0.9), (1, 0.2)]
FAMILIES = {
    "2 decays": Family(_decay, _DECAYS[:2], [(0, 4), (0, 5)], [1, 1], (0, 8)),
    "3 decays": Family(_decay, _DECAYS, [(-4, 4), (0, 5)], [1, 1], (0, 15), by_kind=True),
    "2 signed peaks": Family(
        _peak, _PEAKS[:2], [(-4, 4), (-10, 10), (-1, 1)], [1, 1, 1], (0, 8),
        lambda height, centre, width: [(height, centre, width), (height, centre, -width)],
    ),
    "3 peaks": Family(_peak, _PEAKS[:3], _PEAK_BOX, [1, 1, 1], (0, 10)),
    "4 lines": Family(_line, _PEAKS, _PEAK_BOX, [1, 1, 1], (0, 12), by_kind=True),
    "2 tones": Family(
        _tone, _TONES[:2], [(-2, 2), (0, 1), (-np.pi, np.pi)], [1, 1, 0], (0, 12), _tone_variants
    ),
    "3 tones": Family(
        _tone, _TONES, [(0, 2), (0, 1), (-np.pi, np.pi)], [1, 1, 0], (0, 12), _tone_variants
    ),
    "2 neurons": Family(_neuron, _NEURONS[:2], [(-4, 4)] * 3, [1, 1, 1], (-4, 4), _mirrored),
    "3 neurons": Family(
        _neuron, _NEURONS, [(-4, 4)] * 3, [1, 1, 1], (-4, 4), _mirrored, by_kind=True
    ),
}  # fmt: skip


class Case:
    """Call it with parameters for the residuals."""

    def __init__(self, name, seed, widening=(10, 300), n_points=120, noise=0.01):
        self.family = family = FAMILIES[name]
        rng = np.random.default_rng([seed, *name.encode()])
        self.shape = np.shape(family.truth)
        self.x = np.sort(rng.uniform(*family.span, n_points))
        truth = self._joined(family.truth * rng.uniform(0.9, 1.1, self.shape), 0.5)
        self.y = self.model(self.x, *truth) + noise * rng.normal(size=n_points)
        factors = np.exp(rng.uniform(*np.log(widening), self.shape[1])) ** family.widens
        ends = np.array(family.box) * factors[:, None]
        self.bounds = np.column_stack(
            [self._joined([ends[:, k]] * self.shape[0], (-50, 50)[k]) for k in (0, 1)]
        )
        self.best = least_squares(self, truth, xtol=1e-14, ftol=1e-14, gtol=1e-14).x
        self.least = self(self.best) @ self(self.best)

    def model(self, x, *parameters):
        total = parameters[-1]
        for term in self._terms(parameters):
            total = total + self.family.term(x, *term)
        return total

    def __call__(self, parameters):
        return self.model(self.x, *parameters) - self.y

    def twins(self):
        """The best fit in every arrangement that lies in the box."""
        variants = [self.family.variants(*term) for term in self._terms(self.best)]
        fits = np.array(
            [
                self._joined(terms, self.best[-1])
                for chosen in itertools.product(*variants)
                for terms in itertools.permutations(chosen)
            ]
        )
        return fits[((self.bounds[:, 0] <= fits) & (fits <= self.bounds[:, 1])).all(axis=1)]

    def has_each_twin_once(self, optima):
        twins = self.twins()
        matches = np.isclose(optima[:, None], twins, rtol=1e-3, atol=1e-4).all(axis=2)
        return len(optima) == len(twins) and bool((matches.sum(axis=0) == 1).all())

    def _terms(self, parameters):
        return np.reshape(parameters[:-1], self.shape, order="F" if self.family.by_kind else "C")

    def _joined(self, terms, constant):
        return np.append(np.ravel(terms, order="F" if self.family.by_kind else "C"), constant)
