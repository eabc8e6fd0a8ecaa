import numpy as np
import pytest
from helpers import assert_close, expected
from hypothesis import given
from hypothesis import strategies as st
from scipy.linalg import block_diag
from sklearn.linear_model import Lasso

from mmtr.baselines import SparseGEE
from mmtr.datasets import make_equicorrelated, make_mmtr


@pytest.mark.parametrize(
    ("index", "correlation"), [(0, "equicorrelated"), (1, "unstructured")]
)
def test_unpenalised_fit_matches_geepack(index, correlation):
    data = expected("geepack")
    run = data["runs"][index]
    model = SparseGEE(correlation, 0, fit_intercept=False, tol=1e-10)
    model.fit(data["X"], data["y"], data["groups"])
    assert_close(model.coef_, run["coef"], 1e-5)
    upper = model.working_correlation(4)[np.triu_indices(4, 1)]
    assert_close(upper, np.broadcast_to(run["alpha"], 6), 1e-4)
    assert model.scale_ == pytest.approx(run["scale"], rel=1e-5)


@pytest.mark.parametrize(
    ("correlation", "sizes"),
    [("equicorrelated", [1, 2, 5] * 10), ("unstructured", [3] * 30)],
)
def test_coef_is_the_lasso_on_whitened_data(correlation, sizes):
    data = make_equicorrelated(30, sizes, (3, 2), random_state=0)
    model = SparseGEE(correlation, 20.0).fit(data.X, data.y + 5, data.groups)
    R = block_diag(*[model.working_correlation(m) for m in sizes])
    T = np.linalg.inv(np.linalg.cholesky(R))
    lasso = Lasso(20 / len(R), fit_intercept=False, tol=1e-12)
    lasso.fit(T @ data.X.reshape(-1, 6), T @ (data.y + 5 - model.intercept_))
    assert 0 < np.count_nonzero(model.coef_) < 6
    assert_close(model.coef_.ravel(), lasso.coef_, 1e-8)
    assert abs(np.linalg.solve(R, data.y + 5 - model.predict(data.X)).sum()) < 1e-8


def test_known_group_gets_its_conditional_mean():
    data = make_equicorrelated(20, 4, (2, 2), alpha=0.6, random_state=0)
    model = SparseGEE(lambdas=0.1).fit(data.X, data.y, data.groups)
    R = model.working_correlation(5)
    residuals = data.y - model.predict(data.X)
    effect = R[4, :4] @ np.linalg.solve(R[:4, :4], residuals[data.groups == 7])
    added = model.predict(data.X[:2], [7, 99]) - model.predict(data.X[:2])
    assert_close(added, [effect, 0], 1e-10)


@pytest.mark.filterwarnings("ignore::sklearn.exceptions.ConvergenceWarning")
@given(st.integers(2, 12), st.integers(1, 6), st.integers(0, 100))
def test_unstructured_estimate_is_a_correlation_matrix(n, m, seed):
    data = make_mmtr(n, m, random_state=seed)
    model = SparseGEE("unstructured", 0.01, max_iter=20)
    R = model.fit(data.X, data.y, data.groups).working_correlation(m)
    assert (R.T == R).all() and (R.diagonal() == 1).all()
    assert np.linalg.eigvalsh(R)[0] > 0.1 - 1e-12


def test_unstructured_needs_one_group_size():
    data = make_mmtr(12, [3] * 11 + [4], (2, 2), random_state=0)
    model = SparseGEE("unstructured", 1.0)
    with pytest.raises(ValueError, match=r"equal size.*3 to 4 rows"):
        model.fit(data.X, data.y, data.groups)
    model.fit(data.X[:-1], data.y[:-1], data.groups[:-1])
    with pytest.raises(ValueError, match="m is 4"):
        model.working_correlation(4)
