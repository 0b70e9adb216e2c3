from collections.abc import Callable
from typing import Any

from ldpde._common.typing import Floats
from ldpde._problem.output import Output

class Calls:
    n_done: int
    values: Floats
    is_in_f: bool
    def run(
        self,
        f: Callable[..., Any],
        args: tuple[Any, ...],
        points: Floats,
        output: Output,
        log: Callable[[Any], None] | None,
        tick: Callable[[int], bool] | None,
        excused: tuple[type[Exception], ...],
    ) -> None: ...
