"""A y that is constant within groups, or within the levels of a further factor.

It gets no random effects. Its rows are copies as far as y goes, so no likelihood of
independent rows can say how much to shrink. Each kind of mean has a path of ever
lighter penalties instead, and the loss of whole groups or levels that were left out
chooses among all of them.
"""

import math
from abc import ABC, abstractmethod
from collections.abc import Iterator
from dataclasses import replace
from itertools import count, islice

import numpy as np

from mmtr._likelihood.estimates import penalized_estimate, posterior_estimate
from mmtr._likelihood.laplace import mixed_model
from mmtr._likelihood.linear import LinearFit, Parameters
from mmtr._likelihood.penalized import PenalizedFit, solve_penalized
from mmtr._mean.dense import DenseFit
from mmtr._mean.dense_problem import DenseProblem
from mmtr._mean.penalties import Lasso
from mmtr._model.covariance import Covariance
from mmtr._model.estimate import Estimate
from mmtr._model.families import Family
from mmtr._model.whitener import Whitener
from mmtr._utils.ties import least_error
from mmtr._utils.typing import Array

from .candidate import MeanChoice
from .checked import Chosen
from .constants import (
    LAMBDA_BATCH,
    LAMBDA_RATIO,
    LAMBDA_STEPS,
    MAX_CANDIDATES,
    ROUGH_TOL,
)
from .dense import Dense, dense_choice, smoothest
from .folds import Fold
from .path import ValidationPath
from .problem import Problem, Study, Workers
from .shrinkage import best_lambda
from .sparse import Sparse, universal_level
from .validation import model_of

# A penalty that no entry overcomes.
_NEVER = 1e50


class _Path(ABC):
    """Fits at ever lighter penalties, from one that leaves B at about zero."""

    @abstractmethod
    def coefficients(self, study: Study) -> Iterator[list[Array]]:
        """a (K,) and b (P,) at each step."""

    @abstractmethod
    def result(self, study: Study, step: int) -> tuple[Estimate, MeanChoice]:
        """The fit at one step."""


class _LassoPath(_Path):
    """Lassos on standardised X."""

    def __init__(self, study: Study) -> None:
        rows = study.rows
        self._penalty = Lasso(rows.x_shape, study.x_sd)
        null = solve_penalized(self._zero(study), self._penalty, _NEVER, ROUGH_TOL).fit
        norms = self._penalty.dual_norms(rows.correlations(null.offset_derivatives))
        self._top = float(norms.max()) * math.sqrt(null.tau2) / rows.n_obs

    def coefficients(self, study: Study) -> Iterator[list[Array]]:
        return ([fit.a, fit.b] for fit in self._fits(study))

    def result(self, study: Study, step: int) -> tuple[Estimate, MeanChoice]:
        fit = next(islice(self._fits(study), step, None))
        estimate = penalized_estimate(
            fit, self._penalty, reml=False, history=[], converged=fit.converged
        )
        lambda_b = self._top * LAMBDA_RATIO**step / universal_level(fit.fit.whitener)
        return estimate, MeanChoice(kind="lasso", lambda_b=lambda_b, relaxation=0.0)

    def _fits(self, study: Study) -> Iterator[PenalizedFit]:
        fit = self._zero(study)
        for step in count():
            lambda_b = self._top * LAMBDA_RATIO**step
            fit = solve_penalized(fit, self._penalty, lambda_b, ROUGH_TOL)
            yield fit

    @staticmethod
    def _zero(study: Study) -> PenalizedFit:
        rows = study.rows
        return PenalizedFit.at(
            mixed_model(rows, study.response),
            _no_effects(study),
            a=np.zeros(rows.n_free),
            b=np.zeros(rows.n_entries),
        )


class _RidgePath(_Path):
    """Ridge on the leading directions of one prior."""

    def __init__(self, dense: DenseFit) -> None:
        subspace = dense.subspace(MAX_CANDIDATES)
        self._subspace = replace(subspace, held=None, held_squares=0.0)
        self._lengths = dense.lengths
        # At the end of the first batch, the best determined direction is halved.
        halving = 1 / math.sqrt(dense.variance * dense.ridge.values[0])
        self._first = halving * LAMBDA_RATIO ** (LAMBDA_BATCH - 1)

    def coefficients(self, study: Study) -> Iterator[list[Array]]:
        return (fit.coefficients for fit in self._fits(study))

    def result(self, study: Study, step: int) -> tuple[Estimate, MeanChoice]:
        fit = next(self._fits(study, first_step=step))
        estimate = posterior_estimate(fit, history=[], converged=True)
        return estimate, dense_choice(self._lengths)

    def _fits(self, study: Study, first_step: int = 0) -> Iterator[LinearFit]:
        model = model_of(study, self._subspace)
        near = None
        for step in count(first_step):
            scale = self._first / LAMBDA_RATIO**step
            fit = model.fit_at(replace(_no_effects(study), prior_scales=scale), near)
            near = fit.warm_start
            yield fit


def fit_pooled(study: Study) -> tuple[Estimate, MeanChoice]:
    """The best of all paths. A normal fit's tau2 is at least its held-out error."""
    rows = study.rows
    response = study.response
    paths: list[_Path] = []
    if study.space.dense and len(rows.entries):
        null = replace(response.working_rows(rows), known_tau2=None)
        problem = DenseProblem(
            Whitener(null, Covariance.zero(rows.z_shape)), study.x_sd
        )
        distinct = {fit.lengths: fit for fit in (DenseFit(problem), smoothest(problem))}
        paths += [_RidgePath(fit) for fit in distinct.values() if len(fit.ridge.values)]
    if study.space.sparse or not paths:
        paths.insert(0, _LassoPath(study))
    validations = [_validate(path, study) for path in paths]
    losses = [validation.least(validation.best) for validation in validations]
    best = least_error(losses)
    estimate, choice = paths[best].result(study, validations[best].best)
    if response.is_normal:
        tau2 = max(estimate.tau2, losses[best] / response.unit)
        estimate = replace(estimate, tau2=tau2)
    return estimate, choice


def under_normal_prior(
    study: Study, choice: MeanChoice, *, family: Family, workers: Workers
) -> Chosen:
    """That kind of mean, with the size of its prior that held-out rows choose."""
    problem = Problem.of(study, study.response.working_rows(study.rows))
    parameters = replace(_no_effects(study), family=family)
    kind = Dense if choice.is_dense else Sparse
    chosen = Chosen(
        study=study,
        workers=workers,
        candidate=kind(problem, parameters.covariance, choice),
        parameters=parameters,
        is_shrunk=True,
    )
    best = best_lambda(chosen.validation(study.folds), parameters, kappa=1.0)
    chosen.parameters = replace(parameters, prior_scales=math.sqrt(best.lambda_))
    return chosen


def _validate(path: _Path, study: Study) -> ValidationPath:
    """By the deviance of the held-out rows."""

    def deviances(fold: Fold) -> Iterator[Array]:
        test = study.subset(fold.test)
        for a, b in path.coefficients(study.subset(fold.train)):
            yield test.response.deviances(test.rows.U @ a + test.rows.times(b))

    by_step = map(np.concatenate, zip(*map(deviances, study.folds), strict=True))
    return ValidationPath(
        lambda steps: list(islice(by_step, len(steps))),
        bounds=range(LAMBDA_STEPS),
        batch=LAMBDA_BATCH,
    )


def _no_effects(study: Study) -> Parameters:
    covariance = Covariance.zero(study.rows.z_shape)
    return Parameters(covariance=covariance, family=study.response.family)
