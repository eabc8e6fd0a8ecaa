"""Checking a sparse mean on held-out rows: the best subset, lassos, and a dense rival.

The marginal likelihood favours a subset wherever a few entries carry most of B, though
the rest may not be zero. Held-out groups show that.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from mmtr._mean.dense import DenseFit
from mmtr._mean.dense_problem import DenseProblem
from mmtr._model.covariance import Covariance
from mmtr._model.whitener import Whitener
from mmtr._utils.parallel import Mapper
from mmtr._utils.ties import least_error
from mmtr._utils.typing import Array

from .candidate import MeanChoice
from .constants import (
    LAMBDA_BATCH,
    LAMBDA_RATIO,
    LAMBDA_STEPS,
    LASSO_MARGIN,
    RELAXATIONS,
    TOP_LAMBDA,
)
from .folds import Scores
from .held_out import held_out_errors, whitened_errors
from .path import ValidationPath
from .problem import Problem
from .sparse import lasso_solver, relaxed_lassos, screened_subset, universal_level


class _Task(NamedTuple):
    """One fold's lassos, and then its subset and its rival if they are listed."""

    fold: int
    covariance: Covariance
    lambdas: Array
    others: list[MeanChoice]
    is_whitened: bool


def choose_mean(
    problem: Problem,
    mapper: Mapper[Problem],
    covariance: Covariance,
    rival: MeanChoice | None,
) -> MeanChoice:
    """The better of the subset and a dense rival, unless a lasso clearly beats it."""
    level = universal_level(Whitener(problem.rows, covariance))
    others = [MeanChoice(kind="subset"), *filter(None, [rival])]
    other_losses: list[Array] = []
    # A group's own slopes would make up for any B, but its likelihood pays for them.
    # Prediction errors there would cost lfw32 0.06 of R² for new groups; the likelihood
    # everywhere, 2% in the error of B in the paper's Case 2.
    is_whitened = covariance.is_full_rank or rival is not None

    def visit(steps: range) -> list[Array]:
        lambdas = level * _multiples(steps)
        asked = [] if other_losses else others
        tasks = [
            _Task(k, covariance, lambdas, others=asked, is_whitened=is_whitened)
            for k in range(len(problem.folds))
        ]
        table = np.concatenate(list(mapper(_fit_fold, tasks)))
        lassos, rest = np.hsplit(table, [len(steps) * len(RELAXATIONS)])
        other_losses.extend(rest.T)
        return np.hsplit(lassos, len(steps))

    path = ValidationPath(visit, bounds=range(LAMBDA_STEPS), batch=LAMBDA_BATCH)
    errors = np.array([losses.mean(axis=0) for losses in path.losses.values()])
    multiples = _multiples(range(len(errors)))
    column = least_error(errors[path.best])
    leader = least_error([losses.mean() for losses in other_losses])
    choice = others[leader]
    scores = Scores(problem.observations, problem.folds)
    if scores.beats(
        path.losses[path.best][:, column], other_losses[leader], LASSO_MARGIN
    ):
        choice = MeanChoice(
            kind="lasso",
            lambda_b=float(multiples[path.best]),
            relaxation=float(RELAXATIONS[column]),
            at_edge=path.at_edge and path.best > 0,
        )
    return replace(
        choice,
        grid=multiples[::-1].copy(),
        errors=errors[::-1].copy(),
        subset_error=float(other_losses[0].mean()),
    )


def _multiples(steps: range) -> Array:
    """Of the universal level."""
    return TOP_LAMBDA * LAMBDA_RATIO ** np.array(steps)


def _fit_fold(problem: Problem, task: _Task) -> Array:
    """One fold's losses: (test rows, means)."""
    whitener = Whitener(problem.training(task.fold), task.covariance)
    solver = lasso_solver(problem, whitener.rows)
    solver.expect_path(whitener)
    fits = []
    for lambda_b in task.lambdas:
        fits += relaxed_lassos(solver, whitener, lambda_b, RELAXATIONS)
    for other in task.others:
        if other.is_dense:
            dense = DenseProblem(whitener, problem.x_sd, solver)
            mean = DenseFit(dense, other.lengths).mean
        else:
            mean = screened_subset(solver, whitener, problem.x_sd).mean
        fits.append((mean.a, mean.b))
    a, b = (np.column_stack(parts) for parts in zip(*fits, strict=True))
    errors = whitened_errors if task.is_whitened else held_out_errors
    return (
        errors(problem.observations, problem.folds[task.fold], whitener, a=a, b=b) ** 2
    )
