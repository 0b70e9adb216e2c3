"""What a result says of the constraints at its optima."""

from typing import Any

import numpy as np

from ldpde._common.typing import Floats, Mask
from ldpde._problem import Problem
from ldpde._results.tables import Table

_MAX_ROWS = 10  # in print


def constraint_fields(problem: Problem, optima: Floats) -> dict[str, Any]:
    """From what the run remembers: no constraint is called for them."""
    if problem.for_search is None:
        return without_constraints(len(optima))
    names, margins, active = problem.for_search.standing(optima)
    return {"constraint_names": names, "margins": margins, "active": active}


def without_constraints(n_optima: int) -> dict[str, Any]:
    margins = np.empty((n_optima, 0))
    return {"constraint_names": (), "margins": margins, "active": margins.astype(bool)}


def margins_table(names: tuple[str, ...], margins: Floats, active: Mask) -> Table:
    cells = np.where(active, "active", np.char.mod("%.3g", margins))
    columns = list(zip(names, cells.T, strict=True))
    return Table("Margins to the constraints' limits", columns, _MAX_ROWS, "margins")
