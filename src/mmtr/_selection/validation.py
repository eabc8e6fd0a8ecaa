"""One kind of mean on some folds, scored by the response's own law.

A fold is the whole study with next to no weight outside its training rows. So the fit's
predictor of a test row is its prediction, with the effects that training gives its
group and its levels, and the row's leverage gives the variance of that.
"""

import copy
import math
from collections.abc import Iterator
from dataclasses import replace
from typing import NamedTuple, Self

import numpy as np

from mmtr._likelihood.laplace import mixed_model
from mmtr._likelihood.linear import LinearFit, LinearMixedModel, Parameters
from mmtr._mean.terms import Covariates, Subspace
from mmtr._model.covariance import Covariance
from mmtr._utils.typing import Array, Index

from .candidate import Candidate, MeanChoice
from .constants import MAX_COLUMNS, MODE_TOL
from .folds import Fold
from .held_out import SILENT
from .problem import Problem, Study, Workers

_CHI_SQUARED_95 = 3.8415


class _Task(NamedTuple):
    """A candidate to make again for one fold."""

    fold: int
    kind: type[Candidate]
    covariance: Covariance
    choice: MeanChoice
    known_tau2: float | None


class Validation:
    """Each fold finds the candidate's entries, or its directions, for itself."""

    def __init__(
        self, study: Study, candidate: Candidate, folds: list[Fold], workers: Workers
    ) -> None:
        self.study = study
        self.candidate = candidate
        self.folds = folds
        task = _Task(
            fold=0,
            kind=type(candidate),
            covariance=candidate.whitener.covariance,
            choice=candidate.choice,
            known_tau2=study.response.known_tau2,
        )
        tasks = [task._replace(fold=k) for k in range(len(folds))]
        with workers(replace(candidate.problem, folds=folds)) as mapper:
            self._subspaces = list(mapper(_subspace_of_fold, tasks))
        self.models = [
            model_of(_silenced(study, fold.train), subspace)
            for fold, subspace in zip(folds, self._subspaces, strict=True)
        ]
        self._near: list[Array | None] = [None] * len(folds)
        self._latest: dict[int, LinearFit] = {}
        self._is_averaged = not study.response.is_normal

    def at_modes(self) -> Self:
        """The same, with each test row judged at its predictor's mode.

        For a known group, that is close to the average about its conditional mean,
        which a fit predicts. An average about the mode is far too timid where classes
        are nearly separated, and so would favour whatever model is the smallest.
        """
        other = self.with_models(self.models)
        other._is_averaged = False
        return other

    def with_models(self, models: list[LinearMixedModel]) -> Self:
        """The same folds and B, beside further terms of the mean."""
        other = copy.copy(self)
        other.models = models
        other._near = self._near.copy()
        other._latest = {}
        return other

    def losses(self, parameters: Parameters) -> Array:
        """Each test row's, times its weight, and 0 for a perfect prediction."""
        response = self.study.response
        losses = []
        for test, fit in self.fits(parameters):
            variances = np.zeros(len(test))
            if self._is_averaged:
                variances = fit.tau2 * _variances(fit)[test]
            losses.append(
                response.subset(test).losses(
                    fit.predictor[test], variances, parameters.family
                )
            )
        return np.concatenate(losses)

    def inflation(self, parameters: Parameters, tau2: float) -> float:
        """The test rows' mean squared error over their predicted variances.

        It is more if their tails are so heavy that 95% intervals need more.
        """
        response = self.study.response
        family = parameters.family
        precisions = response.weights / response.unit / tau2
        ratios = []
        pairs = zip(self.fits(parameters), self._subspaces, strict=True)
        for (test, fit), subspace in pairs:
            unseen = subspace.unseen_variances(fit.rows) * parameters.scale_of_b**2
            law = response.offset + fit.predictor, tau2 * (_variances(fit) + unseen)
            squares = (response.y - family.averaged_mean(*law)) ** 2
            variances = family.averaged_variance(*law, precisions)
            ratios.append(squares[test] / np.maximum(variances[test], SILENT))
        pooled = np.concatenate(ratios)
        return float(max(pooled.mean(), np.quantile(pooled, 0.95) / _CHI_SQUARED_95))

    def fits(self, parameters: Parameters) -> Iterator[tuple[Index, LinearFit]]:
        for k, model in enumerate(self.models):
            if k in self._latest:
                fit = self._latest[k].moved(parameters)
            else:
                fit = model.fit_at(parameters, self._near[k])
            self._latest[k] = fit
            self._near[k] = fit.warm_start
            self.study.rows.executor.tick()
            yield self.folds[k].test, fit


def subspace_of(candidate: Candidate, known_tau2: float | None) -> Subspace:
    """With a prior that is relative to the response's tau2, if that is known."""
    subspace = candidate.random_subspace(MAX_COLUMNS)
    if known_tau2 is None:
        return subspace
    return subspace.scaled(math.sqrt(candidate.tau2 / known_tau2))


def model_of(study: Study, subspace: Subspace) -> LinearMixedModel:
    """The study's own law, with its covariates and this B."""
    model = mixed_model(study.rows, study.response, tol=MODE_TOL)
    covariates = Covariates.weak(study.rows, study.response.known_tau2)
    return model.with_mean(covariates, subspace)


def _subspace_of_fold(problem: Problem, task: _Task) -> Subspace:
    training = replace(problem, rows=problem.training(task.fold))
    candidate = task.kind(training, task.covariance, task.choice)
    return subspace_of(candidate, task.known_tau2)


def _silenced(study: Study, train: Index) -> Study:
    weights = study.response.weights * SILENT
    weights[train] = study.response.weights[train]
    return replace(study, response=replace(study.response, weights=weights))


def _variances(fit: LinearFit) -> Array:
    """That of each row's predictor (N,), over tau2."""
    return fit.leverages / fit.rows.row_weights
