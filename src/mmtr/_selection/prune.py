"""Dropping the parts of a fitted covariance that the data do not call for."""

from dataclasses import replace

from mmtr._likelihood.reml import Optimum, Reml

from . import factors

# Only a column below this share of the largest is tested. When the signal is weak no
# column is significant, yet keeping several estimates the covariance better than one.
_SMALL = 0.4
_TOL = 1e-3


def prune(reml: Reml, fit: Optimum, rho: float) -> Optimum:
    """Drop last columns, then the random intercept, while Akaike's criterion falls."""
    while True:
        covariance = factors.trimmed(fit.covariance)
        ranks, trials = covariance.ranks, []
        for k, norms in enumerate(covariance.column_norms):
            if ranks[k] > 1 and norms[-1] < _SMALL * norms[0]:
                start = factors.truncated(
                    covariance, (*ranks[:k], ranks[k] - 1, *ranks[k + 1 :])
                )
                trial = reml.minimize(start, rho, _TOL)
                parameters = reml.data.z_shape[k] - ranks[k] + 1
                trials.append((trial.objective - parameters, k, trial))
        if not trials or min(trials)[0] > fit.objective:
            break
        fit = min(trials)[2]
    if covariance.theta is not None:
        trial = reml.minimize(replace(covariance, theta=None, offset=None), rho, _TOL)
        if trial.objective - 1 < fit.objective:
            return trial._replace(covariance=factors.trimmed(trial.covariance))
    return fit._replace(covariance=covariance)
