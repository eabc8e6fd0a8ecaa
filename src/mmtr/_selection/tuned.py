"""A tuned fit of any family.

The procedure chooses a model for a normal response. Another family gets a first Laplace
fit, at whose mode it is a weighted normal problem. The procedure chooses on that, and
a last Laplace fit sets the sizes of what was chosen.
"""

import math
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from mmtr._likelihood.estimates import posterior_estimate
from mmtr._likelihood.laplace import mixed_model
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
from mmtr._mean.terms import Covariates, Subspace
from mmtr._model.covariance import Covariance
from mmtr._model.estimate import Estimate, Scaling
from mmtr._model.terms import Prior
from mmtr._model.whitener import Whitener
from mmtr._utils.typing import Array

from .candidate import MeanChoice
from .constants import LEAST_START, MAX_CANDIDATES, MODE_TOL, ROUGH_TOL
from .pooled import fit_pooled
from .problem import Problem, Study, Workers
from .procedure import Selection, select
from .tune_rho import NO_FACTORS, RhoChoice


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
    is_plugged_in = problem.plugs_in_levels and not selection.candidate.is_exact
    if first is None and not is_plugged_in:
        estimate = replace(selection.estimate(), scaling=scaling).in_callers_units()
    else:
        estimate = replace(_last_fit(study, selection, first), scaling=scaling)
    return Tuned(
        estimate.reweighted(response.unit),
        mean=selection.candidate.choice,
        rho=selection.rho,
    )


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


def _last_fit(study: Study, selection: Selection, first: LinearFit | None) -> Estimate:
    """Estimate the chosen model by its own likelihood.

    A sparse B keeps its entries, under a normal prior that keeps them finite where
    they separate the classes.
    """
    candidate = selection.candidate
    tau2 = candidate.tau2
    subspace = candidate.subspace(MAX_CANDIDATES)
    if not subspace.is_random:
        subspace = _with_normal_prior(candidate.mean.b, study.x_sd, tau2)
    start = Parameters(covariance=candidate.whitener.covariance)
    near = None
    if first is not None:
        # The working problem had a noise variance of its own.
        ratio = math.sqrt(tau2 / first.tau2)
        subspace = subspace.scaled(ratio)
        start = replace(first.parameters, covariance=start.covariance.scaled(ratio))
        near = first.predictor
    optimum = _fit_sizes(study, subspace, start, SlopeSize(), near=near)
    return posterior_estimate(
        optimum.fit, history=optimum.history, converged=optimum.converged
    )


def _fit_sizes(
    study: Study,
    subspace: Subspace,
    start: Parameters,
    *others: Coordinates,
    near: Array | None = None,
) -> Optimum:
    """Search the sizes of all random intercepts, any dispersion, and `others`."""
    rows = study.rows
    model = mixed_model(rows, study.response, tol=MODE_TOL)
    model = model.with_mean(Covariates.weak(rows, study.response.known_tau2), subspace)
    terms = start.covariance.terms
    terms = tuple(t if t.has_slopes else t.at_least(LEAST_START) for t in terms)
    covariance = Covariance(terms)
    prior = Prior(loading_sd=covariance.intercept_sd or 1.0)
    intercepts = CovarianceTerms(rows, covariance, prior, lambda t: not t.has_slopes)
    start = replace(start, covariance=covariance)
    return Search(model, start, intercepts, *others, near=near).run(ROUGH_TOL)


def _with_normal_prior(b: Array, x_sd: Array, tau2: float) -> Subspace:
    """The nonzeros of b (P,), each with a prior as wide as their mean square."""
    columns = np.flatnonzero(b)
    standardized = b[columns] * x_sd[columns]
    size = math.sqrt(standardized @ standardized / max(len(columns), 1) / tau2)
    return Subspace(
        n_entries=len(b),
        columns=columns,
        directions=np.diag(size / x_sd[columns]),
        precision=1.0,
        is_random=True,
    )
