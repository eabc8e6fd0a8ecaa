import numpy as np
import pytest
from helpers import assert_close

from mmtr.baselines import SparseKruskal


def low_rank_data(n_rows=200, noise=0.5):
    rng = np.random.default_rng(0)
    B = rng.standard_normal((6, 2)) @ rng.standard_normal((2, 4))
    B[:2] = 0
    X = 1 + rng.standard_normal((n_rows, 6, 4))
    return X, 3 + np.tensordot(X, B) + noise * rng.standard_normal(n_rows), B


@pytest.mark.parametrize("fit_intercept", [True, False])
def test_each_factor_meets_its_optimality_conditions(fit_intercept):
    X, y, _ = low_rank_data()
    model = SparseKruskal(2, 20.0, fit_intercept=fit_intercept, tol=0, max_iter=5000)
    U, V = model.fit(X, y).factors_
    assert_close(model.coef_, U @ V.T, 1e-12)
    residuals = y - model.predict(X)
    assert abs(residuals.sum()) < 1e-8 if fit_intercept else model.intercept_ == 0
    C = np.tensordot(residuals, X, 1) / 20
    assert U.any() and not U.all()
    for factor, pull in [(U, C @ V), (V, C.T @ U)]:
        assert np.abs(pull).max() < 1 + 1e-3
        assert_close(pull[factor != 0], np.sign(factor[factor != 0]), 1e-3)


def test_recovers_a_low_rank_matrix_from_fewer_rows_than_entries():
    rng = np.random.default_rng(0)
    B = np.outer(rng.standard_normal(12), rng.standard_normal(10))
    X = rng.standard_normal((90, 12, 10))
    model = SparseKruskal(1, 1e-6).fit(X, 3 + np.tensordot(X, B))
    assert_close(model.coef_, B, 1e-5)
    assert model.intercept_ == pytest.approx(3, abs=1e-4)


def test_cross_validation_finds_the_rank():
    X, y, B = low_rank_data()
    model = SparseKruskal([1, 2, 9], [0.01, 0.1]).fit(X, y)
    assert model.ranks_.tolist() == [1, 2, 4] and model.rank_ == 2
    assert_close(model.coef_, B, 0.05)


def test_a_large_penalty_leaves_the_mean():
    X, y, _ = low_rank_data()
    model = SparseKruskal(2, 1e9).fit(X, y)
    assert not model.coef_.any() and model.intercept_ == pytest.approx(y.mean())


def test_refuses_more_than_two_modes():
    X, y, _ = low_rank_data()
    with pytest.raises(ValueError, match="vector or a matrix"):
        SparseKruskal().fit(X.reshape(-1, 2, 3, 4), y)
