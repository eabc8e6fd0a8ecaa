"""What the cross-validated competitors have in common."""

import numpy as np
import pytest
from helpers import assert_close
from sklearn.base import clone
from sklearn.exceptions import ConvergenceWarning
from sklearn.model_selection import LeaveOneGroupOut

from mmtr.baselines import QuasiLikelihood, SparseGEE, SparseKruskal
from mmtr.datasets import make_mmtr

GRID = [0.01, 1.0, 10.0]
MODELS = [
    SparseGEE("equicorrelated", GRID),
    SparseGEE("unstructured", GRID),
    QuasiLikelihood(GRID),
    QuasiLikelihood(GRID, random_intercept=True),
    SparseKruskal(1, GRID),
]
each_model = pytest.mark.parametrize("model", MODELS, ids=repr)
DATA = make_mmtr(30, 3, (3, 2), 1, random_state=1)
X = DATA.X
y = DATA.y
groups = DATA.groups


@each_model
def test_held_out_errors_are_those_of_separate_fits(model):
    units = np.arange(len(y)) if isinstance(model, SparseKruskal) else groups
    name = "a" if isinstance(model, QuasiLikelihood) else "lambdas"
    singles = [clone(model).set_params(**{name: value}) for value in GRID]
    errors = np.zeros(len(GRID))
    for train, test in LeaveOneGroupOut().split(X, y, units):
        for k, single in enumerate(singles):
            single.fit(X[train], y[train], groups[train])
            errors[k] += np.sum((y[test] - single.predict(X[test])) ** 2) / len(y)
    tuned = clone(model).set_params(cv=units.max() + 1).fit(X, y, groups)
    assert_close(tuned.cv_errors_.ravel(), errors, 2e-3)
    chosen = singles[np.argmin(tuned.cv_errors_)].fit(X, y, groups)
    assert chosen.cv_errors_ is None
    assert_close(tuned.coef_, chosen.coef_, 1e-12)


@each_model
def test_labels_interleaving_and_a_shift_of_y_change_nothing(model):
    model = clone(model).set_params(cv=90 if isinstance(model, SparseKruskal) else 30)
    first = clone(model).fit(X, y, groups)
    order = np.arange(90).reshape(30, 3).T.ravel()
    names = np.array([f"s{group}" for group in groups])
    model.fit(X[order], y[order] - 1e3, names[order])
    assert_close(model.predict(X, names) + 1e3, first.predict(X, groups), 1e-8)
    assert model.score(X, y - 1e3, names) == pytest.approx(first.score(X, y, groups))


@each_model
def test_constant_data_give_the_mean(model):
    for design, response in [(X, np.full(90, 2.0)), (np.ones_like(X), y)]:
        fitted = clone(model).fit(design, response, groups)
        assert not fitted.coef_.any()
        weights = np.ones(3)
        if isinstance(model, SparseGEE):
            weights = np.linalg.solve(fitted.working_correlation(3), weights)
        mean = np.average(response, weights=np.tile(weights, 30))
        assert fitted.intercept_ == pytest.approx(mean)


@each_model
def test_noiseless_data_with_a_repeated_column_are_fitted(model):
    design = X.reshape(90, 6)[:, [0, 0, 1, 2]]
    response = design @ [1.0, 1, -2, 3]
    assert clone(model).fit(design, response, groups).score(design, response) > 0.999


@pytest.mark.parametrize(
    ("model", "message"),
    [
        (SparseGEE("ar1"), "correlation must be one of"),
        (SparseGEE(lambdas=-1), "lambdas must be"),
        (SparseGEE(lambdas=[1, np.nan]), "lambdas contains NaN"),
        (SparseGEE(cv=31), "more than the 30 groups"),
        (QuasiLikelihood([]), "a has 0"),
        (QuasiLikelihood(cv=1), "cv must be"),
        (SparseKruskal([]), "rank must be"),
        (SparseKruskal([1, 2.5]), "rank must be"),
        (SparseKruskal(cv=91), "more than the 90 rows"),
    ],
)
def test_bad_arguments_are_refused_and_leave_no_fit(model, message):
    with pytest.raises(ValueError, match=message):
        model.fit(X, y, groups)
    assert not [name for name in vars(model) if name.endswith("_")]


def test_transposed_observations_are_refused():
    model = SparseKruskal(1, 1.0).fit(X, y)
    with pytest.raises(ValueError, match="transposed"):
        model.predict(X.swapaxes(1, 2))


@pytest.mark.parametrize("kind", [SparseGEE, SparseKruskal])
def test_reaching_max_iter_warns(kind):
    model = kind(lambdas=1.0, tol=0, max_iter=1)
    with pytest.warns(ConvergenceWarning):
        model.fit(X, y + groups, groups)


def test_missing_groups_warn():
    with pytest.warns(UserWarning, match="groups is None"):
        model = SparseGEE().fit(X, y)
    assert model.correlation_ == 0
