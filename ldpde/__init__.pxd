# `from ldpde cimport ...`: the declarations of ldpde.h, which documents them. Compile with
# ldpde.get_include() among the include directories, and call ldpde_import() at the module's top.

from libc.stdint cimport int64_t, uint64_t


cdef extern from "ldpde.h":
    int ldpde_import() except -1


cdef extern from "ldpde.h" nogil:
    const int LDPDE_ABI_VERSION

    ctypedef enum ldpde_status:
        LDPDE_OK
        LDPDE_NOT_ISOLATED
        LDPDE_MAX_EVALS
        LDPDE_MAX_TIME
        LDPDE_ABORTED
        LDPDE_INTERRUPTED
        LDPDE_NOT_CONVERGED
        LDPDE_UNBOUNDED
        LDPDE_NO_FINITE_VALUE
        LDPDE_INFEASIBLE
        LDPDE_NO_BEST_POINT
        LDPDE_INVALID_ARGUMENT
        LDPDE_NO_MEMORY
        LDPDE_NOT_IMPORTED
        LDPDE_ERROR

    ctypedef enum ldpde_strategy:
        LDPDE_STRATEGY_AUTO
        LDPDE_STRATEGY_PAPER

    ctypedef enum ldpde_kind:
        LDPDE_LINEAR
        LDPDE_LOG
        LDPDE_PERIODIC

    enum:
        LDPDE_KEEP_GLOBAL
        LDPDE_KEEP_ALL

    ctypedef double (*ldpde_function)(int dim, double *x, void *data) noexcept nogil

    ctypedef struct ldpde_problem:
        size_t size
        int dim
        const double *lower
        const double *upper
        ldpde_function objective
        void *data
        int n_constraints
        const ldpde_function *constraints
        const int *integrality
        int n_starts
        const double *starts
        const ldpde_kind *kinds

    ctypedef struct ldpde_result:
        size_t size
        ldpde_status status
        int64_t n_optima
        double *optima
        double *values
        int64_t n_local_optima
        double *local_optima
        double *local_values
        int64_t n_evals
        int64_t n_iter
        double n_missing
        char message[512]
        void (*release)(void *) noexcept nogil
        double smallest_basin

    ctypedef int (*ldpde_callback)(const ldpde_result *so_far, void *data) noexcept nogil

    ctypedef struct ldpde_options:
        size_t size
        int64_t max_evals
        double max_time
        ldpde_strategy strategy
        bint maximize
        double tol
        bint early_stopping
        int population_size
        int n_neighbors[3]
        double mutation[2]
        double recombination
        bint noisy
        int n_jobs
        int batch_size
        int64_t seed
        const char *journal
        ldpde_callback callback
        void *callback_data
        int64_t keep
        double smallest_basin

    ctypedef uint64_t (*ldpde_random_bits)(void *state) noexcept nogil

    void ldpde_problem_init(ldpde_problem *problem)
    void ldpde_options_init(ldpde_options *options)
    void ldpde_result_init(ldpde_result *result)
    void ldpde_result_free(ldpde_result *result)

    ldpde_status ldpde_minimize(
        const ldpde_problem *problem, const ldpde_options *options, ldpde_result *result
    )
    ldpde_status ldpde_squared_distances(
        const double *points, Py_ssize_t n, Py_ssize_t dim, double *squared
    )
    ldpde_status ldpde_entropy(
        const double *squared, Py_ssize_t n, double sigma, double *potential, double *entropy
    )
    ldpde_status ldpde_density(const double *squared, Py_ssize_t n, double cutoff, double *density)
    ldpde_status ldpde_neighbors(
        const double *squared, Py_ssize_t n, Py_ssize_t k, Py_ssize_t *neighbors
    )
    ldpde_status ldpde_mutate(
        const double *points, Py_ssize_t n, Py_ssize_t dim, const double *density,
        const Py_ssize_t *neighbors, Py_ssize_t k, const ldpde_options *options,
        ldpde_random_bits bits, void *state, double *mutants,
    )
