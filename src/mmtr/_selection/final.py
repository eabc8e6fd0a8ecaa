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
    WELL_DETERMINED,
)
from .factors import trimmed, truncated
from .ranks import prune
from .simple import gain


def final_covariance(
    model: LinearMixedModel, start: Covariance, prior: Prior
) -> Optimum:
    """Prune, ease the factors' penalty if they are well determined, and fit."""
    rough = prune(fit_covariance(model, start, prior, PRUNING_TOL), prior)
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


def eased(fit: LinearFit, covariance: Covariance, prior: Prior) -> Prior:
    """With a lower rho if the factors gain much.

    The penalty has then done its work, and only moves variance into tau2.
    """
    without = truncated(covariance, (0,) * len(covariance.ranks))
    needed = WELL_DETERMINED * sum(L.size for L in covariance.factors)
    excess = gain(fit, without) / needed
    return replace(prior, rho=prior.rho / min(max(excess, 1), MOST_EASING))
