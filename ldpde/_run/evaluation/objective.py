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
from ldpde._run.evaluation.constrained_output import ConstrainedOutput
from ldpde._run.evaluation.jacobian_output import JacobianOutput
from ldpde._run.evaluation.request import Request, gather

SLICE_SECONDS = 0.05  # the length of a piece of work that cannot be interrupted
VAST_BOUND = 1e15  # beyond this, a bound only says that the size of its variable is unknown


class Objective:
    """Answers requests in this thread. f gets copies, so it may change or keep them."""

    vectorized = False
    releases_gil = False
    details: Literal["gradient", "residuals", "outputs"] | None = None  # for a search to ask
    gradient: "Objective | None" = None  # `jac`, where that is a function of its own
    _excused: tuple[type[Exception], ...] = ()  # exceptions that are failed evaluations

    def __init__(self, f: Callable[..., Any], args: tuple[Any, ...], output: Output) -> None:
        self.f, self.args, self.output = f, args, output

    def begin(self, bounds: Floats) -> None:
        self.output.begin(len(bounds))
        # The search itself chooses to go where Python's floats raise, and NumPy's give infinity.
        self._excused = (OverflowError,) if np.abs(bounds).max() > VAST_BOUND else ()
        if self.gradient:
            self.gradient.begin(bounds)

    def part(self, is_gradient: bool) -> "Objective":
        """The function that answers a request."""
        return self.gradient if is_gradient and self.gradient else self

    def answer(self, request: Request) -> None:
        points, start, output = request.points, 0, self.output
        while not (output.is_scalar or output.width):  # failures may come before the first row
            if start == len(points) or request.deliver(start, self._row_at(points[start])):
                return
            start += 1
        points, calls = points[start:], Calls()
        log = request.log.appender(request.labels[start:], points) if request.log else None
        try:
            calls.run(self.f, self.args, points.copy(), output, log, request.tick, self._excused)
        except Exception as error:
            if calls.is_in_f:
                self._note_points(error, points[calls.n_done : calls.n_done + 1])
            raise
        finally:
            if calls.n_done:
                request.keep(start, calls.values[: calls.n_done])

    def _row_at(self, point: Floats) -> Floats:
        try:
            row: Floats = self.output.one(self.f(point.copy(), *self.args))
        except self._excused:
            return self.output.failure(1)
        except Exception as error:
            self._note_points(error, point[np.newaxis])
            raise
        return row[np.newaxis]

    def _note_points(self, error: Exception, points: Floats) -> None:
        if len(points) == 1:
            subject = "jac at " if self.output.is_derivative else ""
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
            values = self._values_at(points)
        except Exception as error:
            self._note_points(error, points)
            is_of_shape = type(error) in (IndexError, ValueError)
            if is_of_shape and not self._has_worked:
                error.add_note(TRANSPOSE)
            raise
        self._has_worked = True
        request.deliver(0, values)

    def _values_at(self, points: Floats) -> Floats:
        try:
            return self.output.many(self.f(points.copy(), *self.args), len(points))
        except self._excused:
            if len(points) == 1:
                return self.output.failure(1)
        rows = np.arange(len(points), dtype=np.intp)[:, np.newaxis]
        return gather([(row, self._values_at(points[row])) for row in rows])[1]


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
    n_outputs: int | None = None,
) -> Objective:
    """Wrap f, which returns a number for each point or, with `vector`, several.

    `jac` is the gradient of a number or the Jacobian of a vector: a function of one point, or True
    if f returns a gradient too. A search is told the vectors themselves or, with `details`, their
    sums of squares. With `n_outputs`, f returns (value, outputs); 0 leaves their number open.
    """
    args = args if isinstance(args, tuple) else (args,)  # as SciPy has it
    is_flag = isinstance(jac, bool | np.bool_)
    if not (jac is None or is_flag or callable(jac)):
        raise TypeError(f"jac must be None, True or a function, got {reprlib.repr(jac)}")
    is_pair = is_flag and bool(jac)
    output = VectorOutput(complex_ok) if vector else PairOutput() if is_pair else ScalarOutput()
    if n_outputs is not None:
        if is_pair or callable(jac):
            raise ValueError(
                "jac cannot be used with Outputs: their slopes need differences, which give the "
                "gradient of f at no further cost"
            )
        output = ConstrainedOutput(n_outputs)
    objective: Objective
    if compiled := as_compiled(f, args):
        if n_outputs is not None:
            raise TypeError("a compiled function returns one number, so it can have no Outputs")
        if is_pair:
            raise TypeError("a compiled function returns one number: give jac as a function")
        objective = CompiledObjective(compiled, args, output)
    elif callable(f):
        objective = (VectorizedObjective if vectorized else Objective)(f, args, output)
    else:
        name = "residuals" if vector else "f"
        raise TypeError(f"{name} must be a function, got {type(f).__name__} {reprlib.repr(f)}")
    if callable(jac):
        checks = JacobianOutput(output) if isinstance(output, VectorOutput) else GradientOutput()
        objective.gradient = Objective(jac, args, checks)
    if vector and details:
        objective.details = "residuals"
    elif is_pair or objective.gradient:
        objective.details = "gradient"
    return objective
