"""The criterion that MMTRCV minimises, and the errors that it is tuned by."""

from dataclasses import replace

import numpy as np
from helpers import assert_close
from hypothesis import given
from problems import make_problem, problems

from mmtr._likelihood.reml import Reml, mean_design
from mmtr._model.engine import Engine
from mmtr._model.whitener import Whitener
from mmtr._selection import factors
from mmtr._selection.folds import Fold, held_out_errors


def make_reml(problem):
    data, ones = problem.data, np.ones(problem.data.X.shape[1])
    return Reml(
        Engine(), data, *mean_design(data, ones, ones), factors.geometry(data)[0], 1.7
    )


def dense_reml(problem):
    A, y, Lambda = (
        problem.data.design(np.arange(problem.data.X.shape[1])),
        problem.data.y,
        problem.Lambda,
    )
    G = A.T @ np.linalg.solve(Lambda, A)
    r = y - A @ np.linalg.solve(G, A.T @ np.linalg.solve(Lambda, y))
    logdets = np.linalg.slogdet(Lambda)[1] + np.linalg.slogdet(G)[1]
    return (logdets + (len(y) - len(G)) * np.log(r @ np.linalg.solve(Lambda, r))) / 2


@given(problems(least_groups=12))
def test_criterion_is_reml_up_to_a_constant(problem):
    reml = make_reml(problem)
    other = replace(problem, covariance=replace(problem.covariance, theta=0.4))
    change = reml.evaluate(problem.covariance).nll - reml.evaluate(other.covariance).nll
    assert abs(change - (dense_reml(problem) - dense_reml(other))) < 1e-6


def test_the_minimum_is_stationary_in_every_parameter():
    problem = make_problem(0, [2, 9, 30] * 10, (3, 2), (2, 2), theta=1.0)
    reml, rng = make_reml(problem), problem.rng
    fit = reml.minimize(
        replace(problem.covariance, offset=np.zeros(4)), rho=2.0, tol=1e-12
    )
    best = fit.covariance

    def objective(covariance):
        return reml.evaluate(covariance).nll + reml.penalty(covariance, 2.0)

    assert fit.converged
    assert_close(fit.objective, objective(best), 1e-9)
    for _ in range(10):
        for moved in (
            best.with_factor(0, best.factors[0] + 1e-3 * rng.standard_normal((3, 2))),
            best.with_factor(1, best.factors[1] + 1e-3 * rng.standard_normal((2, 2))),
            replace(best, offset=best.offset + 1e-3 * rng.standard_normal(4)),
            replace(best, theta=best.theta + 1e-3 * rng.standard_normal()),
        ):
            assert objective(moved) >= fit.objective - 1e-9


def test_trimming_turns_the_loadings_with_the_factors():
    problem = make_problem(0, [9], (4, 3, 3), (3, 2, 2), theta=1.0)
    covariance = replace(problem.covariance, offset=problem.rng.standard_normal(12))
    before, after = (
        Whitener(Engine(), problem.data, c).W
        for c in (covariance, factors.trimmed(covariance))
    )
    assert_close(after @ after.T, before @ before.T, 1e-10)


def test_held_out_rows_are_predicted_from_the_right_rows():
    problem = make_problem(0, [4, 3, 1], (2, 2), (2, 1), theta=0.8)
    data, Lambda = problem.data, problem.Lambda
    fold = Fold(np.array([0, 1]), np.arange(2, 8))
    given_rows = {2: [0, 1], 3: [0, 1], 4: [5, 6], 5: [4, 6], 6: [4, 5], 7: []}
    expected = [
        data.y[j]
        - Lambda[j, rows] @ np.linalg.solve(Lambda[np.ix_(rows, rows)], data.y[rows])
        for j, rows in given_rows.items()
    ]
    white = Whitener(Engine(), data.subset(fold.train), problem.covariance)
    assert_close(
        held_out_errors(white, data, fold, data.y[:, None])[:, 0],
        np.square(expected),
        1e-10,
    )
