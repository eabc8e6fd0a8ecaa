from functools import reduce

import numpy as np
from helpers import assert_close
from hypothesis import given
from problems import make_problem, problems

from mmtr import _ext, _reference

TAU2 = 0.6


def e_step(kernels, problem, E, mode):
    data = problem.data
    covariance = problem.covariance
    return kernels.e_step(
        problem.Z,
        data.ones,
        data.starts,
        E,
        covariance.factors,
        mode,
        covariance.intercept_sd or 0.0,
        TAU2,
    )


def dense_moments(W, r):
    """mu and Gamma, from the joint normal law of the residuals and latent effects."""
    gain = np.linalg.solve(np.eye(len(W)) + W @ W.T, W).T
    mu = gain @ r
    return mu, TAU2 * (np.eye(W.shape[1]) - gain @ W) + np.outer(mu, mu)


@given(problems())
def test_e_step_matches_the_reference(problem):
    for mode in range(len(problem.covariance.factors)):
        for E in (problem.data.y[:, None], problem.X):
            pairs = zip(
                e_step(_ext, problem, E, mode),
                e_step(_reference, problem, E, mode),
                strict=True,
            )
            for actual, expected in pairs:
                assert_close(actual, expected, 1e-9)


@given(problems())
def test_h_and_g_give_the_expected_residual_sum_of_squares(problem):
    """l'Hl - 2g'l against explicit Kronecker products, for any number of modes."""
    data = problem.data
    rank = problem.covariance.rank
    moments = [dense_moments(problem.W[rows], data.y[rows]) for rows in problem.groups]

    def expected_rss(factors):
        W = np.column_stack([problem.Z @ reduce(np.kron, factors), problem.W[:, rank:]])
        return sum(
            np.trace(W[rows] @ Gamma @ W[rows].T) - 2 * data.y[rows] @ W[rows] @ mu
            for rows, (mu, Gamma) in zip(problem.groups, moments, strict=True)
        )

    for mode, L in enumerate(problem.covariance.factors):
        H, g, _ = e_step(_ext, problem, data.y[:, None], mode)
        trial = problem.rng.standard_normal(L.shape)
        values = [
            expected_rss(problem.covariance.with_factor(mode, M).factors)
            for M in (trial, -trial, 0 * trial)
        ]
        l = trial.ravel(order="F")
        size = 1e-9 * np.abs(values).sum()
        assert abs(l @ H @ l - (values[0] + values[1] - 2 * values[2]) / 2) <= size
        assert abs(g @ l - (values[1] - values[0]) / 4) <= size


def test_h_and_g_are_those_of_equation_9():
    problem = make_problem(0, [1, 3, 9, 20] * 30, (14, 6), (3, 4))  # several stacks
    data = problem.data
    (L1, L2) = problem.covariance.factors
    H = np.zeros((42, 42))
    g = np.zeros(42)
    for rows in problem.groups:
        mu, Gamma = dense_moments(problem.Z[rows] @ np.kron(L1, L2), data.y[rows])
        for Z, r in zip(problem.Z[rows].reshape(-1, 14, 6), data.y[rows], strict=True):
            K = np.kron(np.eye(3), Z @ L2)
            H += K @ Gamma @ K.T
            g += r * K @ mu
    actual_H, actual_g, _ = e_step(_ext, problem, data.y[:, None], 0)
    assert_close(actual_H, H, 1e-9)
    assert_close(actual_g, g, 1e-9)
