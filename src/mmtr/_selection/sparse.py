"""The sparse candidate: the best subset, unless a relaxed lasso predicts better."""

import math
from collections.abc import Iterable
from functools import cached_property

import numpy as np

from mmtr._mean.dense import DenseFit
from mmtr._mean.dense_problem import DenseProblem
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
        self._fit_mean()

    @cached_property
    def _solver(self) -> MeanSolver:
        return lasso_solver(self.problem, self.problem.rows)

    def fit(self, covariance: Covariance) -> None:
        self.whitener = self.whitener.at(covariance)
        self._fit_mean()

    def subspace(self, limit: int) -> Subspace:
        return Subspace.of_support(self.mean.b, self.problem.x_sd, limit)

    def random_subspace(self, limit: int) -> Subspace:
        """All nonzeros, each with a prior as wide as their mean square."""
        b = self.mean.b.reshape(len(self.mean.b), -1)
        columns = np.flatnonzero(b.any(axis=1))
        x_sd = self.problem.x_sd[columns]
        standardized = b[columns] * x_sd[:, None]
        squares = np.vdot(standardized, standardized) / max(standardized.size, 1)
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


class SharedSubset(Sparse):
    """The best subset for several responses at once. There is no lasso of those."""

    @property
    def tau2(self) -> float:
        rows = self.problem.rows
        dof = rows.n_responses * (rows.n_obs - rows.n_free) - np.count_nonzero(
            self.mean.b
        )
        return rows.tau2(self.mean.rss, int(dof))

    def _fit_mean(self) -> None:
        """Of too many entries, the candidates are the largest in a ridge fit."""
        whitener = self.whitener
        rows = whitener.rows
        x_sd = self.problem.x_sd
        columns = rows.entries
        a = np.zeros((rows.n_free, rows.n_responses))
        start = MeanFit.at(whitener, a=a, b=np.zeros((len(x_sd), rows.n_responses)))
        if len(columns) > (room := _room(rows)):
            ridge = DenseFit(DenseProblem(whitener, x_sd)).mean.b
            sizes = (np.linalg.norm(ridge, axis=1) * x_sd)[columns]
            columns = np.sort(columns[np.argsort(-sizes, kind="stable")[:room]])
        self.mean, self._mean_criterion = best_subset(whitener, start, columns)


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


def _room(rows: Rows) -> int:
    """The most candidates for the subset."""
    free = rows.n_obs - rows.n_free
    return min(int(constants.SCREENED_SHARE * free), constants.MAX_CANDIDATES)


def _screen(solver: MeanSolver, whitener: Whitener, x_sd: Array) -> Index:
    """Every entry if least squares can take them, or else those of a light lasso."""
    rows = whitener.rows
    room = _room(rows)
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
