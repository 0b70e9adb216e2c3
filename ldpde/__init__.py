"""Find every optimum of a black-box function, or every root of a system."""

from importlib import import_module
from typing import TYPE_CHECKING

# First, because it explains the failure where the package is not built.
from ldpde._installation import get_include, instruction_set

# isort: split
from ldpde import _old_names  # noqa: F401  (it lets older pickles load)
from ldpde._api.ask_tell import AskTell
from ldpde._api.estimator import LDPDE
from ldpde._api.minimize import minimize
from ldpde._problem.constraints.outputs import Outputs
from ldpde._problem.variables.bounds import Integer, Real
from ldpde._results.minima import Result

if TYPE_CHECKING:
    from ldpde._api.branches import find_branches
    from ldpde._api.fits.band import prediction_band
    from ldpde._api.fits.functions import curve_fit, least_squares
    from ldpde._api.fits.likelihood import fit_likelihood
    from ldpde._api.roots import find_roots
    from ldpde._results.branches import BranchesResult
    from ldpde._results.fits.result import FitResult
    from ldpde._results.roots import RootsResult
    from ldpde._run.journal.format import JournalError, read_journal
    from ldpde._run.workers.tasks import WorkerError

__all__ = [
    "LDPDE",
    "AskTell",
    "BranchesResult",
    "FitResult",
    "Integer",
    "JournalError",
    "Outputs",
    "Real",
    "Result",
    "RootsResult",
    "WorkerError",
    "curve_fit",
    "find_branches",
    "find_roots",
    "fit_likelihood",
    "get_include",
    "instruction_set",
    "least_squares",
    "minimize",
    "prediction_band",
    "read_journal",
]

# These load on first use, so that `import ldpde` stays quick.
_SUBMODULES = ("baselines", "cec2013", "cec2026", "plot")
_HOMES = {
    "BranchesResult": "_results.branches",
    "FitResult": "_results.fits.result",
    "JournalError": "_run.journal.format",
    "RootsResult": "_results.roots",
    "WorkerError": "_run.workers.tasks",
    "curve_fit": "_api.fits.functions",
    "find_branches": "_api.branches",
    "find_roots": "_api.roots",
    "fit_likelihood": "_api.fits.likelihood",
    "least_squares": "_api.fits.functions",
    "prediction_band": "_api.fits.band",
    "read_journal": "_run.journal.format",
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
