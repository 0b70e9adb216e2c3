/* ldpde from C and C++: a whole search on a C function, and the kernels of the LDPDE generation.
 *
 * There is nothing to link: the functions come from the installed Python package. Call
 * ldpde_import() once in each source file that uses them.
 *
 *   ldpde_import        needs a running interpreter and the GIL
 *   ldpde_minimize      needs a running interpreter; takes the GIL itself, so it may be held or not
 *   the kernels         need neither, after ldpde_import, and may run on any thread
 *   *_init, *_free      need nothing
 *
 * Arrays are row-major. No Python exception comes out of any function but ldpde_import, and no
 * C++ exception or longjmp may come out of a callback.
 */
#ifndef LDPDE_H
#define LDPDE_H

#include <Python.h>
#include <stddef.h>
#include <stdint.h>
#include <string.h>

#ifdef __cplusplus
extern "C" {
#endif

/* Changes only when old programs can no longer work. Additions go at the end of a struct, and
   are told by its size: the fields that an older program lacks take their defaults. */
#define LDPDE_ABI_VERSION 1
#define LDPDE_CAPSULE_NAME "ldpde._capi.table"

typedef enum {
    LDPDE_OK = 0, /* of a search: it has converged, and vouches for result.smallest_basin */
    /* The search ended for another reason; the result holds what it had found. */
    LDPDE_NOT_ISOLATED = 1, /* the optima form a plateau, a curve or a surface */
    LDPDE_MAX_EVALS = 2,
    LDPDE_MAX_TIME = 3,
    LDPDE_ABORTED = 4,     /* by the callback */
    LDPDE_INTERRUPTED = 5, /* by Ctrl-C */
    LDPDE_NOT_CONVERGED = 9, /* the best point is better than every optimum, but not refined */
    /* The problem has no optimum. */
    LDPDE_UNBOUNDED = 6,
    LDPDE_NO_FINITE_VALUE = 7,
    LDPDE_INFEASIBLE = 8,
    LDPDE_NO_BEST_POINT = 10, /* f keeps improving toward an infinite bound */
    /* Errors; the result's message names the cause. */
    LDPDE_INVALID_ARGUMENT = -1,
    LDPDE_NO_MEMORY = -2,
    LDPDE_NOT_IMPORTED = -3, /* no ldpde_import() in this file, or the interpreter has ended */
    LDPDE_ERROR = -4
} ldpde_status;

typedef enum { LDPDE_STRATEGY_AUTO = 0, LDPDE_STRATEGY_PAPER = 1 } ldpde_strategy;

/* How a real variable is searched: as ldpde.Real, with log=True or periodic=True. */
typedef enum { LDPDE_LINEAR = 0, LDPDE_LOG = 1, LDPDE_PERIODIC = 2 } ldpde_kind;

/* For ldpde_options.keep, beside a positive number of best optima. */
enum { LDPDE_KEEP_GLOBAL = 0, LDPDE_KEEP_ALL = -1 };

/* Runs without the GIL, and with n_jobs on several threads at once. It may write to x. NaN
   marks a point where it failed. */
typedef double (*ldpde_function)(int dim, double *x, void *data);

typedef struct {
    size_t size;
    int dim;
    const double *lower, *upper; /* dim each; -INFINITY and INFINITY for no bound */
    ldpde_function objective;
    void *data; /* for the objective and the constraints */
    int n_constraints;
    const ldpde_function *constraints; /* each <= 0 where x is feasible */
    const int *integrality;            /* NULL, or dim flags: nonzero for an integer variable */
    int n_starts;
    const double *starts; /* n_starts by dim: points that join the first sample */
    const ldpde_kind *kinds; /* NULL, or dim of them; LDPDE_LINEAR for an integer variable */
} ldpde_problem;

typedef struct {
    size_t size;
    ldpde_status status;
    int64_t n_optima; /* the distinct optima that options.keep asks for, best first */
    double *optima;   /* n_optima by dim */
    double *values;
    int64_t n_local_optima; /* the other basins met */
    double *local_optima;
    double *local_values;
    int64_t n_evals, n_iter;
    double n_missing; /* an estimate of the optima not found, or NaN */
    char message[512];
    void (*release)(void *); /* private */
    /* An optimum whose basin covers this share of the box is missed with a chance under 5%,
       however the search ended. 1 promises nothing. */
    double smallest_basin;
} ldpde_result;

/* Is shown the result so far after each batch, without the GIL; it must keep no pointer into it.
   Returning nonzero aborts the search. */
typedef int (*ldpde_callback)(const ldpde_result *so_far, void *data);

/* The parameters of ldpde.LDPDE, under the same names. */
typedef struct {
    size_t size;
    int64_t max_evals; /* 0: the default */
    double max_time;   /* seconds; 0: no limit */
    ldpde_strategy strategy;
    int maximize;
    double tol; /* negative: relative to the objective */
    int early_stopping;

    /* These four act only on LDPDE_STRATEGY_PAPER. */
    int population_size; /* 0: the default */
    int n_neighbors[3];
    double mutation[2];
    double recombination;

    int noisy;
    int n_jobs;          /* threads; -1: all cores */
    int batch_size;      /* 0: the default */
    int64_t seed;        /* negative: a new one each time */
    const char *journal; /* a path, or NULL */
    ldpde_callback callback;
    void *callback_data;
    int64_t keep; /* LDPDE_KEEP_GLOBAL, LDPDE_KEEP_ALL, or the number of best optima to find */
    double smallest_basin; /* the share of the box to vouch for; 0: the default */
} ldpde_options;

/* 64 random bits; NumPy's bitgen_t offers such a function as next_uint64. */
typedef uint64_t (*ldpde_random_bits)(void *state);

/* Private: what the capsule holds. */
typedef struct {
    int abi_version;
    size_t size;
    ldpde_status (*minimize)(const ldpde_problem *, const ldpde_options *, ldpde_result *);
    ldpde_status (*squared_distances)(const double *, Py_ssize_t, Py_ssize_t, double *);
    ldpde_status (*entropy)(const double *, Py_ssize_t, double, double *, double *);
    ldpde_status (*density)(const double *, Py_ssize_t, double, double *);
    ldpde_status (*neighbors)(const double *, Py_ssize_t, Py_ssize_t, Py_ssize_t *);
    ldpde_status (*mutate)(const double *, Py_ssize_t, Py_ssize_t, const double *,
                           const Py_ssize_t *, Py_ssize_t, const ldpde_options *,
                           ldpde_random_bits, void *, double *);
    /* Whenever a public struct grows, so does this one. ldpde_import then refuses an older
       package, which would ignore the new fields. */
    char knows_keep_and_kinds;
    size_t knows_smallest_basin; /* too wide to hide in the padding after a char */
} ldpde_table;

static const ldpde_table *ldpde_imported = NULL;

/* 0, or -1 with Python's ImportError set: the package is missing, or does not match this header. */
static inline int ldpde_import(void)
{
    const ldpde_table *table = NULL;
    PyObject *module = PyImport_ImportModule("ldpde._capi");
    if (!module) return -1;
    table = (const ldpde_table *)PyCapsule_Import(LDPDE_CAPSULE_NAME, 0);
    Py_DECREF(module);
    if (!table) return -1;
    if (table->abi_version != LDPDE_ABI_VERSION || table->size < sizeof(ldpde_table)) {
        PyErr_Format(PyExc_ImportError,
                     "compiled for ldpde's C API version %d (%zu bytes), but the installed ldpde "
                     "has version %d (%zu bytes): compile again against its ldpde.h",
                     LDPDE_ABI_VERSION, sizeof(ldpde_table), table->abi_version, table->size);
        return -1;
    }
    ldpde_imported = table;
    return 0;
}

static inline void ldpde_problem_init(ldpde_problem *problem)
{
    memset(problem, 0, sizeof *problem);
    problem->size = sizeof *problem;
}

static inline void ldpde_options_init(ldpde_options *options)
{
    memset(options, 0, sizeof *options);
    options->size = sizeof *options;
    options->tol = -1;
    options->early_stopping = 1;
    options->n_neighbors[0] = 2;
    options->n_neighbors[1] = 5;
    options->n_neighbors[2] = 15;
    options->mutation[0] = 0.9;
    options->mutation[1] = 0.5;
    options->recombination = 0.9;
    options->n_jobs = 1;
    options->seed = -1;
}

static inline void ldpde_result_init(ldpde_result *result)
{
    memset(result, 0, sizeof *result);
    result->size = sizeof *result;
    result->smallest_basin = 1;
}

/* Frees the arrays, and leaves the result as ldpde_result_init does. */
static inline void ldpde_result_free(ldpde_result *result)
{
    if (result->release) result->release(result->optima);
    ldpde_result_init(result);
}

/* Finds every global optimum, or those that options->keep asks for. `options` may be NULL.
   What `result` held before is freed. */
static inline ldpde_status ldpde_minimize(const ldpde_problem *problem,
                                          const ldpde_options *options, ldpde_result *result)
{
    static const char not_imported[] = "call ldpde_import() first, with the interpreter running";
    ldpde_options defaults;
    if (!result || result->size != sizeof *result) return LDPDE_INVALID_ARGUMENT;
    ldpde_result_free(result);
    if (!ldpde_imported || !Py_IsInitialized()) {
        memcpy(result->message, not_imported, sizeof not_imported);
        return result->status = LDPDE_NOT_IMPORTED;
    }
    ldpde_options_init(&defaults);
    return ldpde_imported->minimize(problem, options ? options : &defaults, result);
}

/* `points` is n by dim, and `squared`, here and below, n by n. */
static inline ldpde_status ldpde_squared_distances(const double *points, Py_ssize_t n,
                                                   Py_ssize_t dim, double *squared)
{
    if (!ldpde_imported) return LDPDE_NOT_IMPORTED;
    return ldpde_imported->squared_distances(points, n, dim, squared);
}

/* potential[i] = sum over j of exp(-squared[i][j] / sigma^2), and the entropy of its shares. */
static inline ldpde_status ldpde_entropy(const double *squared, Py_ssize_t n, double sigma,
                                         double *potential, double *entropy)
{
    if (!ldpde_imported) return LDPDE_NOT_IMPORTED;
    return ldpde_imported->entropy(squared, n, sigma, potential, entropy);
}

/* density[i] = sum over j != i of exp(-squared[i][j] / cutoff^2). */
static inline ldpde_status ldpde_density(const double *squared, Py_ssize_t n, double cutoff,
                                         double *density)
{
    if (!ldpde_imported) return LDPDE_NOT_IMPORTED;
    return ldpde_imported->density(squared, n, cutoff, density);
}

/* `neighbors`, n by k: each point's k < n nearest others, nearest first. */
static inline ldpde_status ldpde_neighbors(const double *squared, Py_ssize_t n, Py_ssize_t k,
                                           Py_ssize_t *neighbors)
{
    if (!ldpde_imported) return LDPDE_NOT_IMPORTED;
    return ldpde_imported->neighbors(squared, n, k, neighbors);
}

/* `mutants`, n by dim, by the paper's two mutations, with options->n_neighbors (each <= k) and
   options->mutation. They are not clipped to any box. */
static inline ldpde_status ldpde_mutate(const double *points, Py_ssize_t n, Py_ssize_t dim,
                                        const double *density, const Py_ssize_t *neighbors,
                                        Py_ssize_t k, const ldpde_options *options,
                                        ldpde_random_bits bits, void *state, double *mutants)
{
    if (!ldpde_imported) return LDPDE_NOT_IMPORTED;
    return ldpde_imported->mutate(points, n, dim, density, neighbors, k, options, bits, state,
                                  mutants);
}

#ifdef __cplusplus
}
#endif

#endif
