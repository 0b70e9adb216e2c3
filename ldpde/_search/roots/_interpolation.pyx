"""How well a grid resolves a function of one variable.

The value in the middle of each interval is written as Newton's series: the chord, and then a term
for each further point, taken outward on alternate sides. The known poles nearby are multiplied
out first. The sum of the further terms bounds how far the function strays from the chord, and the
last term is what a smooth function would not have.
"""

import numpy as np

from libc.math cimport fabs, fmax, fmin, isfinite

cdef enum:
    ORDER = 8  # a high order tells a weak pole from a smooth background
    N_POLES = 2  # multiplied out on each side

# An interval hides no root if the function strays less than this share of its distance from zero,
cdef double CLEARANCE = 0.25
cdef double MONOTONY = 0.125  # or less than this share of its rise, which leaves room for just one
cdef double ROUNDING = 30  # what moving a point by so many resolutions would change is noise
cdef double LEAST_WIDTH = 8  # in resolutions
cdef double UNDERFLOW = 1e-290


def assess(
    const double[::1] x, const double[::1] f, const double[::1] poles, const double[::1] resolution
):
    """For each interval: whether it may hide a root, and its last term as a share of the values.

    `x` and `poles` ascend, `f` is infinite where it failed, and `resolution` is that of each x.
    """
    cdef Py_ssize_t i, n = x.shape[0], next_pole = 0
    if f.shape[0] != n or resolution.shape[0] != n or n < 2:
        raise ValueError("a grid needs two points, and a value and a resolution for each")
    doubts, errors = np.zeros(n - 1, dtype=np.uint8), np.zeros(n - 1)
    cdef unsigned char[::1] may_hide = doubts
    cdef double[::1] roughness = errors
    cdef double[ORDER + 1] t, g
    cdef double width, largest, stray, last, rise, clearance, noise
    cdef int count
    for i in range(n - 1):
        width = x[i + 1] - x[i]
        if width <= LEAST_WIDTH * resolution[i + 1] or fmax(fabs(f[i]), fabs(f[i + 1])) < UNDERFLOW:
            continue
        if not (isfinite(f[i]) and isfinite(f[i + 1])):
            may_hide[i] = isfinite(f[i]) or isfinite(f[i + 1])
            continue
        while next_pole < poles.shape[0] and poles[next_pole] < x[i] + width / 2:
            next_pole += 1
        count = gather(x, f, i, t, g)
        largest = remove_poles(poles, next_pole, x[i], width, t, g, count)
        rise, clearance = fabs(g[1] - g[0]), fmin(fabs(g[0]), fabs(g[1])) * (g[0] * g[1] > 0)
        noise = ROUNDING * resolution[i + 1] / width * largest
        stray = sum_series(t, g, count, &last)
        may_hide[i] = stray > fmax(CLEARANCE * clearance, MONOTONY * rise) + noise
        roughness[i] = fmax(last - noise, 0) / largest if count > ORDER else 0
    return doubts.view(bool), errors


cdef int gather(
    const double[::1] x, const double[::1] f, Py_ssize_t i, double *t, double *g
) noexcept:
    """The ends of interval i, at t = 0 and 1, and the finite points around; return how many."""
    cdef Py_ssize_t left = i, right = i + 1, row
    cdef int count = 2
    cdef bint has_left, has_right
    t[0], t[1], g[0], g[1] = 0, 1, f[i], f[i + 1]
    while count <= ORDER:
        has_left = left > 0 and isfinite(f[left - 1])
        has_right = right + 1 < x.shape[0] and isfinite(f[right + 1])
        if has_left and (count % 2 or not has_right):
            row = left = left - 1
        elif has_right:
            row = right = right + 1
        else:
            break
        t[count], g[count] = (x[row] - x[i]) / (x[i + 1] - x[i]), f[row]
        count += 1
    return count


cdef double remove_poles(
    const double[::1] poles, Py_ssize_t after, double start, double width,
    double *t, double *g, int count,
) noexcept:
    """Multiply out the poles around the interval, and return the largest value left."""
    cdef Py_ssize_t index
    cdef int k
    cdef double pole, largest = 0
    for k in range(count):
        largest = fmax(largest, fabs(g[k]))
    for k in range(count):
        g[k] /= largest
    for index in range(max(after - N_POLES, 0), min(after + N_POLES, poles.shape[0])):
        pole = (poles[index] - start) / width
        for k in range(count):
            g[k] *= (t[k] - pole) / (fabs(pole) + 1)
    largest = 0
    for k in range(count):
        largest = fmax(largest, fabs(g[k]))
    return largest


cdef double sum_series(const double *t, double *g, int count, double *last) noexcept:
    """The sizes of the terms beyond the chord at t = 1/2, summed. `g` is overwritten."""
    cdef int k, order
    cdef double product = 1, total = 0
    for order in range(1, count):
        for k in range(count - 1, order - 1, -1):
            g[k] = (g[k] - g[k - 1]) / (t[k] - t[k - order])
        product *= 0.5 - t[order - 1]
        last[0] = fabs(g[order] * product)
        total += last[0] if order > 1 else 0
    return total
