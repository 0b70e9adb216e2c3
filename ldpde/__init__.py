"""Find every optimum of a black-box function, or every root of a system."""

from importlib import import_module
from typing import TYPE_CHECKING

# First, because it explains the failure where the package is not built.
from ldpde._installation import get_include, instruction_set

# isort: split
from ldpde._ask_tell import AskTell
from ldpde._estimator import LDPDE
from ldpde._minimize import minimize
from ldpde._problem.variables import Integer, Real
from ldpde._result import Result

if TYPE_CHECKING:
    from ldpde._evaluation.journal.format import JournalError, read_journal
    from ldpde._evaluation.workers import WorkerError
    from ldpde._fitting import FitResult, curve_fit, least_squares
    from ldpde._roots import find_roots
    from ldpde._roots_result import RootsResult

__all__ = [
    "LDPDE",
    "AskTell",
    "FitResult",
    "Integer",
    "JournalError",
    "Real",
    "Result",
    "RootsResult",
    "WorkerError",
    "curve_fit",
    "find_roots",
    "get_include",
    "instruction_set",
    "least_squares",
    "minimize",
    "read_journal",
]

# These load on first use, so that `import ldpde` stays quick.
_SUBMODULES = ("baselines", "cec2013", "cec2026", "plot")
_HOMES = {
    "FitResult": "_fitting",
    "JournalError": "_evaluation.journal.format",
    "RootsResult": "_roots_result",
    "WorkerError": "_evaluation.workers",
    "curve_fit": "_fitting",
    "find_roots": "_roots",
    "least_squares": "_fitting",
    "read_journal": "_evaluation.journal.format",
}


def __dir__() -> list[str]:
    return sorted({*globals(), *_HOMES})


def __getattr__(name: str) -> object:
    if name in _HOMES:
        return getattr(import_module(f"{__name__}.{_HOMES[name]}"), name)
    if name in _SUBMODULES:
        return import_module(f"{__name__}.{name}")
    if name == "__version__":
        return import_module("importlib.metadata").version(__name__)
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
