"""A fitted estimator as a step of a scikit-learn pipeline, without importing scikit-learn."""

import sys
from importlib import import_module
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike, NDArray

from ldpde._common.parameters import check_parameters, one_of, optional
from ldpde._common.typing import Floats, Indices
from ldpde._common.warn import warn
from ldpde._problem.variables.box import wrap
from ldpde._problem.variables.points import in_order, is_labelled
from ldpde._results.minima import Result

_CONTAINERS = optional(one_of("default", "pandas", "polars"))


class NotFittedError(ValueError, AttributeError):
    """Stands in for scikit-learn's where that is not in use."""


class Transformer:
    """Distances to the optima, as `KMeans` gives distances to its centres."""

    optima_: Floats
    result_: Result
    n_features_in_: int
    feature_names_in_: NDArray[np.object_]  # only with named variables
    _names: tuple[str, ...] | None = None
    _periods: Floats = np.zeros(1)

    def transform(self, X: ArrayLike) -> Any:
        """The Euclidean distance from each row of `X` to each of `optima_`.

        A periodic variable is measured the short way round.

        Parameters
        ----------
        X : array_like of shape (n, dim)
            The points. With named variables, the columns of a pandas table are matched by name.

        Returns
        -------
        ndarray of shape (n, k)
            Or a table, after `set_output`.
        """
        distances = self._distances(X)
        sklearn = sys.modules.get("sklearn")
        container = getattr(self, "_sklearn_output_config", {}).get("transform") or (
            sklearn.get_config().get("transform_output") if sklearn else None
        )
        if container in (None, "default"):
            return distances
        library, columns = import_module(container), self.get_feature_names_out().tolist()
        if container == "polars":
            return library.DataFrame(distances, schema=columns, orient="row")
        index = X.index if isinstance(X, library.DataFrame) else None
        return library.DataFrame(distances, index=index, columns=columns)

    def predict(self, X: ArrayLike) -> Indices:
        """For each row of `X`, the index of the nearest of `optima_`.

        Parameters
        ----------
        X : array_like of shape (n, dim)
            The points, as for `transform`.

        Returns
        -------
        ndarray of int, shape (n,)
        """
        distances = self._distances(X)
        if not distances.shape[1]:
            raise ValueError(f"there is no optimum to predict: {self.result_.message}")
        nearest: Indices = distances.argmin(axis=1)
        return nearest

    def set_output(self, *, transform: str | None = None) -> Self:
        """Choose what `transform` returns.

        Parameters
        ----------
        transform : {"default", "pandas", "polars"}, optional
            An array, or a table of that library. None changes nothing.

        Returns
        -------
        self
        """
        check_parameters({"transform": transform}, {"transform": _CONTAINERS})
        if transform is not None:
            self._sklearn_output_config = {"transform": transform}  # `clone` copies this name
        return self

    def get_feature_names_out(self, input_features: Any = None) -> NDArray[np.object_]:
        """The names of the columns of `transform`, such as "ldpde0" and "ldpde1".

        Parameters
        ----------
        input_features : sequence of str, optional
            Not used; pipelines pass it.

        Returns
        -------
        ndarray of str, shape (k,)
        """
        self._check_fitted()
        prefix = type(self).__name__.lower()
        return np.array([f"{prefix}{index}" for index in range(len(self.optima_))], dtype=object)

    def __sklearn_tags__(self) -> Any:
        # Only scikit-learn calls this, so it is loaded.
        utils = sys.modules["sklearn.utils"]
        return utils.Tags(
            estimator_type=None,
            target_tags=utils.TargetTags(required=False),
            transformer_tags=utils.TransformerTags(),
        )

    def _distances(self, X: ArrayLike) -> Floats:
        self._check_fitted()
        columns = [name for name in getattr(X, "columns", ()) if isinstance(name, str)]
        if self._names and columns and not is_labelled(X, self._names):
            warn(
                f"X has the columns {', '.join(columns)}, but the variables are "
                f"{', '.join(self._names)}. No name matches, so the columns are taken in order"
            )
        points = np.asarray(in_order(X, self._names, "X"), dtype=np.float64)
        if points.ndim != 2 or points.shape[1] != self.n_features_in_:
            raise ValueError(
                f"X must have a row for each point, shape (n, {self.n_features_in_}), "
                f"got shape {points.shape}"
            )
        if not np.isfinite(points).all():
            raise ValueError("X must be finite, but holds NaN or infinity")
        distances = np.empty((len(points), len(self.optima_)))
        for index, optimum in enumerate(self.optima_):
            distances[:, index] = np.linalg.norm(wrap(points - optimum, self._periods), axis=1)
        return distances

    def _check_fitted(self) -> None:
        if not hasattr(self, "optima_"):
            error = getattr(sys.modules.get("sklearn.exceptions"), "NotFittedError", NotFittedError)
            raise error(f"this {type(self).__name__} is not fitted yet: call fit(f, bounds) first")
