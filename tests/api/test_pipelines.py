"""The estimator among scikit-learn's tools."""

import copy
import pickle
import warnings

import numpy as np
import pandas as pd
import pytest
import sklearn
from numpy.testing import assert_allclose, assert_array_equal
from scipy.spatial.distance import cdist
from sklearn.base import clone
from sklearn.cluster import KMeans
from sklearn.exceptions import NotFittedError
from sklearn.frozen import FrozenEstimator
from sklearn.linear_model import LinearRegression
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import FunctionTransformer
from sklearn.utils.validation import check_is_fitted
from support import BOX, assert_same_result, himmelblau

from ldpde import LDPDE

X = np.random.default_rng(0).uniform(-6, 6, (30, 2))


@pytest.fixture(scope="module")
def fitted():
    search = LDPDE(max_evals=20_000, vectorized=True, random_state=0)
    return search.fit(lambda x: himmelblau(x), BOX, constraints=lambda x: x.T[0] - 5)


def test_transform_and_predict_measure_distances_to_the_optima(fitted):
    distances = cdist(X, fitted.optima_)
    assert distances.shape == (30, 4)
    assert_allclose(fitted.transform(X), distances)
    assert_array_equal(fitted.predict(X.tolist()), distances.argmin(axis=1))


@pytest.mark.parametrize(
    ("points", "text"), [([1, 2], r"\(n, 2\)"), ([[1, 2, 3]], r"\(n, 2\)"), ([[np.nan, 0]], "NaN")]
)
def test_bad_points_are_refused(fitted, points, text):
    with pytest.raises(ValueError, match=text):
        fitted.predict(points)


def test_without_an_optimum_predict_says_why():
    with pytest.warns(RuntimeWarning):
        search = LDPDE(max_evals=5).fit(lambda x: np.nan, BOX)
    with pytest.raises(ValueError, match="no finite value"):
        search.predict(X)


def test_parameters_are_stored_as_given():
    search = LDPDE(mutation=[0.8, 0.4], max_evals="checked later")
    assert search.get_params()["mutation"] is search.mutation
    assert search.set_params(max_evals=10, tol=0.5) is search
    assert repr(search) == "LDPDE(max_evals=10, tol=0.5, mutation=[0.8, 0.4])"
    assert repr(LDPDE()) == "LDPDE()"
    with pytest.raises(ValueError, match=r"no parameter 'budget'.*max_evals"):
        search.set_params(tol=1, budget=3)
    assert search.tol == 0.5


def test_a_clone_has_the_parameters_but_is_not_fitted(fitted):
    check_is_fitted(fitted)
    twin = clone(fitted)
    assert twin.get_params() == fitted.get_params()
    for use in (check_is_fitted, lambda search: search.predict(X)):
        with pytest.raises(NotFittedError):
            use(twin)


@pytest.mark.parametrize("duplicate", [lambda it: pickle.loads(pickle.dumps(it)), copy.deepcopy])
def test_a_fitted_estimator_pickles_though_f_was_a_lambda(fitted, duplicate):
    twin = duplicate(fitted)
    assert_same_result(twin.result_, fitted.result_)
    assert_array_equal(twin.predict(X), fitted.predict(X))


def test_as_the_last_step_of_a_pipeline(fitted):
    pipeline = make_pipeline(FunctionTransformer(np.negative), fitted)
    assert_array_equal(pipeline.predict(X), fitted.predict(-X))
    assert_array_equal(pipeline.transform(X), fitted.transform(-X))
    assert "LDPDE(max_evals=20000" in repr(pipeline)


def test_a_pipeline_fits_it():
    pipeline = make_pipeline(LDPDE()).set_params(ldpde__max_evals=300, ldpde__random_state=0)
    pipeline.fit(himmelblau, BOX, ldpde__x0=[3, 2])
    assert pipeline[-1].optima_[pipeline.predict([[3, 2]])].tolist() == [[3, 2]]


def test_frozen_it_makes_features_for_a_model(fitted):
    y = cdist(X, fitted.optima_) @ [1, 2, 3, 4]
    pipeline = clone(make_pipeline(FrozenEstimator(fitted), LinearRegression())).fit(X, y)
    assert_allclose(pipeline[-1].coef_, [1, 2, 3, 4])


def test_tables_come_out_as_they_do_from_kmeans(fitted):
    table = pd.DataFrame(X, index=range(100, 130), columns=["a", "b"])
    steps = copy.deepcopy(fitted), KMeans(4, init=fitted.optima_, n_init=1).fit(table)
    ours, theirs = (
        make_pipeline(FrozenEstimator(step)).set_output(transform="pandas").fit_transform(table)
        for step in steps
    )
    assert ours.index.equals(theirs.index)
    assert list(ours) == [name.replace("kmeans", "ldpde") for name in theirs]
    assert_allclose(ours, cdist(X, fitted.optima_))
    assert isinstance(steps[0].predict(table), np.ndarray)
    with sklearn.config_context(transform_output="pandas"):
        assert fitted.transform(table).equals(ours)
    with pytest.raises(ValueError, match="transform must be"):
        fitted.set_output(transform="excel")


def test_a_table_whose_columns_match_no_name_gets_a_warning():
    search = LDPDE(random_state=0).fit(lambda a, b: (a - 1) ** 2 + b**2, {"a": (0, 2), "b": (0, 2)})
    assert search.feature_names_in_.tolist() == ["a", "b"]
    with pytest.warns(RuntimeWarning, match="columns B, A, but the variables are a, b"):
        assert search.predict(pd.DataFrame({"B": [0], "A": [1]})).tolist() == [0]
    with warnings.catch_warnings(action="error"):
        assert search.transform(pd.DataFrame({"b": [0], "a": [1]})) < 1e-6
        assert search.transform(pd.DataFrame([[1, 0]])) < 1e-6
    assert not hasattr(search.set_params(max_evals=9).fit(sum, [(0, 1)]), "feature_names_in_")
