from ldpde._local.roots._system cimport EarlyEnd, System

cdef int MAX_STEPS
cdef double VANISHING
cdef double MARGIN
cdef double SHORTEST_DIFFERENCE


cdef class Position:
    cdef readonly Py_ssize_t destination  # what `early_end` has seen; -1: nothing
    cdef readonly bint has_failed  # f failed at the start
    cdef System system
    cdef EarlyEnd early_end
    cdef object trial_point, probe_points
    cdef Py_ssize_t n, m, n_rows, n_steps, n_moves
    cdef Py_ssize_t last_seen  # by `early_end`, at the point before
    cdef int n_lawless  # Jacobians in a row at which no power law held
    cdef bint patient, is_evaluated, at_floor, is_hopping, has_outgrown
    cdef bint has_box_sizes, has_leapt
    cdef double radius, stride, leap_share
    cdef double negligible  # NEGLIGIBLE, or 0 once every digit counts
    cdef double measured_step  # of the differences in `slopes`, if taken at this point; else 0
    cdef double *memory
    # For each variable. Moves are in sizes; `start` is followed by the sizes there.
    cdef double *x
    cdef double *scale
    cdef double *start
    cdef double *previous  # the point before the last step
    cdef double *mark  # the point at which a power law was last looked for
    cdef double *rates  # of the logarithms of the variables, in that law
    cdef double *trial
    cdef double *move
    cdef double *earlier_moves
    cdef double *margin
    cdef double *lower
    cdef double *upper
    cdef double *spare
    # For each equation, and then each constraint.
    cdef double *residuals
    cdef double *first
    cdef double *reached
    cdef double *predicted
    cdef double *lows  # of the residuals' sizes, at the Jacobians
    cdef double *is_held  # while the descent crosses the decades
    cdef double *weights
    cdef double *earlier  # the residuals at the Jacobian before the last
    cdef double *earlier_slopes  # the sums of its rows, in the present sizes
    cdef double *slopes  # the last Jacobian, as it was measured
    cdef double *model  # the same, weighted, in sizes, and updated by each step
    cdef double *active_model
    cdef double *active_residuals
    cdef double *saved
    cdef double *space

    cdef int allocate(self) except -1
    cdef double *take(self, Py_ssize_t count) noexcept
    cdef bint is_live(self) noexcept
    cdef void save(self) noexcept
    cdef void jump_back(self) noexcept
    cdef int receive(self, values) except -1
    cdef int receive_constraints(self) except -1
    cdef int accept(self, double stride) except -1
    cdef double largest_residual(self) noexcept
    cdef void adapt_margin(self, Py_ssize_t j) noexcept
    cdef double difference_step(self, Py_ssize_t j, double step) noexcept
    cdef int take_slopes(self, values, Py_ssize_t first, Py_ssize_t last) except -1
    cdef int take_given_slopes(self) except -1
    cdef double steepness(self, Py_ssize_t i) noexcept
    cdef double terms(self, Py_ssize_t i) noexcept
    cdef void weigh(self, bint plain) noexcept
    cdef double merit(self, const double *residuals, const double *weights) noexcept
