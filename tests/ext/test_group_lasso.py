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


@given(
    seeds,
    st.integers(1, 40),
    st.sampled_from(["even", "graded", "repeated", "singular", "zero"]),
    st.sampled_from([1e-150, 1, 1e150]),
)
def test_one_block_without_a_penalty_solves_its_equations(seed, size, spectrum, unit):
    rng = np.random.default_rng(seed)
    values = {
        "even": rng.random(size) + 0.1,
        "graded": np.geomspace(1e-20, 1, size),
        "repeated": rng.integers(1, 3, size),
        "singular": rng.integers(2, size=size),
        "zero": np.zeros(size),
    }[spectrum]
    axes, _ = np.linalg.qr(rng.standard_normal((size, size)))
    H = unit * (axes * values) @ axes.T
    g = H @ rng.standard_normal(size)
    x = _ext.group_lasso(H, g, np.zeros(size), size, 0.0)
    np.testing.assert_allclose(H @ x, g, rtol=0, atol=1e-12 * unit)


@given(seeds, st.integers(1, 25), st.integers(1, 50), st.integers(0, 30))
def test_columns_in_very_different_units(seed, size, rows, decades):
    rng = np.random.default_rng(seed)
    A = rng.standard_normal((rows, size)) * 10 ** rng.uniform(-decades, 0, size)
    y = A @ rng.standard_normal(size)
    x = _ext.group_lasso(A.T @ A, A.T @ y, np.zeros(size), size, 0.0)
    assert np.linalg.norm(A @ x - y) <= 1e-6 * np.linalg.norm(A)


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
