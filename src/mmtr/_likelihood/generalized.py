"""One fit of any family at given penalties: a norm of B, and a ridge on the factors."""

import contextlib
import math
from dataclasses import dataclass, replace

import numpy as np

from mmtr._mean.penalties import Penalty
from mmtr._mean.roots import inverse_root
from mmtr._mean.terms import Covariates, Subspace
from mmtr._model.errors import CoefficientErrors
from mmtr._model.estimate import Estimate
from mmtr._model.families import Family
from mmtr._model.response import Response
from mmtr._model.rows import Rows
from mmtr._model.terms import Intercept, Kronecker, Prior, Term
from mmtr._utils.limits import check_gram
from mmtr._utils.typing import Array, Index, Shape

from .estimates import flat_estimate, penalized_estimate
from .laplace import GeneralizedMixedModel, NoModeError, mixed_model
from .linear import LinearFit, LinearMixedModel, Parameters
from .penalized import PenalizedFit, solve_penalized
from .search import CovarianceTerms, Optimum, OuterCoefficients, Search
from .starts import intercepts, precondition, spectral_factors, z_scaling

# Each kind of random effect starts with this standard deviation.
_START_SD = 0.7
# The step of the differences that give the Hessian, in `Search`'s coordinates.
_DIFFERENCE = 1e-4
# A direction of the covariance with less curvature than this share is flat.
_FLAT = 1e-4
_SLIGHT_LEVERAGE = 0.01
# A search ends on a slope if it gained this much, and about as much more is left.
_LEVEL = 0.1
_MAX_STARTS = 5
_DISPERSION_ROUNDS = 3


@dataclass(frozen=True, kw_only=True)
class Settings:
    family: Family
    penalty: Penalty
    lambda_b: float
    rho: float
    ranks: Shape
    random_intercept: bool
    reml: bool
    tol: float
    max_iter: int


def fit_generalized(rows: Rows, response: Response, settings: Settings) -> Estimate:
    """Fit a response of any family, given a row for each observation."""
    if not response.is_normal:
        return _fit(mixed_model(rows, response), settings)
    # Starts and steps suit weights near 1. The penalties follow the change of unit.
    response = response.normalized()
    settings = replace(
        settings,
        lambda_b=settings.lambda_b / math.sqrt(response.unit),
        rho=settings.rho / response.unit ** (1 / len(settings.ranks)),
    )
    model = LinearMixedModel.of(response.working_rows(rows).compressed())
    return _fit(model, settings).reweighted(response.unit)


def _fit(model: LinearMixedModel, settings: Settings) -> Estimate:
    rows = model.rows
    columns = rows.entries[:0] if settings.lambda_b else rows.entries
    check_gram(len(columns))
    subspace = Subspace(n_entries=rows.n_entries, columns=columns)
    joint = model.with_mean(Covariates(), subspace, reml=settings.reml)
    try:
        first, prior = _start(joint, settings)
    except NoModeError as error:
        what = "covariates" if settings.lambda_b else "X and covariates"
        remedy = "drop that covariate" if settings.lambda_b else "raise lambda_b"
        raise ValueError(
            f"y is perfectly separated by {what}: some rows' classes, or zero counts, "
            f"are told without error, so a coefficient is infinite. Use a tuned "
            f"estimator, or {remedy}."
        ) from error
    if settings.lambda_b:
        estimate = _alternate(model, first, prior, settings)
    else:
        estimate = _unpenalized(first, columns, prior, settings)
    covariance = estimate.covariance
    boundary = (
        covariance.rank == 0 < min(settings.ranks) or covariance.intercept_sd == 0
    )
    return replace(estimate, criteria=replace(estimate.criteria, boundary=boundary))


def _start(joint: LinearMixedModel, settings: Settings) -> tuple[LinearFit, Prior]:
    """The fit at the first parameters, and the prior with its coordinates."""
    rows = joint.rows
    covariance = intercepts(rows, _START_SD, of_groups=settings.random_intercept)
    prior = Prior(rho=settings.rho, is_weak=False)
    fit = joint.fit_at(Parameters(covariance=covariance, family=settings.family))
    # The search is scaled at its start, where large counts need about their dispersion.
    for _ in range(_DISPERSION_ROUNDS * (settings.family.dispersion is not None)):
        assert isinstance(joint, GeneralizedMixedModel)
        response = joint.response
        family = settings.family.matched(response.y, response.offset + fit.predictor)
        fit = joint.fit_at(replace(fit.parameters, family=family), fit.predictor)
    if min(settings.ranks) == 0:
        return fit, prior
    scaling = z_scaling(rows, np.ones(rows.n_rows), centred=False)
    standard = precondition(rows.standardized(scaling.centre, scaling.scales))
    pairs = zip(standard.matrices, scaling.scales, strict=True)
    prior = replace(prior, preconditioners=tuple(M / s[:, None] for M, s in pairs))
    factors = spectral_factors(fit, prior, ranks=settings.ranks, variance=_START_SD**2)
    start = replace(fit.parameters, covariance=covariance.with_term(Kronecker(factors)))
    return joint.fit_at(start, fit.warm_start), prior


def _unpenalized(
    first: LinearFit, columns: Index, prior: Prior, settings: Settings
) -> Estimate:
    joint = first.model
    if isinstance(joint, GeneralizedMixedModel) and not settings.reml:
        optimum, x, root = _maximize(joint, first, prior, settings)
        fit = _at_boundary(optimum.fit, prior, settings.tol)
    else:
        terms = CovarianceTerms(joint.rows, first.parameters.covariance, prior)
        search = Search(joint, first.parameters, terms, near=first.warm_start)
        optimum = search.run(settings.tol, settings.max_iter)
        fit = _at_boundary(optimum.fit, prior, settings.tol)
        x = fit.x
        root = fit.root
    a, b = joint.mean.coefficients(x)
    return flat_estimate(
        fit,
        a=a,
        b=b,
        errors=CoefficientErrors(columns=columns, root=root),
        history=optimum.history,
        converged=optimum.converged,
    )


def _maximize(
    joint: GeneralizedMixedModel, fit: LinearFit, prior: Prior, settings: Settings
) -> tuple[Optimum, Array, Array]:
    """The optimum, its coefficients (k,), and a root (k, rank) of their covariance.

    The log-determinant depends on the coefficients, so they join the search. Their
    steps are scaled at its start. If it ends on a slope, it starts again there.
    """
    rows = joint.rows
    design = joint.mean.design
    model = joint.with_mean()
    x = fit.x
    root = fit.root
    history: list[float] = []
    for _ in range(_MAX_STARTS):
        steps = root * math.sqrt(rows.n_groups)
        start = replace(fit.parameters, offset=design @ x)
        terms = CovarianceTerms(rows, start.covariance, prior)
        coordinates = (OuterCoefficients(design @ steps), terms)
        search = Search(model, start, *coordinates, near=fit.predictor)
        optimum = search.run(settings.tol, settings.max_iter - len(history))
        history += optimum.history
        x = x + steps @ optimum.x[: steps.shape[1]]
        fit = optimum.fit
        white = fit.whitener.whiten(design)
        root, _ = inverse_root(white.T @ white)
        gradient = search.value(optimum.x).gradient
        left = float(gradient @ gradient) / rows.n_groups
        is_level = bool(min(left, optimum.gain) < _LEVEL)
        if is_level or len(history) >= settings.max_iter:
            break
    # That root is off from the Hessian's by about the mean leverage.
    if fit.leverages.mean() > _SLIGHT_LEVERAGE and x.size:
        exact = replace(model, tol=_DIFFERENCE**2)
        search = Search(exact, start, *coordinates, near=fit.predictor)
        with contextlib.suppress(NoModeError):  # huge counts leave no such exact mode
            own = _hessian_root(search, optimum.x, count=steps.shape[1])
            root = steps @ own if own.shape[1] == root.shape[1] else root
    converged = optimum.converged and is_level
    return optimum._replace(history=history, converged=converged), x, root


def _alternate(
    model: LinearMixedModel, first: LinearFit, prior: Prior, settings: Settings
) -> Estimate:
    """B and the covariance in turn. REML integrates out what the penalty selects."""
    penalty = settings.penalty
    a, b = first.coefficients
    fit = first
    history: list[float] = []
    optimum = None
    while True:
        start = PenalizedFit.at(model, fit.parameters, a=a, b=b, near=fit.warm_start)
        penalized = solve_penalized(
            start, penalty, settings.lambda_b, settings.tol / 20
        )
        a, b, fit, _ = penalized
        is_settled = optimum is not None and optimum.gain < settings.tol
        if is_settled or len(history) >= settings.max_iter:
            break
        search = Search(
            penalized.selected(penalty) if settings.reml else model,
            fit.parameters,
            CovarianceTerms(model.rows, fit.parameters.covariance, prior),
            near=fit.warm_start,
        )
        optimum = search.run(settings.tol / 10, settings.max_iter - len(history))
        history += optimum.history
        fit = optimum.fit
    assert optimum is not None
    return penalized_estimate(
        penalized._replace(fit=_at_boundary(fit, prior, settings.tol)),
        penalty,
        reml=settings.reml,
        history=history,
        converged=is_settled and optimum.converged and penalized.converged,
    )


def _hessian_root(search: Search, end: Array, count: int) -> Array:
    """A root of the first `count` parameters' part of the inverse Hessian at `end`.

    That is the covariance that glmer and glmmTMB report.
    """
    here = search.value(end).gradient
    steps = _DIFFERENCE * np.eye(len(end))
    H = np.array([search.value(end + step).gradient - here for step in steps])
    H = (H + H.T) / (2 * _DIFFERENCE)
    values, vectors = np.linalg.eigh(H[count:, count:])
    # Turning the factors, or trading their sizes, changes nothing.
    is_curved = values > _FLAT * values.max(initial=1)
    cross = H[:count, count:] @ vectors[:, is_curved] / np.sqrt(values[is_curved])
    return inverse_root(H[:count, :count] - cross @ cross.T)[0]


def _at_boundary(fit: LinearFit, prior: Prior, tol: float) -> LinearFit:
    """With the random effects at zero that the search could only approach."""
    rows = fit.rows
    covariance = fit.parameters.covariance
    zeros: list[Term] = [Kronecker.zero(rows.z_shape)] * (covariance.rank > 0)
    zeros += [Intercept(0.0)] * (covariance.intercept_sd is not None)
    for zero in zeros:
        covariance = fit.parameters.covariance
        without = covariance.with_term(zero)
        if covariance.size(rows) - without.size(rows) < _FLAT * rows.n_groups:
            parameters = replace(fit.parameters, covariance=without)
            trial = fit.model.fit_at(parameters, fit.warm_start)
            if trial.nll < fit.nll + covariance.penalty(prior) + tol:
                fit = trial
    return fit
