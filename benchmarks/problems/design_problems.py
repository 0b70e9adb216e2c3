"""Small design problems. Each function returns the value, the inequalities and the equalities.

The constraints are of about the size 1, as SLSQP needs them to be.
"""

import itertools

import numpy as np


def tank(x):
    """The least surface of a cylinder with one domed end, for its volume."""
    radius, length = x
    volume = np.pi * radius**2 * (length + 2 * radius / 3)
    return np.pi * radius * (2 * length + 3 * radius), [length - 0.8 * radius], [volume - 50]


def spring(x):
    """The lightest coil spring with a given travel, stress, surge frequency and width."""
    wire, coil, turns = x
    index = coil / wire
    stress = 8 * 300 * coil / (np.pi * wire**3) * (1 + 0.5 / index)
    travel = 8 * 300 * coil**3 * turns / (79e3 * wire**4)
    surge = 3.6e5 * wire / (coil**2 * turns)
    limits = [stress / 600, 25 / travel, 100 / surge, (coil + wire) / 45, 4 / index]
    return (turns + 2) * coil * wire**2 / 1000, np.subtract(limits, 1), []


def cantilever(x):
    """The lightest beam of five steps, each with a width and a height."""
    widths, heights = np.split(x, 2)
    arms = np.arange(5.0, 0, -1) * 100
    stresses = 6 * 4e4 * arms / (widths * heights**2)
    sag = (4 * 4e4 * (arms**3 - (arms - 100) ** 3) / (2e7 * widths * heights**3)).sum()
    return widths @ heights / 10, np.r_[stresses / 1.2e4, heights / widths / 15, sag / 2.5] - 1, []


def chain(x):
    """Six links of a fixed length hang between two points, above a slope."""
    joints = np.vstack([(0, 0), x.reshape(-1, 2), (4, 0.5)])
    lengths = np.square(np.diff(joints, axis=0)).sum(axis=1)
    return joints[:, 1].sum(), -1.8 + 0.15 * joints[1:-1, 0] - joints[1:-1, 1], lengths - 1


def packing(x):
    """Four points in a rectangle, as far apart as can be."""
    points = x[:-1].reshape(-1, 2)
    gaps = [np.square(a - b).sum() for a, b in itertools.combinations(points, 2)]
    return -x[-1], x[-1] ** 2 - np.array(gaps), []


def transport(x):
    """Two plants serve three towns, with discounts on large loads."""
    loads, prices = x.reshape(2, 3), np.array([[4, 6, 9], [7, 5, 3.5]])
    cost = (prices * loads * (1 - loads / 150)).sum()
    return cost, loads.sum(axis=1) - [45, 40], loads.sum(axis=0) - [20, 30, 25]


def dice(x):
    """The fairest die with a given mean. The entropy has no value where a chance is 0."""
    with np.errstate(all="ignore"):
        return x @ np.log(x), [], [x.sum() - 1, x @ np.arange(1, 7) - 4.7]


def heater(x):
    """Three stages warm a stream; their areas and temperatures differ in size a hundredfold."""
    areas, temperatures = x[:3], np.r_[20, x[3:], 180]
    duties = 4e3 * np.diff(temperatures)
    supplied = [2, 1.2, 0.7] * areas * (np.array([120, 190, 260]) - temperatures[1:])
    return (areas**0.8).sum(), (duties - supplied) / 1e5, []


DESIGNS = {
    "tank": (tank, [(0.1, 10), (0, 20)]),
    "coil spring": (spring, [(1, 10), (10, 50), (2, 30)]),
    "stepped beam": (cantilever, [(1, 10)] * 5 + [(10, 100)] * 5),
    "hanging chain": (chain, [(-1, 5), (-3, 3)] * 5),
    "four points in a rectangle": (packing, [(0, 1.5), (0, 1)] * 4 + [(0, 2)]),
    "transport with discounts": (transport, [(0, 40)] * 6),
    "loaded die": (dice, [(0, 1)] * 6),
    "heater train": (heater, [(10, 2e4)] * 3 + [(20, 180)] * 2),
}
