"""The functions behind include/ldpde.h, in the capsule that `ldpde_import` looks for."""

import os

import numpy as np

from ldpde._api.estimator import LDPDE
from ldpde._run.evaluation._c_function import CFunction
from ldpde._problem.variables.bounds import Real

from cpython.pycapsule cimport PyCapsule_New
from libc.stdlib cimport free, malloc
from libc.string cimport memcpy

cimport ldpde as c
from ldpde cimport _core, ldpde_options, ldpde_problem, ldpde_result, ldpde_status
from ldpde._bitgen cimport bitgen_t


cdef extern from "ldpde.h":
    """
    #define LDPDE_END_OF(type, field) (offsetof(type, field) + sizeof(((type *)0)->field))
    #define LDPDE_LEAST_PROBLEM LDPDE_END_OF(ldpde_problem, starts)
    #define LDPDE_LEAST_OPTIONS LDPDE_END_OF(ldpde_options, callback_data)
    #define LDPDE_LEAST_RESULT LDPDE_END_OF(ldpde_result, release)
    """
    const char *LDPDE_CAPSULE_NAME
    # The sizes of the structs in the first release, which every program has.
    const size_t LDPDE_LEAST_PROBLEM, LDPDE_LEAST_OPTIONS, LDPDE_LEAST_RESULT

    ctypedef struct ldpde_table:
        int abi_version
        size_t size
        ldpde_status (*minimize)(
            const ldpde_problem *, const ldpde_options *, ldpde_result *
        ) noexcept nogil
        ldpde_status (*squared_distances)(
            const double *, Py_ssize_t, Py_ssize_t, double *
        ) noexcept nogil
        ldpde_status (*entropy)(
            const double *, Py_ssize_t, double, double *, double *
        ) noexcept nogil
        ldpde_status (*density)(const double *, Py_ssize_t, double, double *) noexcept nogil
        ldpde_status (*neighbors)(
            const double *, Py_ssize_t, Py_ssize_t, Py_ssize_t *
        ) noexcept nogil
        ldpde_status (*mutate)(
            const double *, Py_ssize_t, Py_ssize_t, const double *, const Py_ssize_t *, Py_ssize_t,
            const ldpde_options *, c.ldpde_random_bits, void *, double *,
        ) noexcept nogil
        char knows_keep_and_kinds
        size_t knows_smallest_basin


# A whole search

STATUSES = {
    "running": c.LDPDE_OK,
    "converged": c.LDPDE_OK,
    "exhausted": c.LDPDE_OK,
    "not_converged": c.LDPDE_NOT_CONVERGED,
    "not_isolated": c.LDPDE_NOT_ISOLATED,
    "max_evals": c.LDPDE_MAX_EVALS,
    "max_time": c.LDPDE_MAX_TIME,
    "callback": c.LDPDE_ABORTED,
    "interrupted": c.LDPDE_INTERRUPTED,
    "error": c.LDPDE_ERROR,
    "unbounded": c.LDPDE_UNBOUNDED,
    "no_best_point": c.LDPDE_NO_BEST_POINT,
    "no_finite_value": c.LDPDE_NO_FINITE_VALUE,
    "infeasible": c.LDPDE_INFEASIBLE,
}
STRATEGIES = {c.LDPDE_STRATEGY_AUTO: "auto", c.LDPDE_STRATEGY_PAPER: "paper"}
KEEPS = {c.LDPDE_KEEP_GLOBAL: "global", c.LDPDE_KEEP_ALL: "all"}
KINDS = {c.LDPDE_LINEAR: {}, c.LDPDE_LOG: {"log": True}, c.LDPDE_PERIODIC: {"periodic": True}}


cdef list listed(const double *values, Py_ssize_t n):
    return [values[i] for i in range(n)]


cdef int set_message(ldpde_result *out, str message) except -1:
    cdef bytes text = message.encode(errors="replace")[:sizeof(out.message) - 1]
    memcpy(out.message, <const char *> text, len(text) + 1)
    return 0


cdef int store(result, ldpde_result *out) except -1:
    """Copy a `Result` into one allocation, which `optima` points to."""
    arrays = result.optima, result.values, result.local_optima, result.local_values
    cdef bytes numbers = b"".join([array.tobytes() for array in arrays])
    out.optima = <double *> malloc(len(numbers) + 1)
    if not out.optima:
        raise MemoryError
    out.release = free
    memcpy(out.optima, <const char *> numbers, len(numbers))
    out.values = out.optima + <Py_ssize_t> result.optima.size
    out.local_optima = out.values + <Py_ssize_t> result.values.size
    out.local_values = out.local_optima + <Py_ssize_t> result.local_optima.size
    out.n_optima, out.n_local_optima = len(result.values), len(result.local_values)
    out.n_evals, out.n_iter, out.n_missing = result.nfev, result.nit, result.n_missing
    out.smallest_basin = result.smallest_basin
    out.status = STATUSES[result.stop_reason]
    return set_message(out, result.message)


cdef object wrap_callback(c.ldpde_callback callback, void *data):
    def show(result):
        cdef ldpde_result so_far
        cdef bint stop
        c.ldpde_result_init(&so_far)
        try:
            store(result, &so_far)
            with nogil:
                stop = callback(&so_far, data) != 0
        finally:
            c.ldpde_result_free(&so_far)
        return stop

    return show


cdef object estimator_for(const ldpde_options *options):
    return LDPDE(
        keep=KEEPS.get(options.keep, options.keep),
        smallest_basin=options.smallest_basin if options.smallest_basin else None,
        max_evals=options.max_evals if options.max_evals else None,
        max_time=options.max_time if options.max_time else None,
        strategy=STRATEGIES.get(options.strategy, options.strategy),
        maximize=options.maximize,
        tol=None if options.tol < 0 else options.tol,
        early_stopping=options.early_stopping,
        population_size=options.population_size if options.population_size else None,
        n_neighbors=(options.n_neighbors[0], options.n_neighbors[1], options.n_neighbors[2]),
        mutation=(options.mutation[0], options.mutation[1]),
        recombination=options.recombination,
        noisy=options.noisy,
        n_jobs=options.n_jobs,
        batch_size=options.batch_size if options.batch_size else None,
        callback=(
            wrap_callback(options.callback, options.callback_data) if options.callback else None
        ),
        random_state=None if options.seed < 0 else options.seed,
    )


cdef list variables_of(const ldpde_problem *problem):
    variables = []
    for i in range(problem.dim):
        kind = problem.kinds[i] if problem.kinds else c.LDPDE_LINEAR
        if kind not in KINDS:
            raise ValueError(f"kinds[{i}] must be LDPDE_LINEAR, LDPDE_LOG or LDPDE_PERIODIC")
        variables.append(Real(problem.lower[i], problem.upper[i], **KINDS[kind]))
    return variables


cdef object search_as_given(const ldpde_problem *given, const ldpde_options *given_options):
    """The caller's structs end where those of its header did; later fields take their defaults."""
    cdef ldpde_problem problem
    cdef ldpde_options options
    if not given or given.size < LDPDE_LEAST_PROBLEM:
        raise ValueError("the problem was not set up by ldpde_problem_init")
    if given_options.size < LDPDE_LEAST_OPTIONS:
        raise ValueError("the options were not set up by ldpde_options_init")
    c.ldpde_problem_init(&problem)
    c.ldpde_options_init(&options)
    memcpy(&problem, given, min(given.size, sizeof(problem)))
    memcpy(&options, given_options, min(given_options.size, sizeof(options)))
    return search(&problem, &options)


cdef object search(const ldpde_problem *problem, const ldpde_options *options):
    cdef Py_ssize_t i, dim = problem.dim
    if dim < 1 or not (problem.lower and problem.upper and problem.objective):
        raise ValueError("the problem needs dim >= 1, lower, upper and an objective")
    if problem.n_starts < 0 or (problem.n_starts and not problem.starts):
        raise ValueError("n_starts must be 0, or the number of points at starts")
    if problem.n_constraints < 0 or (problem.n_constraints and not problem.constraints):
        raise ValueError("n_constraints must be 0, or the number of functions at constraints")
    starts = np.reshape(listed(problem.starts, problem.n_starts * dim), (-1, dim))
    return estimator_for(options).fit(
        CFunction(<size_t> problem.objective, <size_t> problem.data, None),
        variables_of(problem),
        x0=starts if problem.n_starts else None,
        constraints=[
            CFunction(<size_t> problem.constraints[i], <size_t> problem.data, None)
            for i in range(problem.n_constraints)
        ],
        integrality=(
            [problem.integrality[i] != 0 for i in range(dim)] if problem.integrality else None
        ),
        journal=os.fsdecode(<bytes> options.journal) if options.journal else None,
    ).result_


cdef void store_failure(error, ldpde_result *out) noexcept:
    so_far = getattr(error, "ldpde_result", None)
    if isinstance(error, MemoryError):
        out.status = c.LDPDE_NO_MEMORY
    else:
        if so_far is not None:
            store(so_far, out)
        if isinstance(error, KeyboardInterrupt):
            out.status = c.LDPDE_INTERRUPTED
        elif so_far is None and isinstance(error, (ValueError, TypeError)):
            out.status = c.LDPDE_INVALID_ARGUMENT
    set_message(out, f"{type(error).__name__}: {error}")


cdef ldpde_status minimize(
    const ldpde_problem *problem, const ldpde_options *options, ldpde_result *result
) noexcept with gil:
    cdef ldpde_result whole
    if result.size < LDPDE_LEAST_RESULT:
        return c.LDPDE_INVALID_ARGUMENT
    c.ldpde_result_init(&whole)
    whole.size, whole.status = result.size, c.LDPDE_ERROR
    try:
        store(search_as_given(problem, options), &whole)
    except BaseException as error:
        store_failure(error, &whole)
    memcpy(result, &whole, min(whole.size, sizeof(whole)))
    return whole.status


# The kernels


cdef ldpde_status squared_distances(
    const double *points, Py_ssize_t n, Py_ssize_t dim, double *out
) noexcept nogil:
    if not (points and out and n >= 1 and dim >= 1):
        return c.LDPDE_INVALID_ARGUMENT
    return c.LDPDE_NO_MEMORY if _core.fill_distances(points, n, dim, out) else c.LDPDE_OK


cdef ldpde_status entropy(
    const double *squared, Py_ssize_t n, double sigma, double *potential, double *out
) noexcept nogil:
    if not (squared and potential and out and n >= 1 and sigma > 0):
        return c.LDPDE_INVALID_ARGUMENT
    out[0] = _core.find_entropy(squared, n, sigma, potential)
    return c.LDPDE_OK


cdef ldpde_status density(
    const double *squared, Py_ssize_t n, double cutoff, double *out
) noexcept nogil:
    if not (squared and out and n >= 1 and cutoff > 0):
        return c.LDPDE_INVALID_ARGUMENT
    _core.fill_density(squared, n, cutoff, out)
    return c.LDPDE_OK


cdef ldpde_status neighbors(
    const double *squared, Py_ssize_t n, Py_ssize_t k, Py_ssize_t *out
) noexcept nogil:
    if not (squared and out and 1 <= k < n):
        return c.LDPDE_INVALID_ARGUMENT
    return c.LDPDE_NO_MEMORY if _core.fill_neighbors(squared, n, k, out) else c.LDPDE_OK


cdef ldpde_status mutate(
    const double *points, Py_ssize_t n, Py_ssize_t dim, const double *densities,
    const Py_ssize_t *table, Py_ssize_t k, const ldpde_options *options,
    c.ldpde_random_bits next_bits, void *state, double *out,
) noexcept nogil:
    cdef _core.MutationRule rule
    cdef bitgen_t bits
    if not (points and densities and table and options and next_bits and out and dim >= 1):
        return c.LDPDE_INVALID_ARGUMENT
    rule = _core.MutationRule(
        options.n_neighbors[0], options.n_neighbors[1], options.n_neighbors[2],
        options.mutation[0], options.mutation[1],
    )
    if not _core.can_mutate(table, n, k, rule):
        return c.LDPDE_INVALID_ARGUMENT
    bits.state, bits.next_uint64 = state, next_bits
    _core.fill_mutants(points, n, dim, densities, table, k, rule, &bits, out)
    return c.LDPDE_OK


cdef ldpde_table functions = ldpde_table(
    c.LDPDE_ABI_VERSION, sizeof(ldpde_table),
    minimize, squared_distances, entropy, density, neighbors, mutate, True, True,
)
table = PyCapsule_New(&functions, LDPDE_CAPSULE_NAME, NULL)
