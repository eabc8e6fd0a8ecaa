"""Cross-validating the mean: the best subset, or a relaxed lasso."""

import math
from typing import NamedTuple

import numpy as np

from mmtr._mean.refit import least_squares, select
from mmtr._mean.solver import Mean, MeanSolver
from mmtr._mean.subset import best_subset, universal_level
from mmtr._model.covariance import Covariance
from mmtr._model.engine import Engine
from mmtr._model.whitener import Whitener
from mmtr._utils.ties import least_error
from mmtr._utils.typing import Array, Mapper

from .folds import Scores, held_out_errors
from .problem import Problem

# How far the lasso's coefficients move towards least squares on their support.
RELAXATIONS = np.array([0.0, 0.5, 1.0])
# The grid of lambda_b starts here, has this ratio, and grows by a batch at a time.
_TOP, _RATIO, _BATCH, _MAX_BATCHES = 1.5, 0.6, 4, 6
# The sparser best subset is kept unless the best of the many lassos beats it by this
# many standard errors.
_MARGIN = 2.0


class MeanChoice(NamedTuple):
    """A lambda_b of 0 stands for the best subset. The grid is in ascending order.

    lambda_b is a multiple of the universal level, so that it keeps its meaning when
    the covariance changes.
    """

    lambda_b: float
    relaxation: float
    grid: Array
    errors: Array
    subset_error: float
    at_edge: bool


BEST_SUBSET = MeanChoice(
    0.0, 1.0, np.empty(0), np.empty((0, len(RELAXATIONS))), math.nan, False
)


def fit_mean(
    problem: Problem, solver: MeanSolver, white: Whitener, choice: MeanChoice
) -> Mean:
    if choice.lambda_b == 0:
        return best_subset(solver, white, problem.spread)
    lasso, refit = _lasso_and_refit(
        solver, white, choice.lambda_b * universal_level(white)
    )
    a, b, residual = (
        x + choice.relaxation * (y - x)
        for x, y in zip(lasso[:3], refit[:3], strict=True)
    )
    return Mean(a, b, residual, white.squared_norm(residual))


def choose_mean(problem: Problem, mapper: Mapper, white: Whitener) -> MeanChoice:
    """Score the subset and a grid of lassos, which grows until it holds its best."""
    scores, level = Scores(problem.data, problem.folds), universal_level(white)
    errors: dict[int, Array] = {}
    sizes: dict[int, float] = {}
    steps, subset = range(_BATCH), np.empty(0)
    for _ in range(_MAX_BATCHES):
        lambdas = level * _TOP * _RATIO ** np.array(steps)
        tasks = [
            (k, white.covariance, lambdas, not errors)
            for k in range(len(problem.folds))
        ]
        results = list(mapper(_fit_fold, tasks))
        table = np.concatenate([error for error, _ in results])
        if not errors:
            subset, table = table[:, 0], table[:, 1:]
        errors |= zip(steps, np.hsplit(table, len(steps)), strict=True)
        sizes |= zip(steps, np.mean([size for _, size in results], axis=0), strict=True)
        order = sorted(errors)
        means = np.array([errors[step].mean(axis=0) for step in order])
        row, column = divmod(least_error(means), len(RELAXATIONS))
        best = order[row]
        if best == max(errors) and sizes[best] < 0.9:
            steps = range(best + 1, best + 1 + _BATCH)
        elif best == min(errors) and sizes[best] > 0:
            steps = range(best - _BATCH, best)
        else:
            break
    grid, means = _TOP * _RATIO ** np.array(order[::-1]), means[::-1].copy()
    if not scores.beats(errors[best][:, column], subset, _MARGIN):
        return MeanChoice(0.0, 1.0, grid, means, float(subset.mean()), False)
    at_edge = steps[0] not in errors
    return MeanChoice(
        _TOP * _RATIO**best,
        float(RELAXATIONS[column]),
        grid,
        means,
        float(subset.mean()),
        at_edge,
    )


def _lasso_and_refit(
    solver: MeanSolver, white: Whitener, lambda_b: float
) -> tuple[Mean, Mean]:
    lasso = solver.solve(white, lambda_b)
    return lasso, least_squares(white, lasso, select(solver, white))


def _fit_fold(
    problem: Problem, task: tuple[int, Covariance, Array, bool]
) -> tuple[Array, Array]:
    """One fold's errors for each candidate, and how full each lasso's support is."""
    k, covariance, lambdas, with_subset = task
    data, fold = problem.data, problem.folds[k]
    with Engine() as engine:
        white = Whitener(engine, data.subset(fold.train), covariance)
        solver = problem.solver(white.data)
        means: list[Mean] = []
        sizes = []
        for lambda_b in lambdas:
            means += _lasso_and_refit(solver, white, lambda_b)
            sizes.append(np.count_nonzero(solver.mean.b) / min(white.data.X.shape))
        if with_subset:
            means.append(best_subset(solver, white, problem.spread))
        a, b = (np.column_stack([mean[part] for mean in means]) for part in (0, 1))
        residuals = (data.y[:, None] - data.U @ a) - (data.X @ b - data.centre @ b)
        columns = [residuals[:, -1:]] if with_subset else []
        for i in range(0, 2 * len(lambdas), 2):
            lasso, refit = residuals[:, i, None], residuals[:, i + 1, None]
            columns.append(lasso + RELAXATIONS * (refit - lasso))
        return held_out_errors(white, data, fold, np.hstack(columns)), np.array(sizes)
