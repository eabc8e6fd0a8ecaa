"""Choosing the factors' ranks by Akaike's criterion."""

import math

from mmtr._likelihood.projected import fit_covariance
from mmtr._likelihood.search import Optimum
from mmtr._model.terms import Prior

from .constants import MANY_ENTRIES, PRUNING_TOL, SMALL_COLUMN
from .factors import trimmed, truncated


def prune(optimum: Optimum, prior: Prior) -> Optimum:
    """Drop the factors' last columns while Akaike's criterion falls."""
    while trials := _without_a_column(optimum, prior):
        criterion, trial = min(trials, key=lambda pair: pair[0])
        if criterion > optimum.criterion:
            break
        optimum = trial
    return optimum


def _without_a_column(optimum: Optimum, prior: Prior) -> list[tuple[float, Optimum]]:
    """For each last column that is in doubt, the score and the fit without it."""
    covariance = trimmed(optimum.covariance)
    ranks = covariance.ranks
    is_large = math.prod(covariance.z_shape) >= MANY_ENTRIES
    doubtful = math.inf if is_large else SMALL_COLUMN
    trials = []
    for k, norms in enumerate(covariance.matrix.column_norms):
        if ranks[k] > 1 and norms[-1] < doubtful * norms[0]:
            fewer = truncated(covariance, (*ranks[:k], ranks[k] - 1, *ranks[k + 1 :]))
            trial = fit_covariance(
                optimum.fit.model, fewer, prior, PRUNING_TOL, is_near=True
            )
            parameters = covariance.z_shape[k] - ranks[k] + 1
            trials.append((trial.criterion - parameters, trial))
    return trials
