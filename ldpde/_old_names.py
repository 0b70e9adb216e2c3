"""The modules that the pickles of earlier releases name, and where their contents are now."""

import sys
from importlib import import_module
from importlib.machinery import ModuleSpec
from types import ModuleType

# A module that a released pickle can name must be entered here when it moves.
MOVED = {
    "ldpde._ask_tell": "ldpde._api.ask_tell",
    "ldpde._base": "ldpde._api.base_estimator",
    "ldpde._estimator": "ldpde._api.estimator",
    "ldpde._evaluation": "ldpde._run",
    "ldpde._evaluation.journal": "ldpde._run.journal",
    "ldpde._evaluation.journal.format": "ldpde._run.journal.format",
    "ldpde._evaluation.output": "ldpde._problem.output",
    "ldpde._evaluation.tasks": "ldpde._run.workers.tasks",
    "ldpde._evaluation.workers": "ldpde._run.workers.serving",
    "ldpde._fitting": "ldpde._api.fits",
    "ldpde._fitting.functions": "ldpde",
    "ldpde._fitting.result": "ldpde._results.fits.result",
    "ldpde._minimize": "ldpde._api.minimize",
    "ldpde._parameters": "ldpde._common.parameters",
    "ldpde._problem.variables": "ldpde._problem.variables.bounds",
    "ldpde._result": "ldpde._results.minima",
    "ldpde._roots": "ldpde._api.roots",
    "ldpde._roots_result": "ldpde._results.roots",
    "ldpde._transformer": "ldpde._api.transformer",
}


def moved_attribute(old_module: str, name: str) -> object:
    if name.startswith("__"):
        raise AttributeError(f"module {old_module!r} has no attribute {name!r}")
    return getattr(import_module(MOVED[old_module]), name)


class _Importer:
    """It comes last, and so is asked only for modules that do not exist."""

    def find_spec(self, name: str, *_: object, **__: object) -> ModuleSpec | None:
        return ModuleSpec(name, self, is_package=True) if name in MOVED else None  # type: ignore[arg-type]

    def create_module(self, spec: ModuleSpec) -> None:
        return None

    def exec_module(self, module: ModuleType) -> None:
        vars(module)["__getattr__"] = lambda name: moved_attribute(module.__name__, name)


sys.meta_path.append(_Importer())
