"""The result of a search for roots."""

import math
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ldpde._common.typing import Floats, Indices, Mask
from ldpde._problem.complex_plane import ComplexPlane
from ldpde._results.minima import MESSAGES
from ldpde._results.record import Record
from ldpde._results.tables import Column, Table, as_frame, counted, point_columns
from ldpde._run.driver import Driver
from ldpde._search.roots import RootSearch

ROOT_MESSAGES = MESSAGES | {
    "converged": "Further roots have become unlikely.",
    "not_isolated": (
        "Some roots are not isolated: they form a curve, a surface or a plateau, of which the "
        "result holds a sample. The field is_isolated marks the other roots."
    ),
    "no_root": (
        "No root was found; x is the point with the least residuals. "
        "If the equations need only hold roughly, give tol."
    ),
    "infeasible": "Roots were found, but none that meets the constraints.",
    "no_finite_value": "residuals returned no finite vector.",
}
_STATUS = {"converged": 0, "not_isolated": 0, "no_root": 2, "infeasible": 2, "no_finite_value": 2}
_REMARKED = ("converged", "not_isolated", "no_root", "infeasible", "max_evals", "max_time")
_ROUNDING = 1e-11  # the same for one that is about 0, of the size that the search found for it
_SAME = 1e-9  # share of its size within which a variable leaves the order of two roots to the next


@dataclass(eq=False, repr=False)
class RootsResult(Record):
    """What `find_roots` has found. Fields read as ``result.roots`` or as ``result["roots"]``.

    Printing it shows why the search stopped and a table of the roots.

    Attributes
    ----------
    roots : ndarray of shape (k, dim)
        The distinct roots, sorted by the first variable, then by the second, and so on. They are
        complex if any variable is.
    residuals : ndarray of shape (k, m)
        What is left of the residuals at each root.
    jacobians : ndarray of shape (k, m, dim)
        The derivatives of the residuals at each root: those of `jac`, or else finite differences,
        which give three to seven digits. The column of a fixed variable is NaN.
    is_isolated : ndarray of bool, shape (k,)
        False for a root that is one point of a curve, a surface or a plateau of roots.
    isolated : bool
        Whether all the roots are isolated.
    smallest_basin : float
        A root whose basin covers this share of the box is missed with a chance under 5%. It holds
        however the run ended, and is 1 where the run can vouch for nothing.
    n_missing : float
        An estimate of the number of isolated roots not found, or NaN if there is none.
    x : ndarray of shape (dim,)
        The root with the least residuals. Without a root it is the best point met, or NaN.
    success : bool
        Whether the search found a root and stopped by itself, because further roots had become
        unlikely.
    status : int
        0 for success, 1 if the search ended early, 2 if it concluded that there is no root.
    message : str
        Why the search stopped and, without success, what to try.
    stop_reason : str
        The same in a word, such as "converged", "no_root" or "max_evals".
    nfev, njev, nit, n_failed : int
        The numbers of calls of `residuals` and of `jac`, of independent descents, and of calls
        that gave no finite vector.
    names : tuple of str
        The names of the variables; "x0", "x1" and so on if `bounds` gave none.

    Examples
    --------
    A steady state is stable if every eigenvalue of its Jacobian has a negative real part.

    >>> import numpy as np, ldpde
    >>> result = ldpde.find_roots(lambda n: n * (n - 1) * (3 - n), {"n": (0, 100)})
    >>> result.roots.round(9).ravel().tolist()
    [0.0, 1.0, 3.0]
    >>> (np.linalg.eigvals(result.jacobians).real < 0).all(axis=1).tolist()
    [True, False, True]
    """

    roots: NDArray[Any]
    residuals: NDArray[Any]
    x: NDArray[Any]
    success: bool
    status: int
    message: str
    stop_reason: str
    isolated: bool
    nfev: int
    njev: int
    nit: int
    n_failed: int
    jacobians: NDArray[Any] = field(default_factory=lambda: np.empty(0), kw_only=True)
    is_isolated: Mask = field(default_factory=lambda: np.empty(0, dtype=bool), kw_only=True)
    n_missing: float = field(default=math.nan, kw_only=True)
    smallest_basin: float = field(default=1.0, kw_only=True)
    names: tuple[str, ...] = field(default=(), kw_only=True)
    _real_columns: tuple[int, ...] = field(default=(), kw_only=True)  # among complex ones

    def __post_init__(self) -> None:
        for name, value in self._added_fields().items():
            if not np.size(self[name]):
                setattr(self, name, value)

    def to_frame(self) -> Any:
        """The roots as a pandas table.

        Returns
        -------
        pandas.DataFrame
            A row for each root, with a column for each variable, "residual" for the size of the
            largest residual, and "isolated".

        Examples
        --------
        >>> import ldpde
        >>> ldpde.find_roots(lambda a: a * a - 4, {"a": (-9, 9)}).to_frame().round(9)
             a  residual  isolated
        0 -2.0       0.0      True
        1  2.0       0.0      True
        """
        largest = np.abs(self.residuals).max(axis=1, initial=0)
        return as_frame(self._columns(residual=largest, isolated=self.is_isolated))

    def _added_fields(self) -> dict[str, Any]:
        return super()._added_fields() | {
            "jacobians": np.full((*self.residuals.shape, len(self.x)), np.nan),
            "is_isolated": np.full(len(self.roots), self.isolated),
            "n_missing": math.nan,
            "smallest_basin": 1.0,
        }

    def _columns(self, rows: Mask | slice = slice(None), **others: Any) -> list[Column]:
        columns = point_columns(self.names, self.roots[rows], **others)
        for index in self._real_columns:
            columns[index] = self.names[index], self.roots[rows, index].real
        return columns

    def _tables(self) -> list[Table]:
        n_isolated = int(self.is_isolated.sum())
        if self.isolated:
            return [Table(counted(n_isolated, "root", "roots"), self._columns())]
        single = counted(n_isolated, "isolated root", "isolated roots")
        others = counted(len(self.roots) - n_isolated, "other root", "other roots")
        return [
            Table(single, self._columns(self.is_isolated)),
            Table(f"{others}, on a continuum", self._columns(~self.is_isolated), max_rows=10),
        ]


def describe_roots(
    driver: Driver[RootsResult], plane: ComplexPlane | None, has_complex_residuals: bool, njev: int
) -> RootsResult:
    search, box = driver.search, driver.problem.box
    assert isinstance(search, RootSearch)
    found, residuals = search.roots, search.residuals()
    shape = *residuals.shape, box.dim
    roots: NDArray[Any] = box.to_user(np.reshape([root.point.x for root in found], shape[::2]))
    jacobians: NDArray[Any] = np.full((*residuals.shape, len(box.bounds)), np.nan)
    slopes = np.reshape([root.jacobian for root in found], shape)
    jacobians[..., box.is_free] = slopes / box.stretch(roots)[:, None]
    sizes = np.zeros(roots.shape)
    sizes[:, box.is_free] = np.reshape([root.sizes for root in found], shape[::2]) * box.stretch(
        roots
    )
    order = _in_order(roots, sizes)
    x = np.full(len(box.bounds), np.nan) if driver.best_point is None else driver.best_point
    if found:
        x = roots[np.hypot.reduce(residuals, axis=1, initial=0).argmin()]
    if has_complex_residuals:
        residuals = residuals.view(complex)
        jacobians = jacobians[:, ::2] + 1j * jacobians[:, 1::2]
    if plane:
        roots, x, jacobians = plane.join(roots), plane.join(x), plane.by_variables(jacobians)
    reason, findings = driver.stop_reason or "running", search.findings()
    remark = driver.remark or (findings.remark if reason in _REMARKED else "")
    return RootsResult(
        roots=roots[order],
        residuals=residuals[order],
        x=x.copy(),
        success=_STATUS.get(reason) == 0,
        status=_STATUS.get(reason, 1),
        message=f"{ROOT_MESSAGES[reason]} {remark}".rstrip(),
        stop_reason=reason,
        isolated=findings.isolated,
        nfev=driver.n_evals,
        njev=njev,
        nit=search.progress().n_iter,
        n_failed=driver.problem.n_failed,
        jacobians=jacobians[order],
        is_isolated=np.array([root.isolated for root in found], dtype=bool)[order],
        n_missing=findings.n_missing,
        smallest_basin=findings.smallest_basin,
        names=plane.labels if plane else box.names,
        _real_columns=tuple(np.flatnonzero(~plane.is_complex).tolist()) if plane else (),
    )


def _in_order(roots: Floats, sizes: Floats) -> Indices:
    """By each variable in turn, but so that the last digits of one do not overrule the next."""
    ranks = np.zeros(roots.shape, dtype=int)
    for rank, column, size in zip(ranks.T, roots.T, sizes.T, strict=True):
        order = np.argsort(column)
        values = column[order]
        same = _SAME * np.abs(values[1:]) + _ROUNDING * size[order[1:]]
        rank[order[1:]] = np.cumsum(np.diff(values) > same)
    return np.lexsort([*roots.T[::-1], *ranks.T[::-1]])
