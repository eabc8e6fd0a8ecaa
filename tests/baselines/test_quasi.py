import numpy as np
import pytest
from helpers import assert_close
from scipy.stats import norm
from sklearn.linear_model import Lasso

from mmtr.baselines import QuasiLikelihood
from mmtr.datasets import make_equicorrelated, make_mmtr


def dense_fit(X, y, groups, Z, a):
    """The method step by step, on N x N matrices and scikit-learn's lasso."""
    X = X.reshape(len(y), -1)
    Z = Z.reshape(len(y), -1)
    N, P = X.shape
    values, Q = np.linalg.eigh(np.eye(N) + a * (groups[:, None] == groups) * (Z @ Z.T))
    T = Q / np.sqrt(values) @ Q.T
    ones = T.sum(axis=1)
    on_ones = ones @ T / (ones @ ones)
    T -= np.outer(ones, on_ones)

    def lasso(design, level):
        return Lasso(level, fit_intercept=False, tol=1e-12).fit(design, T @ y).coef_

    L = 0.5
    sigma = 1.0
    for _ in range(200):
        L = 0.8 * L - 0.2 * norm.ppf((L**4 + 2 * L**2) / P)
    for _ in range(40):
        b = lasso(T @ X, sigma * np.sqrt(2 / N) * L)
        sigma = np.linalg.norm(T @ (y - X @ b)) / np.sqrt(N)
    scales = np.linalg.norm(T @ X, axis=0) / np.sqrt(N)
    b = lasso(T @ X / scales, sigma * np.sqrt(2 * np.log(P) / N)) / scales
    return b, on_ones @ (y - X @ b), sigma


@pytest.mark.parametrize("design", ["X", "other", "ones"])
@pytest.mark.parametrize("a", [0, 0.3])
def test_matches_dense_formulas(design, a):
    data = make_mmtr(30, [1, 4, 7] * 10, (4, 3), random_state=0)
    X = data.X * [1, 2, 5] + 1
    y = data.y + 4
    Z = {"X": X, "other": data.X[:, 0, :2], "ones": np.ones(len(y))}[design]
    model = QuasiLikelihood(a, random_intercept=design == "ones")
    model.fit(X, y, data.groups, Z if design == "other" else None)
    b, intercept, sigma = dense_fit(X, y, data.groups, Z, a)
    assert_close(model.coef_.ravel(), b, 1e-7)
    assert model.intercept_ == pytest.approx(intercept)
    assert model.sigma_ == pytest.approx(sigma)
    assert model.random_intercepts_.any() == (design == "ones")


def test_random_intercepts_come_from_moment_estimates():
    data = make_equicorrelated(30, 4, (2, 2), alpha=0.6, random_state=0)
    model = QuasiLikelihood(1.0, random_intercept=True).fit(data.X, data.y, data.groups)
    r = (data.y - model.predict(data.X)).reshape(30, 4)
    between = (r.T @ r / 30)[np.triu_indices(4, 1)].mean()
    within = np.mean(r**2) - between
    effects = between / (between + within / 4) * r.mean(axis=1)
    added = model.predict(data.X, data.groups) - model.predict(data.X)
    assert_close(added, effects[data.groups], 1e-10)
    with pytest.raises(ValueError, match="Z must be None"):
        model.fit(data.X, data.y, data.groups, data.X)
