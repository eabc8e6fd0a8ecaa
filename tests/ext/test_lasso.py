import numpy as np
import pytest
from helpers import assert_close, expected
from hypothesis import given
from hypothesis import strategies as st
from problems import seeds

from mmtr import _ext, _reference


@st.composite
def regressions(draw):
    """Tall or wide; independent, nearly collinear or with zero and equal columns."""
    rng = np.random.default_rng(draw(seeds))
    N = draw(st.integers(6, 40))
    P = draw(st.integers(1, 50))
    X = rng.standard_normal((N, P))
    X += draw(st.sampled_from([0, 30])) * rng.standard_normal((N, 1))
    if P > 3 and draw(st.booleans()):
        X[:, 1], X[:, 2] = 0, X[:, 3]
    y = X[:, -1] + rng.standard_normal(N)
    penalty = draw(st.sampled_from([0.05, 0.3, 1, 4])) * rng.uniform(1, 2, P)
    penalty[0] *= draw(st.booleans())
    start = rng.standard_normal(P) * draw(st.booleans())
    return X, y, penalty, start


def assert_optimal(X, y, x, thresholds):
    c = X.T @ (y - X @ x)
    slack = 1e-9 * np.linalg.norm(X) * np.linalg.norm(y)
    assert (np.abs(c) <= thresholds + slack).all()
    assert (np.abs(c - thresholds * np.sign(x))[x != 0] <= slack).all()


@given(regressions())
def test_lasso_is_optimal_and_matches_the_reference(regression):
    X, y, penalty, start = regression
    x, other = (
        k.lasso(X.T @ X, X.T @ (y - X @ start), start, penalty)
        for k in (_ext, _reference)
    )
    assert_optimal(X, y, x, penalty)
    # The coefficients need not be unique, but the fitted values are.
    assert np.linalg.norm(X @ (x - other)) <= 1e-6 * np.linalg.norm(y)


@given(regressions())
def test_scaled_lasso_is_optimal_and_matches_the_reference(regression):
    X, y, penalty, start = regression
    r = y - X @ start
    floor = 0.05
    (x, rss), (other, _) = (
        k.scaled_lasso(X.T @ X, X.T @ r, start, penalty, r @ r, floor)
        for k in (_ext, _reference)
    )
    norm = np.linalg.norm(y - X @ x)
    assert abs(rss - norm**2) <= 1e-9 * (r @ r)
    assert_optimal(X, y, x, max(norm, floor) * penalty)
    assert np.linalg.norm(X @ (x - other)) <= 1e-5 * np.linalg.norm(r)


@pytest.mark.parametrize("kernels", [_ext, _reference])
@pytest.mark.parametrize("case", expected("scalreg"), ids=["tall", "wide"])
def test_scaled_lasso_matches_scalreg(kernels, case):
    X = case["X"]
    y = case["y"]
    N, P = X.shape
    for run in case["runs"]:
        penalty = np.full(P, run["lambda"] * np.sqrt(N))
        x, rss = kernels.scaled_lasso(
            X.T @ X, X.T @ y, np.zeros(P), penalty, y @ y, 1e-9
        )
        assert_close(x, run["coef"], 1e-3)
        assert_close(np.sqrt(rss / N), run["sigma"], 1e-3)
        assert_optimal(X, y, x, np.sqrt(rss) * penalty)


def test_an_impossible_quadratic_is_an_error():
    with pytest.raises(np.linalg.LinAlgError, match="least-squares"):
        _ext.scaled_lasso(
            np.eye(1), np.array([9.0]), np.zeros(1), np.zeros(1), 1.0, 1e-9
        )
