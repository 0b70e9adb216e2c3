"""The result of a search for branches."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from ldpde._common.typing import Floats, Indices
from ldpde._problem.variables.box import Box
from ldpde._results.arcs import Axes, crossings
from ldpde._results.minima import MESSAGES
from ldpde._results.record import Record
from ldpde._results.tables import Table, as_frame, counted, point_columns
from ldpde._run.driver import Driver
from ldpde._search.branches import BranchSearch
from ldpde._search.branches.curve import Branch, End
from ldpde._search.branches.differences import middle_image

_MESSAGES = MESSAGES | {
    "converged": "Further branches have become unlikely.",
    "surface": (
        "The roots form a surface around {}, which is not listed. The equations are not "
        "independent there: if one follows from the others, as with a conserved total, put that "
        "total in its place."
    ),
    "untraceable": (
        "A curve of roots could not be followed at {}, so the branches may be incomplete. The "
        "function may be noisy there, or the root multiple, as that of a squared residual is."
    ),
    "no_root": "No root was found at any value of the parameter.",
    "no_finite_value": "residuals returned no finite vector.",
}
_STATUS = {"converged": 0, "surface": 2, "untraceable": 2, "no_root": 2, "no_finite_value": 2}
_REMARKED = ("converged", "no_root", "max_evals", "max_time")


@dataclass(eq=False, repr=False)
class BranchesResult(Record):
    """What `find_branches` has found. Fields read as ``result.folds`` or as ``result["folds"]``.

    Printing it shows why the search stopped, and tables of the branches and the folds. Every point
    has all the variables, the parameter included, in the order of the bounds.

    Attributes
    ----------
    branches : list of ndarray of shape (m, dim)
        The roots of each curve in order along it, close enough to plot as straight lines. A closed
        curve ends with its first point again. A periodic variable stays within its range.
    folds : ndarray of shape (k, dim)
        The points at which a branch turns back, sorted by the parameter. The tip of a pitchfork,
        where another branch crosses, is not among them.
    jacobians : list of ndarray of shape (m, n, n)
        At each point of each branch, the derivatives of the residuals by the n unknowns: the
        variables that are neither the parameter nor fixed.
    ends : list of (str, str)
        Why each branch ends at its first and at its last point: "bound", "closed", "infinity",
        "edge" where the function ends or jumps, or "point" for a lone root. Without success it may
        also be "stuck" or "unfinished".
    along : int
        The column of the parameter.
    smallest_basin : float
        A branch whose basin covers this share of the box is missed with a chance under 5%.
    n_missing : float
        An estimate of the number of branches not found, or NaN if there is none.
    success : bool
        Whether the search found a branch, followed each to its ends, and stopped by itself.
    status : int
        0 for success, 1 if the search ended early, 2 if it found no root, a surface of roots, or a
        curve that it could not follow.
    message : str
        Why the search stopped and, without success, what to try.
    stop_reason : str
        The same in a word, such as "converged", "no_root", "surface", "untraceable" or "max_evals".
    nfev, njev, nit, n_failed : int
        The numbers of calls of `residuals` and of `jac`, of independent descents, and of calls that
        gave no finite vector.
    names : tuple of str
        The names of the variables; "x0", "x1" and so on if `bounds` gave none.

    Examples
    --------
    A steady state is stable if every eigenvalue of its Jacobian has a negative real part.

    >>> import numpy as np, ldpde
    >>> bounds = {"n": (0, 10), "harvest": (0, 2)}
    >>> result = ldpde.find_branches(lambda n, harvest: n * (2 - n) - harvest, bounds, along=1)
    >>> is_stable = (np.linalg.eigvals(result.jacobians[0]).real < 0).all(axis=1)
    >>> bool(result.branches[0][is_stable, 0].min() > 0.999)
    True
    """

    branches: list[Floats]
    folds: Floats
    jacobians: list[Floats]
    ends: list[tuple[str, str]]
    along: int
    success: bool
    status: int
    message: str
    stop_reason: str
    smallest_basin: float
    n_missing: float
    nfev: int
    njev: int
    nit: int
    n_failed: int
    names: tuple[str, ...]
    _axes: Axes
    _cubics: list[Floats]
    _fold_places: Indices  # (k, 2): the branch of each fold, and its row there

    def at(self, value: float) -> Floats:
        """Every root at one value of the parameter, interpolated from the branches.

        Parameters
        ----------
        value : float
            Of the parameter, within its bounds.

        Returns
        -------
        ndarray of shape (k, dim)
            The roots with the parameter in its column, sorted by the first variable. They usually
            have five digits or more. For all digits, give them to `find_roots` as `x0`.

        Examples
        --------
        >>> import ldpde
        >>> result = ldpde.find_branches(lambda v: v @ v - 25, [(-9, 9), (-9, 9)], along=1)
        >>> result.at(3).round(3).tolist()
        [[-4.0, 3.0], [4.0, 3.0]]
        """
        axes, along, value = self._axes, self.along, float(value)
        low, high = axes.bounds[along]
        if not (low <= value <= high or (axes.is_periodic[along] and np.isfinite(value))):
            raise ValueError(
                f"The branches are known for {self.names[along]} from {low:g} to {high:g}, "
                f"and not at {value:g}"
            )
        pairs = zip(self.branches, self._cubics, strict=True)
        roots = [crossings(axes, points, cubics, along, value) for points, cubics in pairs]
        return np.unique(self._stacked(roots), axis=0)

    def to_frame(self) -> Any:
        """The points of all the branches as a pandas table.

        Returns
        -------
        pandas.DataFrame
            A row for each point, with a column for each variable, "branch" for the index of its
            branch, and "fold".

        Examples
        --------
        >>> import ldpde
        >>> bounds = {"x": (-9, 9), "p": (0, 9)}
        >>> result = ldpde.find_branches(lambda x, p: (x - 1) ** 2 + 2 - p, bounds, along="p")
        >>> frame = result.to_frame()
        >>> frame[frame.fold].round(6).to_dict("records")
        [{'x': 1.0, 'p': 2.0, 'branch': 0, 'fold': True}]
        """
        lengths = np.array([len(points) for points in self.branches], dtype=int)
        branch = np.repeat(np.arange(len(lengths)), lengths)
        is_fold, (owners, rows) = np.zeros(len(branch), dtype=bool), self._fold_places.T
        is_fold[(lengths.cumsum() - lengths)[owners] + rows] = True
        points = self._stacked(self.branches)
        return as_frame(point_columns(self.names, points, branch=branch, fold=is_fold))

    def _stacked(self, blocks: list[Floats]) -> Floats:
        return np.vstack([np.empty((0, len(self.names))), *blocks])

    def _added_fields(self) -> dict[str, Any]:
        return {}

    def _tables(self) -> list[Table]:
        name, owners = self.names[self.along], self._fold_places[:, 0]
        values = [points[:, self.along] for points in self.branches]
        ends = [first if first == last else f"{first}, {last}" for first, last in self.ends]
        columns = [
            (f"least {name}", np.array([column.min() for column in values])),
            (f"greatest {name}", np.array([column.max() for column in values])),
            ("folds", np.bincount(owners, minlength=len(values))),
            ("ends", np.array(ends)),
        ]
        folds = point_columns(self.names, self.folds, branch=owners)
        return [
            Table(counted(len(values), "branch", "branches"), columns, whole="branches"),
            Table(counted(len(owners), "fold", "folds"), folds, whole="folds"),
        ]


def describe_branches(driver: Driver[BranchesResult], along: int, njev: int) -> BranchesResult:
    search, box = driver.search, driver.problem.box
    assert isinstance(search, BranchSearch)
    free_along = int(box.is_free[:along].sum())
    found = [_upward(branch, free_along) for branch in search.branches]
    found.sort(key=lambda branch: (branch.nodes[0].x[free_along], *branch.nodes[0].x))
    branches = [_points(box, branch) for branch in found]
    places = [
        (owner, row)
        for owner, branch in enumerate(found)
        for row, node in enumerate(branch.nodes)
        if node.is_fold
    ]
    places.sort(key=lambda place: branches[place[0]][place[1], along])
    folds = np.reshape([branches[owner][row] for owner, row in places], (-1, len(box.bounds)))
    jacobians = [
        np.array([node.jacobian for node in branch.nodes]) / box.stretch(points)[:, None]
        for branch, points in zip(found, branches, strict=True)
    ]
    reason, findings = driver.stop_reason or "running", search.findings()
    message, surveyor = _MESSAGES[reason], search.surveyor
    if (place := surveyor.on_surface if reason == "surface" else surveyor.trouble) is not None:
        (point,) = box.to_user(middle_image(box.space, place[None]))
        message = message.format(", ".join(map("{}={:.6g}".format, box.names, point)))
    if reason == "converged" and search.task.smallest_basin == 1:
        message = "Each branch that was reached has been traced."
    remark = driver.remark or (findings.remark if reason in _REMARKED else "")
    return BranchesResult(
        branches=branches,
        folds=folds,
        jacobians=[np.delete(block, free_along, axis=2) for block in jacobians],
        ends=[(branch.ends[0].value, branch.ends[1].value) for branch in found],
        along=along,
        success=reason == "converged",
        status=_STATUS.get(reason, 1),
        message=f"{message} {remark}".rstrip(),
        stop_reason=reason,
        smallest_basin=findings.smallest_basin,
        n_missing=findings.n_missing,
        nfev=driver.n_evals,
        njev=njev,
        nit=search.progress().n_iter,
        n_failed=driver.problem.n_failed,
        names=box.names,
        _axes=Axes(box.bounds, box.variables.is_log, box.variables.is_periodic),
        _cubics=[_cubics(box, branch) for branch in found],
        _fold_places=np.array(places, dtype=np.intp).reshape(-1, 2),
    )


def _upward(branch: Branch, along: int) -> Branch:
    """A copy that begins at the end with the lesser parameter."""
    copy, first, last = Branch(branch.nodes, [*branch.ends]), branch.nodes[0].x, branch.nodes[-1].x
    if (last[along], *last) < (first[along], *first):
        copy.reverse()
    return copy


def _points(box: Box, branch: Branch) -> Floats:
    points = box.to_user(middle_image(box.space, np.array([node.x for node in branch.nodes])))
    if branch.ends[0] is End.CLOSED:
        points[-1] = points[0]
    return points


def _cubics(box: Box, branch: Branch) -> Floats:
    cubics = np.zeros((len(branch.nodes) - 1, 3, len(box.bounds)))
    cubics[..., box.is_free] = branch.cubics()[1:].swapaxes(0, 1) * box.width[box.is_free]
    return cubics
