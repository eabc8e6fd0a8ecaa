import numpy as np
from helpers import assert_close
from hypothesis import given
from problems import make_problem, problems

from mmtr import _ext, _reference


@given(problems())
def test_projection_matches_the_reference(problem):
    Z = problem.Z
    factors = problem.covariance.factors
    assert_close(_ext.project(Z, factors), _reference.project(Z, factors), 1e-9)


def test_a_row_of_w_is_the_papers_triple_product():
    problem = make_problem(0, [700], (6, 5), (2, 3))  # several chunks of rows
    (L1, L2) = problem.covariance.factors
    Z = problem.Z
    expected = L1.T @ Z.reshape(-1, 6, 5) @ L2
    assert_close(_ext.project(Z, (L1, L2)), expected.reshape(-1, 6), 1e-12)


@given(problems())
def test_gradient_matches_the_reference_and_a_difference(problem):
    Z = problem.Z
    factors = problem.covariance.factors
    dW = problem.rng.standard_normal((len(Z), problem.covariance.rank))
    slopes = _ext.project_gradient(Z, factors, dW)
    for mode, expected in enumerate(_reference.project_gradient(Z, factors, dW)):
        assert_close(slopes[mode], expected, 1e-9)
        # W is linear in each factor, so any step is exact.
        step = problem.rng.standard_normal(expected.shape)
        moved = _ext.project(Z, problem.covariance.with_factor(mode, step).factors)
        assert np.isclose(np.vdot(slopes[mode], step), np.vdot(dW, moved), rtol=1e-8)


def test_factors_so_large_that_blas_multiplies_them():
    rng = np.random.default_rng(0)
    Z = rng.standard_normal((9, 60, 52))  # several chunks of rows
    L1 = rng.standard_normal((60, 50))
    L2 = rng.standard_normal((52, 49))
    dW = rng.standard_normal((9, 50, 49))
    W = _ext.project(Z.reshape(9, -1), (L1, L2))
    assert_close(W, (L1.T @ Z @ L2).reshape(9, -1), 1e-12)
    slopes = _ext.project_gradient(Z.reshape(9, -1), (L1, L2), dW.reshape(9, -1))
    assert_close(slopes[0], np.einsum("jqt,jst->qs", Z @ L2, dW), 1e-12)
    assert_close(slopes[1], np.einsum("jsp,jst->pt", L1.T @ Z, dW), 1e-12)
