"""A least-squares fit along the constraints: SQP with Gauss and Newton's Hessian."""

from collections.abc import Callable

import numpy as np

from ldpde._common.typing import Floats
from ldpde._jobs.protocol import Steps, Task
from ldpde._jobs.combinators import mapped
from ldpde._local.sqp.cell import Cell
from ldpde._local.sqp.descent import Noise, begin_at, descend, quietly
from ldpde._local.sqp.end import End, Ending

FIRST_STEP = 0.3  # of the scales


def fit_on_constraints(
    task: Task,
    point: Floats,
    scales: Floats,
    noise: float = 0.0,
    transform: Callable[[Floats], Floats] | None = None,
) -> Steps[Floats | None]:
    """The bottom that is reached from a point, with its integers held; None if there is none.

    `scales` are the variables' sizes, and `noise` is the model's relative one. `transform` takes
    rows of residuals to those whose squares add up to the value.
    """
    cell, is_real = Cell(task, point, transform), task.space.grid == 0

    def steps() -> Steps[End | None]:
        sizes = scales[is_real]
        step = FIRST_STEP * float(sizes.max())
        iteration = yield from begin_at(cell, point[is_real], step, Noise(noise), sizes=sizes)
        return (yield from descend(iteration)) if iteration else None

    end = yield from quietly(mapped(steps(), cell.whole))
    return cell.whole(end.point[None])[0] if end and end.ending is Ending.BOTTOM else None
