"""The roots found so far, and the test by which a descent is seen to be heading for one."""

from dataclasses import dataclass

import numpy as np

from ldpde._search.local.system import Point, length
from ldpde._search.roots.linear_model import LinearModel
from ldpde._typing import Floats

CAPTURE = 0.3  # the share of the way to a root that its linear model may leave unexplained


@dataclass(eq=False)
class Root:
    point: Point
    admitted: bool  # False: it breaks a constraint
    examined: bool = False
    model: LinearModel | None = None  # None at a singular root
    isolated: bool = True
    n_visits: int = 1  # by descents that did not set out from it
    n_departures: int = 0


class RootArchive:
    def __init__(self, dim: int) -> None:
        self.roots: list[Root] = []
        self.places = np.empty((0, dim))

    def add(self, root: Root) -> None:
        self.roots.append(root)
        self.places = np.vstack([self.places, root.point.x])

    def squared_distances(self, x: Floats) -> Floats:
        offsets = self.places - x
        squared: Floats = np.einsum("ij,ij->i", offsets, offsets)
        return squared

    def nearest(self, x: Floats) -> Root | None:
        return self.roots[self.squared_distances(x).argmin()] if self.roots else None

    def destination(self, at: Point, origin: Floats) -> Root | None:
        """The known root at which a descent from `origin` that has come to `at` would end.

        That is a root whose linear model explains the residuals. At another root, however close,
        the model predicts residuals where there are none, so no radius is involved.
        """
        root = self.nearest(at.x)
        if root is None or not root.examined:
            return None
        offset = at.x - root.point.x
        if root.model is not None:
            predicted = root.model.inverse @ (at.residuals - root.point.residuals)
            is_near = length(predicted - offset) <= CAPTURE * length(offset)
        elif root.isolated:
            is_near = length(offset) <= min(1e-3, 0.02 * length(origin - root.point.x))
        else:
            is_near = length(offset) <= 3e-3
        return root if is_near else None
