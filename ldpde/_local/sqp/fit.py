"""A least-squares fit along the constraints: SQP with Gauss and Newton's Hessian."""

from collections.abc import Callable

import numpy as np

from ldpde._common.typing import Floats
from ldpde._jobs.combinators import mapped
from ldpde._jobs.protocol import Steps, Task
from ldpde._local.sqp.cell import Cell
from ldpde._local.sqp.descent import Noise, begin_at, descend, quietly
from ldpde._local.sqp.end import End, Ending

FIRST_STEP = 0.3  # of the scales
FUTILE = 1e-5  # of the gap to the target: two steps that promise less end a descent


def fit_on_constraints(
    task: Task,
    point: Floats,
    scales: Floats,
    target: float,
    noise: float,
    transform: Callable[[Floats], Floats],
) -> Steps[Floats | None]:
    """The bottom that is reached from a point, with its integers held; None if there is none.

    Well above `target` a rough one will do. `scales` are the variables' sizes, and `noise` is the
    model's relative one. `transform` takes residuals to those whose squares add up to the value.
    """
    cell, is_real = Cell(task, point, transform), task.space.grid == 0

    def steps() -> Steps[End | None]:
        sizes = scales[is_real]
        step = FIRST_STEP * float(sizes.max())
        iteration = yield from begin_at(cell, point[is_real], step, Noise(noise), sizes=sizes)
        if iteration is None:
            return None
        gains: list[float] = []

        def is_enough() -> bool:
            value, model = float(iteration.row[0]), iteration.model
            gains.append(np.inf if model.is_restoring else model.gain)
            is_futile = max(gains[-2:]) < FUTILE * (value - target)
            return is_futile and len(gains) > 1

        return (yield from descend(iteration, is_called_off=is_enough))

    end = yield from quietly(mapped(steps(), cell.whole))
    return (
        cell.whole(end.point[None])[0]
        if end and end.ending in (Ending.BOTTOM, Ending.CALLED_OFF)
        else None
    )
