"""Dropping the parts of a fitted covariance that the data do not call for."""

from mmtr._likelihood.reml import Optimum, Reml
from mmtr._model.terms import Intercept, Isotropic, Kronecker, Prior

from . import factors
from .constants import ROUGH_TOL, SEED, SMALL_COLUMN

_TOL = ROUGH_TOL / 10


def prune(reml: Reml, fit: Optimum, prior: Prior) -> Optimum:
    """Drop last columns, then the random intercept, while Akaike's criterion falls."""
    while trials := _without_a_column(reml, fit, prior):
        criterion, trial = min(trials, key=lambda pair: pair[0])
        if criterion > fit.objective:
            break
        fit = trial
    covariance = factors.trimmed(fit.covariance)
    if covariance.intercept_sd is not None:
        start = covariance.without(Intercept).with_term(Kronecker(covariance.factors))
        trial = reml.minimize(start, prior, _TOL)
        if trial.objective - 1 < fit.objective:
            return trial._replace(covariance=factors.trimmed(trial.covariance))
    return fit._replace(covariance=covariance)


def settle_isotropic(
    reml: Reml, fit: Optimum, prior: Prior, price: float, tol: float
) -> Optimum:
    """The fit with isotropic slopes if they gain more than `price`, or that without."""
    start = fit.covariance
    if start.get(Isotropic) is None:
        without = fit
        with_it = reml.minimize(start.with_term(Isotropic(2 * SEED)), prior, tol)
    else:
        with_it = fit
        start = start.without(Isotropic)
        without = reml.minimize(factors.seeded(start), prior, tol)
    return with_it if with_it.objective + price < without.objective else without


def _without_a_column(
    reml: Reml, fit: Optimum, prior: Prior
) -> list[tuple[float, Optimum]]:
    """For each mode with a small last column, the fit without it and its criterion."""
    covariance = factors.trimmed(fit.covariance)
    ranks = covariance.ranks
    trials = []
    for k, norms in enumerate(covariance.matrix.column_norms):
        if ranks[k] > 1 and norms[-1] < SMALL_COLUMN * norms[0]:
            fewer = (*ranks[:k], ranks[k] - 1, *ranks[k + 1 :])
            trial = reml.minimize(factors.truncated(covariance, fewer), prior, _TOL)
            parameters = covariance.z_shape[k] - ranks[k] + 1
            trials.append((trial.objective - parameters, trial))
    return trials
