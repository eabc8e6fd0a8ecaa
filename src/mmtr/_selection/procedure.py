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
from .tune_rho import NO_FACTORS, Model, RhoChoice, central_rho, choose_rho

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
    """A mean, fitted with its own intercept and isotropic slopes."""

    candidate: Candidate
    reml: Reml
    optimum: Optimum

    @property
    def cost(self) -> float:
        return self.candidate.cost + self.optimum.covariance.penalty(Prior())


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
    first = Whitener(rows, first_covariance(menu, rows.z_shape))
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

    reml = _reml(candidate) if menu.dense else pilot.reml
    simple = pilot.optimum
    if menu.isotropic is None:
        simple = settle_isotropic(
            reml, reml.minimize(simple.covariance, Prior(), ROUGH_TOL), Prior()
        )
    base = factors.seeded(simple.covariance)
    model = Model(
        basis=reml.basis, base=base, loading_scale=_loading_scale(reml, simple)
    )
    rho = NO_FACTORS
    near = None
    if min(menu.ranks):
        central = model.fit(problem, reml, central_rho(problem), near=None)
        candidate.fit(first.at(central.covariance))
        central_reml = _reml(candidate)
        with_factors = replace(model, basis=central_reml.basis)
        if menu.isotropic is None and base.get(Isotropic):
            prior = model.prior(problem, central_rho(problem))
            central = settle_isotropic(reml, central, prior)
            if central.covariance.get(Isotropic) is None:
                with_factors = replace(with_factors, base=base.without(Isotropic))
        without = replace(model, basis=central_reml.basis)
        rho = choose_rho(problem, mapper, with_factors, without)
        if math.isfinite(rho.rho):
            model = with_factors
            near = central.covariance
        reml = central_reml
    prior = model.prior(problem, rho.rho)
    white = first.at(model.fit(problem, reml, rho.rho, near).covariance)
    candidate.tune(white, mapper)
    candidate.fit(white)

    optimum, prior = _final_covariance(_reml(candidate), white.covariance, prior)
    white = first.at(factors.trimmed(optimum.covariance))
    candidate.fit(white)
    return Selection(candidate, white=white, optimum=optimum, prior=prior, rho=rho)


def _reml(candidate: Candidate) -> Reml:
    rows = candidate.problem.rows
    return Reml(rows, Basis.of(rows, candidate.span(MAX_COLUMNS)))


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
    reml = _reml(candidate)
    optimum = reml.minimize(start, Prior(), ROUGH_TOL / 10)
    if problem.menu.dense:
        candidate.adapt(Whitener(problem.rows, optimum.covariance))
    return _Pilot(candidate, reml=reml, optimum=optimum)


def _loading_scale(reml: Reml, simple: Optimum) -> float | None:
    """Half the size of the random intercept, if it is clearly there."""
    covariance = simple.covariance
    if covariance.intercept_sd is None:
        return None
    without = covariance.without(Intercept)
    gain = reml.evaluate(without).nll + without.penalty(Prior()) - simple.objective
    return abs(covariance.intercept_sd) / 2 if gain > CLEAR_GAIN else None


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
