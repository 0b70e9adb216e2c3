"""Checks on a function that returns (value, outputs), where the outputs are constrained."""

import math
from typing import Any

import numpy as np

from ldpde._common.typing import Floats
from ldpde._problem.output import (
    Output,
    OutputError,
    ScalarOutput,
    VectorOutput,
    describe,
    is_bare_failure,
    to_floats,
)

_PAIR = "with Outputs among the constraints, f must return (value, outputs)"


class ConstrainedOutput(VectorOutput):
    """A row for each point, with the value first. A NaN anywhere makes the whole row NaN.

    With `n_outputs=0`, the first answer says how many outputs there are.
    """

    def __init__(self, n_outputs: int) -> None:
        super().__init__()
        self._is_number_given = n_outputs > 0
        self.width = 1 + n_outputs if n_outputs else None

    def expect(self, width: int, is_complex: bool) -> None:
        self.width = width  # `plain_width` stays 0: a plain vector is no pair

    def one(self, returned: Any) -> Floats:
        value, outputs = returned if self._is_pair(returned) else (math.nan, None)
        value = value if isinstance(value, float) else ScalarOutput().one(value)
        if math.isnan(value) or self._has_no_outputs(value, outputs):
            return self.failure(1).ravel()
        outputs = to_floats(outputs, "the outputs of f must be real numbers")
        if outputs.size != max(outputs.shape, default=1):
            raise OutputError(f"the outputs of f must be a vector, but got shape {outputs.shape}")
        return self.checked(np.concatenate([[value], outputs.ravel()])[np.newaxis]).ravel()

    def many(self, returned: Any, n: int, subject: str = "a vectorized f must return") -> Floats:
        if not self._is_pair(returned):
            return self.failure(n)
        values = ScalarOutput().many(returned[0], n, subject)
        if np.isnan(values).all():
            return self.failure(n)
        expected = f"{subject} a row of outputs for each point, shape ({n}, m)"
        outputs = to_floats(returned[1], expected)
        if outputs.ndim > 2 or (n > 1 and outputs.shape[:1] != (n,)):
            hint = "; join them with np.column_stack" if outputs.shape[-1:] == (n,) else ""
            raise OutputError(f"{expected}, but got shape {outputs.shape}{hint}")
        if outputs.size == n and np.isnan(outputs).all():
            return self.failure(n)
        return self.checked(np.column_stack([values, outputs.reshape(n, -1)]))

    def told(self, values: Any, n: int, subject: str) -> Floats:
        """By hand: a list has the pair of each point, and a tuple is (values, outputs)."""
        if isinstance(values, list) and len(values) == n:
            return self.each(values)
        if isinstance(values, tuple) and len(values) == 2:
            if n == 2 and isinstance(values[0], tuple):
                raise OutputError(f"{subject} its two pairs (value, outputs) in a list")
            return self.many(values, n, subject)
        if n == 1 and is_bare_failure(values):
            return self.failure(1)
        raise OutputError(
            f"{subject} a list of {n} pairs (value, outputs), or the tuple (values, outputs), "
            f"but got {describe(values)}"
        )

    def adopt(self, values: Floats, theirs: Output) -> Floats:
        return self.failure(len(values)) if values.shape[1] == 1 else self.checked(values)

    def _is_pair(self, returned: Any) -> bool:
        """False for the bare NaN of a failed evaluation."""
        if isinstance(returned, tuple | list) and len(returned) == 2:
            return True
        if is_bare_failure(returned):
            return False
        raise OutputError(f"{_PAIR}, but got {describe(returned)}")

    def _has_no_outputs(self, value: float, outputs: Any) -> bool:
        """As in (1.0, nan) and (inf, None), which a simulation that broke off may return."""
        if outputs is None:
            return not np.isfinite(value)
        return is_bare_failure(outputs) and bool(np.isnan(np.asarray(outputs)).all())

    def checked(self, rows: Any, subject: str = "f") -> Floats:
        count = rows.shape[1] - 1
        if not count:
            raise OutputError(f"{_PAIR} with at least one output, but got none")
        self.width = self.width or 1 + count
        if 1 + count != self.width:
            reason = "as Outputs has limits for" if self._is_number_given else "as it did before"
            raise OutputError(f"f must return {self.width - 1} outputs, {reason}, but got {count}")
        rows[np.isnan(rows).any(axis=1)] = np.nan
        numbers: Floats = rows
        return numbers
