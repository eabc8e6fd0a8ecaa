"""The sparse candidate: the best subset, unless a relaxed lasso predicts better."""

import math

import numpy as np

from mmtr._mean.penalties import Lasso
from mmtr._mean.refit import least_squares, restricted_nll, select
from mmtr._mean.solver import Mean, MeanSolver
from mmtr._mean.span import Span
from mmtr._mean.subset import Subset, best_subset
from mmtr._model.rows import Rows
from mmtr._model.whitener import Whitener
from mmtr._utils.typing import Array, Index

from . import constants
from .candidate import Candidate, MeanChoice, Summary
from .problem import Problem

_LEAST_PRECISION = 1e-12


class Sparse(Candidate):
    def __init__(self, problem: Problem) -> None:
        super().__init__(problem)
        self.choice = MeanChoice(kind="subset")
        self._solver = lasso_solver(problem, problem.rows)
        self._is_validated = False

    def fit(self, white: Whitener) -> None:
        choice = self.choice
        if choice.kind == "subset":
            self.mean, self.cost = screened_subset(
                self._solver, white, self.problem.spread
            )
            return
        lambda_b = choice.lambda_b * universal_level(white)
        lasso, refit = lasso_and_refit(self._solver, white, lambda_b)
        a = lasso.a + choice.relaxation * (refit.a - lasso.a)
        b = lasso.b + choice.relaxation * (refit.b - lasso.b)
        mean = Mean.at(white, a=a, b=b)
        # A scaled lasso can lose most of a dense B to a slight change of covariance.
        if self._is_validated:
            validated = Mean.at(white, a=self.mean.a, b=self.mean.b)
            mean = validated if mean.rss > 2 * validated.rss else mean
        self.mean = mean
        self._is_validated = True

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


def lasso_solver(problem: Problem, rows: Rows) -> MeanSolver:
    """A lasso on standardised columns."""
    return MeanSolver(rows, Lasso(rows.x_shape, problem.spread))


def screened_subset(solver: MeanSolver, white: Whitener, spread: Array) -> Subset:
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


def lasso_and_refit(
    solver: MeanSolver, white: Whitener, lambda_b: float
) -> tuple[Mean, Mean]:
    """The lasso, and least squares on its support."""
    lasso = solver.solve(white, lambda_b)
    return lasso, least_squares(white, lasso, select(solver, white))
