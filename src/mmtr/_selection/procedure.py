"""The procedure that chooses a model for a normal problem. `select` is all of it."""

import math
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from mmtr._likelihood.projected import fit_covariance
from mmtr._likelihood.starts import intercepts
from mmtr._mean.ebic import criterion
from mmtr._model.covariance import Covariance
from mmtr._model.estimate import Criteria, Estimate
from mmtr._model.terms import Prior
from mmtr._utils.parallel import Mapper

from .candidate import Candidate
from .constants import LEAST_START, ROUGH_TOL
from .dense import Dense
from .factors import trimmed
from .final import final_covariance
from .problem import Problem, Workers
from .proposal import propose
from .simple import SimpleModel, simple_model
from .sparse import SharedSubset, Sparse
from .tune_mean import choose_mean
from .tune_rho import NO_FACTORS, RhoChoice, choose_rho


class Selection(NamedTuple):
    """The chosen mean, fitted at the chosen covariance, and that search's history."""

    candidate: Candidate
    rho: RhoChoice
    history: list[float]
    converged: bool

    def estimate(self) -> Estimate:
        whitener = self.candidate.whitener
        rows = whitener.rows
        mean = self.candidate.mean
        posterior = self.candidate.posterior()
        is_exact = rows.is_exact(mean.rss)
        rss = rows.floored(mean.rss)
        plain = whitener.nll(rss, rss / rows.n_obs)
        ebic = criterion(plain, rows, whitener.covariance, posterior.complexity)
        # The search integrated out a part of B only, which shifts its nll.
        history = np.array(self.history)
        criteria = Criteria(
            nll=posterior.nll,
            restricted=True,
            ebic=math.inf if is_exact else ebic,
            history=history - history[-1] + posterior.nll,
            converged=self.converged,
            exact=is_exact,
        )
        return Estimate(
            residuals=replace(rows, y=mean.residual),
            a=mean.a,
            b=mean.b,
            errors=posterior.errors,
            covariance=whitener.covariance,
            tau2=posterior.tau2,
            criteria=criteria,
        )


def select(problem: Problem, workers: Workers) -> Selection:
    """Propose, fit, compare, and check on held-out rows; see docs/method.md."""
    # 1. Propose each kind of mean, and fit it with a covariance that has no factors.
    candidates = _candidates(problem)
    if (last := candidates[-1]).is_exact:
        return _without_noise(last)

    # 2. Compare them by marginal likelihood. The winner gives the simple model.
    candidate = min(candidates, key=lambda candidate: candidate.criterion)
    simple = simple_model(candidate)

    searched = problem.given_levels(simple.fit) if problem.plugs_in_levels else problem
    with workers(searched) as mapper:
        # 3. Propose factors, and check them against the simple model on held-out rows.
        rho, covariance, prior = _check_factors(searched, mapper, candidate, simple)

        # 4. Check a sparse mean on held-out rows, against lassos and the dense mean.
        if isinstance(candidate, Sparse) and problem.rows.n_responses == 1:
            # Without that rival, hapt_stairs loses 0.02 of R² for new groups. With it
            # everywhere, the error of B in the paper's cases rises by 2 to 4%.
            needs_rival = simple.has_clear_intercept and simple.covariance.is_full_rank
            rival = last.choice if needs_rival and last is not candidate else None
            choice = choose_mean(searched, mapper, covariance, rival)
            candidate = last if choice.is_dense else candidate
            candidate.choice = choice
    if covariance.rank or isinstance(candidate, Sparse):
        candidate.fit(covariance)

    # 5. Fit the covariance to that mean, and the mean once more.
    optimum = final_covariance(candidate.model(searched.rows), covariance, prior)
    candidate.fit(trimmed(optimum.covariance))
    return Selection(candidate, rho, optimum.history, converged=optimum.converged)


def _without_noise(candidate: Candidate) -> Selection:
    """There is no covariance to estimate. It is zero, unless y needs the effects."""
    covariance = candidate.whitener.covariance
    candidate.fit(intercepts(candidate.problem.rows, 0.0, of_groups=False))
    if not candidate.is_exact:
        candidate.fit(covariance)
    return Selection(candidate, rho=NO_FACTORS, history=[0.0], converged=True)


def _check_factors(
    problem: Problem, mapper: Mapper[Problem], candidate: Candidate, simple: SimpleModel
) -> tuple[RhoChoice, Covariance, Prior]:
    """The choice of rho, a rough fit of the chosen covariance, and its prior."""
    if min(problem.space.ranks) == 0:
        return NO_FACTORS, simple.covariance, Prior()
    model = simple.fit.model
    if model.rows is not problem.rows:
        model = candidate.model(problem.rows)
    proposals = propose(problem, model, simple)
    if isinstance(candidate, Sparse):
        # With long groups, entries that are chosen without the factors mislead rho.
        candidate.fit(proposals.central)
        model = candidate.model(problem.rows)
    rho = choose_rho(problem, mapper, model.mean, proposals)
    if math.isinf(rho.rho):
        return rho, simple.covariance, proposals.simple.prior
    chosen = proposals.factored.at(rho.rho, near=proposals.central)
    return rho, chosen.fit(model).covariance, chosen.prior


def _candidates(problem: Problem) -> list[Candidate]:
    """The subset and then the dense mean, unless one leaves no noise.

    The marginal likelihood is honest only without factors: fitted to few groups, they
    swallow the mean. Nor could held-out rows choose, as a long group's own slopes
    make up for any error in B.
    """
    sparse = Sparse if problem.rows.n_responses == 1 else SharedSubset
    kinds = [sparse] * problem.space.sparse + [Dense] * problem.space.dense
    covariance = problem.space.first_covariance(problem.rows)
    candidates: list[Candidate] = []
    for kind in kinds:
        candidate = kind(problem, covariance)
        candidates.append(candidate)
        if candidate.is_exact or len(kinds) == 1:
            break
        optimum = fit_covariance(candidate.model(), covariance, Prior(), ROUGH_TOL)
        candidate.fit(optimum.covariance)
        covariance = optimum.covariance.at_least(LEAST_START)
    return candidates
