cdef inline Py_ssize_t step_space(Py_ssize_t n) noexcept nogil:
    """How many numbers of scratch space a step in n variables needs."""
    return (2 * n + 3) * (n + 1)


cdef void solve_step(
    const double *jacobian,
    const double *residuals,
    Py_ssize_t m,
    Py_ssize_t n,
    const double *lower,
    const double *upper,
    double radius,
    double *space,
    double *move,
) noexcept nogil
