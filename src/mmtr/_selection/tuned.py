"""A tuned fit of any family.

The procedure chooses a model for a normal response. Another family gets a first Laplace
fit, at whose mode it is a weighted normal problem. The procedure chooses on that, and
a last Laplace fit sets the sizes of what was chosen. For a recording, or for new
groups, held-out rows then check those sizes. They also try a nonlinear part.
Nearly separated classes get a last look at the known groups' effects.
"""

import math
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from mmtr._likelihood.estimates import posterior_estimate
from mmtr._likelihood.linear import LinearFit, Parameters
from mmtr._likelihood.search import (
    Optimum,
    SlopeSize,
)
from mmtr._likelihood.starts import z_scaling
from mmtr._mean.dense import DenseFit
from mmtr._mean.dense_problem import DenseProblem
from mmtr._mean.terms import Subspace
from mmtr._model.estimate import ClassLink, Estimate, Scaling
from mmtr._model.whitener import Whitener

from .candidate import Candidate, MeanChoice
from .checked import Chosen
from .constants import MAX_CANDIDATES
from .pooled import fit_pooled, under_normal_prior
from .problem import Problem, Study, Workers
from .procedure import select
from .separation import widened
from .sizes import fit_sizes
from .tune_rho import NO_FACTORS, RhoChoice
from .validation import model_of


class Tuned(NamedTuple):
    """One estimate; or one for each of more than two classes, and their link."""

    estimates: list[Estimate]
    mean: MeanChoice
    rho: RhoChoice
    link: ClassLink | None = None


def fit_tuned(study: Study, workers: Workers) -> Tuned:
    """The chosen model, at the caller's weights."""
    response = study.response.normalized()
    study = replace(study, response=response)
    if study.is_pooled:
        return _pooled(study, workers)
    study, scaling = standardized(study)
    first = None if response.is_normal else _first_fit(study)
    working = response.working_rows(study.rows) if first is None else first.rows
    problem = Problem.of(study, working)
    selection = select(problem, workers)
    candidate = selection.candidate
    is_plugged_in = problem.plugs_in_levels and not candidate.is_exact
    is_refitted = first is not None or is_plugged_in
    if is_refitted:
        last = _last_fit(study, candidate, first)
        estimate = posterior_estimate(
            last.fit, history=last.history, converged=last.converged
        )
        parameters = last.fit.parameters
    else:
        estimate = replace(selection.estimate(), scaling=scaling).in_callers_units()
        parameters = Parameters(covariance=estimate.covariance)
    chosen = Chosen(
        study=study, workers=workers, candidate=candidate, parameters=parameters
    )
    if not estimate.criteria.exact:
        chosen.run_checks()
    estimate = widened(study, chosen.estimate(estimate))
    is_shrunk = is_refitted or chosen.is_changed
    return Tuned(
        [replace(estimate, scaling=scaling).reweighted(response.unit)],
        mean=replace(chosen.candidate.choice, is_shrunk=is_shrunk),
        rho=selection.rho,
    )


def _pooled(study: Study, workers: Workers) -> Tuned:
    estimate, choice = fit_pooled(study)
    if study.is_nonlinear:
        family = estimate.family
        chosen = under_normal_prior(study, choice, family=family, workers=workers)
        chosen.run_checks()
        estimate = chosen.estimate(estimate)
    return Tuned(
        [estimate.reweighted(study.response.unit)], mean=choice, rho=NO_FACTORS
    )


def standardized(study: Study) -> tuple[Study, Scaling | None]:
    """With Z centred and scaled, if it has slopes."""
    space = study.space
    if not space.has_slopes:
        return study, None
    weights = study.response.weights
    scaling = z_scaling(study.rows, weights)
    rows = study.rows.standardized(scaling.centre, scaling.scales)
    n_varying = np.count_nonzero(rows.means(weights, of_z=True)[1])
    if n_varying == 0:
        space = replace(space, ranks=(0,) * len(space.ranks), isotropic=False)
    if n_varying == 1 and space.isotropic is None:
        # One slope is a matrix effect, which may also correlate with the intercept.
        space = replace(space, isotropic=False)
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
    start = Parameters(covariance=covariance, family=family)
    return fit_sizes(model_of(study, subspace), start).fit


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
    return fit_sizes(model_of(study, subspace), start, SlopeSize(), near=near)
