"""The last fit of the covariance, whose terms and penalty have been chosen."""

from dataclasses import replace

from mmtr._likelihood.linear import LinearFit, LinearMixedModel
from mmtr._likelihood.projected import fit_covariance
from mmtr._likelihood.search import Optimum
from mmtr._model.covariance import Covariance
from mmtr._model.terms import Intercept, Prior

from .constants import (
    FINAL_TOL,
    LEAST_GAIN,
    MOST_EASING,
    PRUNING_TOL,
    SMALL_COLUMN,
    WELL_DETERMINED,
)
from .factors import trimmed, truncated
from .simple import gain


def final_covariance(
    model: LinearMixedModel, start: Covariance, prior: Prior
) -> Optimum:
    """Prune, ease the factors' penalty if they are well determined, and fit."""
    rough = prune(model, fit_covariance(model, start, prior, PRUNING_TOL), prior)
    covariance = trimmed(rough.covariance)
    if covariance.rank:
        prior = eased(rough.fit, covariance, prior)
    without = covariance.without(Intercept)
    # Beside further factors it stays: a nested one would take over its variance.
    is_optional = covariance.matrix.loadings is None and not len(covariance.level_sds)
    if is_optional and gain(rough.fit, without) < LEAST_GAIN:
        covariance = without
    final = fit_covariance(model, covariance, prior, FINAL_TOL)
    return final._replace(history=rough.history + final.history)


def prune(model: LinearMixedModel, optimum: Optimum, prior: Prior) -> Optimum:
    """Drop the factors' small last columns while Akaike's criterion falls."""
    while trials := _without_a_column(model, optimum, prior):
        criterion, trial = min(trials, key=lambda pair: pair[0])
        if criterion > optimum.criterion:
            break
        optimum = trial
    return optimum


def eased(fit: LinearFit, covariance: Covariance, prior: Prior) -> Prior:
    """With a lower rho if the factors gain much.

    The penalty has then done its work, and only moves variance into tau2.
    """
    without = truncated(covariance, (0,) * len(covariance.ranks))
    needed = WELL_DETERMINED * sum(L.size for L in covariance.factors)
    excess = gain(fit, without) / needed
    return replace(prior, rho=prior.rho / min(max(excess, 1), MOST_EASING))


def _without_a_column(
    model: LinearMixedModel, optimum: Optimum, prior: Prior
) -> list[tuple[float, Optimum]]:
    """For each mode with a small last column, the fit without it and its criterion."""
    covariance = trimmed(optimum.covariance)
    ranks = covariance.ranks
    trials = []
    for k, norms in enumerate(covariance.matrix.column_norms):
        if ranks[k] > 1 and norms[-1] < SMALL_COLUMN * norms[0]:
            fewer = truncated(covariance, (*ranks[:k], ranks[k] - 1, *ranks[k + 1 :]))
            trial = fit_covariance(model, fewer, prior, PRUNING_TOL, is_near=True)
            parameters = covariance.z_shape[k] - ranks[k] + 1
            trials.append((trial.criterion - parameters, trial))
    return trials
