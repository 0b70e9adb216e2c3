from collections.abc import Callable
from typing import Any

from ldpde._evaluation.output import Output
from ldpde._typing import Floats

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
    ) -> None: ...
