"""Systems whose branches are known by algebra. The parameter is the last variable."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from numpy import cos, exp, inf, pi, sin, sqrt
from scipy.special import lambertw

from ldpde import Real


@dataclass
class Curves:
    f: Callable
    bounds: list
    roots: Callable  # the first unknown of every root at a value of the parameter
    n_branches: int
    folds: tuple = ()  # the values of the parameter there
    ends: tuple = ("bound",)  # every kind that occurs
    precision: float = 1e-9  # of the folds


def real(*coefficients):
    roots = np.roots(coefficients)
    return roots.real[roots.imag == 0]


def both(square, middle=0):
    return [middle - sqrt(square), middle + sqrt(square)] if square > 0 else []


def one(f):
    """A system of one equation in x and p."""
    return lambda v: [f(*v)]


def s_curve(width, unit=1.0, reach=3):
    fold = 2 / 27**0.5
    return Curves(
        one(lambda x, p: (x / unit) ** 3 - x / unit - p),
        [(-width, width), (-reach, reach)],
        lambda p: unit * real(1, 0, -1, -p),
        1,
        (-fold, fold),
    )


def duffing(damping, force, stiffening=0.05):
    """The amplitude of a forced, stiffening spring against the frequency."""

    def cubic(w):
        detuning = 1 - w * w
        return (
            stiffening**2,
            2 * stiffening * detuning,
            detuning**2 + (damping * w) ** 2,
            -(force**2),
        )

    w = np.polynomial.Polynomial([0, 1])
    a, b, c, d = cubic(w)
    folds = (
        18 * a * b * c * d - 4 * b**3 * d + b**2 * c**2 - 4 * a * c**3 - 27 * a**2 * d**2
    ).roots()
    return Curves(
        one(
            lambda x, w: (
                x**2 * ((1 - w**2 + stiffening * x**2) ** 2 + (damping * w) ** 2) - force**2
            )
        ),
        [(0, 100), (0.2, 3)],
        lambda w: sqrt(real(*cubic(w))),
        1,
        tuple(np.sort(folds.real[(folds.imag == 0) & (folds.real > 1)])),
        precision=1e-5,
    )


def resonance(damping):
    return Curves(
        one(lambda x, w: x * x * ((1 - w * w) ** 2 + (damping * w) ** 2) - 1),
        [(0, inf), (0.1, 3)],
        lambda w: [((1 - w * w) ** 2 + (damping * w) ** 2) ** -0.5],
        1,
    )


def ring_beside_line(radius):
    return Curves(
        one(lambda x, p: ((x - 2) ** 2 + (p - 1) ** 2 - radius**2) * (x + p + 3)),
        [(-8, 5), (-2, 3)],
        lambda p: [-3 - p, *both(radius**2 - (p - 1) ** 2, 2)],
        2,
        (1 - radius, 1 + radius),
        ("bound", "closed"),
    )


def neighbours(gap):
    return Curves(
        one(lambda x, p: (x - sin(p)) * (x - sin(p) - gap)),
        [(-2, 2), (0, 7)],
        lambda p: [sin(p), sin(p) + gap],
        2,
    )


def imperfect_pitchfork(flaw):
    return Curves(
        one(lambda x, p: (p - 1) * x - x**3 + flaw),
        [(-5, 5), (0, 3)],
        lambda p: real(-1, 0, p - 1, flaw),
        2,
        (1 + 3 * (flaw / 2) ** (2 / 3),),
    )


def near_miss(gap):
    return Curves(
        one(lambda x, p: (x - 2) ** 2 - (p - 1) ** 2 - gap**2),
        [(-5, 9), (0, 3)],
        lambda p: both((p - 1) ** 2 + gap**2, 2),
        2,
    )


def pitchfork(bounds, onset=1):
    return Curves(
        one(lambda x, p: (p - onset) * x - x**3),
        [bounds, (-2, 3)],
        lambda p: [x for x in [0, *both(p - onset)] if x >= bounds[0]],
        2,
    )


def binding(unit, high):
    """Mass action, which is linear in each variable."""
    return Curves(
        lambda v: [v[0] * v[1] - unit**2, v[0] + v[1] - unit * v[2]],
        [(0, high), (0, high), (0, 10)],
        lambda p: unit * real(1, -p, 1),
        1,
        (2,),
    )


def bump(p):
    return p + exp(-(((p - 0.37) / 0.003) ** 2)) + exp(-(((p - 0.71) / 0.003) ** 2))


def buckling(v):
    return [v[0] * (v[1] - 1 - v[0] ** 2) * (v[1] - 4 - v[0] ** 2) * (v[1] - 9 - v[0] ** 2)]


FOLD = 2 / 27**0.5
CASES = {
    "s curve": s_curve(3),
    "s curve in a wide box": s_curve(1e20),
    "s curve without bounds": s_curve(inf),
    "s curve, long range": s_curve(1e6, reach=1e6),
    "s curve, tiny": s_curve(1, 1e-9),
    "s curve, huge": s_curve(inf, 1e9),
    "duffing": duffing(0.02, 0.2),
    "duffing, sharp": duffing(0.001, 0.01),
    "resonance": resonance(1e-3),
    "resonance, sharp": resonance(1e-6),
    "ring": ring_beside_line(0.5),
    "ring, small": ring_beside_line(1e-3),
    "ring, tiny": ring_beside_line(1e-6),
    "neighbours": neighbours(1e-2),
    "neighbours, close": neighbours(1e-5),
    "imperfect pitchfork": imperfect_pitchfork(1e-3),
    "imperfect pitchfork, slight": imperfect_pitchfork(1e-9),
    "near miss": near_miss(1e-4),
    "pitchfork": pitchfork((-5, 5)),
    "pitchfork at the origin": pitchfork((-inf, inf), 0),
    "half a pitchfork": pitchfork((0, 5)),
    "binding": binding(1, 100),
    "binding, nanomolar": binding(1e-9, inf),
    "fold at the origin": Curves(one(lambda x, p: x * x - p), [(-9, 9), (-1, 2)], both, 1, (0,)),
    "flat fold": Curves(
        one(lambda x, p: (x - 1) ** 4 + 1 - p),
        [(-9, 9), (0, 2)],
        lambda p: both(sqrt(max(p - 1, 0)), 1),
        1,
        (1,),
    ),
    "inflection": Curves(
        one(lambda x, p: (x - 1) ** 3 + 1 - p), [(-9, 9), (0, 3)], lambda p: [1 + np.cbrt(p - 1)], 1
    ),
    "folds close together": Curves(
        one(lambda x, p: (x - 1) ** 3 - 1e-4 * (x - 1) + 1 - p),
        [(-9, 9), (0, 3)],
        lambda p: 1 + real(1, 0, -1e-4, 1 - p),
        1,
        (1 - 1e-6 * FOLD, 1 + 1e-6 * FOLD),
    ),
    "inscribed circle": Curves(
        one(lambda x, p: x * x + p * p - 1),
        [(-1, 1), (-1, 1)],
        lambda p: both(1 - p * p),
        1,
        (-1, 1),
        ("closed",),
    ),
    "clipped circle": Curves(
        one(lambda x, p: x * x + p * p - 1),
        [(-2, 2), (-0.9999, 0.9999)],
        lambda p: both(1 - p * p),
        2,
    ),
    "figure of eight": Curves(
        one(lambda x, p: x * x - p * p * (1 - p * p)),
        [(-2, 2), (-2, 2)],
        lambda p: both(p * p * (1 - p * p)),
        1,
        (-1, 1),
        ("closed",),
    ),
    "transcritical": Curves(
        one(lambda x, p: (exp(x) - 1) * (p - 1 - x)), [(-9, 9), (0, 3)], lambda p: [0, p - 1], 2
    ),
    "three lines through a point": Curves(
        one(lambda x, p: x * (x - p) * (x + p)), [(-3, 3), (-1, 2)], lambda p: [0, p, -p], 3
    ),
    "double trivial branch": Curves(
        one(lambda x, p: x * x * (x - p)), [(-3, 9), (1, 3)], lambda p: [0, p], 2
    ),
    "stiff": Curves(
        lambda v: [1e9 * (v[1] - v[0]) + v[2] - v[0] ** 3 + v[0], 1e9 * (v[0] - v[1])],
        [(-3, 3)] * 3,
        lambda p: real(1, 0, -1, -p),
        1,
        (-FOLD, FOLD),
        precision=1e-6,
    ),
    "ignition": Curves(
        one(lambda x, p: p * exp(x) - x),
        [(0, inf), (0, 1)],
        lambda p: [-lambertw(-p, k).real for k in (0, -1) if p < exp(-1)],
        1,
        (exp(-1),),
        ("bound", "infinity"),
    ),
    "epidemic": Curves(
        lambda v: [v[0] * (v[2] * v[1] - 1), 1 - v[1] - v[2] * v[0] * v[1]],
        [(0, 1), (0, 2), (0, 5)],
        lambda p: [0, 1 - 1 / p] if p > 1 else [0],
        2,
    ),
    "buckling": Curves(
        buckling,
        [(-10, 10), (0, 12)],
        lambda p: [0, *both(p - 1), *both(p - 4), *both(p - 9)],
        4,
    ),
    "eigenvalues": Curves(
        lambda v: [(2 - v[2]) * v[0] + v[1], v[0] + (2 - v[2]) * v[1]],
        [(-1, 1), (-2, 2), (0, 5)],
        lambda p: [0],
        3,
    ),
    "pole": Curves(
        one(lambda x, p: x * (p - 1) - 1),
        [(-inf, inf), (0, 3)],
        lambda p: [1 / (p - 1)],
        2,
        ends=("bound", "infinity"),
    ),
    "pole at 0": Curves(
        one(lambda x, p: x * p - 1),
        [(0, inf), (0, 3)],
        lambda p: [1 / p],
        1,
        ends=("bound", "infinity"),
    ),
    "function ends": Curves(
        one(lambda x, p: x - sqrt(1 - p * p)),
        [(-2, 2), (-2, 2)],
        lambda p: both(1 - p * p)[1:],
        1,
        ends=("edge",),
    ),
    "hole": Curves(
        one(lambda x, p: x - p * p if abs(p - 1) > 0.2 else np.nan),
        [(-9, 9), (0, 2)],
        lambda p: [p * p] if abs(p - 1) > 0.2 else [],
        2,
        ends=("bound", "edge"),
    ),
    "jump": Curves(
        one(lambda x, p: x - p - (p > 1)),
        [(-9, 9), (0, 2)],
        lambda p: [p + (p > 1)],
        2,
        ends=("bound", "edge"),
    ),
    "corners": Curves(
        one(lambda x, p: x - abs(x + 1) + abs(x - 1) - p),
        [(-9, 9), (-3, 3)],
        lambda p: [p - 2] * int(p < 1) + [-p] * int(abs(p) < 1) + [p + 2] * int(p > -1),
        1,
        (-1, 1),
    ),
    "diamond": Curves(
        one(lambda x, p: abs(x - 2) + abs(p - 2) - 1),
        [(0, 5), (0, 5)],
        lambda p: both(max(1 - abs(p - 2), 0) ** 2, 2),
        1,
        (1, 3),
        ("closed",),
    ),
    "narrow bumps": Curves(
        one(lambda x, p: x - bump(p)), [(-1, 3), (0, 1)], lambda p: [bump(p)], 1
    ),
    "fading tail": Curves(
        one(lambda x, p: x - exp(-p * p)), [(0, 2), (-30, 30)], lambda p: [exp(-p * p)], 1
    ),
    "logarithms": Curves(
        one(lambda x, p: np.log(x) ** 2 + np.log(p) ** 2 - 100),
        [Real(1e-9, 1e9, log=True), Real(1e-6, 1e6, log=True)],
        lambda p: exp(both(100 - np.log(p) ** 2)),
        1,
        (exp(-10), exp(10)),
        ("closed",),
    ),
    "pendulum": Curves(
        one(lambda x, p: sin(x) - p),
        [Real(0, 2 * pi, periodic=True), (-2, 2)],
        lambda p: np.mod([np.arcsin(p), pi - np.arcsin(p)], 2 * pi) if abs(p) < 1 else [],
        1,
        (-1, 1),
        ("closed",),
    ),
    "crank": Curves(
        one(lambda x, p: (x - cos(p)) ** 2 + sin(p) ** 2 - 4),
        [(-9, 9), Real(-pi, pi, periodic=True)],
        lambda p: both(4 - sin(p) ** 2, cos(p)),
        2,
        ends=("closed",),
    ),
    "many": Curves(
        one(lambda x, p: sin(x - p * p)),
        [(0, 40), (0, 1)],
        lambda p: [x for x in p * p + pi * np.arange(13) if x <= 40],
        13,
    ),
    "single precision": Curves(
        lambda v: [(x := np.float32(v[0])) ** 3 - x - np.float32(v[1])],
        [(-3, 3), (-3, 3)],
        lambda p: real(1, 0, -1, -p),
        1,
        (-FOLD, FOLD),
        precision=1e-6,
    ),
    "rough": Curves(
        one(lambda x, p: x**3 - x - p + 1e-9 * sin(1e13 * x + 3e12 * p)),
        [(-3, 3), (-3, 3)],
        lambda p: real(1, 0, -1, -p),
        1,
        (-FOLD, FOLD),
        precision=1e-7,
    ),
}


def faults(case, result):
    """What is wrong with a result, in words."""
    found = []
    if len(result.branches) != case.n_branches:
        found.append(f"{len(result.branches)} branches")
    if (ends := {end for pair in result.ends for end in pair}) != set(case.ends):
        found.append(f"ends {ends}")
    folds, tolerance = result.folds[:, -1], case.precision
    if len(folds) != len(case.folds) or not np.allclose(folds, case.folds, tolerance, tolerance):
        found.append(f"folds {folds[:6]} for {case.folds}")
    last = case.bounds[-1]
    low, high = (last.low, last.high) if isinstance(last, Real) else last
    spread = np.geomspace if isinstance(last, Real) and last.log else np.linspace
    between_folds = np.convolve(case.folds, [0.4, 0.6], "valid") if len(case.folds) > 1 else []
    for value in [*spread(low, high, 102)[1:-1], *between_folds]:
        expected, roots = np.sort(case.roots(value)), result.at(value)[:, 0]
        size = np.abs(np.vstack(result.branches)[:, 0]) if result.branches else [0]
        atol = 1e-4 * np.median(size) + 1e-14 * np.max(size)
        if len(roots) != len(expected) or not np.allclose(roots, expected, 1e-4, atol):
            return [*found, f"at {value}: {roots[:6]} for {expected}"]
    return found
