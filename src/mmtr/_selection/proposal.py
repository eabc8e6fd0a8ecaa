"""The two covariances that held-out rows choose between: with factors, and without."""

import math
from dataclasses import dataclass, replace
from typing import NamedTuple, Self

import numpy as np

from mmtr._likelihood.linear import LinearMixedModel, Parameters
from mmtr._likelihood.projected import fit_covariance
from mmtr._likelihood.search import Optimum
from mmtr._likelihood.starts import spectral_factors
from mmtr._model.covariance import Covariance
from mmtr._model.terms import Isotropic, Kronecker, Prior
from mmtr._utils.typing import Shape

from . import constants
from .factors import revived
from .problem import Problem
from .simple import SimpleModel

# A fold keeps this share of the noise variance. It would have none, and effects without
# bound beside it, if y varied only within the groups that it leaves out.
_COLLAPSED = 1e-8


@dataclass(frozen=True, eq=False, kw_only=True)
class Proposal:
    """A covariance that can be fitted to any rows and mean.

    Attributes
    ----------
    start : if it has no factors, some of these `ranks` are made from the rows.
    has_loadings : whether the random intercept may correlate with those.
    """

    start: Covariance
    ranks: Shape
    has_loadings: bool
    prior: Prior
    least_tau2: float
    tol: float

    def at(self, rho: float, near: Covariance | None = None) -> Self:
        """With this penalty, and started near another fit if that has factors."""
        start = (near and revived(near)) or self.start
        return replace(self, start=start, prior=replace(self.prior, rho=rho))

    def fit(self, model: LinearMixedModel, is_near: bool = False) -> Optimum:
        model = replace(model, rows=replace(model.rows, least_tau2=self.least_tau2))
        start = self.start
        if start.rank == 0 < min(self.ranks):
            fit = model.fit_at(Parameters(covariance=start))
            factors = spectral_factors(
                fit, self.prior, ranks=self.ranks, variance=constants.START_VARIANCE
            )
            loadings = np.zeros(math.prod(self.ranks)) if self.has_loadings else None
            start = start.with_term(Kronecker(factors=factors, loadings=loadings))
        return fit_covariance(model, start, self.prior, self.tol, is_near=is_near)


class Proposals(NamedTuple):
    """The simple model, and one with factors at the central rho.

    Attributes
    ----------
    central : the second's covariance, fitted to all rows.
    margin : the standard errors by which the second must beat the first.
    """

    simple: Proposal
    factored: Proposal
    central: Covariance
    margin: float


def propose(
    problem: Problem, model: LinearMixedModel, reference: SimpleModel
) -> Proposals:
    """Factors take the place of isotropic slopes, unless those clearly add to them."""
    space = problem.space
    start = reference.covariance.at_least(constants.LEAST_START)
    simple = Proposal(
        start=start,
        ranks=(0,),
        has_loadings=reference.has_clear_intercept,
        prior=_central_prior(problem, reference),
        least_tau2=_COLLAPSED * reference.fit.tau2,
        tol=constants.ROUGH_TOL,
    )
    size = sum(Q * S for Q, S in zip(start.z_shape, space.ranks, strict=True))
    factored = replace(simple, ranks=space.ranks, tol=constants.TOL_AN_ENTRY * size)
    margin = constants.FACTOR_MARGIN
    if space.isotropic or not start.is_full_rank:
        return Proposals(simple, factored, factored.fit(model).covariance, margin)

    instead = replace(factored, start=start.without(Isotropic))
    alone = instead.fit(model)
    start = alone.covariance.with_term(Isotropic(constants.FIRST_SD))
    both = replace(factored, start=start).fit(model)
    if both.criterion + constants.CLEAR_GAIN < alone.criterion:
        return Proposals(simple, factored, both.covariance, margin)
    if not (reference.has_clear_intercept or model.mean.n_random):
        margin = constants.FAVOURED_MARGIN
    return Proposals(simple, instead, alone.covariance, margin)


def _central_prior(problem: Problem, model: SimpleModel) -> Prior:
    matrices, top_eigenvalue = problem.preconditioner
    loading_sd = 1.0
    if model.has_clear_intercept:
        # In units of the noise and the isotropic slopes, which the factors may replace.
        covariance = model.covariance
        within = 1 + covariance.entry_variance * math.prod(covariance.z_shape)
        intercept_sd = abs(covariance.intercept_sd or 0) / math.sqrt(within)
        loading_sd = constants.LOADING_SHARE * intercept_sd
    shape = problem.rows.z_shape
    fineness = min(max(math.prod(shape) / constants.USUAL_ENTRIES, 1), top_eigenvalue)
    return Prior(
        rho=constants.CENTRAL_RHO
        * math.sqrt(top_eigenvalue)
        * fineness ** (1 / len(shape)),
        preconditioners=matrices,
        loading_sd=loading_sd,
    )
