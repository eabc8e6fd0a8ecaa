"""Cycle 1 on a working set, which problems as small as these would not need."""

import numpy as np
import pytest
from helpers import assert_close
from problems import make_problem

from mmtr._mean import solver as mean
from mmtr._mean.penalties import Lasso
from mmtr._model.whitener import Whitener


@pytest.fixture
def problem(monkeypatch):
    monkeypatch.setattr(mean, "_CHEAP_GRAM", 0)
    return make_problem(0, [5] * 60, (2, 2), (2, 1), n_columns=900, intercept_sd=1.0)


def begin(problem):
    data = problem.data
    return mean.MeanSolver(data, Lasso(data.x_shape)), Whitener(
        data, problem.covariance
    )


def assert_optimal(problem, solution, lambda_b):
    data = problem.data
    r = data.y - data.U @ solution.a - problem.X @ solution.b
    u = np.linalg.solve(problem.Lambda, r)
    c = problem.X.T @ u / (lambda_b * np.sqrt(data.n_obs * (r @ u)))
    assert abs(u @ data.ones) < 1e-8
    assert np.abs(c).max() <= 1 + 1e-8
    assert_close(c[solution.b != 0], np.sign(solution.b[solution.b != 0]), 1e-8)
    assert_close(solution.rss, r @ u, 1e-10)


def test_solutions_are_optimal_over_all_columns(problem):
    solver, whitener = begin(problem)
    for lambda_b in (0.15, 0.06, 0.2):
        assert_optimal(problem, solver.solve(whitener, lambda_b), lambda_b)


def test_solutions_are_optimal_as_the_covariance_moves(problem):
    solver, whitener = begin(problem)
    for factor in (3.0, 0.2, 0.9, 1.0):
        moved = whitener.at(problem.covariance.scaled(factor))
        solution = solver.solve(moved, 0.1)
        assert solver.is_solved_at(moved)
    assert_optimal(problem, solution, 0.1)


def test_a_start_outside_the_working_set(problem):
    solver, whitener = begin(problem)
    dense = solver.solve(whitener, 0.06)
    solver.solve(whitener, 0.3)
    whitener = whitener.at(problem.covariance)
    solver.solve(whitener, 0.3)
    solver.mean = dense
    assert_optimal(problem, solver.solve(whitener, 0.06), 0.06)


def test_rough_steps_have_the_exact_solution_as_their_fixed_point(problem):
    solver, whitener = begin(problem)
    solver.solve(
        whitener.at(
            problem.covariance.with_factor(1, 1.05 * problem.covariance.factors[1])
        ),
        0.1,
    )
    for _ in range(12):
        solution = solver.solve(whitener, 0.1, rough=True)
    assert not solver.is_solved_at(whitener)
    assert_optimal(problem, solution, 0.1)


def test_no_penalty_and_more_columns_than_rows_fits_exactly(problem):
    solver, whitener = begin(problem)
    assert np.abs(solver.solve(whitener, 0.0).residual).max() < 1e-6


def test_a_support_that_is_too_large_takes_in_no_more_entries(problem):
    solver, whitener = begin(problem)
    stopped = np.count_nonzero(solver.solve(whitener, 0.06, most=20).b)
    solution = solver.solve(whitener, 0.06)
    assert 20 < stopped < np.count_nonzero(solution.b)
    assert_optimal(problem, solution, 0.06)
