"""A problem of the suite, less its minimum: a weighted mean of one basic function at each optimum.

Optimum k has a centre c, a radius rho, a linear map M and a hardness h. With

    q = (2 |x - c| / rho)^2,    w = exp(-q + max(0, least q - 1)),

it adds g(M (x - c); h) with the weight w. All weights but the largest, W, are multiplied by
1 - W^10, so that an optimum alone decides the value at its own centre.
"""

import numpy as np

from libc.math cimport M_PI, cos, exp, expm1, fabs, pow, rint, sin, sqrt

cdef enum:
    ELLIPSOID = 1
    DIFFERENT_POWERS
    SKEWED_SCHWEFEL
    ROSENBROCK
    SKEWED_ACKLEY
    RASTRIGIN
    WEIERSTRASS

cdef double SAME_WEIGHT = 1e-14  # the suite's test for the largest weight
cdef double NEGLIGIBLE = 60  # a weight of exp(-60) of the largest changes no digit of the mean
cdef double SCHWEFEL_PLACE = 420.968746359982027  # of the minimum of one term
cdef double SCHWEFEL_DEPTH = 418.982887272433706  # of that minimum


def compose(
    int basic,
    const double[:, ::1] points,
    const double[:, ::1] centres,
    const double[::1] radii,
    const double[:, :, ::1] maps,
    const double[::1] hardness,
):
    """The values of n points. `maps` holds the transpose of each M."""
    cdef Py_ssize_t p, k, i, j, count = centres.shape[0], dim = centres.shape[1]
    cdef double nearest, largest, damping, weight, weights, total, offset
    values = np.empty(points.shape[0])
    cdef double[::1] out = values, q = np.empty(count), z = np.empty(dim)
    with nogil:
        for p in range(points.shape[0]):
            for k in range(count):
                total = 0
                for i in range(dim):
                    offset = points[p, i] - centres[k, i]
                    total += offset * offset
                q[k] = 4 * total / (radii[k] * radii[k])
            nearest = q[0]
            for k in range(count):
                nearest = min(nearest, q[k])
            largest = exp(-min(nearest, 1))
            damping = -expm1(-10 * min(nearest, 1))
            total = weights = 0
            for k in range(count):
                if q[k] > nearest + NEGLIGIBLE:
                    continue
                weight = largest * exp(nearest - q[k])
                if largest - weight >= SAME_WEIGHT:
                    weight *= damping
                z[:] = 0
                for i in range(dim):
                    offset = points[p, i] - centres[k, i]
                    for j in range(dim):
                        z[j] += offset * maps[k, i, j]
                total += weight * basic_function(basic, &z[0], dim, hardness[k])
                weights += weight
            out[p] = total / weights
    return values


cdef double basic_function(int basic, double *z, Py_ssize_t dim, double h) noexcept nogil:
    """g(z; h), which is 0 at the origin. It may overwrite z."""
    cdef Py_ssize_t i
    cdef double stretch = pow(5, h)
    cdef double ruggedness = (stretch - 1) / 4
    if basic == SKEWED_SCHWEFEL or basic == SKEWED_ACKLEY:
        for i in range(dim):
            z[i] = z[i] * stretch if z[i] > 0 else z[i] / stretch
    if basic == ELLIPSOID:
        return ellipsoid(z, dim, h)
    if basic == DIFFERENT_POWERS:
        return different_powers(z, dim, h)
    if basic == SKEWED_SCHWEFEL:
        return partial_sums(z, dim)
    if basic == ROSENBROCK:
        return h * rosenbrock(z, dim) + 20 * (1 - h) * sphere(z, dim)
    if basic == SKEWED_ACKLEY:
        return -20 * expm1(-0.2 * sqrt(sphere(z, dim) / dim)) - exp(1) * expm1(-waves(z, dim) / dim)
    if basic == RASTRIGIN:
        return sphere(z, dim) + 10 * ruggedness * waves(z, dim)
    if basic == WEIERSTRASS:
        return ruggedness * weierstrass(z, dim) + (1 - ruggedness) * one_norm(z, dim)
    return ruggedness * schwefel(z, dim) + (1 - ruggedness) * one_norm(z, dim)


cdef double sphere(const double *z, Py_ssize_t dim) noexcept nogil:
    cdef Py_ssize_t i
    cdef double total = 0
    for i in range(dim):
        total += z[i] * z[i]
    return total


cdef double one_norm(const double *z, Py_ssize_t dim) noexcept nogil:
    cdef Py_ssize_t i
    cdef double total = 0
    for i in range(dim):
        total += fabs(z[i])
    return total


cdef double waves(const double *z, Py_ssize_t dim) noexcept nogil:
    """The sum of 1 - cos(2 pi z)."""
    cdef Py_ssize_t i
    cdef double total = 0
    for i in range(dim):
        total += 1 - cos(2 * M_PI * (z[i] - rint(z[i])))
    return total


cdef double ellipsoid(const double *z, Py_ssize_t dim, double h) noexcept nogil:
    cdef Py_ssize_t i
    cdef double total = 0, curvature = pow(10, 2 - 4 * h), growth = pow(10, 6 * h / (dim - 1))
    for i in range(dim):
        total += curvature * z[i] * z[i]
        curvature *= growth
    return total


cdef double different_powers(const double *z, Py_ssize_t dim, double h) noexcept nogil:
    cdef Py_ssize_t i
    cdef double total = 0
    for i in range(dim):
        total += pow(fabs(z[i]), 2 + 4 * h * i / (dim - 1))
    return sqrt(total)


cdef double partial_sums(const double *z, Py_ssize_t dim) noexcept nogil:
    """Schwefel's problem 1.2."""
    cdef Py_ssize_t i
    cdef double total = 0, so_far = 0
    for i in range(dim):
        so_far += z[i]
        total += so_far * so_far
    return total


cdef double rosenbrock(const double *z, Py_ssize_t dim) noexcept nogil:
    cdef Py_ssize_t i
    cdef double total = 0, off_valley
    for i in range(dim - 1):
        off_valley = z[i + 1] - 2 * z[i] - z[i] * z[i]
        total += 100 * off_valley * off_valley + z[i] * z[i]
    return total


cdef double weierstrass(const double *z, Py_ssize_t dim) noexcept nogil:
    """Term m, 2^-m (1 + cos(2 pi 3^m (z + 1/2))), is 2^(1 - m) sin^2(3^m pi z).

    The triple-angle formulas lead from each sine to the next, far faster than `sin` does.
    """
    cdef Py_ssize_t i, _term
    cdef double total = 0, angle, sine, cosine, amplitude, sine_squared, cosine_squared
    for i in range(dim):
        angle = M_PI * (z[i] - rint(z[i]))
        sine, cosine, amplitude = sin(angle), cos(angle), 2
        for _term in range(21):
            sine_squared, cosine_squared = sine * sine, cosine * cosine
            total += amplitude * sine_squared
            sine *= 3 * cosine_squared - sine_squared
            cosine *= cosine_squared - 3 * sine_squared
            amplitude /= 2
        total += max(fabs(z[i]) - 0.5, 0)
    return total


cdef double schwefel(const double *z, Py_ssize_t dim) noexcept nogil:
    """Schwefel's problem 2.26, with the suite's penalty beyond 500."""
    cdef Py_ssize_t i
    cdef double total = 0, t
    for i in range(dim):
        t = z[i] + SCHWEFEL_PLACE
        total += SCHWEFEL_DEPTH - t * sin(sqrt(fabs(t)))
        if fabs(t) > 500:
            total += 1.5 * (t - 420 if t > 0 else -300 - t)
    return total
