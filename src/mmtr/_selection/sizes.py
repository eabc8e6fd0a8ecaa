"""Fitting the sizes of a chosen model's terms, by its own likelihood."""

from dataclasses import replace

from mmtr._likelihood.linear import LinearMixedModel, Parameters
from mmtr._likelihood.search import Coordinates, CovarianceTerms, Optimum, Search
from mmtr._model.covariance import Covariance
from mmtr._model.terms import Prior
from mmtr._utils.typing import Array

from .constants import LEAST_START, ROUGH_TOL


def fit_sizes(
    model: LinearMixedModel,
    start: Parameters,
    *others: Coordinates,
    near: Array | None = None,
    tol: float = ROUGH_TOL,
) -> Optimum:
    """Search the sizes of all random intercepts, any dispersion, and `others`."""
    terms = start.covariance.terms
    terms = tuple(t if t.has_slopes else t.at_least(LEAST_START) for t in terms)
    covariance = Covariance(terms)
    prior = Prior(loading_sd=covariance.intercept_sd or 1.0)
    intercepts = CovarianceTerms(
        model.rows, covariance, prior, lambda term: not term.has_slopes
    )
    start = replace(start, covariance=covariance)
    return Search(model, start, intercepts, *others, near=near).run(tol)
