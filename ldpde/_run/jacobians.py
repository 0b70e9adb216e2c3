"""Answering a search that may ask for the user's Jacobian of the residuals."""

from typing import Any

import numpy as np

from ldpde._common.typing import Floats, Indices
from ldpde._jobs.protocol import Detailed, Question
from ldpde._problem.memo import Recent, keys_of
from ldpde._run.answering import Answering, Needs, ResidualAnswerer


class JacobianAnswerer(ResidualAnswerer):
    """A Jacobian is asked for where a step has just been accepted, so its value is remembered."""

    def __init__(self, *arguments: Any) -> None:
        super().__init__(*arguments)
        self._answered = Recent()  # the value and then the residuals, by the search's point

    def answer(self, question: Question) -> Answering:
        if not isinstance(question, Detailed):
            return super().answer(question)
        return self._with_jacobians(question.points.copy(), question.wanted.astype(np.intp))

    def _with_jacobians(self, points: Floats, n_rows: Indices) -> Answering:
        keys, wants_jacobian = keys_of(points), n_rows > 1
        found: dict[bytes, Floats | None] = dict.fromkeys(keys_of(points[wants_jacobian]))
        self._answered.fill(found)
        is_known = wants_jacobian & [found.get(key) is not None for key in keys]
        values, width = np.empty(len(points)), 0
        if not is_known.all():
            asked = Detailed(points[~is_known], n_rows[~is_known] > 0)
            values[~is_known], residuals = yield from super().answer(asked)
            table = np.column_stack([values[~is_known][asked.wanted], residuals])
            new = dict(zip(keys_of(asked.points[asked.wanted]), table, strict=True))
            self._answered.update({key: row for key, row in new.items() if row[0] < np.inf})
            if not wants_jacobian.any():
                return values, residuals
            found |= {key: row for key, row in new.items() if found.get(key) is None}
            width = residuals.shape[1]
        rows = {key: row for key, row in found.items() if row is not None}
        width = max(width, *(len(row) - 1 for row in rows.values()))
        details, firsts = np.full((n_rows.sum(), width), np.nan), np.cumsum(n_rows) - n_rows
        for index in np.flatnonzero(n_rows):
            row = rows[keys[index]]
            values[index], details[firsts[index]] = row[0], row[1:]
        if len(usable := np.flatnonzero(wants_jacobian & (values < np.inf))):
            jacobians = yield from self._jacobians(points[usable], width)
            details[firsts[usable, None] + 1 + np.arange(points.shape[1])] = jacobians
        return values, details

    def _jacobians(self, points: Floats, width: int) -> Needs[Floats]:
        """(n, dim, width), in the search's coordinates. NaN at a point that was projected."""
        problem, placed = self.problem, self.problem.place(points)
        jacobians = np.full((*points.shape, width), np.nan)
        if (stays := (placed.points == placed.proposed).all(axis=1)).any():
            at = placed.points[stays]
            returned = yield at, True
            columns = returned.reshape(len(at), problem.n_variables, -1)[:, problem.is_free]
            jacobians[stays] = 0  # for any residual that the constraints add
            with np.errstate(all="ignore"):
                scaled = columns * problem.box.stretch(at)[..., np.newaxis]
            scaled[:, problem.grid > 0] = 0
            jacobians[stays, :, : columns.shape[2]] = scaled
        return jacobians
