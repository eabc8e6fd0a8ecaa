"""The sparse candidate: the best subset, unless a relaxed lasso predicts better."""

import math
from typing import NamedTuple

import numpy as np

from mmtr._mean.penalties import Lasso
from mmtr._mean.refit import least_squares, restricted_nll, select
from mmtr._mean.solver import Mean, MeanSolver
from mmtr._mean.span import Span
from mmtr._mean.subset import Subset, best_subset
from mmtr._model.covariance import Covariance
from mmtr._model.rows import Rows
from mmtr._model.terms import Isotropic
from mmtr._model.whitener import Whitener
from mmtr._utils.parallel import Mapper
from mmtr._utils.ties import least_error
from mmtr._utils.typing import Array, Index

from . import constants
from .candidate import RELAXATIONS, Candidate, MeanChoice, Summary
from .folds import Scores
from .held_out import held_out_errors, unexplained
from .problem import Problem

# The grid of lambda_b grows by this many values at a time, at most so many times.
_BATCH = 4
_MAX_BATCHES = 6
# It ends at a lasso with this share of as many entries as it can have.
_FULL = 0.9
_LEAST_PRECISION = 1e-12


class Sparse(Candidate):
    def __init__(self, problem: Problem) -> None:
        super().__init__(problem)
        self.choice = MeanChoice(kind="subset")
        self._solver = _solver(problem, problem.rows)
        self._is_validated = False

    def fit(self, white: Whitener) -> None:
        choice = self.choice
        if choice.kind == "subset":
            self.mean, self.cost = _subset(self._solver, white, self.problem.spread)
            return
        lambda_b = choice.lambda_b * universal_level(white)
        lasso, refit = _lasso_and_refit(self._solver, white, lambda_b)
        a = lasso.a + choice.relaxation * (refit.a - lasso.a)
        b = lasso.b + choice.relaxation * (refit.b - lasso.b)
        mean = Mean.at(white, a=a, b=b)
        # A scaled lasso can lose most of a dense B to a slight change of covariance.
        if self._is_validated:
            validated = Mean.at(white, a=self.mean.a, b=self.mean.b)
            mean = validated if mean.rss > 2 * validated.rss else mean
        self.mean = mean
        self._is_validated = True

    def tune(self, white: Whitener, mapper: Mapper[Problem]) -> None:
        self.choice = _cross_validate(self.problem, mapper, white)

    def span(self, limit: int) -> Span:
        return Span.of_support(self.mean.b, self.problem.spread, limit)

    def summary(self, white: Whitener) -> Summary:
        rows = white.rows
        solver = MeanSolver(rows, self._solver.penalty, start=self.mean)
        model = select(solver, white)
        tau2 = rows.tau2(self.mean.rss, rows.n_obs - model.size)
        nll = restricted_nll(
            white, self.mean.rss, tau2, size=model.size, logdet=model.logdet
        )
        return Summary(
            coefficients=model.coefficients,
            tau2=tau2,
            nll=nll,
            complexity=solver.penalty.complexity(self.mean.b),
        )


def universal_level(white: Whitener) -> float:
    """The lambda_b that keeps noise out, for standardised columns of X."""
    rows = white.rows
    # Whitening shrinks a typical column by the root of this.
    kept = max(white.mean_precision(), _LEAST_PRECISION)
    return math.sqrt(kept * 2 * math.log(max(len(rows.entries), 1) + 1) / rows.n_obs)


def _solver(problem: Problem, rows: Rows) -> MeanSolver:
    """A lasso on standardised columns."""
    return MeanSolver(rows, Lasso(rows.x_shape, problem.spread))


def _subset(solver: MeanSolver, white: Whitener, spread: Array) -> Subset:
    columns = _screen(solver, white, spread)
    return best_subset(white, solver.mean, columns)


def _screen(solver: MeanSolver, white: Whitener, spread: Array) -> Index:
    """Every entry if least squares can take them, or else those of a light lasso."""
    rows = white.rows
    free = rows.n_obs - rows.n_free
    if len(rows.entries) <= min(constants.ALL_ENTRIES * free, constants.MAX_CANDIDATES):
        return rows.entries
    room = min(int(constants.SCREENED_ENTRIES * free), constants.MAX_CANDIDATES)
    level = universal_level(white)
    previous = math.inf
    for step, share in enumerate(constants.SCREEN):
        mean = solver.solve(white, share * level)
        count = np.count_nonzero(mean.b)
        if count > room or (step >= 2 and constants.STEEP * mean.rss > previous):
            break
        previous = mean.rss
    ranking = np.argsort(-np.abs(mean.b) * spread, kind="stable")
    return np.sort(ranking[: min(count, room)])


def _lasso_and_refit(
    solver: MeanSolver, white: Whitener, lambda_b: float
) -> tuple[Mean, Mean]:
    lasso = solver.solve(white, lambda_b)
    return lasso, least_squares(white, lasso, select(solver, white))


class _Task(NamedTuple):
    fold: int
    covariance: Covariance
    lambdas: Array
    with_subset: bool


def _cross_validate(
    problem: Problem, mapper: Mapper[Problem], white: Whitener
) -> MeanChoice:
    """Score the subset and a grid of lassos, which grows until it holds its best."""
    level = universal_level(white)
    losses: dict[int, Array] = {}
    fullness: dict[int, float] = {}
    steps = range(_BATCH)
    for _ in range(_MAX_BATCHES):
        lambdas = level * _multiples(np.array(steps))
        tasks = [
            _Task(k, white.covariance, lambdas=lambdas, with_subset=not losses)
            for k in range(len(problem.folds))
        ]
        results = list(mapper(_fit_fold, tasks))
        table = np.concatenate([loss for loss, _ in results])
        if not losses:
            subset = table[:, -1]
            table = table[:, :-1]
        losses |= zip(steps, np.hsplit(table, len(steps)), strict=True)
        fullness |= zip(
            steps, np.mean([full for _, full in results], axis=0), strict=True
        )
        order = sorted(losses)
        means = np.array([losses[step].mean(axis=0) for step in order])
        row, column = divmod(least_error(means), len(RELAXATIONS))
        best = order[row]
        if best == max(losses) and fullness[best] < _FULL:
            steps = range(best + 1, best + 1 + _BATCH)
        elif best == min(losses) and fullness[best] > 0:
            steps = range(best - _BATCH, best)
        else:
            break
    scores = Scores(problem.observations, problem.folds)
    wins = scores.beats(losses[best][:, column], subset, 4 * constants.MARGIN)
    return MeanChoice(
        kind="lasso" if wins else "subset",
        lambda_b=float(_multiples(np.array(best))) if wins else 0.0,
        relaxation=float(RELAXATIONS[column]) if wins else 1.0,
        grid=_multiples(np.array(order[::-1])),
        errors=means[::-1].copy(),
        subset_error=float(subset.mean()),
        at_edge=wins and steps[0] not in losses,
    )


def _multiples(steps: Index) -> Array:
    return constants.TOP_LAMBDA * constants.LAMBDA_RATIO**steps


def _fit_fold(problem: Problem, task: _Task) -> tuple[Array, Array]:
    """One fold's losses (test, candidates), and how full each lasso's support is."""
    fold = problem.folds[task.fold]
    rows = problem.training(task.fold)
    white = Whitener(rows, task.covariance)
    solver = _solver(problem, rows)
    fits = []
    fullness = []
    for lambda_b in task.lambdas:
        lasso, refit = _lasso_and_refit(solver, white, lambda_b)
        start = np.concatenate([lasso.a, lasso.b])
        change = np.concatenate([refit.a, refit.b]) - start
        fits += [start + relaxation * change for relaxation in RELAXATIONS]
        most = max(min(rows.n_obs, len(rows.entries)), 1)
        fullness.append(np.count_nonzero(lasso.b) / most)
    if task.with_subset:
        subset = _subset(solver, white, problem.spread).mean
        fits.append(np.concatenate([subset.a, subset.b]))
    a, b = np.split(np.column_stack(fits), [rows.n_free])
    if task.covariance.get(Isotropic):
        # A group's own slopes would repair any B, but its likelihood pays for them.
        errors = unexplained(problem.observations, fold, task.covariance, a=a, b=b)
        return errors**2, np.array(fullness)
    errors = held_out_errors(problem.observations, fold, task.covariance, a=a, b=b)
    return problem.losses(fold.test, errors), np.array(fullness)
