"""What a journal knows its problem by, and how it tells another."""

import sys
from numbers import Number
from typing import Any
from zlib import crc32

import numpy as np

from ldpde._common.warn import warn
from ldpde._problem.output import VectorOutput
from ldpde._problem.variables.box import Box
from ldpde._run.evaluation.objective import Objective
from ldpde._run.journal.fingerprint import Fingerprint
from ldpde._run.journal.format import JournalError

_KINDS = {"names": "names", "log": "logarithmic variables", "periodic": "periodic variables"}


def identity(box: Box, objective: Objective | None) -> dict[str, Any]:
    """The description in a journal's header. Without an objective, args and f are unknown."""
    description: dict[str, Any] = {
        "bounds": box.bounds.tolist(),
        "integer": (box.grid > 0).tolist(),
        "variables": box.description(),
        "args": None,
        "n_residuals": None,
    }
    if objective:
        fingerprint = Fingerprint()
        description |= {
            "args": _checksum(_plain_args(objective)),
            "data": fingerprint.of_data(objective.args),
            "code": fingerprint.of_code(objective.f),
            "python": sys.implementation.cache_tag,
        }
    return description


def check_identity(
    stored: dict[str, Any], given: dict[str, Any], objective: Objective | None, name: str
) -> None:
    """Raise if the journal is another problem's, and warn if it may be."""
    vector = objective is not None and isinstance(objective.output, VectorOutput)
    if difference := _difference(stored, given, vector):
        raise JournalError(
            f"the journal {name} belongs to another problem: {difference}. "
            "Give this run a path of its own"
        )
    if stored["args"] is None or objective is None:
        return
    if "data" not in stored and len(_plain_args(objective)) < len(objective.args):
        warn(
            f"the journal {name} is from an earlier release, which recorded too little of args to "
            "tell whether they are the same. If they are not, give this run a path of its own"
        )
    elif stored.get("python") == given["python"] and stored["code"] != given["code"]:
        warn(
            f"the function has changed since the journal {name} was begun: its code differs, or a "
            "value that it refers to. The stored values are used all the same; if the function "
            "now gives others, the result is wrong, and this run needs a path of its own"
        )


def _difference(stored: dict[str, Any], given: dict[str, Any], vector: bool) -> str | None:
    if bool(stored["n_residuals"]) != vector:
        return "it holds " + ("values of f, not residuals" if vector else "residuals")
    if len(stored["bounds"]) != len(given["bounds"]):
        return f"it has {len(stored['bounds'])} variables, not {len(given['bounds'])}"
    for key, kind in _KINDS.items():
        old, new = stored.get("variables", {}).get(key), given["variables"].get(key)
        if old != new:
            return f"its {kind} are {old or 'none'}, not {new or 'none'}"
    if stored["integer"] != given["integer"]:
        return "its integrality differs"
    for index, (old, new) in enumerate(zip(stored["bounds"], given["bounds"], strict=True)):
        if old != new:
            label = repr(names[index]) if (names := given["variables"].get("names")) else index
            return f"its bounds for variable {label} are {tuple(old)}, not {tuple(new)}"
    if stored["args"] is None or given["args"] is None:
        return None
    key = "data" if "data" in stored else "args"
    return "the numbers in args differ, or other data there" if stored[key] != given[key] else None


def _plain_args(objective: Objective) -> list[Any]:
    """Those that release 0.1 saw: numbers and arrays, and none of a compiled function's."""
    return [] if objective.releases_gil else [arg for arg in objective.args if _is_numeric(arg)]


def _is_numeric(arg: Any) -> bool:
    return isinstance(arg, Number | np.ndarray) and np.asarray(arg).dtype.kind in "biufc"


def _checksum(args: list[Any]) -> int:
    checksum = 0
    for arg in args:
        kind = "<c16" if np.iscomplexobj(np.asarray(arg)) else "<f8"
        checksum = crc32(np.asarray(arg, kind).tobytes(), checksum)
    return checksum
