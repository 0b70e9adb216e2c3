"""Starts for one analytic equation in one complex unknown, from rational approximation.

A zero just beside a pole has a tiny basin, but the pair bends f in a way that shows from far away.
So the sample is cut into overlapping patches, and f is approximated on each by the AAA algorithm
(Nakatsukasa, Sete and Trefethen, 2018):

    f(z) = sum_j w_j f_j / (z - z_j)  /  sum_j w_j / (z - z_j).

Each step makes the worst point a node z_j, and takes the weights that best fit the other points.
Descents start from the zeros of the approximation. A function that is not analytic is fitted
badly, and gives no starts.
"""

import numpy as np
from numpy.typing import NDArray

from ldpde._jobs.protocol import Steps, Task
from ldpde._search.audit import DEFAULT_GOAL, descents_for
from ldpde._search.roots.finder import Finder
from ldpde._search.roots.plain import evaluated

Complexes = NDArray[np.complex128]

PATCH = 48  # points
MAX_NODES = 18  # more resolve more poles at once, and take longer
OVERLAP = 2  # patches in which a point of the sample lies, on average
LEAST_SAMPLE = 10  # points for each descent that the audit needs at least
PATIENCE = 2  # times the sample at the last root that this stage found, at which its work is done
EXACT = 1e-12  # the relative error at which the fit ends
USABLE = 1e-4  # the relative error above which it is dropped
EXTRAPOLATION = 2  # zeros count up to this many radii from the centre of their patch
FIRST_STEP = 0.01  # in sizes: the start is meant to be close


class RationalStarts:
    """`aspect` is the height of the user's rectangle over its width."""

    promise = 1.0

    def __init__(self, task: Task, finder: Finder, aspect: float) -> None:
        self._random, self._finder, self._aspect = task.random, finder, aspect
        self._points, self._values = np.empty((2, 0), dtype=complex)
        self._wanted = LEAST_SAMPLE * descents_for(task.smallest_basin or DEFAULT_GOAL)
        self._n_drawn = self._n_running = 0

    @property
    def has_open_work(self) -> bool:
        return bool(self._n_running or self._n_drawn < self._wanted)

    def next_job(self, n_running: int) -> Steps[bool] | None:
        return self._counted() if self._n_drawn < self._wanted else None

    def _counted(self) -> Steps[bool]:
        """Add to the sample, and follow one patch of it."""
        self._n_running += 1
        self._n_drawn += PATCH // OVERLAP
        finder = self._finder
        added = yield from evaluated(finder.system, finder.sampler.uniform(PATCH // OVERLAP))
        points, values = np.reshape(added, (-1, 2, 2)).transpose(1, 0, 2)
        self._points = np.append(self._points, points @ [1, 1j * self._aspect])
        self._values = np.append(self._values, values @ [1, 1j])
        has_found = len(self._points) >= PATCH and (yield from self._follow_patch())
        if has_found:
            self._wanted = max(self._wanted, PATIENCE * self._n_drawn)
        self._n_running -= 1
        return has_found

    def _follow_patch(self) -> Steps[bool]:
        finder, z, has_found = self._finder, self._points, False
        centre = z[int(self._random.chance() * len(z))]
        rows = np.argsort(np.abs(z - centre), kind="stable")[:PATCH]
        radius = abs(z[rows[-1]] - centre)
        values = self._values[rows]
        zeros = rational_zeros((z[rows] - centre) / radius, values)
        for zero in centre + radius * zeros[np.abs(zeros) < EXTRAPOLATION]:
            start = np.array([zero.real, zero.imag / self._aspect])
            if finder.space.contains(start):
                sizes = finder.space.size(start, FIRST_STEP * radius)
                descent = finder.descent(start, None, sizes, FIRST_STEP, patient=True)
                has_found |= yield from finder.pursue(descent)
        return has_found


def rational_zeros(z: Complexes, f: Complexes) -> Complexes:
    """The zeros of a rational function through these points of the unit disc, if one fits them."""
    none = np.empty(0, dtype=complex)
    f = f / np.median(np.abs(f))
    if not np.abs(f).max() < 1e100:
        return none
    scales = 1 / np.maximum(np.abs(f), 1e-3)
    is_node, errors = np.zeros(len(z), dtype=bool), np.abs(f - f.mean()) * scales
    for _ in range(MAX_NODES):
        is_node[np.flatnonzero(~is_node)[errors.argmax()]] = True
        nodes, values, others = z[is_node], f[is_node], f[~is_node]
        cauchy = 1 / (z[~is_node, None] - nodes)
        loewner = (others[:, None] - values) * cauchy * scales[~is_node, None] * scales[is_node]
        weights = np.linalg.svd(loewner, full_matrices=False)[2][-1].conj() * scales[is_node]
        errors = (
            np.abs(cauchy @ (weights * values) / (cauchy @ weights) - others) * scales[~is_node]
        )
        if errors.max() < EXACT:
            break
    shares = weights * values / (weights @ values)
    if not (errors.max() < USABLE and np.isfinite(shares).all()):
        return none
    # The eigenvalues are the zeros and one more, which the shift puts far outside the disc.
    shift = 10 * EXTRAPOLATION
    matrix = np.diag(nodes - shift) - np.outer(shares, nodes - shift)
    return np.asarray(np.linalg.eigvals(matrix) + shift, dtype=complex)
