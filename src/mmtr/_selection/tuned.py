"""A tuned fit of any family.

The procedure chooses a model for a normal response. Another family gets a first Laplace
fit, at whose mode it is a weighted normal problem. The procedure chooses on that, and
a last Laplace fit sets the sizes of what was chosen. For a recording, or for new
groups, held-out rows then check those sizes.
"""

import math
from dataclasses import replace
from typing import NamedTuple

from mmtr._likelihood.estimates import posterior_estimate
from mmtr._likelihood.linear import LinearFit, Parameters
from mmtr._likelihood.search import (
    Coordinates,
    CovarianceTerms,
    Optimum,
    Search,
    SlopeSize,
)
from mmtr._likelihood.starts import z_scaling
from mmtr._mean.dense import DenseFit
from mmtr._mean.dense_problem import DenseProblem
from mmtr._mean.terms import Subspace
from mmtr._model.covariance import Covariance
from mmtr._model.estimate import Estimate, Scaling
from mmtr._model.terms import Prior
from mmtr._model.whitener import Whitener
from mmtr._utils.typing import Array

from .candidate import Candidate, MeanChoice
from .constants import LEAST_START, MAX_CANDIDATES, ROUGH_TOL
from .pooled import fit_pooled
from .problem import Problem, Study, Workers
from .procedure import select
from .shrinkage import Fit, shrink
from .tune_rho import NO_FACTORS, RhoChoice
from .validation import model_of


class Tuned(NamedTuple):
    estimate: Estimate
    mean: MeanChoice
    rho: RhoChoice


def fit_tuned(study: Study, workers: Workers) -> Tuned:
    """The chosen model, at the caller's weights."""
    response = study.response.normalized()
    study = replace(study, response=response)
    if study.is_pooled:
        estimate, choice = fit_pooled(study)
        return Tuned(estimate.reweighted(response.unit), mean=choice, rho=NO_FACTORS)
    study, scaling = _standardized(study)
    first = None if response.is_normal else _first_fit(study)
    working = response.working_rows(study.rows) if first is None else first.rows
    problem = Problem.of(study, working)
    selection = select(problem, workers)
    candidate = selection.candidate
    is_plugged_in = problem.plugs_in_levels and not candidate.is_exact
    is_refitted = first is not None or is_plugged_in
    if not is_refitted:
        estimate = replace(selection.estimate(), scaling=scaling).in_callers_units()
        parameters = Parameters(covariance=estimate.covariance)
    else:
        last = _last_fit(study, candidate, first)
        estimate = posterior_estimate(
            last.fit, history=last.history, converged=last.converged
        )
        parameters = last.fit.parameters
    if (study.is_for_new or study.stretches) and not estimate.criteria.exact:
        estimate, candidate = shrink(
            study,
            Fit(estimate, candidate),
            parameters=parameters,
            workers=workers,
        )
    estimate = replace(estimate, scaling=scaling).reweighted(response.unit)
    is_changed = estimate.check is not None and estimate.check.is_changed
    mean = replace(candidate.choice, is_shrunk=is_refitted or is_changed)
    return Tuned(estimate, mean=mean, rho=selection.rho)


def _standardized(study: Study) -> tuple[Study, Scaling | None]:
    space = study.space
    if not space.has_slopes:
        return study, None
    weights = study.response.weights
    scaling = z_scaling(study.rows, weights)
    rows = study.rows.standardized(scaling.centre, scaling.scales)
    if not rows.means(weights, of_z=True)[1].any():
        space = replace(space, ranks=(0,) * len(space.ranks), isotropic=False)
    if space.isotropic is not False:
        rows = rows.with_z_root()
    x_sd = study.x_sd / scaling.divisor if rows.z_is_x else study.x_sd
    return replace(study, rows=rows, space=space, x_sd=x_sd), scaling


def _first_fit(study: Study) -> LinearFit:
    """A ridge mean, and every term but the matrix effect.

    Where X can separate y, the working response at such a fit is almost a function of
    the fit, and says nothing new. So X is left out: least squares then finds B and the
    slopes up to one factor, whatever the link, if X is about normal (Brillinger 1982).
    Treating classes as counts, or counts as classes, raises the error of B by 30%.
    """
    rows = study.rows
    family = study.response.family
    if family.can_separate:
        covariance = replace(study.space, isotropic=False).first_covariance(rows)
        subspace = Subspace(n_entries=rows.n_entries, columns=rows.entries[:0])
    else:
        covariance = study.space.first_covariance(rows)
        null = replace(study.response.working_rows(rows), known_tau2=None).compressed()
        ridge = DenseFit(DenseProblem(Whitener(null, covariance), study.x_sd))
        subspace = ridge.subspace(MAX_CANDIDATES)
    return _fit_sizes(
        study, subspace, Parameters(covariance=covariance, family=family)
    ).fit


def _last_fit(study: Study, candidate: Candidate, first: LinearFit | None) -> Optimum:
    """Estimate the chosen model by its own likelihood.

    A sparse B keeps its entries, under a normal prior that keeps them finite where
    they separate the classes.
    """
    tau2 = candidate.tau2
    subspace = candidate.subspace(MAX_CANDIDATES)
    if not subspace.is_random:
        subspace = candidate.random_subspace(MAX_CANDIDATES)
    start = Parameters(covariance=candidate.whitener.covariance)
    near = None
    if first is not None:
        # The working problem had a noise variance of its own.
        ratio = math.sqrt(tau2 / first.tau2)
        subspace = subspace.scaled(ratio)
        start = replace(first.parameters, covariance=start.covariance.scaled(ratio))
        near = first.predictor
    return _fit_sizes(study, subspace, start, SlopeSize(), near=near)


def _fit_sizes(
    study: Study,
    subspace: Subspace,
    start: Parameters,
    *others: Coordinates,
    near: Array | None = None,
) -> Optimum:
    """Search the sizes of all random intercepts, any dispersion, and `others`."""
    rows = study.rows
    model = model_of(study, subspace)
    terms = start.covariance.terms
    terms = tuple(t if t.has_slopes else t.at_least(LEAST_START) for t in terms)
    covariance = Covariance(terms)
    prior = Prior(loading_sd=covariance.intercept_sd or 1.0)
    intercepts = CovarianceTerms(rows, covariance, prior, lambda t: not t.has_slopes)
    start = replace(start, covariance=covariance)
    return Search(model, start, intercepts, *others, near=near).run(ROUGH_TOL)
