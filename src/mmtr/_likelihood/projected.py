"""The search for a covariance, which for a wide Z runs on projections of it.

A likelihood costs a pass over Z. So each round projects Z on a few directions of each
mode: the factor's columns, and those of its gradient. The search among those is then as
fast at any resolution. Its criterion is the whole model's, and the rounds come to rest
only where that is stationary.
"""

import math
from dataclasses import replace

import numpy as np
from scipy.linalg import inv, solve

from mmtr._model.covariance import Covariance
from mmtr._model.terms import Prior
from mmtr._utils.typing import Array, Factors

from .linear import LinearFit, LinearMixedModel, Parameters
from .search import CovarianceTerms, Optimum, Search

# Z is projected if it has this many entries, and would keep under this share of them.
_WIDE = 512
_KEPT_SHARE = 0.5
# The rounds end with one that gains less than this for each entry of the factors. An
# error of one standard error in each would cost 0.5.
_GAIN_AN_ENTRY = 0.1
# A round's own search need not go on for gains under this share of that.
_ROUND_TOL = 0.01
_MAX_ROUNDS = 100
# A curvature costs the cube of the number of parameters. Past this, it saves no time.
_MAX_CURVATURE = 500


def fit_covariance(
    model: LinearMixedModel,
    start: Covariance,
    prior: Prior,
    tol: float,
    *,
    is_near: bool = False,
) -> Optimum:
    """The covariance of a normal response, with the terms and ranks of `start`.

    If that `is_near`, as the fit at the next penalty or rank is, one round will do.
    """
    if not _is_wide(start):
        return _search(model, start, prior, tol)
    least_gain = _GAIN_AN_ENTRY * sum(L.size for L in start.factors)
    tol = max(tol, _ROUND_TOL * least_gain)
    optimum = _round(model, start, _smoothed(start, prior), prior, tol)
    for _ in range(0 if is_near else _MAX_ROUNDS):
        directions = _gradients(optimum.fit, prior)
        step = _round(model, optimum.covariance, directions, prior, tol)
        optimum = step._replace(
            gain=optimum.gain + step.gain, history=optimum.history + step.history
        )
        if step.gain < least_gain:
            return optimum
    return optimum._replace(converged=optimum.converged and is_near)


def _search(
    model: LinearMixedModel, start: Covariance, prior: Prior, tol: float
) -> Optimum:
    terms = CovarianceTerms(model.rows, start, prior)
    search = Search(model, Parameters(covariance=start), terms)
    is_worth_it = start.rank > 0 and len(terms.start) <= _MAX_CURVATURE
    return search.run(tol, by_curvature=is_worth_it)


def _is_wide(covariance: Covariance) -> bool:
    Q = math.prod(covariance.z_shape)
    kept = math.prod(min(len(L), 2 * L.shape[1]) for L in covariance.factors)
    return Q >= _WIDE and 0 < kept < _KEPT_SHARE * Q


def _smoothed(covariance: Covariance, prior: Prior) -> list[Array]:
    """Each factor times about Cov(Z) along its mode: where a change of rho moves it."""
    pairs = zip(prior.preconditioners, covariance.factors, strict=True)
    return [solve(M @ M.T, L) for M, L in pairs]


def _gradients(fit: LinearFit, prior: Prior) -> list[Array]:
    """Each factor's, preconditioned."""
    matrix = fit.parameters.covariance.matrix
    dW = fit.covariance_derivatives.design[:, : matrix.rank]
    gradients = matrix.factor_gradients(fit.rows, dW, prior)
    return [M @ G for M, G in zip(prior.preconditioners, gradients, strict=True)]


def _round(
    model: LinearMixedModel,
    start: Covariance,
    directions: list[Array],
    prior: Prior,
    tol: float,
) -> Optimum:
    """The best factors in the span of their start and these directions (Q_k, S_k)."""
    bases = tuple(
        np.ascontiguousarray(np.linalg.qr(np.hstack(pair))[0])
        for pair in zip(start.factors, directions, strict=True)
    )
    rows = model.rows.projected(bases)
    # In these coordinates, a step within the bases has the length that it had.
    roots = tuple(
        inv(np.linalg.qr(solve(M, basis), mode="r"))
        for M, basis in zip(prior.preconditioners, bases, strict=True)
    )
    optimum = _search(
        replace(model, rows=rows),
        _mapped(start, tuple(basis.T for basis in bases)),
        replace(prior, preconditioners=roots),
        tol,
    )
    _, low_rank = optimum.covariance.split(rows)
    parameters = Parameters(covariance=_mapped(optimum.covariance, bases))
    fit = LinearFit(model, parameters, model.rows, W=low_rank.design(rows))
    return optimum._replace(fit=fit)


def _mapped(covariance: Covariance, matrices: Factors) -> Covariance:
    pairs = zip(matrices, covariance.factors, strict=True)
    return covariance.with_factors(tuple(A @ L for A, L in pairs))
