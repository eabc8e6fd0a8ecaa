"""A penalty on B for any family, at a given covariance.

A normal response needs one solve of equation (8). Any other takes that solve on its
working rows as a proximal Newton step (Lee, Sun and Saunders 2014), as glmnet does.
"""

import contextlib
import math
from dataclasses import replace
from functools import partial
from typing import NamedTuple, Self

import numpy as np

from mmtr._mean.penalties import Lasso, Penalty
from mmtr._mean.solver import MeanFit, MeanSolver
from mmtr._mean.terms import Covariates, Subspace
from mmtr._utils.typing import Array

from .descent import NEGLIGIBLE_GAIN
from .laplace import LaplaceFit, NoModeError
from .linear import LinearFit, LinearMixedModel, Parameters

_MAX_STEPS = 200
_MAX_HALVINGS = 30
# Once a Newton step gains less than the first, only a coefficient on its way to
# infinity still moves a linear predictor by the second.
_NO_GAIN = 1e-6
_RUNAWAY = 0.1


class PenalizedFit(NamedTuple):
    """The coefficients a (K,) and b (P,), and the fit that has them as its offset.

    The model of that fit has no mean of its own.
    """

    a: Array
    b: Array
    fit: LinearFit
    converged: bool = True

    @classmethod
    def at(
        cls,
        model: LinearMixedModel,
        parameters: Parameters,
        *,
        a: Array,
        b: Array,
        near: Array | None = None,
    ) -> Self:
        offset = model.rows.U @ a + model.rows.times(b)
        return cls(a=a, b=b, fit=model.fit_at(replace(parameters, offset=offset), near))

    def moved(self, a: Array, b: Array) -> Self:
        """At other coefficients."""
        fit = self.fit
        return self.at(fit.model, fit.parameters, a=a, b=b, near=fit.warm_start)

    def selected(self, penalty: Penalty) -> LinearMixedModel:
        """The model that integrates out what the penalty has selected."""
        subspace = Subspace(
            n_entries=len(self.b),
            columns=np.flatnonzero(penalty.support(self.b)),
            directions=penalty.subspace(self.b),
        )
        return self.fit.model.with_mean(Covariates(), subspace)


def solve_penalized(
    start: PenalizedFit, penalty: Penalty, lambda_b: float, tol: float
) -> PenalizedFit:
    """Minimise nll + N lambda_b norm(b) / tau, until a step would gain less than tol.

    For a normal response tau is that of the scaled lasso.
    """
    current = start
    for _ in range(_MAX_STEPS):
        fit = current.fit
        is_exact_step = not isinstance(fit, LaplaceFit)
        whitener = fit.whitener
        if isinstance(fit, LaplaceFit):
            whitener = whitener.with_response(fit.adjusted_response)
        before = MeanFit.at(whitener, a=current.a, b=current.b)
        after = MeanSolver(whitener.rows, penalty, before).solve(whitener, lambda_b)
        weight = fit.rows.n_obs * lambda_b / math.sqrt(fit.tau2)
        gain = (before.rss - after.rss) / (2 * fit.tau2)
        gain += weight * (penalty.norm(before.b) - penalty.norm(after.b))
        if is_exact_step or gain < tol:
            return current.moved(a=after.a, b=after.b)
        lower = _line_search(current, after, penalty, weight)
        if lower is None:
            return current._replace(converged=gain < NEGLIGIBLE_GAIN)
        current = lower
    return current._replace(converged=False)


def solve_unpenalized(model: LinearMixedModel, parameters: Parameters) -> PenalizedFit:
    """The same with no penalty, from zero. It needs X's Gram matrix, and no design."""
    rows = model.rows
    solve = partial(
        solve_penalized, penalty=Lasso(rows.x_shape), lambda_b=0.0, tol=_NO_GAIN
    )
    a = np.zeros(rows.n_free)
    b = np.zeros(rows.n_entries)
    solved = solve(PenalizedFit.at(model, parameters, a=a, b=b))
    if isinstance(solved.fit, LaplaceFit):
        change = solve(solved).fit.predictor - solved.fit.predictor
        if np.abs(change).max() > _RUNAWAY:
            raise NoModeError("a coefficient is not finite")
    return solved


def _line_search(
    start: PenalizedFit, end: MeanFit, penalty: Penalty, weight: float
) -> PenalizedFit | None:
    """The step to `end`, halved until it lowers nll + weight norm(b); or None."""
    bar = start.fit.nll + weight * penalty.norm(start.b)
    a = end.a
    b = end.b
    for _ in range(_MAX_HALVINGS):
        with contextlib.suppress(NoModeError):
            trial = start.moved(a=a, b=b)
            if trial.fit.nll + weight * penalty.norm(b) <= bar:
                return trial
        a = (a + start.a) / 2
        b = (b + start.b) / 2
    return None
