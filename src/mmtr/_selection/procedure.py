"""The procedure for a normal problem: choose the mean, and then its covariance.

Each kind of mean is fitted with a covariance of its own, and the evidence chooses among
them. Held-out rows could not: a long group's own slopes repair any B.
"""

import math
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from mmtr._likelihood.reml import Basis, Optimum, Reml
from mmtr._mean.ebic import criterion
from mmtr._model.covariance import Covariance
from mmtr._model.estimate import Criteria, Estimate, Evidence
from mmtr._model.terms import Intercept, Isotropic, Prior
from mmtr._model.whitener import Whitener
from mmtr._utils.parallel import Mapper

from . import factors
from .candidate import Candidate
from .constants import CLEAR_GAIN, FINAL_TOL, MAX_COLUMNS, ROUGH_TOL, WELL_DETERMINED
from .dense import Dense
from .problem import Menu, Problem
from .prune import prune, settle_isotropic
from .sparse import Sparse
from .tune_rho import (
    NO_FACTORS,
    Model,
    RhoChoice,
    against_rival,
    central_rho,
    choose_rho,
)

# The first fit of a mean takes the intercept and the slopes to be of this size.
_FIRST_SD = 0.5


class Selection(NamedTuple):
    """The chosen mean, fitted at the chosen covariance, which minimises under `prior`."""

    candidate: Candidate
    white: Whitener
    optimum: Optimum
    prior: Prior
    rho: RhoChoice

    def estimate(self) -> Estimate:
        rows = self.white.rows
        mean = self.candidate.mean
        summary = self.candidate.summary(self.white)
        is_exact = rows.is_exact(mean.rss)
        rss = rows.floored(mean.rss)
        plain = self.white.nll(rss, rss / rows.n_obs)
        ebic = criterion(plain, rows, self.white.covariance, summary.complexity)
        # The search sees the nll up to a constant.
        history = np.array(self.optimum.history)
        criteria = Criteria(
            nll=summary.nll,
            restricted=True,
            ebic=math.inf if is_exact else ebic,
            history=history - history[-1] + summary.nll,
            converged=self.optimum.converged,
            exact=is_exact,
        )
        return Estimate(
            evidence=Evidence.normal(rows, mean.residual),
            a=mean.a,
            b=mean.b,
            coefficients=summary.coefficients,
            covariance=self.white.covariance,
            tau2=summary.tau2,
            criteria=criteria,
        )


class _Pilot(NamedTuple):
    """A mean, with models that have no factors yet.

    `plain` has only the terms that are always there. `simple` may add isotropic slopes.
    """

    candidate: Candidate
    plain: Model
    simple: Model
    cost: float


def first_covariance(menu: Menu, z_shape: tuple[int, ...]) -> Covariance:
    """Every term that the menu allows but the matrix effect, at a middling size."""
    covariance = Covariance.zero(z_shape, _FIRST_SD if menu.random_intercept else None)
    if menu.isotropic is False:
        return covariance
    return covariance.with_term(Isotropic(_FIRST_SD))


def select(problem: Problem, mapper: Mapper[Problem]) -> Selection:
    """Fit a problem. `mapper` runs the folds, and holds the same problem."""
    rows = problem.rows
    menu = problem.menu
    start = first_covariance(menu, rows.z_shape)
    first = Whitener(rows, start if menu.isotropic else start.without(Isotropic))
    pilots = []
    for kind, wanted in [(Sparse, menu.sparse), (Dense, menu.dense)]:
        if wanted:
            candidate = kind(problem)
            candidate.fit(first)
            if rows.is_exact(candidate.mean.rss):
                return _exact(candidate)
            pilots.append(_pilot(candidate, first.covariance))
    pilot = min(pilots, key=lambda pilot: pilot.cost)
    candidate = pilot.candidate

    model = pilot.simple
    rho = NO_FACTORS
    near = None
    if min(menu.ranks):
        model, near = _with_factors(pilot)
        rho = choose_rho(problem, mapper, model)
        if pilot.simple.base.get(Isotropic) and not model.base.get(Isotropic):
            rival = replace(pilot.simple, basis=model.basis)
            rho = against_rival(problem, mapper, rho, rival)
            model = model if math.isfinite(rho.rho) else pilot.simple
    prior = model.prior(problem, rho.rho)
    white = first.at(
        model.fit(problem, Reml(rows, model.basis), rho.rho, near).covariance
    )
    candidate.tune(white, mapper)
    candidate.fit(white)

    optimum, prior = _final_covariance(_reml(candidate), white.covariance, prior)
    white = first.at(factors.trimmed(optimum.covariance))
    candidate.fit(white)
    return Selection(candidate, white=white, optimum=optimum, prior=prior, rho=rho)


def _basis(candidate: Candidate) -> Basis:
    return Basis.of(candidate.problem.rows, candidate.span(MAX_COLUMNS))


def _reml(candidate: Candidate) -> Reml:
    return Reml(candidate.problem.rows, _basis(candidate))


def _exact(candidate: Candidate) -> Selection:
    """With no noise, there is no covariance to estimate."""
    rows = candidate.problem.rows
    white = Whitener(rows, Covariance.zero(rows.z_shape))
    optimum = Optimum(white.covariance, math.nan, history=[0.0], converged=True)
    return Selection(
        candidate, white=white, optimum=optimum, prior=Prior(), rho=NO_FACTORS
    )


def _pilot(candidate: Candidate, start: Covariance) -> _Pilot:
    """The evidence is honest only at a covariance of few parameters, so no factors."""
    problem = candidate.problem
    menu = problem.menu
    reml = _reml(candidate)
    optimum = reml.minimize(start, Prior(), ROUGH_TOL / 10)
    plain = Model(
        basis=reml.basis,
        base=factors.seeded(optimum.covariance),
        loading_scale=_loading_scale(reml, optimum),
    )
    if menu.isotropic is None:
        optimum = reml.minimize(
            plain.base.with_term(Isotropic(_FIRST_SD)), Prior(), ROUGH_TOL
        )
    elif not menu.dense:
        return _Pilot(candidate, plain=plain, simple=plain, cost=candidate.cost)
    candidate.adapt(Whitener(problem.rows, optimum.covariance))
    cost = candidate.cost + optimum.covariance.penalty(Prior())
    reml = _reml(candidate)
    optimum = reml.minimize(factors.seeded(optimum.covariance), Prior(), ROUGH_TOL)
    if menu.isotropic is None:
        optimum = settle_isotropic(reml, optimum, Prior(), price=1)
    simple = replace(plain, basis=reml.basis, base=factors.seeded(optimum.covariance))
    if isinstance(candidate, Dense):
        plain = replace(plain, basis=reml.basis)
    return _Pilot(candidate, plain=plain, simple=simple, cost=cost)


def _loading_scale(reml: Reml, optimum: Optimum) -> float | None:
    """Half the size of the random intercept, if it is clearly there."""
    covariance = optimum.covariance
    if covariance.intercept_sd is None:
        return None
    without = covariance.without(Intercept)
    gain = reml.evaluate(without).nll + without.penalty(Prior()) - optimum.objective
    return abs(covariance.intercept_sd) / 2 if gain > CLEAR_GAIN else None


def _with_factors(pilot: _Pilot) -> tuple[Model, Covariance]:
    """The model that has factors, and its fit at the central rho.

    Unless they were asked for, it has isotropic slopes only if they are clearly there
    beside the factors.
    """
    candidate = pilot.candidate
    problem = candidate.problem
    rho = central_rho(problem)
    model = pilot.plain
    reml = Reml(problem.rows, model.basis)
    optimum = model.fit(problem, reml, rho, near=None)
    if problem.menu.isotropic is None and pilot.simple.base.get(Isotropic):
        optimum = settle_isotropic(
            reml, optimum, model.prior(problem, rho), price=CLEAR_GAIN
        )
        model = pilot.simple if optimum.covariance.get(Isotropic) else model
    if isinstance(candidate, Sparse):  # the factors sharpen the choice of entries
        candidate.fit(Whitener(problem.rows, optimum.covariance))
        model = replace(model, basis=_basis(candidate))
    return model, optimum.covariance


def _final_covariance(
    reml: Reml, start: Covariance, prior: Prior
) -> tuple[Optimum, Prior]:
    """Prune, and ease the penalty if what is left is well determined.

    The penalty has then done its work, and only moves variance into tau2.
    """
    pruned = prune(reml, reml.minimize(start, prior, ROUGH_TOL / 10), prior)
    covariance = pruned.covariance
    if covariance.rank:
        without = factors.truncated(covariance, (0,) * len(covariance.ranks))
        gain = reml.evaluate(without).nll - reml.evaluate(covariance).nll
        needed = WELL_DETERMINED * sum(L.size for L in covariance.factors)
        prior = replace(prior, rho=prior.rho * max(needed / max(gain, needed), 0.5))
    final = reml.minimize(covariance, prior, FINAL_TOL)
    return final._replace(history=pruned.history + final.history), prior
