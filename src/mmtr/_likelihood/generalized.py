"""One fit of any family at given penalties: a norm of B, and a ridge on the factors."""

import math
from dataclasses import dataclass, replace

import numpy as np

from mmtr._mean.penalties import Penalty
from mmtr._mean.terms import Covariates, Subspace
from mmtr._model.errors import CoefficientErrors
from mmtr._model.estimate import Estimate
from mmtr._model.families import Family
from mmtr._model.response import Response
from mmtr._model.rows import Rows
from mmtr._model.terms import Intercept, Kronecker, Prior, Term
from mmtr._utils.limits import check_gram
from mmtr._utils.typing import Shape

from .estimates import flat_estimate, penalized_estimate
from .laplace import GeneralizedMixedModel, NoModeError, mixed_model
from .linear import LinearFit, LinearMixedModel, Parameters
from .outer import maximize
from .penalized import PenalizedFit, solve_penalized, solve_unpenalized
from .search import CovarianceTerms, Search
from .starts import intercepts, precondition, spectral_factors, z_scaling

# Each kind of random effect starts with this standard deviation.
_START_SD = 0.7
# Random effects that add less than this to a group's variance may be zero.
_SLIGHT = 1e-4
# A design with more entries is not made, if the fit can do without.
_MAX_DESIGN = 2**24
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
    try:
        subspace = _first_subspace(model, settings)
        joint = model.with_mean(Covariates(), subspace, reml=settings.reml)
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
        estimate = _unpenalized(first, prior, settings)
    covariance = estimate.covariance
    boundary = (
        covariance.rank == 0 < min(settings.ranks) or covariance.intercept_sd == 0
    )
    return replace(estimate, criteria=replace(estimate.criteria, boundary=boundary))


def _spares_design(rows: Rows, settings: Settings) -> bool:
    """Whether an unpenalised fit does without a float64 copy of X in this process.

    REML differentiates through that copy. A wide X is smaller than its Gram matrix.
    """
    width = rows.n_free + len(rows.entries)
    is_costly = rows.store.is_remote or rows.n_rows * width > _MAX_DESIGN
    return is_costly and width < rows.n_rows and not settings.reml


def _first_subspace(model: LinearMixedModel, settings: Settings) -> Subspace:
    """Where B is in the first fits: at zero, anywhere, or along one good direction."""
    rows = model.rows
    columns = rows.entries[:0] if settings.lambda_b else rows.entries
    check_gram(len(columns))
    subspace = Subspace(n_entries=rows.n_entries, columns=columns)
    if settings.lambda_b or not _spares_design(rows, settings):
        return subspace
    b = solve_unpenalized(model, _first_parameters(rows, settings)).b
    return replace(subspace, directions=b[columns, None])


def _first_parameters(rows: Rows, settings: Settings) -> Parameters:
    covariance = intercepts(rows, _START_SD, of_groups=settings.random_intercept)
    return Parameters(covariance=covariance, family=settings.family)


def _start(joint: LinearMixedModel, settings: Settings) -> tuple[LinearFit, Prior]:
    """The fit at the first parameters, and the prior with its coordinates."""
    rows = joint.rows
    prior = Prior(rho=settings.rho, is_weak=False)
    fit = joint.fit_at(_first_parameters(rows, settings))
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
    covariance = fit.parameters.covariance.with_term(Kronecker(factors))
    start = replace(fit.parameters, covariance=covariance)
    return joint.fit_at(start, fit.warm_start), prior


def _unpenalized(first: LinearFit, prior: Prior, settings: Settings) -> Estimate:
    """A Laplace log-determinant depends on the coefficients, so they join the search.

    So they do if their design is not at hand. Otherwise each fit solves for them.
    """
    joint = first.model
    rows = joint.rows
    is_laplace_ml = isinstance(joint, GeneralizedMixedModel) and not settings.reml
    if is_laplace_ml or _spares_design(rows, settings):
        optimum, a, b, root = maximize(
            first, prior, tol=settings.tol, max_iter=settings.max_iter
        )
        fit = _at_boundary(optimum.fit, prior, settings.tol)
    else:
        terms = CovarianceTerms(rows, first.parameters.covariance, prior)
        search = Search(joint, first.parameters, terms, near=first.warm_start)
        optimum = search.run(settings.tol, settings.max_iter)
        fit = _at_boundary(optimum.fit, prior, settings.tol)
        a, b = fit.coefficients
        root = fit.root
    return flat_estimate(
        fit,
        a=a,
        b=b,
        errors=CoefficientErrors(columns=rows.entries, root=root),
        history=optimum.history,
        converged=optimum.converged,
    )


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


def _at_boundary(fit: LinearFit, prior: Prior, tol: float) -> LinearFit:
    """With the random effects at zero that the search could only approach."""
    rows = fit.rows
    covariance = fit.parameters.covariance
    zeros: list[Term] = [Kronecker.zero(rows.z_shape)] * (covariance.rank > 0)
    zeros += [Intercept(0.0)] * (covariance.intercept_sd is not None)
    for zero in zeros:
        covariance = fit.parameters.covariance
        without = covariance.with_term(zero)
        if covariance.size(rows) - without.size(rows) < _SLIGHT * rows.n_groups:
            parameters = replace(fit.parameters, covariance=without)
            trial = fit.model.fit_at(parameters, fit.warm_start)
            if trial.nll < fit.nll + covariance.penalty(prior) + tol:
                fit = trial
    return fit
