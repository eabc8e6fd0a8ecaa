"""From a fit of the likelihood to an `Estimate`, for each way of treating B."""

import math
from dataclasses import replace

import numpy as np

from mmtr._mean.ebic import criterion
from mmtr._mean.penalties import Lasso, Penalty
from mmtr._mean.penalties.base import Complexity
from mmtr._mean.ridge import Ridge
from mmtr._mean.terms import Subspace
from mmtr._model.errors import CoefficientErrors
from mmtr._model.estimate import Criteria, Estimate
from mmtr._utils.typing import Array

from .linear import LinearFit
from .penalized import PenalizedFit
from .propagation import given_coefficients, propagate


def flat_estimate(
    fit: LinearFit,
    *,
    a: Array,
    b: Array,
    errors: CoefficientErrors,
    history: list[float],
    converged: bool,
) -> Estimate:
    """Of an unpenalised B, with the coefficients a (K,) and b (P,)."""
    residuals, at_mode = given_coefficients(fit)
    size = Lasso(fit.rows.x_shape).complexity(b)
    return Estimate(
        residuals=residuals,
        residuals_at_mode=at_mode,
        a=a,
        b=b,
        errors=errors,
        covariance=fit.parameters.covariance,
        tau2=fit.tau2,
        criteria=_criteria(fit, size, history=history, converged=converged),
        family=fit.parameters.family,
    )


def penalized_estimate(
    penalized: PenalizedFit,
    penalty: Penalty,
    *,
    reml: bool,
    history: list[float],
    converged: bool,
) -> Estimate:
    """Of a penalised B, with the errors of an unpenalised fit of what is selected."""
    fit = penalized.fit
    selected = penalized.selected(penalty)
    refit = fit.step(selected)
    subspace = selected.mean.terms[-1]
    assert isinstance(subspace, Subspace)
    estimate = flat_estimate(
        fit,
        a=penalized.a,
        b=penalized.b,
        errors=subspace.errors(refit.root, fit.rows.n_free),
        history=history,
        converged=converged,
    )
    own = refit if reml else fit
    size = penalty.complexity(penalized.b)
    criteria = _criteria(own, size, history=history, converged=converged)
    return replace(estimate, tau2=own.tau2, criteria=criteria)


def posterior_estimate(
    fit: LinearFit, *, history: list[float], converged: bool, at_mode: bool = False
) -> Estimate:
    """Of covariates and a B with a normal prior: their conditional means, or modes.

    The columns of any term between those two join the covariates.
    """
    mean = fit.model.mean
    K = int((mean.term_of_column < len(mean.terms) - 1).sum())
    subspace = mean.terms[-1]
    assert isinstance(subspace, Subspace)
    posterior = fit if at_mode else propagate(fit)
    products = posterior.products[: len(fit.x) + 1, : len(fit.x) + 1].copy()
    products[:K, :K] += np.diag(posterior.precision[:K])
    ridge = Ridge.of_gram(products, sds=1 / np.sqrt(posterior.precision[K:]))
    own = ridge.errors(1.0, count=len(ridge.columns))
    errors = subspace.errors(own.root, K)
    if subspace.prior is not None:
        scale = fit.parameters.scale_of_b
        errors = replace(
            errors, prior=subspace.prior.scaled(scale), shrinkage=own.shrinkage
        )
    left = 1 - posterior.precision * own.variances()
    size = Complexity(parameters=round(left[mean.is_random].sum()))
    *free, b = posterior.coefficients
    return Estimate(
        residuals=replace(posterior.residuals, U=mean.design[:, :K].copy()),
        a=np.concatenate(free),
        b=b,
        errors=errors,
        covariance=fit.parameters.covariance,
        tau2=fit.tau2,
        criteria=_criteria(fit, size, history=history, converged=converged),
        family=fit.parameters.family,
    )


def _criteria(
    fit: LinearFit, size: Complexity, *, history: list[float], converged: bool
) -> Criteria:
    """`history` ends with the fit's nll in place of its last."""
    rows = fit.rows
    is_exact = rows.known_tau2 is None and rows.is_exact(fit.rss)
    ebic = criterion(fit.nll, rows, fit.parameters.covariance, size)
    return Criteria(
        nll=float(fit.nll),
        restricted=fit.model.reml and fit.root.size > 0,
        ebic=math.inf if is_exact else ebic,
        history=np.array([*history[:-1], fit.nll]),
        converged=bool(converged),
        exact=is_exact,
    )
