"""A pool of running jobs: joining their questions, and handing each its part of the answer.

This is done for every job in every batch, so it is compiled. `combinators.py` has the rest.
"""

import numpy as np

from ldpde._jobs.protocol import Detailed

cdef object concatenate = np.concatenate
cdef object count_nonzero = np.count_nonzero
cdef object flag = np.dtype(bool)


cdef class Job:
    cdef object steps
    cdef readonly object question  # the points not yet evaluated
    cdef Py_ssize_t n_points, cost
    cdef list answered  # the parts so far, if it is split over batches

    cdef pose(self, question):
        self.question = question
        self.n_points = len(question.points if type(question) is Detailed else question)


cdef class Pool:
    """Running jobs. `on_end` is given the result of each as it ends."""

    cdef object on_end
    cdef readonly list ready  # in the order in which they are served
    cdef Py_ssize_t n_away  # taken, and not yet resumed
    cdef double costs, squared_costs  # sums over the jobs that have ended

    def __init__(self, on_end):
        self.on_end, self.ready = on_end, []

    @classmethod
    def __class_getitem__(cls, result_type):
        return cls

    def __len__(self):
        return len(self.ready) + self.n_away

    @property
    def n_points(self):
        """How many the ready jobs ask for."""
        cdef Py_ssize_t total = 0
        cdef Job job
        for job in self.ready:
            total += job.n_points
        return total

    @property
    def n_ended(self):
        """How many jobs have ended; those much cheaper than the rest hardly count."""
        return self.costs * self.costs / self.squared_costs if self.costs else 0.0

    def add(self, steps):
        """Start a job, and return how many points it asks for."""
        cdef Job job = Job.__new__(Job)
        job.steps = steps
        return self.send(job, None)

    def take(self):
        """The next job, which is away until it is resumed."""
        self.n_away += 1
        return self.ready.pop(0)

    def resume(self, Job job not None, answer):
        self.n_away -= 1
        self.send(job, answer)

    def deliver(self, answer):
        """Hand out the answer to `join(ready)` for as long as it lasts.

        Return how many values were used, and the rest. Jobs left waiting come first the next time.
        """
        values, details = answer if isinstance(answer, tuple) else (answer, None)
        cdef list jobs = self.ready
        cdef Py_ssize_t first = 0, last, index, n_values = len(values)
        cdef Job job
        self.ready = []
        for index, job in enumerate(jobs):
            last, part = first + job.n_points, None
            if first < n_values:
                part = values[first:last]
                if type(job.question) is Detailed:
                    wanted = job.question.wanted[: len(part)]
                    n_rows = count_nonzero(wanted) if wanted.dtype is flag else wanted.sum()
                    # A copy, or one row that a job keeps would keep the whole batch in memory.
                    part, details = (part, details[:n_rows].copy()), details[n_rows:]
                if last > n_values:
                    job.answered = [*(job.answered or ()), part]
                    job.pose(rest_of(job.question, n_values - first))
            if last > n_values:
                self.ready[:0] = jobs[index:]
                first = n_values
                break
            if job.answered:
                part, job.answered = whole([*job.answered, part]), None
            self.send(job, part)
            first = last
        return first, values[first:] if details is None else (values[first:], details)

    cdef Py_ssize_t send(self, Job job, answer) except -1:
        try:
            question = job.steps.send(answer)
        except StopIteration as end:
            result = end.value
        else:
            job.pose(question)
            job.cost += job.n_points
            self.ready.append(job)
            return job.n_points
        self.costs += job.cost
        self.squared_costs += <double> job.cost * job.cost
        self.on_end(result)
        return 0


def join(list jobs not None, limit=None):
    """The jobs' questions as one, of at most `limit` points."""
    cdef Job job
    cdef bint is_detailed = False
    cdef list points = []
    for job in jobs:
        is_detailed |= type(job.question) is Detailed
        points.append(job.question.points if type(job.question) is Detailed else job.question)
    batch = concatenate(points) if limit is None else concatenate(points)[:limit]
    if not is_detailed:
        return batch
    wanted = [
        job.question.wanted if type(job.question) is Detailed else np.zeros(job.n_points, bool)
        for job in jobs
    ]
    return Detailed(batch, concatenate(wanted)[:limit])


cdef rest_of(question, first):
    if type(question) is Detailed:
        return Detailed(question.points[first:], question.wanted[first:])
    return question[first:]


cdef whole(list parts):
    if not isinstance(parts[0], tuple):
        return stacked(parts, np.inf)
    values, details = zip(*parts)
    return stacked(list(values), np.inf), stacked(list(details), np.nan)


cdef stacked(list blocks, failure):
    """Until an evaluation has succeeded, a row of residuals is a single mark of failure."""
    row = max([block.shape[1:] for block in blocks])
    return concatenate(
        [part if part.shape[1:] == row else np.full((len(part), *row), failure) for part in blocks]
    )
