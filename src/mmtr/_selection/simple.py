"""The simple model: the chosen mean, with every random effect but the factors."""

from typing import NamedTuple

from mmtr._likelihood.linear import LinearFit, Parameters
from mmtr._likelihood.projected import fit_covariance
from mmtr._model.covariance import Covariance
from mmtr._model.terms import Intercept, Isotropic, Prior

from .candidate import Candidate
from .constants import CLEAR_GAIN, LEAST_GAIN, LEAST_START, PRUNING_TOL


class SimpleModel(NamedTuple):
    """A mean's fit with all those terms.

    Attributes
    ----------
    covariance : the fit's, without isotropic slopes if they gain too little.
    has_clear_intercept : whether the groups clearly differ in their intercepts.
    """

    fit: LinearFit
    covariance: Covariance
    has_clear_intercept: bool


def simple_model(candidate: Candidate) -> SimpleModel:
    """Fit the covariance to this mean. Isotropic slopes stay by Akaike's criterion."""
    start = candidate.whitener.covariance.at_least(LEAST_START)
    fit = fit_covariance(candidate.model(), start, Prior(), PRUNING_TOL).fit
    covariance = fit.parameters.covariance
    has_clear_intercept = gain(fit, covariance.without(Intercept)) > CLEAR_GAIN
    if candidate.problem.space.isotropic is None:
        without = covariance.without(Isotropic)
        covariance = without if gain(fit, without) < LEAST_GAIN else covariance
    return SimpleModel(fit, covariance, has_clear_intercept=has_clear_intercept)


def gain(fit: LinearFit, smaller: Covariance) -> float:
    """The log-likelihood that a fit has over the same with a smaller covariance."""
    return fit.model.fit_at(Parameters(covariance=smaller)).nll - fit.nll
