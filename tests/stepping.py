"""Runs the generators of a search against a plain function."""

import numpy as np

from ldpde._common.random import Random
from ldpde._jobs.protocol import Task
from ldpde._problem.variables.space import Space
from ldpde._search.minima.state import SearchState


def drive(steps, f):
    try:
        points = next(steps)
        while True:
            points = steps.send(f(points))
    except StopIteration as end:
        return end.value


def run(steps, f, tolerances=None):
    """The steps' result, and how many evaluations they took."""
    spent = 0
    try:
        points = next(steps)
        while True:
            assert 0 <= points.min() <= points.max() <= 1
            values = np.array([f(x) for x in points], dtype=float)
            spent += len(points)
            if tolerances:
                tolerances.note_batch(points, values)
            points = steps.send(values)
    except StopIteration as end:
        return end.value, spent


def state_of(f, grid):
    grid = np.array(grid, dtype=float)
    space = Space(np.zeros(len(grid)), np.ones(len(grid)), grid=grid)
    state = SearchState(Task(len(grid), Random(0), lambda: 10**6, np.empty((0, len(grid))), space))
    points = state.random.uniform((40, len(grid)))
    values = np.array([f(x) for x in points])
    state.tolerances.note_batch(points, values)
    state.tolerances.note_sample(values)
    return state
