"""What a journal knows its problem by, and how it tells another."""

import sys
from numbers import Number
from typing import Any
from zlib import crc32

import numpy as np

from ldpde._common.warn import warn
from ldpde._problem.output import Output, VectorOutput
from ldpde._problem.variables.box import Box
from ldpde._run.evaluation.constrained_output import ConstrainedOutput
from ldpde._run.evaluation.objective import Objective
from ldpde._run.journal.fingerprint import Fingerprint
from ldpde._run.journal.format import JournalError

_KINDS = {"names": "names", "log": "logarithmic variables", "periodic": "periodic variables"}


class Identity:
    """`description` goes in a journal's header. Without an objective, args and f are unknown."""

    def __init__(self, box: Box, objective: Objective | None, output: Output) -> None:
        self._objective, self._output = objective, output
        self.description: dict[str, Any] = {
            "bounds": box.variables.bounds.tolist(),
            "integer": (box.grid > 0).tolist(),
            "variables": box.description(),
            "args": None,
            "n_residuals": None,
        }
        if isinstance(output, ConstrainedOutput):
            self.description["outputs"] = True
        self.jac_digest = b""
        self._unread: list[str] = []
        if objective:
            fingerprint = Fingerprint()
            self.description |= {
                "args": _checksum(_plain_args(objective)),
                "data": fingerprint.of_data(objective.args),
                "code": fingerprint.of_code(objective.f),
                "python": sys.implementation.cache_tag,
            }
            self._unread = fingerprint.unread
            if objective.gradient:
                self.jac_digest = Fingerprint().of_code(objective.gradient.f).encode()

    def check(self, stored: dict[str, Any], name: str) -> None:
        """Raise if the journal is another problem's, and warn if it may be."""
        given, objective = self.description, self._objective
        if difference := _other_returns(stored, self._output) or _other_variables(stored, given):
            raise _refusal(name, difference)
        if stored["args"] is None or objective is None:
            return
        if "data" not in stored:  # release 0.1
            is_same = stored["args"] == given["args"]
            knew_all = len(_plain_args(objective)) == len(objective.args)
        else:
            is_same = knew_all = stored["data"] == given["data"]
            if not is_same:  # release 0.2 read no tensor that NumPy cannot
                is_same = stored["data"] == Fingerprint(reads_tensors=False).of_data(objective.args)
        if not is_same:
            raise _refusal(name, "the numbers in args differ, or other data there")
        if not knew_all:
            warn(
                f"the journal {name} is from an earlier release, which recorded too little of args "
                "to tell whether they are the same. If not, give this run a path of its own"
            )
        elif self._unread:
            warn(
                f"the {self._unread[0]} in args cannot be read, so the journal {name} cannot tell "
                "whether it holds the same data. If it does not, give this run a path of its own"
            )
        elif stored.get("python") == given["python"] and stored["code"] != given["code"]:
            warn(
                f"the function has changed since the journal {name} was begun: its code differs, "
                "or a value that it refers to. The stored values are used all the same; if the "
                "function now gives others, the result is wrong, and this run needs its own path"
            )


def _refusal(name: str, difference: str) -> JournalError:
    return JournalError(
        f"the journal {name} belongs to another problem: {difference}. "
        "Give this run a path of its own"
    )


def _other_returns(stored: dict[str, Any], output: Output) -> str | None:
    held = _returns(bool(stored["n_residuals"]), stored.get("outputs", False))
    wanted = _returns(isinstance(output, VectorOutput), isinstance(output, ConstrainedOutput))
    if held != wanted:
        return f"it holds {held}, not {wanted}"
    if stored.get("outputs") and output.width and output.width != stored["n_residuals"]:
        return f"it holds {stored['n_residuals'] - 1} outputs, not {output.width - 1}"
    return None


def _returns(is_row: bool, has_outputs: bool) -> str:
    return "values with Outputs" if has_outputs else "residuals" if is_row else "values of f"


def _other_variables(stored: dict[str, Any], given: dict[str, Any]) -> str | None:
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
    return None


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
