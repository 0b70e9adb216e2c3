"""Problems of the kinds that users bring, each with all its global optima. See real_problems.py.

The optima of a fit are SciPy's, started at the parameters that made the data, and their twins under
the model's symmetries. The others are known by construction or by enumeration. Every objective
takes an array of points.
"""

import itertools
from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np
from scipy.optimize import least_squares

LEAST_WIDENING, MOST_WIDENING = 3, 3000
UNEVENNESS = 0.5  # decades by which one bound's widening may differ from the box's


@dataclass(frozen=True)
class Range:
    """From `low` to `high`, and beyond them by the widening times `below` and `above`."""

    low: float
    high: float
    below: float = 0
    above: float = 0


def positive(size):
    return Range(0, 0, above=size)


def signed(size):
    return Range(0, 0, size, size)


@dataclass(frozen=True)
class Case:
    f: Callable
    ranges: list
    optima: np.ndarray
    accuracy: object  # how near counts as found, in each variable
    residuals: Callable | None = None  # where f is their sum of squares
    is_integer: bool = False
    is_plateau: bool = False  # then any number of points within the accuracy is right
    noise: float = 0  # the standard deviation of what is added to each value
    relative_noise: float = 0  # and of the share by which each value is changed

    def objective(self, rng):
        def noisy_f(points):
            added, share = rng.normal(size=(2, len(points)))
            return self.f(points) * (1 + self.relative_noise * share) + self.noise * added

        return noisy_f if self.is_noisy else self.f

    @property
    def is_noisy(self):
        return bool(self.noise or self.relative_noise)

    def box(self, widening):
        """The bounds, for one factor or for one on each side of each variable."""
        ends = np.array([(each.low, each.high) for each in self.ranges])
        room = np.array([(-each.below, each.above) for each in self.ranges])
        box = ends + widening * room
        return box.round() if self.is_integer else box

    def random_box(self, rng):
        limits = np.log10([LEAST_WIDENING, MOST_WIDENING])
        decades = rng.uniform(*limits) + UNEVENNESS * rng.uniform(-1, 1, (len(self.ranges), 2))
        return self.box(10 ** decades.clip(*limits))


def columns(points):
    return points.T[:, :, None]


def equations(residuals, ranges, optima, accuracy=None):
    """The sum of squares of `residuals`, which takes a column for each variable."""
    optima = np.array(optima, dtype=float)
    return Case(
        lambda points: (residuals(*columns(points)) ** 2).sum(axis=1),
        ranges,
        optima,
        1e-3 * np.abs(optima) if accuracy is None else accuracy,
        lambda point: residuals(*columns(point[None]))[0],
    )


def fit(model, truth, ranges, twins=lambda *best: [], error=0.01):
    """Fit the model to its own values, with errors of this share of their spread."""
    truth = np.array(truth, dtype=float)
    exact = model(*truth)
    data = exact + error * exact.std() * np.random.default_rng(0).normal(size=len(exact))
    tight = dict.fromkeys(["ftol", "xtol", "gtol"], 1e-15)
    shares = least_squares(lambda s: model(*(s * truth)) - data, np.ones(len(truth)), **tight).x
    best = truth * shares
    return equations(lambda *p: model(*p) - data, ranges, [best, *twins(*best)])


def exchanged(a, b, c, d):
    return [(c, d, a, b)]


def cooling():
    """One decay to a baseline. For most rates in the box it is over before the second reading."""
    t = np.linspace(0, 60, 20)
    return fit(
        lambda a, rate, base: a * np.exp(-rate * t) + base,
        (65, 0.07, 21),
        [signed(65), positive(0.07), signed(21)],
    )


def stretched_decay():
    t = np.geomspace(0.01, 30, 24)
    return fit(
        lambda a, tau, beta: a * np.exp(-((t / tau) ** beta)),
        (1200, 2.4, 0.62),
        [positive(1200), positive(2.4), positive(0.6)],
    )


def two_lifetimes():
    """Fluorescence, in counts and seconds."""
    t = np.geomspace(1e-10, 4e-8, 28)
    return fit(
        lambda a, tau, b, other: a * np.exp(-t / tau) + b * np.exp(-t / other),
        (7000, 8e-10, 3000, 9e-9),
        [positive(7000), positive(9e-9)] * 2,
        exchanged,
    )


def two_site_binding():
    ligand = np.geomspace(1e-3, 300, 24)
    return fit(
        lambda a, k, b, other: a * ligand / (k + ligand) + b * ligand / (other + ligand),
        (40, 0.05, 110, 12),
        [positive(110), positive(12)] * 2,
        exchanged,
    )


def substrate_inhibition():
    s = np.geomspace(0.02, 50, 18)
    return fit(
        lambda v, km, ki: v * s / (km + s + s * s / ki),
        (3e-4, 0.4, 9),
        [positive(3e-4), positive(0.4), positive(9)],
    )


def gompertz_growth():
    t = np.linspace(0, 48, 25)
    return fit(
        lambda size, lag, rate: size * np.exp(-lag * np.exp(-rate * t)),
        (2e9, 14, 0.17),
        [positive(2e9), positive(14), positive(0.17)],
    )


def dose_response():
    """The two ends of the curve can change places if the slope changes sign."""
    dose = np.geomspace(1e-9, 1e-4, 16)
    return fit(
        lambda low, high, half, slope: low + (high - low) / (1 + (half / dose) ** slope),
        (8, 95, 3e-7, 1.3),
        [positive(95), positive(95), positive(3e-7), signed(1.3)],
        lambda low, high, half, slope: [(high, low, half, -slope)],
    )


def spectral_line():
    """A Gaussian peak, whose width may have either sign."""
    x = np.linspace(0, 20, 30)
    return fit(
        lambda height, centre, width: height * np.exp(-0.5 * ((x - centre) / width) ** 2),
        (340, 8.2, 2.1),
        [positive(340), signed(8), signed(2)],
        lambda height, centre, width: [(height, centre, -width)],
    )


def doublet():
    """Two Lorentzian peaks of one width."""
    x = np.linspace(0, 12, 36)
    return fit(
        lambda a, p, b, q, w: a / (1 + ((x - p) / w) ** 2) + b / (1 + ((x - q) / w) ** 2),
        (5, 4.1, 3, 7.3, 0.9),
        [positive(5), positive(7), positive(5), positive(7), positive(0.9)],
        lambda a, p, b, q, w: [(b, q, a, p, w)],
    )


def power_law():
    """Most exponents in the box overflow, or make the term vanish."""
    size = np.geomspace(10, 1e5, 17)
    return fit(
        lambda a, power, floor: a * size**power + floor,
        (12, -0.35, 1.7),
        [positive(12), signed(0.35), signed(1.7)],
    )


def critical_point():
    """A divergence just beyond the last reading. Before that reading the model is undefined."""
    temperature = 41 - np.geomspace(0.05, 10, 20)
    return fit(
        lambda a, critical, power: np.log(a) - power * np.log(critical - temperature),
        (0.8, 41, 1.24),
        [positive(0.8), positive(41), positive(1.24)],
    )


def arrhenius():
    """The factor and the energy compensate each other along a narrow, bent valley."""
    temperature = np.linspace(300, 380, 12)
    return fit(
        lambda factor, energy: factor * np.exp(-energy / (8.314 * temperature)),
        (4e6, 52e3),
        [positive(4e6), positive(52e3)],
    )


def consecutive_reactions():
    """The absorbance of B in A -> B -> C. The rates can change places."""
    t = np.geomspace(2, 900, 22)
    return fit(
        lambda first, second, a: (
            a * first * (np.exp(-first * t) - np.exp(-second * t)) / (second - first)
        ),
        (0.04, 0.006, 0.3),
        [positive(0.04), positive(0.04), positive(2)],
        lambda first, second, a: [(second, first, a * first / second)],
    )


def autocatalysis():
    """A logistic conversion. The unconverted share at the start lies just below its bound of 1."""
    t = np.linspace(0, 100, 21)
    return fit(
        lambda rate, left: (1 - left) / (1 - left + left * np.exp(-rate * t)),
        (0.15, 0.9995),
        [positive(0.15), Range(1, 1, below=3.3e-4)],
        error=0.003,
    )


def sellmeier():
    """The dispersion of a glass. Each wavelength measured puts a pole into the box."""
    squared = np.linspace(0.25, 1.6, 16) ** 2
    return fit(
        lambda strength, resonance, infrared: (
            1 + strength * squared / (squared - resonance) - infrared * squared
        ),
        (1.1, 0.0085, 0.009),
        [positive(1.1), positive(0.0085), signed(0.009)],
    )


def cavity():
    """The fringe of a Fabry-Perot cavity, whose reflectivity lies just below its bound of 1."""
    phase = np.linspace(-1.5e-3, 2e-3, 25)
    return fit(
        lambda peak, r, shift: peak / (1 + 4 * r * (np.sin(phase - shift) / (1 - r)) ** 2),
        (0.8, 0.9993, 2e-4),
        [positive(0.8), Range(1, 1, below=3.3e-4), signed(2e-4)],
    )


def lens_positions():
    """Object and image distances for a focal length of 24 and a total of 100. 0 is a pole."""
    return equations(
        lambda u, v: np.hstack([24 / u + 24 / v - 1, (u + v) / 100 - 1]),
        [signed(60), signed(60)],
        [(40, 60), (60, 40)],
    )


def prism():
    """Cauchy's dispersion, from the angles of least deviation. An index above 2 gives NaN."""
    wavelength = np.linspace(400, 700, 10)
    return fit(
        lambda a, b: 2 * np.arcsin((a + b / wavelength**2) / 2) - np.pi / 3,
        (1.52, 4600),
        [positive(1.5), signed(4600)],
    )


def trilateration():
    """Ranges to three beacons on the ground leave the place and its mirror image."""
    bx, by = np.array([(0, 0), (30, 4), (9, 26)]).T

    def ranges(x, y, z):
        return np.sqrt((x - bx) ** 2 + (y - by) ** 2 + z**2)

    return equations(
        lambda *place: ranges(*place) - ranges(41, -17, 12),
        [signed(40)] * 3,
        [(41, -17, 12), (41, -17, -12)],
    )


def throw():
    """The flat and the steep throw that hit a target at one speed: velocity and time of flight."""
    x, y, speed, g = 30, 4, 22, 9.81
    times = np.sqrt(np.roots([g * g / 4, g * y - speed**2, x * x + y * y]))
    return equations(
        lambda u, w, t: np.hstack([u * t - x, w * t - g * t * t / 2 - y, np.hypot(u, w) - speed]),
        [signed(20), signed(20), positive(4)],
        [(x / t, y / t + g * t / 2, t) for t in times],
    )


def arm_on_a_rail():
    """A carriage and two joints put a tool at a place and an angle, from the left or the right."""
    x, y, angle = 7.3, 1.1, 0.6
    shoulder = np.arcsin(y - 0.7 * np.sin(angle))

    def residuals(carriage, first, second):
        tool = carriage + np.exp(1j * first) + 0.7 * np.exp(1j * (first + second))
        return np.hstack([tool.real - x, tool.imag - y, first + second - angle])

    return equations(
        residuals,
        [signed(7), Range(-np.pi, np.pi), Range(-np.pi, np.pi)],
        [
            (x - np.cos(first) - 0.7 * np.cos(angle), first, angle - first)
            for first in (shoulder, np.pi - shoulder)
        ],
    )


def shelf():
    """A bowl with a level floor, and at the floor's edge a hollow that goes deeper."""
    centre, hollow = np.array([3.0, -2.0, 5.0]), np.array([4.2, -1.1, 5.6])

    def f(points):
        bowl = np.maximum(((points - centre) ** 2).sum(axis=1), 4)
        return bowl - np.maximum(1 - ((points - hollow) ** 2).sum(axis=1) / 0.64, 0) ** 2

    return Case(f, [signed(5)] * 3, hollow[None], 1e-3)


def terraces():
    """A cost that is rounded down to whole units: only the lowest step is global."""
    centre, steps = np.array([13.0, 0.42, -170.0]), np.array([1, 0.05, 20])
    return Case(
        lambda points: np.floor(np.abs(points - centre) / steps).sum(axis=1),
        [positive(13), positive(0.42), signed(170)],
        centre[None],
        steps,
        is_plateau=True,
    )


def triple_root():
    """The sum of squares grows as the sixth power at (2, 1), and as the square at (-1, -0.5)."""
    return equations(
        lambda x, y: np.hstack([(x - 2) ** 3 * (x + 1), x - 2 * y]),
        [signed(2), signed(2)],
        [(2, 1), (-1, -0.5)],
        0.05,
    )


def tangent_spheres():
    """Two spheres touch at one point, where the sum of squares grows as the fourth power."""
    return equations(
        lambda x, y, z: np.hstack(
            [
                (x - 1) ** 2 + (y - 2) ** 2 + (z - 3) ** 2 - 9,
                (x - 4) ** 2 + (y - 8) ** 2 + (z - 9) ** 2 - 36,
            ]
        ),
        [signed(5)] * 3,
        [(2, 4, 5)],
        0.05,
    )


def enumerated(f, ranges, most):
    """For an f that is known to be worse wherever a variable exceeds `most`."""
    grid = np.array(list(itertools.product(range(1, most + 1), repeat=len(ranges))), dtype=float)
    values = f(grid)
    return Case(f, ranges, grid[values <= values.min() + 1e-12], 0.1, is_integer=True)


def crate():
    """The rows, columns and layers that hold at least 100 tins in the least cardboard.

    A side above 40 takes more than 80, and 4 x 5 x 5 takes 65.
    """

    def f(points):
        a, b, c = points.T
        return a * b + b * c + c * a + 10 * np.maximum(100 - a * b * c, 0)

    return enumerated(f, [Range(1, 1, above=5)] * 3, 40)


def resistors():
    """Whole resistances that make 6 in parallel: (a - 6) (b - 6) = 36, so none exceeds 42."""
    return enumerated(
        lambda points: (points.prod(axis=1) / points.sum(axis=1) - 6) ** 2,
        [Range(1, 1, above=15)] * 2,
        42,
    )


def noisy(make, noise, accuracy, relative_noise=0):
    """The case with noise. `accuracy` is a share of each optimum's variables."""

    def make_noisy():
        case = make()
        near = case.accuracy if case.is_integer else accuracy * np.abs(case.optima)
        return replace(case, noise=noise, relative_noise=relative_noise, accuracy=near)

    make_noisy.__name__ = f"noisy_{make.__name__}"
    return make_noisy


# For a fit, the noise is about a tenth of the least sum of squares, or a twentieth of each value.
NOISY_HALVES = {
    "tuning": [
        noisy(cooling, 0.05, 0.02),
        noisy(two_lifetimes, 0, 0.05, 0.05),
        noisy(spectral_line, 3, 0.02),
        noisy(power_law, 0, 0.05, 0.05),
        noisy(lens_positions, 1e-4, 0.05),
        noisy(trilateration, 0.05, 0.05),
        noisy(shelf, 0.05, 0.1),
        noisy(crate, 0.5, 0),
    ],
    "held-out": [
        noisy(stretched_decay, 40, 0.02),
        noisy(two_site_binding, 0, 0.05, 0.05),
        noisy(gompertz_growth, 0, 0.05, 0.05),
        noisy(cavity, 1e-5, 0.02),
        noisy(throw, 0.05, 0.05),
        noisy(arm_on_a_rail, 1e-3, 0.1),
    ],
}
HALVES = {
    "tuning": [
        *(cooling, two_lifetimes, substrate_inhibition, dose_response, spectral_line, power_law),
        *(arrhenius, autocatalysis, sellmeier, lens_positions, trilateration),
        *(shelf, triple_root, crate),
    ],
    "held-out": [
        *(stretched_decay, two_site_binding, gompertz_growth, doublet, critical_point),
        *(consecutive_reactions, cavity, prism, throw, arm_on_a_rail),
        *(terraces, tangent_spheres, resistors),
    ],
}
