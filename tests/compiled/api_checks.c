/* Uses of ldpde.h, valid as C and as C++. Each check returns 0, or the line that failed. */
#include <ldpde.h>

#include <math.h>
#include <signal.h>

#ifdef __cplusplus
extern "C" {
#endif

#define CHECK(condition) if (!(condition)) return __LINE__
#define RUN() ldpde_minimize(&problem, &options, &result)

static const double lower[] = {-2, -2}, upper[] = {2, 2};
static ldpde_problem problem;
static ldpde_options options;
static ldpde_result result;
static long calls;

static double wells(int dim, double *x, void *data)
{
    (void)dim;
    ++*(long *)data;
    return (x[0] * x[0] - 1) * (x[0] * x[0] - 1) + (x[1] * x[1] - 1) * (x[1] * x[1] - 1);
}

static double tilted(int dim, double *x, void *data) { return wells(dim, x, data) + (x[0] > 0); }
static double peaks(int dim, double *x, void *data) { return -wells(dim, x, data); }
static double broken(int dim, double *x, void *data) { return wells(dim, x, data) * NAN; }

static double interrupting(int dim, double *x, void *data)
{
    if (calls == 300) raise(SIGINT);
    return wells(dim, x, data);
}

static double dial(int dim, double *x, void *data)
{
    (void)dim, ++*(long *)data;
    return pow(log10(x[0]) + 7, 2) - cos(2 * x[1]);
}

static double slope(int dim, double *x, void *data)
{
    (void)dim, (void)data;
    return x[0] * x[0] - x[1];
}

static double right_half(int dim, double *x, void *data)
{
    (void)dim, (void)data;
    return 0.5 - x[0];
}

static int stop_after(const ldpde_result *so_far, void *limit)
{
    return so_far->n_optima > 0 && so_far->n_evals >= *(int *)limit;
}

static uint64_t zeros(void *state) { return state != NULL; }

int import_api(void) { return ldpde_import(); }

void reset(void)
{
    ldpde_problem_init(&problem);
    ldpde_options_init(&options);
    ldpde_result_free(&result);
    problem.dim = 2;
    problem.lower = lower;
    problem.upper = upper;
    problem.objective = wells;
    problem.data = &calls;
    options.seed = 0;
    calls = 0;
}

long optima_of_defaults(int paper, double *optima)
{
    options.strategy = paper ? LDPDE_STRATEGY_PAPER : LDPDE_STRATEGY_AUTO;
    options.max_evals = 10000;
    if (RUN() < 0 || result.n_optima != 4 || result.n_evals != calls) return -1;
    memcpy(optima, result.optima, 8 * sizeof(double));
    return calls;
}

int before_import(void)
{
    double squared;
    CHECK(RUN() == LDPDE_NOT_IMPORTED && strstr(result.message, "ldpde_import"));
    CHECK(ldpde_squared_distances(lower, 1, 2, &squared) == LDPDE_NOT_IMPORTED);
    return 0;
}

int check_default_options(void)
{
    CHECK(ldpde_minimize(&problem, NULL, &result) == LDPDE_OK && result.values[0] < 1e-6);
    ldpde_result_free(&result);
    CHECK(!result.optima && !result.n_optima);
    ldpde_result_free(&result);
    return 0;
}

int check_local_optima(void)
{
    problem.objective = tilted;
    options.strategy = LDPDE_STRATEGY_PAPER;
    options.max_evals = 10000;
    CHECK(RUN() == LDPDE_MAX_EVALS && result.n_optima == 2 && result.n_local_optima >= 1);
    CHECK(fabs(result.local_optima[0] - 1) < 1e-2 && fabs(result.local_values[0] - 1) < 1e-4);
    options.tol = 2;
    CHECK(RUN() == LDPDE_MAX_EVALS && result.n_optima > 2);
    return 0;
}

int check_maximize_constraints_and_integers(void)
{
    static const ldpde_function constraints[] = {right_half};
    static const int integrality[] = {0, 1};
    problem.objective = peaks;
    problem.n_constraints = 1;
    problem.constraints = constraints;
    problem.integrality = integrality;
    options.maximize = 1;
    options.max_evals = 4000;
    CHECK(RUN() >= 0 && result.n_optima == 2);
    CHECK(fabs(result.optima[0] - 1) < 1e-3 && fabs(result.optima[2] - 1) < 1e-3);
    CHECK(result.optima[1] * result.optima[3] == -1);
    return 0;
}

int check_keep(void)
{
    problem.objective = tilted;
    options.keep = LDPDE_KEEP_ALL;
    CHECK(RUN() == LDPDE_OK && result.n_optima == 4 && fabs(result.values[3] - 1) < 1e-6);
    options.keep = 3;
    CHECK(RUN() == LDPDE_OK && result.n_optima == 3 && fabs(result.values[2] - 1) < 1e-6);
    return 0;
}

int check_kinds(void)
{
    static const ldpde_kind kinds[] = {LDPDE_LOG, LDPDE_PERIODIC};
    static const double low[] = {1e-12, 0}, high[] = {1e3, 6.283185307179586};
    problem.objective = dial;
    problem.lower = low;
    problem.upper = high;
    problem.kinds = kinds;
    CHECK(RUN() == LDPDE_OK && result.n_optima == 2 && fabs(result.optima[0] / 1e-7 - 1) < 1e-3);
    return 0;
}

int check_smallest_basin(void)
{
    static const double start[] = {0.8, -1.3};
    long hasty;
    options.smallest_basin = 0.2;
    CHECK(RUN() == LDPDE_OK && result.smallest_basin <= 0.2 && result.smallest_basin > 0.01);
    hasty = calls, calls = 0;
    options.smallest_basin = 0.005;
    CHECK(RUN() == LDPDE_OK && result.smallest_basin <= 0.005 && calls > hasty);
    options.smallest_basin = 1;
    problem.n_starts = 1;
    problem.starts = start;
    CHECK(RUN() == LDPDE_OK && result.n_optima == 1 && result.smallest_basin == 1);
    CHECK(fabs(result.optima[0] - 1) < 1e-5 && fabs(result.optima[1] + 1) < 1e-5);
    return 0;
}

int check_infinite_bounds(void)
{
    const double low[] = {-INFINITY, 0}, high[] = {INFINITY, INFINITY};
    problem.lower = low;
    problem.upper = high;
    CHECK(RUN() == LDPDE_OK && result.n_optima == 2);
    CHECK(fabs(result.optima[0] * result.optima[2] + 1) < 1e-5 && fabs(result.optima[1] - 1) < 1e-5);
    problem.objective = slope;
    options.smallest_basin = 0.2;
    CHECK(RUN() == LDPDE_NO_BEST_POINT && result.n_optima == 0);
    options.smallest_basin = 0;
    options.strategy = LDPDE_STRATEGY_PAPER;
    CHECK(RUN() == LDPDE_INVALID_ARGUMENT && strstr(result.message, "finite"));
    return 0;
}

/* What lies behind the struct of an older program is not read as the newer fields. */
int check_shorter_structs(void)
{
    static const ldpde_kind kinds[] = {LDPDE_LOG, LDPDE_LOG};
    problem.kinds = kinds;
    problem.size = offsetof(ldpde_problem, kinds);
    options.keep = -7;
    options.smallest_basin = -7;
    options.size = offsetof(ldpde_options, keep);
    CHECK(RUN() == LDPDE_OK && result.n_optima == 4);
    return 0;
}

int check_starts(void)
{
    static const double starts[] = {0, 0, 1, -1};
    problem.n_starts = 2;
    problem.starts = starts;
    options.max_evals = 2;
    CHECK(RUN() == LDPDE_MAX_EVALS && calls == 2);
    CHECK(result.optima[0] == 1 && result.optima[1] == -1 && result.values[0] == 0);
    return 0;
}

int check_journal(void)
{
    options.journal = "from_c.journal";
    options.max_evals = 200;
    CHECK(RUN() == LDPDE_MAX_EVALS && calls == 200);
    CHECK(RUN() == LDPDE_MAX_EVALS && calls == 200 && result.n_evals == 200);
    return 0;
}

int check_abort(void)
{
    int limit = 100;
    options.callback = stop_after;
    options.callback_data = &limit;
    options.early_stopping = 0;
    CHECK(RUN() == LDPDE_ABORTED && result.n_optima > 0 && calls >= 100 && calls < 1000);
    return 0;
}

int check_interrupt(void)
{
    problem.objective = interrupting;
    options.early_stopping = 0;
    CHECK(RUN() == LDPDE_INTERRUPTED && result.n_optima > 0);
    return 0;
}

int check_no_finite_value(void)
{
    problem.objective = broken;
    options.max_evals = 300;
    CHECK(RUN() == LDPDE_NO_FINITE_VALUE && result.n_optima == 0);
    return 0;
}

#define REFUSED(change, word) \
    reset();                  \
    change;                   \
    CHECK(RUN() == LDPDE_INVALID_ARGUMENT && strstr(result.message, word) && calls == 0)

int check_invalid_arguments(void)
{
    static const ldpde_kind logs[] = {LDPDE_LINEAR, LDPDE_LOG};
    static const ldpde_kind unknown[] = {LDPDE_LINEAR, (ldpde_kind)3};
    REFUSED(problem.kinds = logs, "variable 1");
    REFUSED(problem.kinds = unknown, "kinds[1]");
    REFUSED(options.keep = -2, "keep");
    REFUSED(options.smallest_basin = 2, "smallest_basin");
    REFUSED(problem.size = 8, "ldpde_problem_init");
    REFUSED(options.size = 8, "ldpde_options_init");
    REFUSED(problem.dim = 0, "dim");
    REFUSED(problem.objective = NULL, "objective");
    REFUSED(problem.n_starts = 1, "n_starts");
    REFUSED(problem.n_constraints = -1, "n_constraints");
    REFUSED((problem.lower = upper, problem.upper = lower), "bound");
    REFUSED(options.max_evals = -1, "max_evals");
    REFUSED(options.recombination = 2, "recombination");
    REFUSED(options.n_neighbors[2] = 1, "n_neighbors");
    CHECK(ldpde_minimize(NULL, NULL, &result) == LDPDE_INVALID_ARGUMENT);
    CHECK(ldpde_minimize(&problem, NULL, NULL) == LDPDE_INVALID_ARGUMENT);
    return 0;
}

int check_kernels_refuse_bad_sizes(void)
{
    double points[4] = {0, 1, 3, 7}, squared[16], density[4] = {1, 2, 3, 4}, out[4];
    Py_ssize_t table[12];
    CHECK(ldpde_squared_distances(points, 4, 0, squared) == LDPDE_INVALID_ARGUMENT);
    CHECK(ldpde_squared_distances(points, 4, 1, squared) == LDPDE_OK && squared[3] == 49);
    CHECK(ldpde_entropy(squared, 4, 0, out, out) == LDPDE_INVALID_ARGUMENT);
    CHECK(ldpde_density(squared, 4, 1, NULL) == LDPDE_INVALID_ARGUMENT);
    CHECK(ldpde_neighbors(squared, 4, 4, table) == LDPDE_INVALID_ARGUMENT);
    CHECK(ldpde_neighbors(squared, 4, 3, table) == LDPDE_OK);
#define MUTATE() ldpde_mutate(points, 4, 1, density, table, 3, &options, zeros, NULL, out)
    CHECK(MUTATE() == LDPDE_INVALID_ARGUMENT);
    options.n_neighbors[1] = options.n_neighbors[2] = 3;
    CHECK(MUTATE() == LDPDE_OK && out[0] == 1 + 0.5 * (3 - 7));
    table[5] = 4;
    CHECK(MUTATE() == LDPDE_INVALID_ARGUMENT);
    return 0;
}

#ifdef __cplusplus
}
#endif
