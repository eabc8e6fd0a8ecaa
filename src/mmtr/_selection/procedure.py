"""MMTRCV's procedure: alternate the mean and the covariance, tuning each in turn."""

import math
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from mmtr._likelihood.reml import Optimum, Reml
from mmtr._mean.refit import Selected, restricted_nll, select
from mmtr._mean.solver import Mean
from mmtr._model.covariance import Covariance
from mmtr._model.engine import Engine
from mmtr._model.whitener import Whitener
from mmtr._paper.driver import Fit
from mmtr._paper.ebic import criterion
from mmtr._utils.typing import Mapper

from . import factors
from .problem import Problem
from .prune import prune
from .tune_mean import BEST_SUBSET, MeanChoice, choose_mean, fit_mean
from .tune_rho import ROUGH_TOL, Model, RhoChoice, central_rho, choose_rho

_FINAL_TOL = 1e-7
# A random intercept is clearly there if it gains this much log-likelihood.
_CLEAR_GAIN = 4.0
# Past this gain for each entry of the factors, rho is eased, by half at most.
_WELL_DETERMINED = 2.5


class Result(NamedTuple):
    fit: Fit
    white: Whitener
    model: Selected
    ebic: float
    rho: RhoChoice
    mean: MeanChoice


def run(engine: Engine, problem: Problem, mapper: Mapper) -> Result:
    """Fit a problem. `mapper` runs the folds, and holds the same problem."""
    data, solver = problem.data, problem.solver(problem.data)
    white = Whitener(
        engine,
        data,
        Covariance.zero(data.z_shape, 0.5 if problem.random_intercept else None),
    )
    rho = RhoChoice(math.inf, np.empty(0), np.empty(0), False)
    mean = fit_mean(problem, solver, white, BEST_SUBSET)
    if data.is_exact(mean.rss):
        exact = Optimum(Covariance.zero(data.z_shape), math.nan, [], True)
        return _finish(
            problem, mean, white.at(exact.covariance), exact, rho, BEST_SUBSET
        )
    model = _with_intercept(engine, problem, mean.b, white.covariance)

    def refit(rho: float, near: Covariance | None) -> Whitener:
        reml = model.reml(engine, problem)
        return white.at(
            reml.minimize(
                model.start(reml, problem, rho, near), rho, ROUGH_TOL
            ).covariance
        )

    if min(problem.ranks):
        white = refit(central_rho(problem), None)
        model = replace(model, b=fit_mean(problem, solver, white, BEST_SUBSET).b)
        rho = choose_rho(problem, mapper, model)
    white = refit(rho.rho, white.covariance)
    choice = choose_mean(problem, mapper, white)
    mean = fit_mean(problem, solver, white, choice)

    reml = replace(model, b=mean.b).reml(engine, problem)
    final = _final_covariance(reml, white.covariance, rho.rho)
    white = white.at(factors.trimmed(final.covariance))
    validated = mean._replace(rss=white.squared_norm(mean.residual))
    mean = fit_mean(problem, solver, white, choice)
    # A scaled lasso can lose most of a dense B to a slight change of covariance.
    if choice.lambda_b > 0 and mean.rss > 2 * validated.rss:
        mean = validated
    return _finish(problem, mean, white, final, rho, choice)


def _final_covariance(reml: Reml, start: Covariance, rho: float) -> Optimum:
    """Prune, and ease the penalty if what is left is well determined.

    The penalty has then done its work, and only moves variance into tau2.
    """
    pruned = prune(reml, reml.minimize(start, rho, ROUGH_TOL / 10), rho)
    covariance = pruned.covariance
    if covariance.rank:
        intercept_only = factors.truncated(covariance, (0,) * len(covariance.ranks))
        gain = reml.evaluate(intercept_only).nll - reml.evaluate(covariance).nll
        needed = _WELL_DETERMINED * sum(L.size for L in covariance.factors)
        rho *= max(needed / max(gain, needed), 0.5)
    final = reml.minimize(covariance, rho, _FINAL_TOL)
    return final._replace(history=pruned.history + final.history)


def _with_intercept(
    engine: Engine, problem: Problem, b: np.ndarray, start: Covariance
) -> Model:
    """Fit the random intercept alone, to start it and to see if it is clearly there."""
    if start.theta is None:
        return Model(b, None, None)
    reml = Model(b, None, None).reml(engine, problem)
    fit = reml.minimize(start, 0.0, ROUGH_TOL / 10)
    theta = abs(fit.covariance.theta or 0.0)
    clear = reml.evaluate(replace(start, theta=None)).nll - fit.objective > _CLEAR_GAIN
    return Model(b, max(theta, 0.2), theta / 2 if clear else None)


def _finish(
    problem: Problem,
    mean: Mean,
    white: Whitener,
    optimum: Optimum,
    rho: RhoChoice,
    choice: MeanChoice,
) -> Result:
    """Add tau2, and the likelihoods in the units of y."""
    data = problem.data
    solver = problem.solver(data)
    solver.mean = mean
    model = select(solver, white)
    k, rss = model.root.shape[1], data.floored(mean.rss)
    tau2 = rss / max(data.n_rows - k, 1)
    nll = restricted_nll(white, mean.rss, tau2, model)
    size = solver.penalty.complexity(mean.b)
    ebic = criterion(white.nll(rss, rss / data.n_rows), data, white.covariance, size)
    # L-BFGS sees the nll up to a constant.
    history = [value - optimum.history[-1] + nll for value in optimum.history] or [nll]
    fit = Fit(mean, white.covariance, tau2, nll, history, optimum.converged)
    return Result(
        fit,
        white,
        model,
        math.inf if data.is_exact(mean.rss) else ebic,
        rho,
        choice,
    )
