"""The user's function, in each of the forms that it may take."""

import reprlib
from collections.abc import Callable
from typing import Any, Literal

import numpy as np

from ldpde._common.typing import Floats
from ldpde._problem.output import (
    TRANSPOSE,
    GradientOutput,
    Output,
    PairOutput,
    ScalarOutput,
    VectorOutput,
)
from ldpde._run.evaluation._c_function import CFunction
from ldpde._run.evaluation._calls import Calls
from ldpde._run.evaluation.compiled import as_compiled
from ldpde._run.evaluation.request import Request

# Work that cannot be interrupted is cut into pieces of about this many seconds.
SLICE_SECONDS = 0.05


class Objective:
    """Answers requests in this thread. f gets copies, so it may change or keep them."""

    vectorized = False
    releases_gil = False
    details: Literal["gradient", "residuals"] | None = None  # what a search may ask for
    gradient: "Objective | None" = None  # where that is a function of its own

    def __init__(self, f: Callable[..., Any], args: tuple[Any, ...], output: Output) -> None:
        self.f, self.args, self.output = f, args, output

    def begin(self, n_variables: int) -> None:
        self.output.begin(n_variables)
        if self.gradient:
            self.gradient.begin(n_variables)

    def part(self, is_gradient: bool) -> "Objective":
        """The function that answers a request."""
        return self.gradient if is_gradient and self.gradient else self

    def answer(self, request: Request) -> None:
        points, calls = request.points, Calls()
        log = request.log.appender(request.labels, points) if request.log else None
        try:
            calls.run(self.f, self.args, points.copy(), self.output, log, request.tick)
        except Exception as error:
            if calls.is_in_f:
                self._note_points(error, points[calls.n_done : calls.n_done + 1])
            raise
        finally:
            if calls.n_done:
                request.keep(0, calls.values[: calls.n_done])

    def _note_points(self, error: Exception, points: Floats) -> None:
        if len(points) == 1:
            subject = "jac at " if isinstance(self.output, GradientOutput) else ""
            error.add_note(f"while evaluating {subject}the point x = {points[0].tolist()}")
        else:
            shown = np.array2string(points, separator=", ", threshold=100, floatmode="unique")
            error.add_note(f"while evaluating this batch of {len(points)} points:\nx = {shown}")


class VectorizedObjective(Objective):
    vectorized = True
    _has_worked = False

    def answer(self, request: Request) -> None:
        points = request.points
        try:
            values = self.output.many(self.f(points.copy(), *self.args), len(points))
        except Exception as error:
            self._note_points(error, points)
            is_of_shape = type(error) in (IndexError, ValueError)
            if is_of_shape and not self._has_worked:
                error.add_note(TRANSPOSE)
            raise
        self._has_worked = True
        request.deliver(0, values)


class CompiledObjective(VectorizedObjective):
    """A loop without the GIL over a C function, which returns to Python for signals and journal."""

    releases_gil = True
    f: CFunction

    def answer(self, request: Request) -> None:
        points, start, stop = request.points.copy(), 0, False
        while start < len(points) and not stop:
            finished: list[Floats] = []
            try:
                self.f.evaluate(points[start:], SLICE_SECONDS, finished)
            finally:
                for values in finished:
                    stop = request.deliver(start, self.output.many(values, len(values)))
                    start += len(values)


def adapt(
    f: Any,
    args: Any = (),
    *,
    vectorized: bool = False,
    jac: Any = None,
    vector: bool = False,
    complex_ok: bool = False,
    details: bool = False,
) -> Objective:
    """Wrap f, which returns a number for each point or, with `vector`, several.

    `jac` is the gradient of a number: a function of one point, or True if f returns it too. A
    search is told the vectors themselves or, with `details`, their sums of squares.
    """
    args = args if isinstance(args, tuple) else (args,)  # as SciPy has it
    is_flag = isinstance(jac, bool | np.bool_)
    if not (jac is None or is_flag or callable(jac)):
        raise TypeError(f"jac must be None, True or a function, got {reprlib.repr(jac)}")
    is_pair = is_flag and bool(jac)
    output = VectorOutput(complex_ok) if vector else PairOutput() if is_pair else ScalarOutput()
    objective: Objective
    if compiled := as_compiled(f, args):
        if is_pair:
            raise TypeError("a compiled function returns one number: give jac as a function")
        objective = CompiledObjective(compiled, args, output)
    elif callable(f):
        objective = (VectorizedObjective if vectorized else Objective)(f, args, output)
    else:
        name = "residuals" if vector else "f"
        raise TypeError(f"{name} must be a function, got {type(f).__name__} {reprlib.repr(f)}")
    if callable(jac):
        objective.gradient = Objective(jac, args, GradientOutput())
    if vector and details:
        objective.details = "residuals"
    elif is_pair or objective.gradient:
        objective.details = "gradient"
    return objective
