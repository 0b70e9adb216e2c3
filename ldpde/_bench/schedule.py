"""Many runs on many cores, with a progress bar."""

from collections.abc import Callable, Iterator, Sequence
from typing import TypeVar

T = TypeVar("T")


def perform_all(
    calls: Sequence[Callable[[], T]], n_processes: int | None, quiet: bool
) -> Iterator[T]:
    """Yield each run as it finishes."""
    from joblib import Parallel, delayed
    from tqdm import tqdm

    # A batch of runs would be reported, and so stored, only when its last one ends.
    parallel = Parallel(n_processes or -1, return_as="generator_unordered", batch_size=1)
    runs = parallel(delayed(call)() for call in calls)
    yield from tqdm(runs, total=len(calls), unit="run", smoothing=0, leave=False, disable=quiet)
