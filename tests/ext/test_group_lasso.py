import numpy as np
import pytest
from helpers import assert_close, expected
from hypothesis import given
from hypothesis import strategies as st
from problems import seeds

from mmtr import _ext, _reference


def assert_optimal(H, g, x, size, weight):
    pulls = 2 * (g - H @ x).reshape(-1, size)
    slack = 1e-6 * np.linalg.norm(g)
    for pull, block in zip(pulls, x.reshape(-1, size), strict=True):
        if block.any():
            assert (
                np.linalg.norm(pull - weight * block / np.linalg.norm(block)) <= slack
            )
        else:
            assert np.linalg.norm(pull) <= weight + slack


@given(
    seeds,
    st.integers(1, 6),
    st.integers(1, 4),
    st.booleans(),
    st.sampled_from([0, 0.05, 0.5, 3]),
)
def test_group_lasso_is_optimal_and_matches_the_reference(
    seed, size, count, singular, share
):
    rng = np.random.default_rng(seed)
    n = size * count
    A = rng.standard_normal((max(n // 2, 1) if singular else 3 * n, n))
    H = A.T @ A
    g = A.T @ rng.standard_normal(len(A))
    weight = share * np.linalg.norm(g)
    start = rng.standard_normal(n)
    x = _ext.group_lasso(H, g, start, size, weight)
    assert_optimal(H, g, x, size, weight)
    assert_close(A @ x, A @ _reference.group_lasso(H, g, start, size, weight), 1e-7)


@pytest.mark.parametrize("kernels", [_ext, _reference])
def test_group_lasso_matches_gglasso(kernels):
    case = expected("gglasso")
    X = case["X"]
    y = case["y"]
    size = case["group_size"]
    for run in case["runs"]:
        weight = 2 * len(y) * np.sqrt(size) * run["lambda"]
        x = kernels.group_lasso(X.T @ X, X.T @ y, np.zeros(X.shape[1]), size, weight)
        assert_close(x, run["coef"], 1e-3)
        assert_optimal(X.T @ X, X.T @ y, x, size, weight)
