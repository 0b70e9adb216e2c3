"""Descents that first hold the parameter, as a search for the roots at one value of it would.

A free descent drifts to wherever the parameter makes the residuals small, and may pass curves by.
One that holds it finds each branch in proportion to the range that the branch covers.
"""

from dataclasses import replace

import numpy as np

from ldpde._common.typing import Floats
from ldpde._jobs.combinators import mapped
from ldpde._jobs.protocol import Steps, Task
from ldpde._local.roots._root_descent import Descent
from ldpde._local.roots._system import System
from ldpde._search.roots.plain import FIRST_STEP, PlainDescents, own_sizes
from ldpde._search.starts import Sampler


class Slices:
    def __init__(self, task: Task, system: System, along: int) -> None:
        self._system, self._along, self._space = system, along, task.space
        self._is_unknown = is_unknown = np.arange(task.dim) != along
        self._task = replace(task, dim=task.dim - 1, space=task.space.part(is_unknown))
        self._sampler = Sampler(task.random, self._task.space)

    def descend(self, start: Floats, is_over_decades: bool) -> Steps[Descent]:
        """Run one, and return the free descent that is to go on from its end."""
        whole, is_unknown = self._system.jacobian, self._is_unknown

        def lifted(points: Floats) -> Floats:
            return np.insert(points, self._along, start[self._along], axis=-1)

        def jacobian(x: Floats, n_equations: int) -> Floats:
            assert whole is not None
            return np.ascontiguousarray(whole(lifted(x), n_equations)[:, is_unknown])

        system = System(self._task, whole and jacobian)
        system.n_equations = self._system.n_equations
        plain = PlainDescents(self._task, system, self._sampler)
        held = plain.begin(start[is_unknown], is_over_decades, None)
        yield from mapped(held.run(), lifted)
        end = lifted(held.point)
        sizes = own_sizes(self._space, end)
        sizes[is_unknown] = held.sizes
        values = np.full(system.n_equations, np.inf) if held.has_failed else held.values
        return Descent(self._system, end, values, sizes, FIRST_STEP)
