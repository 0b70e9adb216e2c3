"""Systems of the kinds that people bring, with random constants and boxes widened at random.

Each function takes a random generator and returns a `Case`. Its roots are worked out apart from
ldpde: by a formula, as eigenvalues, or by reducing the system to one equation without poles.
"""

from collections.abc import Callable
from itertools import product
from typing import NamedTuple

import numpy as np
from numpy import cos, exp, pi, sin, sqrt, tan
from numpy.polynomial import Polynomial
from scipy import optimize, special

import ldpde

X = Polynomial([0, 1])


class Case(NamedTuple):
    residuals: Callable
    bounds: list
    roots: list  # the isolated ones
    rtol: float = 1e-6  # a reported root is a true one within these, in each variable
    atol: float = 1e-12
    constraints: Callable | tuple = ()
    on_continuum: Callable | None = (
        None  # whether a point is one of the roots that are not isolated
    )


def decades(rng, low, high, size=None):
    return 10 ** rng.uniform(low, high, size)


def from_zero(rng, sizes):
    """Boxes that begin at 0 and are 2 to 1,000 times too wide."""
    return [(0, size * decades(rng, 0.3, 3)) for size in sizes]


def about_zero(rng, sizes):
    return [
        tuple(size * decades(rng, 0.3, 3) * rng.uniform(0.7, 1.3, 2) * [-1, 1]) for size in sizes
    ]


def crossings(f, grid):
    cells = np.flatnonzero(np.diff(np.sign(f(grid))))
    return np.array([optimize.brentq(f, *grid[i : i + 2], xtol=1e-300) for i in cells])


# One unknown


def slab_waveguide(rng):
    """The even modes of a slab, in the effective index. Each lies beside a pole."""
    size, inner, outer = decades(rng, 1.3, 3.2), 1.5, rng.uniform(1.3, 1.48)
    v = size * sqrt(inner**2 - outer**2)

    def f(index):
        u = size * sqrt(inner**2 - index**2)
        return u * tan(u) - size * sqrt(index**2 - outer**2)

    u = crossings(lambda u: u * sin(u) - cos(u) * sqrt(v * v - u * u), np.linspace(0, v, 50_000))
    return Case(f, [(outer, inner)], sqrt(inner**2 - (u / size) ** 2), 1e-11)


def cooling_cylinder(rng):
    """The eigenvalues of heat conduction, at Biot numbers up to 100,000."""
    biot, top = decades(rng, -3, 5), decades(rng, 1, 2.7)
    grid = np.linspace(0, top, 20_000)
    roots = crossings(lambda x: x * special.j1(x) - biot * special.j0(x), grid)
    return Case(lambda x: x * special.j1(x) / special.j0(x) - biot, [(0, top)], roots, 1e-10)


def secular_equation(rng):
    """The eigenvalues of a diagonal matrix after a change of rank one."""
    poles, weights = decades(rng, -1, 1, 8), decades(rng, -2.5, 0, 8)
    roots = np.linalg.eigvalsh(np.diag(poles) + np.outer(weights, weights))
    return Case(lambda x: 1 + np.sum(weights**2 / (poles - x)), about_zero(rng, [20]), roots, 1e-9)


def underwood(rng):
    """The least reflux of a column: one root between each two volatilities."""
    volatility = np.sort(decades(rng, -1, 1.5, 6))
    feed = decades(rng, -4, 0, 6)

    def f(x):
        return np.sum(volatility * feed / (volatility - x))

    ends = zip(volatility[:-1] * (1 + 1e-14), volatility[1:] * (1 - 1e-14), strict=True)
    roots = [optimize.brentq(f, *pair, xtol=1e-300) for pair in ends]
    return Case(f, from_zero(rng, [30]), roots, 1e-9)


def acidity(rng):
    """The charge balance of a buffer, in the concentration of protons."""
    acid, base, constant = decades(rng, -4, -1), decades(rng, -4, -1), decades(rng, -10, -3)

    def f(h):
        return h + base - 1e-14 / h - acid * constant / (constant + h)

    return Case(f, from_zero(rng, [1]), crossings(f, np.geomspace(1e-16, 1, 99)), atol=0)


def schloegl(rng):
    """An autocatalytic reaction whose three steady states lie decades apart."""
    roots = np.cumprod(decades(rng, -3, -0.1, 3))
    rate = -Polynomial.fromroots(roots) * decades(rng, -3, 9)
    return Case(lambda x: rate(x[0]), from_zero(rng, [1]), roots, atol=0)


# Kinetics and equilibria


def complexes(rng):
    """Three substances and four of their complexes. The equilibrium is unique."""
    parts = np.array([(1, 1, 0), (0, 1, 1), (2, 0, 1), (1, 1, 1)])
    free, bound = decades(rng, -9, -2, 3), decades(rng, -6, -2, 4)
    constants, totals = bound / np.prod(free**parts, axis=1), free + bound @ parts

    def f(c):
        return np.r_[
            constants * np.prod(c[:3] ** parts, axis=1) - c[3:], c[:3] + c[3:] @ parts - totals
        ]

    return Case(f, [(0, 1)] * 7, [np.r_[free, bound]], 1e-5, 0)


def dissociation(rng):
    """Water, a weak diprotic acid and a base: five ions, some at 1e-14."""
    k1, k2, acid, base = decades(rng, -7, -2), decades(rng, -12, -8), *decades(rng, -4, -1, 2)

    def ions(h):
        whole = acid / (1 + k1 / h + k1 * k2 / h**2)
        return np.array([h, 1e-14 / h, whole, whole * k1 / h, whole * k1 * k2 / h**2])

    def f(c):
        h, oh, h2a, ha, a = c
        charge = h + base - oh - ha - 2 * a
        return h * oh - 1e-14, h * ha - k1 * h2a, h * a - k2 * ha, h2a + ha + a - acid, charge

    (h,) = crossings(lambda h: f(ions(h))[4], np.geomspace(1e-16, 1, 99))
    return Case(f, [(0, 1)] * 5, [ions(h)], 1e-5, 0)


def catalyst(rng):
    """A + B on a surface, with an inert product P. A surface without free sites is dead."""
    a, b, p, s = state = (shares := decades(rng, -4, 0, 4)) / shares.sum()
    turnover, back = decades(rng, 0, 8), decades(rng, -2, 3)
    on_a, off_a = turnover * (1 + back) / s, turnover * back / (a * s)
    on_b, react, leave = turnover / s**2, turnover / (a * b * s), turnover / (p * s)

    def f(x):
        a, b, p, s = x
        rate = react * a * b * s
        return (
            on_a * s - off_a * a * s - rate,
            on_b * s * s - rate,
            rate - leave * p * s,
            a + b + p + s - 1,
        )

    def state_at(s):
        a = (on_a - on_b * s) / off_a
        return np.array([a, on_b * s / (react * a), on_b * s / leave, s])

    grid = on_a / on_b * special.expit(np.linspace(-30, 30, 20_001))
    roots = [state_at(s) for s in crossings(lambda s: state_at(s).sum(axis=0) - 1, grid)]
    assert any(np.allclose(root, state) for root in roots)
    return Case(f, [(0, 1)] * 4, roots, 1e-5, 0, on_continuum=lambda x: x[3] < 1e-9)


def epidemic(rng):
    """Without infection, any split into susceptible and immune people is steady."""
    people, recovery, onset = decades(rng, 3, 7), decades(rng, -1.5, 0), decades(rng, -1, 1)
    contact = recovery * decades(rng, 1.5, 4) / people**2
    waning = recovery / (people * rng.uniform(0.05, 0.4))

    def f(x):
        s, e, i, r = x
        return (
            waning * r * i - contact * s * i * i,
            contact * s * i * i - onset * e,
            onset * e - recovery * i,
            s + e + i + r - people,
        )

    r, product_si = recovery / waning, recovery / contact
    ill = ((1 + recovery / onset) * X**2 + (r - people) * X + product_si).roots()
    roots = [(product_si / i, recovery * i / onset, i, r) for i in ill.real[ill.imag == 0]]
    bounds = from_zero(rng, [people] * 4)
    return Case(f, bounds, roots, on_continuum=lambda x: x[2] < 1e-7 * people)


def toggle_switch(rng):
    """Two genes that repress each other: two stable states, and a saddle between them."""
    (a, b), (m, n) = decades(rng, 0.7, 2.5, 2), rng.uniform(2, 3, 2)

    def f(x):
        return a / (1 + x[1] ** m) - x[0], b / (1 + x[0] ** n) - x[1]

    u = crossings(lambda u: f((u, b / (1 + u**n)))[0], np.geomspace(1e-12, 2 * a, 9999))
    return Case(f, from_zero(rng, [a, b]), np.c_[u, b / (1 + u**n)], atol=0)


def chemostat(rng):
    """Growth that its own substrate inhibits: washout, and two states with cells."""
    low, high = decades(rng, -4, -1), decades(rng, 0, 1.5)
    feed, dilution, gain = high * decades(rng, 0.1, 1), decades(rng, -2, 0), decades(rng, -3, 0)

    def f(x):
        s, cells = x
        growth = 2 * dilution * (low + high) * s / (low * high + (low + high) * s + s * s)
        return dilution * (feed - s) - growth * cells / gain, (growth - dilution) * cells

    roots = [(feed, 0), *[(s, gain * (feed - s)) for s in (low, high)]]
    return Case(f, from_zero(rng, [feed, feed]), roots)


def predators(rng):
    """Prey that needs company to thrive, and a predator that can be sated."""
    capacity, rate, death = decades(rng, 1, 5), decades(rng, -1, 1), decades(rng, -2, 0)
    least, held = capacity * np.sort(decades(rng, -4, -0.1, 2))
    half, gain = capacity * decades(rng, -2, 0), decades(rng, -3, -0.5)

    def growth(prey):
        return rate * (prey / least - 1) * (1 - prey / capacity)

    def appetite(prey):
        return death * (half + held) / (gain * held * (half + prey))

    def f(x):
        prey, hunters = x
        eaten = appetite(prey) * prey * hunters
        return growth(prey) * prey - eaten, gain * eaten - death * hunters

    roots = [(0, 0), (least, 0), (capacity, 0), (held, growth(held) / appetite(held))]
    return Case(f, from_zero(rng, [capacity, roots[3][1]]), roots, atol=1e-9)


def competition(rng):
    """Lotka and Volterra's four species, in numbers decades apart. Most states lie on faces."""
    sizes, rates = decades(rng, -2, 4, 4), decades(rng, -2, 2, 4)
    matrix = (np.eye(4) + rng.uniform(0, 0.9, (4, 4)) * (1 - np.eye(4))) / sizes
    roots = np.zeros((16, 4))
    for root, alive in zip(roots, map(np.array, product([False, True], repeat=4)), strict=True):
        root[alive] = np.linalg.solve(matrix[alive][:, alive], np.ones(alive.sum()))
    roots = roots[(roots >= 0).all(axis=1)]
    return Case(lambda x: rates * x * (1 - matrix @ x), from_zero(rng, 2 * sizes), roots, atol=1e-9)


def stirred_tank(rng):
    """An exothermic reaction, in concentration and temperature."""
    heat, energy = rng.uniform(150, 400), rng.uniform(9000, 14000)
    factor = exp(energy / (300 + heat * rng.uniform(0.25, 0.4)))

    def f(x):
        rate = factor * exp(-energy / x[1]) * x[0]
        return 1 - x[0] - rate, 300 - x[1] + heat * rate

    def left(t):
        return 1 / (1 + factor * exp(-energy / t))

    t = crossings(lambda t: f((left(t), t))[1], np.linspace(299, 301 + heat, 9999))
    return Case(f, from_zero(rng, [1, 700]), np.c_[left(t), t])


# Oscillators, circuits and mechanics


def duffing(rng):
    """Harmonic balance with weak damping and forcing: two roots lie in a narrow ring."""
    detuning, damping = decades(rng, -2, 0), decades(rng, -6, -3)
    force = damping * sqrt(detuning) * decades(rng, 0.1, 1)

    def f(x):
        k = x @ x - detuning
        return k * x[0] + damping * x[1] - force, k * x[1] - damping * x[0]

    k = ((X + detuning) * (X**2 + damping**2) - force**2).roots()
    k = k.real[k.imag == 0]
    roots = force * np.c_[k, damping + 0 * k] / (k**2 + damping**2)[:, None]
    return Case(f, about_zero(rng, [sqrt(detuning)] * 2), roots, 1e-5, 1e-9)


def absorber(rng):
    """Harmonic balance of a Duffing oscillator that carries a linear one."""
    detuning, own, coupling = decades(rng, -1.5, 0), rng.uniform(0.5, 2), decades(rng, -1.5, -0.5)
    damping, drag = decades(rng, -5.5, -3.5, 2)
    linear = -detuning + 1j * damping - coupling**2 / (own + 1j * drag)
    force = abs(linear.imag) * sqrt(-linear.real) * decades(rng, 0.1, 1)

    def f(x):
        a, b = complex(x[0], x[1]), complex(x[2], x[3])
        one = (abs(a) ** 2 - detuning + 1j * damping) * a + coupling * b - force
        two = (own + 1j * drag) * b + coupling * a
        return one.real, one.imag, two.real, two.imag

    k = ((X - linear.real) * (X**2 + linear.imag**2) - force**2).roots()
    a = force / (k.real[k.imag == 0] + 1j * linear.imag)
    roots = np.c_[a, -coupling * a / (own + 1j * drag)].view(float)
    return Case(f, about_zero(rng, [1] * 4), roots, 1e-5, 1e-9)


def diodes(rng):
    """Two diodes in a ladder of resistors. In most of the box the currents overflow."""
    r1, r2, leak = *decades(rng, 1, 4, 2), decades(rng, -15, -9)

    def current(v):
        return leak * np.expm1(v / 0.026)

    v2 = 0.026 * np.log(decades(rng, -2.5, -1.5) / r2 / leak)
    v1 = v2 + r2 * current(v2)
    supply = v1 + r1 * (current(v1) + current(v2))

    def f(v):
        through = (v[0] - v[1]) / r2
        return (supply - v[0]) / r1 - current(v[0]) - through, through - current(v[1])

    return Case(f, about_zero(rng, [1, 1]), [(v1, v2)])


def lorenz(rng):
    rho, beta = decades(rng, 0.1, 2), rng.uniform(1, 4)
    arm = sqrt(beta * (rho - 1))

    def f(v):
        return 10 * (v[1] - v[0]), v[0] * (rho - v[2]) - v[1], v[0] * v[1] - beta * v[2]

    roots = [(0, 0, 0), (arm, arm, rho - 1), (-arm, -arm, rho - 1)]
    return Case(f, about_zero(rng, [arm, arm, rho]), roots, atol=1e-8)


def three_bodies(rng):
    """The five Lagrange points, for moons down to a millionth of the mass."""
    moon = decades(rng, -6, -1)

    def f(point):
        x, y = point
        near, far = moon / np.hypot(x - 1 + moon, y) ** 3, (1 - moon) / np.hypot(x + moon, y) ** 3
        return x - near * (x - 1 + moon) - far * (x + moon), y * (1 - near - far)

    gaps = (-2, -0.5), (0.1, 1 - moon - 1e-6), (1 - moon + 1e-6, 2)
    roots = [(optimize.brentq(lambda x: f((x, 0))[0], *gap), 0) for gap in gaps]
    roots += [(0.5 - moon, sqrt(0.75)), (0.5 - moon, -sqrt(0.75))]
    return Case(f, [(-1.5 * w, 1.6 * w) for w in decades(rng, 0, 1.5, 2)], roots, atol=1e-7)


def square_well(rng):
    """The even states of a finite well, as two equations, one of them with poles."""
    v = decades(rng, 0.7, 1.8)
    u = crossings(lambda u: u * sin(u) - cos(u) * sqrt(v * v - u * u), np.linspace(0, v, 9999))

    def f(x):
        return x[0] * tan(x[0]) - x[1], x @ x - v * v

    bounds = [(0, v * w) for w in decades(rng, 0.1, 1, 2)]
    return Case(f, bounds, np.c_[u, sqrt(v * v - u * u)])


def resonances(rng):
    """Two coupled unknowns, where each of four weak resonances puts a root beside its pole."""
    poles, weights = rng.uniform(1, 9, 4), decades(rng, -1.7, -0.5, 4)
    roots = np.linalg.eigvalsh(np.diag(poles) + np.outer(weights, weights))

    def f(x):
        return x[1] + np.sum(weights**2 / (poles - x[0] * x[1])), x[1] ** 3 + x[1] - 2

    return Case(f, [(0, 10 * decades(rng, 0, 1)), (0, 3)], np.c_[roots, np.ones(4)], 1e-8)


def arm(rng):
    """A robot's three joints, with the elbow almost straight."""
    upper, fore = rng.uniform(0.3, 1, 2)
    base, shoulder, elbow = *rng.uniform(-1, 1, 2), decades(rng, -3, 0)

    def tool(a):
        reach = upper * cos(a[1]) + fore * cos(a[1] + a[2])
        height = upper * sin(a[1]) + fore * sin(a[1] + a[2])
        return np.array([reach * cos(a[0]), reach * sin(a[0]), height])

    target = tool((base, shoulder, elbow))
    other = shoulder + 2 * np.arctan2(fore * sin(elbow), upper + fore * cos(elbow))
    poses = [(base, shoulder, elbow), (base, other, -elbow)]
    poses += [(base + pi, pi - s, -e) for _, s, e in poses]
    bounds = [ldpde.Real(0, 2 * pi, periodic=True)] * 3
    return Case(lambda a: tool(a) - target, bounds, np.mod(poses, 2 * pi), atol=1e-8)


def platform(rng):
    """Every pose of a planar platform on three legs of given lengths."""
    feet, joints = rng.normal(size=(2, 3, 2)) @ [1, 1j] * [[2], [1]]
    legs = np.abs(complex(*rng.normal(size=2)) + exp(1j * rng.uniform(-3, 3)) * joints - feet)

    def f(x):
        return np.abs(complex(x[0], x[1]) + exp(1j * x[2]) * joints - feet) ** 2 - legs**2

    def pose(angle):
        """The first leg's equation, taken from the other two, leaves them linear."""
        centres = feet - exp(1j * angle) * joints
        sides, levels = centres[1:] - centres[0], np.abs(centres) ** 2 - legs**2
        matrix = 2 * np.c_[sides.real, sides.imag]
        return np.r_[np.linalg.solve(matrix, levels[1:] - levels[0]), angle]

    angles = crossings(np.vectorize(lambda a: f(pose(a))[0]), np.linspace(-pi, pi, 3001))
    return Case(f, [*about_zero(rng, [10, 10]), (-pi, pi)], [pose(a) for a in angles], atol=1e-8)


# Constraints


def quadrature(rng):
    """Gauss's nodes and weights from their moments. Only rising nodes are wanted."""
    n = rng.integers(3, 6)
    powers = np.arange(2 * n)
    moments = (1 + (-1) ** powers) / (powers + 1)

    def f(x):
        return x[:n] ** powers[:, None] @ x[n:] - moments

    root = np.concatenate(np.polynomial.legendre.leggauss(n))
    bounds = [(-1, 1)] * n + [(0, 2 * decades(rng, 0, 1))] * n
    return Case(f, bounds, [root], atol=1e-8, constraints=lambda x: -np.diff(x[:n]))


def trapped_ions(rng):
    """Charges in a row, in a harmonic trap, rest at the zeros of a Hermite polynomial."""
    n = rng.integers(5, 10)

    def f(x):
        return x - np.sum(1 / (x[:, None] - x + np.diag([np.inf] * n)), axis=1)

    bounds = about_zero(rng, [3]) * n
    root = special.roots_hermite(n)[0]
    return Case(f, bounds, [root], atol=1e-8, constraints=lambda x: -np.diff(x))


def lattice_in_a_ball(rng):
    """Of 100,000 roots and more, the constraint admits a handful."""
    centre, radius = rng.uniform(-20, 20, 3), rng.uniform(0.9, 1.5)
    mixing = np.eye(3) + 0.3 * rng.normal(size=(3, 3))
    near = np.round(centre) + list(product(range(-2, 3), repeat=3))

    def outside(x):
        return np.sum((x - centre) ** 2, axis=-1) - radius**2

    roots = near[outside(near) <= 0]
    return Case(lambda x: mixing @ sin(pi * x), [(-30, 30)] * 3, roots, constraints=outside)


def no_pose(rng):
    """A target just out of an arm's reach: there is no root."""
    target = 1.5 * (1 + decades(rng, -5, -1)) * exp(1j * rng.uniform(-3, 3))

    def f(a):
        miss = exp(1j * a[0]) + 0.5 * exp(1j * (a[0] + a[1])) - target
        return miss.real, miss.imag

    return Case(f, [(-pi, pi)] * 2, np.empty((0, 2)))


# Complex unknowns


def delay(rng):
    """The characteristic roots of x'(t) = -a x(t - 1), by Lambert's function."""
    a, top, left = decades(rng, -1, 1), decades(rng, 1, 2.3), decades(rng, 1, 2.5)
    roots = special.lambertw(-a, np.arange(-40, 40))
    bounds = [(complex(-left, -top), complex(left, top))]
    return Case(lambda z: z + a * exp(-z), bounds, roots[np.abs(roots.imag) < top])


def lossy_modes(rng):
    """A rational function, each of whose zeros lies close to a pole."""
    poles = rng.uniform(1, 9, 5) - 1j * decades(rng, -2, 0, 5)
    weights = decades(rng, -1.3, -0.3, 5)
    roots = np.linalg.eigvals(np.diag(poles) + np.outer(weights, weights))
    bounds = [(-2j, complex(10 * decades(rng, 0, 1), 1))]
    return Case(lambda z: 1 + np.sum(weights**2 / (poles - z)), bounds, roots, 1e-9)


def polaritons(rng):
    """The complex frequencies at which light of one wavelength runs in a medium that resonates."""
    centres, widths = np.sort(rng.uniform(1, 5, 3)), decades(rng, -2.5, -0.5, 3)
    strengths, wave = decades(rng, -1.5, 0.5, 3), rng.uniform(1, 5)

    def f(z):
        return z * z * (1 + np.sum(strengths / (centres**2 - z * z - 1j * widths * z))) - wave**2

    terms = [c * c - X**2 - 1j * w * X for c, w in zip(centres, widths, strict=True)]
    whole = terms[0] * terms[1] * terms[2]
    parts = [s * (whole // term) for s, term in zip(strengths, terms, strict=True)]
    roots = (X**2 * (whole + sum(parts)) - wave**2 * whole).roots()
    bounds = [(-1j, complex(10 * decades(rng, 0, 1), 0.5))]
    return Case(f, bounds, roots[roots.real > 0])


TUNED = [
    slab_waveguide,
    secular_equation,
    schloegl,
    complexes,
    catalyst,
    toggle_switch,
    chemostat,
    competition,
    duffing,
    diodes,
    three_bodies,
    resonances,
    lossy_modes,
    polaritons,
    arm,
    quadrature,
    lattice_in_a_ball,
    no_pose,
]
# No setting of the search was chosen on these.
HELD_OUT = [
    cooling_cylinder,
    underwood,
    acidity,
    dissociation,
    epidemic,
    predators,
    stirred_tank,
    absorber,
    lorenz,
    square_well,
    platform,
    trapped_ions,
    delay,
]
