"""The user's function, in each of the forms that it may take."""

import reprlib
from collections.abc import Callable
from typing import Any

import numpy as np

from ldpde._evaluation._c_function import CFunction
from ldpde._evaluation.compiled import as_compiled
from ldpde._evaluation.output import ScalarOutput, VectorOutput
from ldpde._evaluation.request import Request
from ldpde._typing import Floats

# Work that cannot be interrupted is cut into pieces of about this many seconds.
SLICE_SECONDS = 0.05


class Objective:
    """Answers requests in this thread. f gets copies, so it may change or keep them."""

    vectorized = False
    releases_gil = False

    def __init__(
        self, f: Callable[..., Any], args: tuple[Any, ...], output: ScalarOutput | VectorOutput
    ) -> None:
        self.f, self.args, self.output = f, args, output

    def answer(self, request: Request) -> None:
        f, args, check, tick = self.f, self.args, self.output.one, request.tick
        log = request.log.appender(request.rows, request.points) if request.log else None
        trusted = (float, np.float64) if isinstance(self.output, ScalarOutput) else ()
        values: list[Any] = []
        try:
            for x in request.points.copy():
                try:
                    value = f(x, *args)
                    if type(value) not in trusted:
                        value = check(value)
                except Exception as error:
                    _note_points(error, request.points[len(values)][np.newaxis])
                    raise
                values.append(value)
                if log:
                    log(value)
                if tick and tick(1):
                    break
        finally:
            if values:
                request.keep(0, np.array(values))


class VectorizedObjective(Objective):
    vectorized = True

    def answer(self, request: Request) -> None:
        request.deliver(0, self._call(request.points))

    def _call(self, points: Floats) -> Floats:
        try:
            return self.output.many(self.f(points.copy(), *self.args), len(points))
        except Exception as error:
            _note_points(error, points)
            raise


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
    f: Any, args: Any = (), *, vectorized: bool = False, vector: bool = False, jac: Any = None
) -> Objective:
    """Wrap f, which returns a number for each point or, with `vector`, several."""
    args = args if isinstance(args, tuple) else (args,)  # as SciPy has it
    if jac is not None:
        raise NotImplementedError("gradients do not reach the search yet")
    output = VectorOutput() if vector else ScalarOutput()
    if compiled := as_compiled(f, args):
        return CompiledObjective(compiled, (), output)
    if not callable(f):
        name = "residuals" if vector else "f"
        raise TypeError(f"{name} must be a function, got {type(f).__name__} {reprlib.repr(f)}")
    return (VectorizedObjective if vectorized else Objective)(f, args, output)


def _note_points(error: Exception, points: Floats) -> None:
    if len(points) == 1:
        error.add_note(f"while evaluating the point x = {points[0].tolist()}")
    else:
        shown = np.array2string(points, separator=", ", threshold=100, floatmode="unique")
        error.add_note(f"while evaluating this batch of {len(points)} points:\nx = {shown}")
