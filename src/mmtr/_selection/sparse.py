"""The sparse candidate: the best subset, unless a relaxed lasso predicts better."""

import math
from collections.abc import Iterable

import numpy as np

from mmtr._mean.penalties import Lasso
from mmtr._mean.refit import least_squares, selected_model
from mmtr._mean.solver import MeanFit, MeanSolver
from mmtr._mean.subset import Subset, best_subset
from mmtr._mean.terms import Subspace
from mmtr._model.covariance import Covariance
from mmtr._model.rows import Rows
from mmtr._model.whitener import Whitener
from mmtr._utils.typing import Array, Index

from . import constants
from .candidate import Candidate, MeanChoice, Posterior
from .problem import Problem

_LEAST_PRECISION = 1e-12


class Sparse(Candidate):
    def __init__(
        self, problem: Problem, covariance: Covariance, choice: MeanChoice | None = None
    ) -> None:
        super().__init__(problem, covariance)
        self.choice = choice or MeanChoice(kind="subset")
        self._solver = lasso_solver(problem, problem.rows)
        self._fit_mean()

    def fit(self, covariance: Covariance) -> None:
        self.whitener = self.whitener.at(covariance)
        self._fit_mean()

    def subspace(self, limit: int) -> Subspace:
        return Subspace.of_support(self.mean.b, self.problem.x_sd, limit)

    def random_subspace(self, limit: int) -> Subspace:
        """All nonzeros, each with a prior as wide as their mean square."""
        columns = np.flatnonzero(self.mean.b)
        x_sd = self.problem.x_sd[columns]
        standardized = self.mean.b[columns] * x_sd
        squares = standardized @ standardized / max(len(columns), 1)
        return Subspace(
            n_entries=len(self.mean.b),
            columns=columns,
            directions=np.diag(math.sqrt(squares / self.tau2) / x_sd),
            precision=1.0,
            is_random=True,
        )

    def posterior(self) -> Posterior:
        rows = self.problem.rows
        penalty = self._solver.penalty
        model = selected_model(MeanSolver(rows, penalty, self.mean), self.whitener)
        tau2 = rows.tau2(self.mean.rss, rows.n_obs - model.size)
        nll = self.whitener.nll(
            self.mean.rss, tau2, n_flat=model.size, logdet=model.logdet
        )
        size = penalty.complexity(self.mean.b)
        return Posterior(errors=model.errors, tau2=tau2, nll=nll, complexity=size)

    def _fit_mean(self) -> None:
        whitener = self.whitener
        choice = self.choice
        if choice.kind == "subset":
            subset = screened_subset(self._solver, whitener, self.problem.x_sd)
            self.mean, self._mean_criterion = subset
            return
        lambda_b = choice.lambda_b * universal_level(whitener)
        ((a, b),) = relaxed_lassos(
            self._solver, whitener, lambda_b, [choice.relaxation]
        )
        self.mean = MeanFit.at(whitener, a=a, b=b)


def universal_level(whitener: Whitener) -> float:
    """The rows' universal level, once they are whitened."""
    rows = whitener.rows
    # Whitening shrinks a typical column by the root of this.
    kept = max(1 - float(whitener.leverages.sum()) / rows.n_obs, _LEAST_PRECISION)
    return math.sqrt(kept) * rows.universal_level


def lasso_solver(problem: Problem, rows: Rows) -> MeanSolver:
    """A lasso on standardised columns."""
    return MeanSolver(rows, Lasso(rows.x_shape, problem.x_sd))


def screened_subset(solver: MeanSolver, whitener: Whitener, x_sd: Array) -> Subset:
    columns = _screen(solver, whitener, x_sd)
    return best_subset(whitener, solver.mean, columns)


def _screen(solver: MeanSolver, whitener: Whitener, x_sd: Array) -> Index:
    """Every entry if least squares can take them, or else those of a light lasso."""
    rows = whitener.rows
    free = rows.n_obs - rows.n_free
    room = min(int(constants.SCREENED_SHARE * free), constants.MAX_CANDIDATES)
    if len(rows.entries) <= room:
        return rows.entries
    level = universal_level(whitener)
    previous = math.inf
    for step, share in enumerate(constants.SCREEN):
        mean = solver.solve(whitener, share * level, most=room)
        count = np.count_nonzero(mean.b)
        if count > room or (step >= 2 and constants.STEEP * mean.rss > previous):
            break
        previous = mean.rss
    ranking = np.argsort(-np.abs(mean.b) * x_sd, kind="stable")
    return np.sort(ranking[: min(count, room)])


def relaxed_lassos(
    solver: MeanSolver, whitener: Whitener, lambda_b: float, shares: Iterable[float]
) -> list[tuple[Array, Array]]:
    """The lasso's a (K,) and b (P,), moved each share of the way to least squares."""
    most = min(constants.LASSO_SHARE * whitener.rows.n_obs, constants.MAX_LASSO)
    lasso = solver.solve(whitener, lambda_b, most=most)
    refit = least_squares(whitener, lasso, selected_model(solver, whitener))
    return [
        (lasso.a + share * (refit.a - lasso.a), lasso.b + share * (refit.b - lasso.b))
        for share in shares
    ]
